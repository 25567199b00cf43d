"""A schedule's figures: the headline tiles, and the tables of assets and violations."""

from collections.abc import Mapping
from datetime import datetime

import numpy as np

from gridhelm.adapters.reports.page import PageTable, Tile
from gridhelm.models.assets.base import energy_kwh
from gridhelm.models.core.arrays import Floats
from gridhelm.models.core.formatting import energy, figure, kw, money
from gridhelm.models.core.plan import Plan
from gridhelm.models.site import Site

BASELINES = ("idle", "doing nothing")
"""The entries of a comparison that the saving is counted from."""

_MOST_VIOLATIONS = 50


def import_kw(site: Site, plan: Plan) -> Floats:
    """The net import of electricity."""
    return sum((plan.assets[name]["power_kw"] for name in site.electric.grids), np.zeros(len(plan.timeline)))


def tiles(site: Site, plan: Plan, comparison: Mapping[str, float]) -> list[Tile]:
    shown = [Tile("Cost", _amount(plan.cost, plan.cost), site.currency, "the bill, with no penalties")]
    if baseline := next((name for name in BASELINES if name in comparison), None):
        saving = comparison[baseline] - plan.cost
        share = f"{abs(saving / comparison[baseline]):.1%} " if comparison[baseline] > 0 else ""
        label, note = "Saving" if saving >= 0 else "Extra cost", f"{share}against doing nothing".replace("%", " %")
        shown.append(
            Tile(label, _amount(abs(saving), plan.cost), site.currency, note, "good" if saving >= 0 else "bad")
        )
    if (net_kw := import_kw(site, plan)).any():
        exported_kwh = energy_kwh(-net_kw, plan.timeline)
        note = f"peak {kw(max(0, net_kw.max()))}" + (
            f"; {energy(exported_kwh)} exported" if exported_kwh >= 0.05 else ""
        )
        value, unit = energy(energy_kwh(net_kw, plan.timeline)).split()
        shown.append(Tile("Imported", value, unit, note))
    if renewables := site.renewables:
        value, unit = energy(
            sum(energy_kwh(plan.assets[name]["power_kw"], plan.timeline) for name in renewables)
        ).split()
        curtailed_kwh = sum(plant.curtailed_kwh(plan.assets[name], plan.timeline) for name, plant in renewables.items())
        note = f"{energy(curtailed_kwh)} curtailed" if curtailed_kwh >= 0.05 else "none curtailed"
        shown.append(Tile("Renewable output", value, unit, note))
    if emitted_kg := plan.figures.get("emissions_kg"):
        value, unit = (emitted_kg / 1000, "t CO₂") if emitted_kg >= 1e4 else (emitted_kg, "kg CO₂")
        priced = plan.figures.get("co2_cost")
        note = f"priced at {money(priced, site.currency)}, not billed" if priced else "of imports and fuel"
        shown.append(Tile("Emissions", figure(value), unit, note))
    if plan.figures.get("outage_h") or plan.figures.get("energy_not_served_kwh", 0) >= 0.05:
        value, unit = energy(plan.figures["energy_not_served_kwh"]).split()
        note = f"welfare {plan.figures['welfare']:.3f}; critical {energy(plan.figures['critical_not_served_kwh'])}"
        shown.append(Tile("Not served", value, unit, note))
    if count := len(plan.violations):
        return [*shown, Tile("Violations", f"{count:,}", "", "listed below", "bad")]
    return [*shown, Tile("Violations", "None", "", "every limit and wish is met")]


def assets_table(site: Site, plan: Plan) -> PageTable:
    rows = []
    for name, asset in site.assets.items():
        columns = plan.assets[name]
        power_kw = columns["power_kw"] * asset.sign
        figures = (
            energy_kwh(power_kw, plan.timeline),
            energy_kwh(-power_kw, plan.timeline),
            float(np.abs(power_kw).max()),
        )
        cells = (figure(round(value, 2)) if value >= 0.005 else "–" for value in figures)
        rows.append([name, asset.type, " → ".join(asset.terminals), asset.remark(columns, plan.timeline), *cells])
    return PageTable(["Asset", "Type", "Bus", "", "Gave, kWh", "Took, kWh", "Peak, kW"], rows, text_columns=4)


def violations_table(site: Site, plan: Plan) -> PageTable:
    def local(moment: int) -> str:
        return f"{datetime.fromtimestamp(moment, site.zone):%d %b %H:%M}".replace(" ", "\N{NO-BREAK SPACE}")

    ordered = sorted(plan.violations, key=lambda violation: violation.start)
    rows = [[miss.asset, miss.rule, local(miss.start), local(miss.end), miss.message] for miss in ordered]
    if (more := len(rows) - _MOST_VIOLATIONS) > 0:
        rows[_MOST_VIOLATIONS:] = [["", "", "", "", f"And {more:,} more: --json lists them all."]]
    return PageTable(["Asset", "Rule", "From", "Until", "What was missed"], rows, text_columns=5)


def _amount(amount: float, cost: float) -> str:
    """Beside a large cost, cents are noise."""
    return f"{amount:,.0f}" if abs(cost) >= 1e4 else money(amount, "").strip()
