"""A schedule's charts: who feeds and who draws, the stores, the prices and the cost."""

from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import cycle

import numpy as np

from gridhelm.adapters.reports import charts
from gridhelm.adapters.reports.page import Chart, Key
from gridhelm.adapters.reports.time_chart import TimeAxis, TimeChart, Trace
from gridhelm.models.accounting.bill import cost_by_step
from gridhelm.models.accounting.states import initial_state
from gridhelm.models.assets import Legend, Line, Store
from gridhelm.models.core.arrays import Floats
from gridhelm.models.core.plan import Plan
from gridhelm.models.core.values import evaluate
from gridhelm.models.site import Site

_SHED = Legend("shed", charts.RED, 1)
_VENTED = Legend("vented", "#d9cfee", 98)
_SPILLED = Legend("spilled", charts.PURPLE, 99)
_CONVERTER_COLOURS = ("#e08a4c", "#b5708f", "#5fb3b3", "#f0b590", "#8a8f4a", "#7f78b8")
_MOST_NAMED_FLOWS = 10
_MOST_LINES = 6
_NOISE_KW = 1e-3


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
    if traces := flow_traces(site, plan, buses):
        chart.stack(traces)
    loads = site.on(buses).loads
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


def flow_traces(site: Site, plan: Plan, buses: Collection[str]) -> list[Trace]:
    """Each asset's net flow into a set of buses, in the order of stacking. Without what is shed they sum to zero."""
    zero = np.zeros(len(plan.timeline))
    flows: list[tuple[Legend, str, Floats]] = []
    vented_kw, value_of = zero, partial(evaluate, series=plan.series, timeline=plan.timeline)
    for name, asset in site.assets.items():
        injections = asset.injections_in(plan.assets[name]["power_kw"], value_of)
        here = {bus: kw for bus, kw in injections.items() if bus in buses}
        flows.append((asset.legend, name, sum(here.values(), zero)))
        vented_kw = sum((kw for bus, kw in here.items() if site.buses[bus].vent), vented_kw)
    loads = site.on(buses).loads
    flows.append((_SHED, "shed", -sum((plan.assets[name].get("shed_kw", zero) for name in loads), zero)))
    flows.append((_VENTED, "vented", -vented_kw))
    flows.append((_SPILLED, "spilled", -sum((plan.buses.get(bus, {}).get("spilled_kw", zero) for bus in buses), zero)))
    flows = [flow for flow in flows if np.abs(flow[2]).max() > _NOISE_KW]

    # What appears on several charts keeps its colour on all of them.
    colours = dict(
        zip((name for name, asset in site.on_buses.items() if len(asset.yields) > 1), cycle(_CONVERTER_COLOURS))
    )
    traces = []
    for legend in sorted({legend for legend, _, _ in flows}, key=lambda legend: (legend.layer, legend)):
        members = {name: kw for own, name, kw in flows if own == legend}
        total_kw = sum(members.values(), zero)
        if legend == Line.legend and len(buses) > 1:
            traces.append(Trace("line losses", charts.MUTED, total_kw))
        elif len(members) > 1 and len(flows) > _MOST_NAMED_FLOWS:
            traces.append(Trace(legend.plural, legend.colour, total_kw))
        else:
            traces += [
                Trace(name, colours.get(name) or charts.shade(legend.colour, rank), kw)
                for rank, (name, kw) in enumerate(members.items())
            ]
    return traces


def soc_chart(
    plan: Plan, axis: TimeAxis, stores: Mapping[str, Store], *, height: int = 130, is_half: bool = False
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
        chart.level_range("emptiest to fullest", charts.GREEN, levels, initial)
    chart.axes.set_ylim(0, 100)
    chart.axes.set_yticks([0, 50, 100])
    return chart.finish("State of charge", "%")


def _initial_soc_pct(plan: Plan, name: str, store: Store) -> float:
    columns = plan.assets[name]
    return min(max(store.soc_before(columns["soc_pct"][0], columns["power_kw"][0], plan.timeline.hours[0]), 0), 100)


def price_chart(site: Site, plan: Plan, axis: TimeAxis) -> Chart | None:
    """The grids' tariffs, and the generators' fuel prices to compare them with. Equal ones are drawn once."""
    candidates = [(name, *shown) for name, asset in site.assets.items() for shown in asset.shown_prices().items()]
    candidates.sort(key=lambda candidate: (candidate[1] != "import", candidate[1]))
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


def cost_chart(site: Site, plan: Plan, axis: TimeAxis) -> Chart:
    chart = TimeChart(axis, 170, is_half=True)
    so_far = np.cumsum(cost_by_step(site, plan, initial_state(site, plan.timeline.start)))
    chart.total(Trace("cost", charts.BLUE, so_far))
    return chart.finish("Running total", site.currency)
