"""The itemised bill: each charge in each billing period, to lay beside an invoice."""

from collections.abc import Iterator
from dataclasses import replace

from gridhelm.models.accounting.rates import tariff_figures
from gridhelm.models.accounting.states import initial_state
from gridhelm.models.core.plan import Plan
from gridhelm.models.core.state import PEAK_PRICE
from gridhelm.models.site import Site
from gridhelm.models.tariffs.charge import BillLine, Usage
from gridhelm.models.tariffs.periods import BillingPeriods


def bill_lines(site: Site, plan: Plan) -> Iterator[tuple[str, BillLine]]:
    """With their assets, for a span that begins as the site file says. They add up to its cost.

    What is no grid's charge, such as fuel, is given by calendar month.
    """
    fine = plan.detail or plan
    timeline, states = fine.timeline, initial_state(site, plan.timeline.start)
    for name, asset in site.assets.items():
        if name in site.grids:
            lines: list[BillLine] = []
            for charge in site.grids[name].charges(site.facts):
                metered = plan if charge.name == PEAK_PRICE else fine  # that one is on the steps' means
                lines += charge.lines(Usage(metered.timeline, metered.assets[name]["power_kw"], metered.series))
        else:
            lines = [
                BillLine(kind, kind, start, end, float(costs[steps].sum()))
                for kind, costs in asset.costs(fine.assets[name], states[name], timeline, fine.series, site.facts)
                for start, end, steps in BillingPeriods(site.zone).split(timeline)
                if costs[steps].any()
            ]
        yield from ((name, line) for line in sorted(lines, key=lambda line: line.start))


def itemised(site: Site, plan: Plan) -> Plan:
    lines = [{"asset": name} | line.as_json() for name, line in bill_lines(site, plan)]
    return replace(plan, figures={**plan.figures, "bill_lines": lines, **tariff_figures(site)})
