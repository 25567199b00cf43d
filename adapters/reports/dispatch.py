"""A schedule's charts: who feeds and who draws, the stores, the prices and the scenarios."""

from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from adapters.reports import charts
from adapters.reports.page import Chart, Key
from adapters.reports.time_chart import TimeAxis, TimeChart, Trace
from models.arrays import Floats
from models.assets import Converter, Generator, Grid, Line, Load, Renewable, Storage
from models.plan import Plan
from models.site import Site
from models.units import Quantity
from models.values import evaluate

# From the axis outwards, in the order of stacking.
_KINDS = {
    "load": ("loads", "#b4bfcc"),
    "shed": ("shed", charts.RED),
    "job": ("jobs", "#c2558b"),
    "renewable": ("renewables", "#f2c14b"),
    "grid": ("grid", "#4a84c4"),
    "line": ("lines", "#7cbfd9"),
    "converter": ("converters", "#e08a4c"),
    "generator": ("generators", "#a9603f"),
    "storage": ("storage", "#3fae83"),
    "spill": ("spilled", charts.PURPLE),
}
_MOST_NAMED_FLOWS = 10
_MOST_LINES = 6
_NOISE_KW = 1e-3
_SERIES_UNITS = {
    Quantity.POWER: "kW",
    Quantity.PRICE: "{currency}/kWh",
    Quantity.WIND_SPEED: "m/s",
    Quantity.IRRADIANCE: "kW/m²",
    Quantity.EMISSIONS: "kg/kWh",
    Quantity.LIGHTNING: "strikes/h",
}


@dataclass(frozen=True)
class Episode:
    """A span to tint on the charts, such as an override."""

    label: str
    start: int
    end: int


def balance_chart(
    site: Site,
    plan: Plan,
    axis: TimeAxis,
    buses: Collection[str],
    title: str,
    *,
    height: int = 200,
    is_half: bool = False,
    episodes: Sequence[Episode] = (),
) -> Chart:
    """What feeds a set of buses above zero, and what draws from them below."""
    chart = TimeChart(axis, height, is_half=is_half)
    if traces := _flow_traces(site, plan, buses):
        chart.stack(traces)
    loads = [name for name, load in site.of_type(Load).items() if load.bus in buses]
    zero = np.zeros(len(plan.timeline))
    moved_kw = sum(
        (plan.assets[name].get("shed_kw", 0) - plan.assets[name].get("shift_kw", zero) for name in loads), zero
    )
    if np.abs(moved_kw).max() > _NOISE_KW:
        demand_kw = sum((plan.assets[name]["power_kw"] for name in loads), moved_kw)
        chart.line(Trace("unmanaged demand", charts.INK, -demand_kw), is_dashed=True, width=1)
    for episode in episodes:
        chart.mark(episode.start, episode.end, Key(episode.label, f"{charts.PURPLE}38"))
    return chart.finish(title, "kW")


def _flow_traces(site: Site, plan: Plan, buses: Collection[str]) -> list[Trace]:
    zero = np.zeros(len(plan.timeline))
    flows: list[tuple[str, str, Floats]] = []
    for name, asset in site.assets.items():
        injections = _injections_kw(site, name, plan.assets[name]["power_kw"])
        flows.append((asset.type, name, sum((kw for bus, kw in injections.items() if bus in buses), zero)))
    loads = (name for name, load in site.of_type(Load).items() if load.bus in buses)
    flows.append(("shed", "shed", -sum((plan.assets[name].get("shed_kw", zero) for name in loads), zero)))
    flows.append(("spill", "spilled", -sum((plan.buses.get(bus, {}).get("spilled_kw", zero) for bus in buses), zero)))
    flows = [flow for flow in flows if np.abs(flow[2]).max() > _NOISE_KW]

    traces = []
    for kind, (plural, colour) in _KINDS.items():
        members = [(name, kw) for member_kind, name, kw in flows if member_kind == kind]
        if kind == "line" and len(buses) > 1 and members:
            members = [("line losses", sum((kw for _, kw in members), zero))]
            colour = charts.MUTED
        elif len(members) > 1 and len(flows) > _MOST_NAMED_FLOWS:
            members = [(plural, sum((kw for _, kw in members), zero))]
        traces += [Trace(name, charts.shade(colour, rank), kw) for rank, (name, kw) in enumerate(members)]
    return traces


