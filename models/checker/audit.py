"""Holds a whole schedule against the site file: each asset by its rules, and each bus by its balance."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from gridhelm.models.accounting.bill import emission_figures, settle
from gridhelm.models.checker import connections, generators, jobs, loads, renewables, stores  # noqa: F401 (they enter their rules)
from gridhelm.models.checker.blocks import BlockAudit
from gridhelm.models.checker.demand import DemandAudit
from gridhelm.models.checker.inspection import RULES, Context, Inspection
from gridhelm.models.core.errors import PlanningError
from gridhelm.models.core.plan import Plan
from gridhelm.models.site import Site
from gridhelm.models.tariffs.charge import Usage

__all__ = ["Audit", "Context", "certify"]

_DEMAND_TOLERANCE_KW = 1e-5


def certify(site: Site, plan: Plan, context: Context) -> Plan:
    """The plan with its bill and violations. Raises `PlanningError` if it has a fault."""
    audit = Audit(site, plan, context)
    if faults := audit.faults or [*_demand_faults(site, plan, context), *_block_faults(site, plan, context)]:
        raise PlanningError(f"the plan failed its check: {'; '.join(faults[:3])}")
    figures = {**plan.figures, **emission_figures(site, plan)}
    return replace(plan, bill=settle(site, plan, context.states), violations=tuple(audit.violations), figures=figures)


def _demand_faults(site: Site, plan: Plan, context: Context) -> Iterator[str]:
    """Holds the bill's demand charges against the checker's own."""
    for name, grid in site.grids.items():
        usage = Usage(plan.timeline, plan.assets[name]["power_kw"], plan.series, context.states[name].tallies)
        for charge in grid.on_demand(site.facts) if grid.demand_charges else ():
            if charge.name in grid.demand_charges:
                tally = charge.tally_at(usage.tallies, plan.timeline.start) if charge.name in usage.tallies else None
                audit = DemandAudit(charge.terms, grid.billing_day, site.holidays, plan.timeline, tally)
                least, most = audit.cost_range(usage.power_kw, _DEMAND_TOLERANCE_KW)
                billed, rounding = charge.costs(usage).sum(), 1e-9 * max(abs(most), 1)
                if not least - rounding <= billed <= most + rounding:
                    yield f"{name}: demand charge '{charge.name}' is billed as {billed:.6g}, and comes to {most:.6g}"


def _block_faults(site: Site, plan: Plan, context: Context) -> Iterator[str]:
    """The same for energy blocks. The billed demand that sizes some of them is taken from its own charge."""
    for name, grid in site.grids.items():
        if charge := grid.in_blocks(site.facts):
            usage = Usage(plan.timeline, plan.assets[name]["power_kw"], plan.series, context.states[name].tallies)
            opening_kwh = charge.tally_at(usage.tallies.get(charge.name), plan.timeline.start).kwh
            demands_kw = []
            if demand := charge.demand:
                demands_kw.append(demand.billed_kw(demand.tally_at(usage.tallies, plan.timeline.start)))
                demands_kw += [line.quantity or 0 for line in demand.lines(usage)]
            audit = BlockAudit(charge.times, grid.billing_day, site.holidays, plan.timeline)
            billed, due = charge.costs(usage).sum(), audit.cost(usage.power_kw, opening_kwh, demands_kw)
            if not abs(billed - due) <= 1e-6 + 1e-9 * (abs(due) + sum(opening_kwh)):
                yield f"{name}: the energy blocks are billed as {billed:.6g}, and come to {due:.6g}"


class Audit(Inspection):
    def __init__(self, site: Site, plan: Plan, context: Context) -> None:
        super().__init__(site, plan, context)
        for self.name, asset in site.assets.items():
            if asset.type not in RULES:
                raise PlanningError(
                    f"the checker has imported no rules for the type '{asset.type}', so '{self.name}' cannot pass"
                )
            self.state = context.states[self.name]
            self.available = context.available.get(self.name, np.full(len(self.hours), self.state.available))
            RULES[asset.type](self, asset, plan.assets[self.name])
        for self.name, bus in site.buses.items():
            spilled = plan.buses.get(self.name, {}).get("spilled_kw", 0 * self.hours)
            self.require("balance", (self.net_kw[self.name] - spilled) / 4, 0, np.inf if bus.vent else 0)
            self.expect("surplus", spilled, "has a surplus of up to {:.4g} kW that nothing can take")
