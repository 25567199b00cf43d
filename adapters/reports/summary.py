"""A schedule's figures: the headline tiles, and the tables of assets and violations."""

from collections.abc import Mapping
from datetime import datetime

import numpy as np

from gridhelm.adapters.reports.page import PageTable, Tile
from gridhelm.models.assets import Generator, Grid, Job, Line, Load, Renewable, Storage
from gridhelm.models.core.arrays import Floats
from gridhelm.models.core.formatting import figure, kw, kwh, money
from gridhelm.models.core.plan import Plan
from gridhelm.models.site import Site

BASELINES = ("idle", "doing nothing")
"""The entries of a comparison that the saving is counted from."""

_MOST_VIOLATIONS = 50


def main_carrier(site: Site) -> str:
    carriers = [bus.carrier for bus in site.buses.values()]
    return "electricity" if "electricity" in carriers else carriers[0]


def import_kw(site: Site, plan: Plan) -> Floats:
    """The net import of the main carrier."""
    grids = (name for name, grid in site.of_type(Grid).items() if site.buses[grid.bus].carrier == main_carrier(site))
    return sum((plan.assets[name]["power_kw"] for name in grids), np.zeros(len(plan.timeline)))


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
        exported_kwh = _energy_kwh(plan, -net_kw)
        note = f"peak {kw(max(0, net_kw.max()))}" + (
            f"; {_energy(exported_kwh)} exported" if exported_kwh >= 0.05 else ""
        )
        value, unit = _energy(_energy_kwh(plan, net_kw)).split()
        shown.append(Tile("Imported", value, unit, note))
    if renewables := site.of_type(Renewable):
        value, unit = _energy(sum(_energy_kwh(plan, plan.assets[name]["power_kw"]) for name in renewables)).split()
        curtailed_kwh = sum(_curtailed_kwh(plan, name) for name in renewables)
        note = f"{_energy(curtailed_kwh)} curtailed" if curtailed_kwh >= 0.05 else "none curtailed"
        shown.append(Tile("Renewable output", value, unit, note))
    if emitted_kg := plan.figures.get("emissions_kg"):
        value, unit = (emitted_kg / 1000, "t CO₂") if emitted_kg >= 1e4 else (emitted_kg, "kg CO₂")
        priced = plan.figures.get("co2_cost")
        note = f"priced at {money(priced, site.currency)}, not billed" if priced else "of imports and fuel"
        shown.append(Tile("Emissions", figure(value), unit, note))
    if plan.figures.get("outage_h") or plan.figures.get("energy_not_served_kwh", 0) >= 0.05:
        value, unit = _energy(plan.figures["energy_not_served_kwh"]).split()
        note = f"welfare {plan.figures['welfare']:.3f}; critical {_energy(plan.figures['critical_not_served_kwh'])}"
        shown.append(Tile("Not served", value, unit, note))
    if count := len(plan.violations):
        return [*shown, Tile("Violations", f"{count:,}", "", "listed below", "bad")]
    return [*shown, Tile("Violations", "None", "", "every limit and wish is met")]


def assets_table(site: Site, plan: Plan) -> PageTable:
    rows = []
    for name, asset in site.assets.items():
        power_kw = plan.assets[name]["power_kw"] * (-1 if isinstance(asset, Load | Job) else 1)
        place = f"{asset.from_bus} → {asset.to_bus}" if isinstance(asset, Line) else asset.bus
        figures = (_energy_kwh(plan, power_kw), _energy_kwh(plan, -power_kw), float(np.abs(power_kw).max()))
        cells = (figure(round(value, 2)) if value >= 0.005 else "–" for value in figures)
        rows.append([name, asset.type, place, _remark(site, plan, name), *cells])
    return PageTable(["Asset", "Type", "Bus", "", "Gave, kWh", "Took, kWh", "Peak, kW"], rows, text_columns=4)


def _remark(site: Site, plan: Plan, name: str) -> str:
    columns = plan.assets[name]
    match site.assets[name]:
        case Storage() as store:
            cycles = _energy_kwh(plan, columns["power_kw"]) / store.discharge_efficiency / store.capacity_kwh
            return f"{figure(round(cycles, 1))} full cycles, ends at {columns['soc_pct'][-1]:.0f} %"
        case Generator() | Job() if "running" in columns:
            running = columns["running"] > 0.5
            runs = int(np.count_nonzero(running & ~np.append(False, running[:-1])))
            hours = figure(float(plan.timeline.hours[running].sum()))
            return f"{hours} h in {runs} run{'s' * (runs != 1)}" if runs else "off"
        case Renewable() if _curtailed_kwh(plan, name) >= 0.05:
            return f"{_energy(_curtailed_kwh(plan, name))} curtailed"
        case Load():
            moved = {"shifted": -columns.get("shift_kw", np.zeros(1)), "shed": columns.get("shed_kw", np.zeros(1))}
            energies = {verb: _energy_kwh(plan, power_kw) for verb, power_kw in moved.items()}
            return ", ".join(f"{_energy(energy)} {verb}" for verb, energy in energies.items() if energy >= 0.05)
    return ""


def violations_table(site: Site, plan: Plan) -> PageTable:
    def local(moment: int) -> str:
        return f"{datetime.fromtimestamp(moment, site.zone):%d %b %H:%M}".replace(" ", "\N{NO-BREAK SPACE}")

    ordered = sorted(plan.violations, key=lambda violation: violation.start)
    rows = [[miss.asset, miss.rule, local(miss.start), local(miss.end), miss.message] for miss in ordered]
    if (more := len(rows) - _MOST_VIOLATIONS) > 0:
        rows[_MOST_VIOLATIONS:] = [["", "", "", "", f"And {more:,} more: --json lists them all."]]
    return PageTable(["Asset", "Rule", "From", "Until", "What was missed"], rows, text_columns=5)


def _energy_kwh(plan: Plan, power_kw: Floats) -> float:
    """Of the positive part."""
    return float((np.maximum(power_kw, 0) * plan.timeline.hours).sum())


def _curtailed_kwh(plan: Plan, name: str) -> float:
    columns = plan.assets[name]
    return _energy_kwh(plan, columns.get("available_kw", columns["power_kw"]) - columns["power_kw"])


def _energy(energy_kwh: float) -> str:
    return f"{figure(energy_kwh / 1000)} MWh" if energy_kwh >= 1e4 else kwh(round(energy_kwh, 1))


def _amount(amount: float, cost: float) -> str:
    """Beside a large cost, cents are noise."""
    return f"{amount:,.0f}" if abs(cost) >= 1e4 else money(amount, "").strip()
