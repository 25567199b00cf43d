"""What a grid connection would have to supply if the stores behind it stood idle."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gridhelm.models.assets import BusAsset
from gridhelm.models.core.arrays import Floats
from gridhelm.models.core.values import evaluate
from gridhelm.models.optimisation.problem import Problem

_HALVINGS = 14
_HALF_DAY_H = 12


class Alternative(NamedTuple):
    """A way to import less: another source, or a backup for a converter that draws here."""

    extra_price: float
    """Per kWh that is not imported."""
    kw: Floats | float


@dataclass(frozen=True, eq=False)
class ResidualLoad:
    kw: Floats
    """Paths × steps, with flexible demand in the valleys."""
    alternatives: tuple[Alternative, ...]
    """Cheapest first."""

    def relieved(self, from_kw: list[Floats]) -> Floats:
        """Each alternative takes what lies above its own level."""
        load_kw = self.kw
        for alternative, level_kw in zip(self.alternatives, from_kw, strict=True):
            load_kw = load_kw - np.clip(load_kw - level_kw, 0, alternative.kw)
        return load_kw


def residual_load(problem: Problem, grid: str, series: Mapping[str, Floats]) -> ResidualLoad:
    """`series` are paths × the problem's steps. Prices are those of its central forecast."""
    network = problem.site.network_of(problem.site.grids[grid].bus)
    load_kw, alternatives = _demand_kw(problem, network, series, frozenset())
    offers = _offers(problem, network)
    own_price = offers.pop(grid)[0] if grid in offers else 0
    alternatives += [Alternative(price - own_price, source.rating_kw) for price, source in offers.values()]
    return ResidualLoad(load_kw, tuple(sorted(alternatives, key=lambda alternative: alternative.extra_price)))


def _offers(problem: Problem, network: frozenset[str]) -> dict[str, tuple[float, BusAsset]]:
    """The sources in service, with their mean prices, cheapest first."""
    offers = [
        (float(price.mean()), name, source)
        for name, source in problem.site.on(network).on_buses.items()
        if problem.states[name].available and (price := source.supply_price(problem)) is not None
    ]
    return {name: (price, source) for price, name, source in sorted(offers, key=lambda offer: offer[:2])}


def _demand_kw(
    problem: Problem, network: frozenset[str], series: Mapping[str, Floats], upstream: frozenset[str]
) -> tuple[Floats, list[Alternative]]:
    """What the network's own sources must give. Converters serve other networks in the order of their prices."""
    timeline, here = problem.timeline, problem.site.on(network)
    demand_kw = np.zeros((max(map(len, series.values()), default=1), len(timeline)))
    for asset in here.profiled.values():
        demand_kw -= asset.sign * asset.profile_kw(series, timeline)

    alternatives = []
    for other in (buses for buses in problem.site.networks() if not buses & (network | upstream)):
        units = problem.site.on(other).dispatchables.values()
        if any(network & unit.yields.keys() for unit in units):
            for drawn_kw, backups in _converted_kw(problem, network, other, series, upstream):
                demand_kw += drawn_kw
                alternatives += backups

    for name, job in here.jobs.items():
        for run, energy_kwh in job.owed(problem.states[name], timeline.start, timeline.end, timeline.zone):
            shares = timeline.overlap(run.start, run.deadline)
            if (steps := shares > 0).any():
                opens = max(run.start, timeline.start)
                due_kwh = energy_kwh * min((timeline.end - opens) / (run.deadline - opens), 1)
                most_kw = job.max_kw * shares[steps]
                demand_kw[:, steps] += _filling_kw(demand_kw[:, steps], 0, most_kw, timeline.hours[steps], due_kwh)

    swing_kw: Floats | float = sum(load.shift_limit_kw(series, timeline) for load in here.loads.values() if load.shift)
    if upstream:  # such as a hot-water tank, which evens out what a heat pump draws
        swing_kw += sum(min(s.max_discharge_kw, s.capacity_kwh / _HALF_DAY_H) for s in here.stores.values())
    if np.any(swing_kw):
        for steps in timeline.days == np.arange(timeline.days[-1] + 1)[:, None]:
            most_kw = np.broadcast_to(swing_kw, demand_kw.shape)[:, steps]
            demand_kw[:, steps] += _filling_kw(demand_kw[:, steps], -most_kw, most_kw, timeline.hours[steps], 0)
    return demand_kw, alternatives


def _converted_kw(
    problem: Problem,
    network: frozenset[str],
    other: frozenset[str],
    series: Mapping[str, Floats],
    upstream: frozenset[str],
) -> Iterator[tuple[Floats, list[Alternative]]]:
    """What each source of the other network draws from this one, and the dearer source that could stand in for it."""
    left_kw = np.maximum(_demand_kw(problem, other, series, upstream | network)[0], 0)
    offers = list(_offers(problem, other).values())
    for place, (price, source) in enumerate(offers):
        output_kw = np.minimum(left_kw, source.rating_kw)
        left_kw = left_kw - output_kw
        if draws := -sum(share for bus, share in source.yields.items() if bus in network):
            backups = [
                Alternative((its_price - price) / draws, draws * np.clip(backup.rating_kw - left_kw, 0, output_kw))
                for its_price, backup in offers[place + 1 :]
                if draws > 0 and not network & backup.yields.keys()
            ]
            flows_kw = source.injections_in(output_kw, lambda value: evaluate(value, series, problem.timeline))
            yield -sum((kw for bus, kw in flows_kw.items() if bus in network), 0 * output_kw), backups[:1]


def _filling_kw(load_kw: Floats, least_kw: Floats | float, most_kw: Floats, hours: Floats, energy_kwh: float) -> Floats:
    """The additions within their limits, and of that energy in all, which leave each path flattest."""
    low_kw, high_kw = (load_kw + least_kw).min(axis=1, keepdims=True), (load_kw + most_kw).max(axis=1, keepdims=True)
    for _ in range(_HALVINGS):
        level_kw = (low_kw + high_kw) / 2
        added_kw = np.minimum(np.maximum(level_kw - load_kw, least_kw), most_kw)
        is_short = (added_kw @ hours < energy_kwh)[:, None]
        low_kw, high_kw = np.where(is_short, level_kw, low_kw), np.where(is_short, high_kw, level_kw)
    return np.asarray(added_kw)