def _injections_kw(site: Site, name: str, power_kw: Floats) -> dict[str, Floats]:
    asset = site.assets[name]
    if isinstance(asset, Line):
        forth, back = np.maximum(power_kw, 0), np.maximum(-power_kw, 0)
        return {asset.from_bus: asset.efficiency * back - forth, asset.to_bus: asset.efficiency * forth - back}
    if isinstance(asset, Converter):
        input_kw = power_kw / asset.efficiency
        flows = {bus: share * input_kw for bus, share in asset.byproducts.items()}
        return flows | {asset.bus: power_kw + flows.get(asset.bus, 0), asset.input: -input_kw}
    return {asset.bus: power_kw if isinstance(asset, Grid | Generator | Renewable | Storage) else -power_kw}


def soc_chart(
    plan: Plan, axis: TimeAxis, stores: Mapping[str, Storage], *, height: int = 130, is_half: bool = False
) -> Chart:
    chart = TimeChart(axis, height, is_half=is_half)
    levels = np.array([plan.assets[name]["soc_pct"] for name in stores])
    initial = [_initial_soc_pct(plan, name, store) for name, store in stores.items()]
    if len(stores) <= _MOST_LINES:
        for rank, name in enumerate(stores):
            colour = (charts.GREEN, charts.PURPLE, "#d9772b", charts.TEAL, "#c2558b", charts.BLUE)[rank]
            chart.level(Trace(name, colour, levels[rank]), initial[rank])
    else:
        capacities = [store.capacity_kwh for store in stores.values()]
        together = Trace(f"all {len(stores)} stores", charts.GREEN, np.average(levels, axis=0, weights=capacities))
        chart.level(together, float(np.average(initial, weights=capacities)))
        chart.band(charts.GREEN, levels.min(axis=0), levels.max(axis=0), "emptiest to fullest")
    chart.axes.set_ylim(0, 100)
    chart.axes.set_yticks([0, 50, 100])
    return chart.finish("State of charge", "%")


def _initial_soc_pct(plan: Plan, name: str, store: Storage) -> float:
    """A plan holds levels at the steps' ends only, so the first step is undone."""
    power_kw, hours = plan.assets[name]["power_kw"][0], plan.timeline.hours[0]
    drawn_kwh = hours * power_kw * (1 / store.discharge_efficiency if power_kw > 0 else store.charge_efficiency)
    return float(np.clip(plan.assets[name]["soc_pct"][0] + 100 * drawn_kwh / store.capacity_kwh, 0, 100))


def price_chart(site: Site, plan: Plan, axis: TimeAxis) -> Chart | None:
    """The grids' tariffs, and the generators' fuel prices to compare them with. Equal ones are drawn once."""
    grids, generators = site.of_type(Grid).items(), site.of_type(Generator).items()
    candidates = [
        *((name, "import", grid.import_price) for name, grid in grids),
        *((name, "export", grid.export_price) for name, grid in grids),
        *((name, "fuel", unit.fuel_price) for name, unit in generators if unit.fuel_price),
    ]
    alike = Counter((role, price) for _, role, price in candidates if price is not None)
    if not alike:
        return None
    chart = TimeChart(axis, 150)
    for colour, ((role, price), count) in zip(charts.COLOURS, alike.items(), strict=False):
        first = next(name for name, *what in candidates if what == [role, price])
        label = f"{first} {role}" if count == 1 else f"{role}, {first} and {count - 1} more"
        values = evaluate(price, plan.series, plan.timeline)
        if axis.bin_length and np.ptp(values):
            chart.band(colour, values, values)
        chart.line(Trace(label, colour, values), is_dashed=role == "fuel", width=1.2 if role == "fuel" else 1.8)
    return chart.finish("Prices" if len(alike) <= len(charts.COLOURS) else "Some prices", f"{site.currency}/kWh")


def fan_chart(site: Site, name: str, axis: TimeAxis, rows: Floats, outcome: Floats | None) -> Chart:
    """One series' scenarios, of which the first is the central forecast."""
    chart = TimeChart(axis, 160, is_half=True)
    chart.band(charts.BLUE, rows.min(axis=0), rows.max(axis=0), f"{len(rows)} scenarios")
    chart.faint_lines(charts.BLUE, rows[1:20])
    chart.line(Trace("central", charts.BLUE, rows[0]), width=1.5)
    if outcome is not None and np.isfinite(outcome).any():
        chart.line(Trace("outcome", charts.INK, outcome), width=1.2)
    unit = _SERIES_UNITS.get(site.series[name].conversion.quantity, "")
    return chart.finish(name, unit.format(currency=site.currency))
