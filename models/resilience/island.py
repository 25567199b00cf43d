"""The site without its electricity grid: how long it would last, and what it must keep to last long enough.

Both are linear programs on the ordinary asset blocks, in which only the critical loads are served.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from gridhelm.models.core.arrays import Floats, Ints
from gridhelm.models.core.plan import Columns
from gridhelm.models.core.scenarios import Scenarios
from gridhelm.models.core.spec import DAY, HOUR
from gridhelm.models.core.state import AssetState
from gridhelm.models.core.timeline import Timeline, local_date, midnight
from gridhelm.models.formulation.terms import Terms
from gridhelm.models.optimisation.highs import Limits
from gridhelm.models.optimisation.problem import Problem
from gridhelm.models.optimisation.solver import Solution, Solver
from gridhelm.models.resilience.losses import add_loss, let_renewables_trip
from gridhelm.models.site import Site

if TYPE_CHECKING:
    from gridhelm.models.optimisation.network import Network

LONGEST_ENDURANCE = 2 * DAY
"""Or the site's `autonomy`, if that is longer."""
_BLOCK = "resilience:island"
_MOST_SLICES = 12
_ONSETS_A_SOLVE = 48
_NOISE_KW = 1e-3
_URGENT, _LESS_URGENT = 1000.0, 20.0  # further apart than any converter's yield


@dataclass(frozen=True)
class _CriticalOnly:
    """Loses the least critical load, weighted by `urgency`, and then keeps each store's lowest level high."""

    def formulate(self, network: "Network") -> None:
        site, block = network.site, network.add_block(_BLOCK)
        most_kw = block.input("most", lambda p: p.most_flow_kw, size=1)
        dark = [
            (load, add_loss(network, name, load, most_kw) + network.blocks[name].outputs["shed_kw"])
            for name, load in site.loads.items()
        ]
        block.output("lost_kw", sum(dark_kw for load, dark_kw in dark if load.is_critical))
        block.steer(block.hours * block.input("urgency", lambda p: p.extra["urgency"]) * block.outputs["lost_kw"])
        let_renewables_trip(network, block)
        for name in site.stores:
            lowest = block.variable(f"{name} lowest", size=1)
            block.at_most(f"{name} level", lowest, network.blocks[name].variables["within_band"])
            block.steer(-lowest)


@dataclass(frozen=True, eq=False)
class Needs:
    """What it takes to last for the site's `autonomy` from the end of each step."""

    kept_kwh: Mapping[str, Floats]
    """A store's level, and what must be left of a generator's daily energy."""
    beyond_reach_kwh: Floats
    """The critical energy that even full stores could not serve."""


def endurance_h(problem: Problem, solver: Solver) -> float:
    """How long the critical loads could be served from the problem's start, on the central forecast."""
    site, start = problem.site, problem.timeline.start
    length = max(LONGEST_ENDURANCE, site.resilience.autonomy)
    timeline = _cut_at_starts(site, Timeline.regular(start, start + length, HOUR, site.zone))
    states = dict(problem.states)
    for name, store in site.stores.items():
        soc_pct = min(max(states[name].soc_pct, store.soc_min_pct), store.soc_max_pct)
        states[name] = states[name].model_copy(update={"soc_pct": soc_pct})
    steps = np.arange(len(timeline))

    def attempt(urgency: Floats) -> tuple[int, dict[str, Columns]]:
        outputs = _solve(problem, solver, timeline, np.array([start]), states, urgency, is_present=True).outputs()
        return int(np.append(outputs[_BLOCK]["lost_kw"] > _NOISE_KW, True).argmax()), outputs

    # The least loss in all may lose a little early. So search for the first step that no dispatch can reach the end of.
    carried, outputs = attempt(_falling_urgency(timeline))
    step, beyond = carried, len(timeline)
    while carried < beyond:
        reached, tried = attempt(_URGENT * (steps < step) + _LESS_URGENT * (steps == step))
        if reached > step:
            carried = reached
        else:
            carried, beyond, outputs = max(carried, reached), step, tried
        step = (carried + beyond) // 2
    part_h = _share_carried(site, states, outputs, carried) * timeline.hours[carried] if carried < len(timeline) else 0
    return round(float(timeline.hours[:carried].sum() + part_h), 3)


def _share_carried(site: Site, states: Mapping[str, AssetState], outputs: Mapping[str, Columns], step: int) -> float:
    """Stores that run empty in the step of the first loss carry a part of it, if their ratings allow."""
    given_kw = rating_kw = 0.0
    for name, store in site.stores.items():
        power_kw, soc_pct = outputs[name]["power_kw"][step], outputs[name]["soc_pct"][step]
        if power_kw > _NOISE_KW and soc_pct <= store.soc_min_pct + 1e-4:
            given_kw, rating_kw = given_kw + power_kw, rating_kw + store.live_range_kw(states[name])[1]
    needed_kw = given_kw + outputs[_BLOCK]["lost_kw"][step]
    return float(given_kw / needed_kw) if given_kw and needed_kw <= rating_kw + _NOISE_KW else 0.0


def _cut_at_starts(site: Site, timeline: Timeline) -> Timeline:
    """With an edge where each cold unit is ready, so that the stores must bridge its start."""
    readies = (timeline.start + unit.start_time for unit in site.dispatchables.values())
    return Timeline(np.unique([*timeline.edges, *(at for at in readies if at < timeline.end)]), site.zone)


def _minimums_pct(problem: Problem, name: str, edges: Ints) -> Floats:
    minimum_pct = problem.site.stores[name].minimum_pct(problem.scenarios.values, problem.timeline)
    return _means(np.atleast_2d(minimum_pct)[0], problem.timeline, edges)


def _falling_urgency(timeline: Timeline) -> Floats:
    return np.geomspace(_URGENT, _LESS_URGENT, len(timeline))


def needs_of(problem: Problem, solver: Solver) -> Needs:
    """A store needs what it would give up from full. That does not count on its being refilled first."""
    site = problem.site
    slices = min(_MOST_SLICES, -(-site.resilience.autonomy // site.schedule.step))
    day_start = midnight(local_date(problem.timeline.start, site.zone), site.zone)  # no midnight renews a budget early
    timeline = Timeline(day_start + np.arange(slices + 1) * site.resilience.autonomy // slices, site.zone)
    timeline, stores, states = _cut_at_starts(site, timeline), site.stores, dict(problem.states)
    for name, unit in site.dispatchables.items():
        if unit.start_time:  # at a later onset it may be cold
            states[name] = states[name].model_copy(update={"running": False, "ready_at": None})
    for name, store in stores.items():
        states[name] = states[name].model_copy(update={"soc_pct": store.soc_max_pct})
    islands = []
    for first in range(0, len(problem.timeline), _ONSETS_A_SOLVE):
        onsets = problem.timeline.ends[first : first + _ONSETS_A_SOLVE]
        solution = _solve(problem, solver, timeline, onsets, states, _falling_urgency(timeline))
        islands += [solution.outputs(scenario) for scenario in range(len(onsets))]

    def by_onset(block: str, column: str) -> Floats:
        return np.array([outputs[block][column] for outputs in islands])

    kept_kwh = {}
    for name, store in stores.items():
        drawn_pct = store.soc_max_pct - by_onset(name, "soc_pct").min(axis=1)
        is_needed = by_onset(name, "power_kw").max(axis=1) > _NOISE_KW
        edges = problem.timeline.ends[:, None] + (timeline.edges - timeline.start)
        lowest_pct = store.soc_min_pct if store.has_steady_minimum else _minimums_pct(problem, name, edges).max(axis=1)
        kept_kwh[name] = store.kwh(1) * is_needed * np.minimum(lowest_pct + drawn_pct, store.soc_max_pct)
    for name, unit in site.dispatchables.items():
        if unit.daily_energy_kwh is not None:
            kept_kwh[name] = by_onset(name, "power_kw") @ (timeline.hours * (timeline.days == 0))
    return Needs(kept_kwh, by_onset(_BLOCK, "lost_kw") @ timeline.hours)


def _solve(
    problem: Problem,
    solver: Solver,
    timeline: Timeline,
    onsets: Ints,
    states: Mapping[str, AssetState],
    urgency: Floats,
    *,
    is_present: bool = False,
) -> Solution:
    """One independent scenario for each onset, which sees the series from that moment on.

    In an island that `is_present`, stores keep their live limits throughout: nobody can say when those will lift.
    """
    site, nothing = problem.site, np.zeros(len(timeline))
    edges = onsets[:, None] + (timeline.edges - timeline.start)
    series = {name: _means(values[0], problem.timeline, edges) for name, values in problem.scenarios.values.items()}
    terms = {name: Terms(shift_kw=nothing) for name in site.loads}
    terms |= {name: Terms(available=nothing) for name in site.electric.grids}
    terms |= {name: Terms(units=(1, 1)) for name in site.dispatchables}  # which relaxes switching and ramps
    for name, store in site.stores.items() if is_present else ():
        lowest_kw, highest_kw = store.live_range_kw(states[name])
        terms[name] = Terms(lowest_kw=lowest_kw, highest_kw=highest_kw)
    for name, store in site.stores.items():
        if not store.has_steady_minimum:
            terms[name] = replace(terms.get(name, Terms()), minimum_pct=_minimums_pct(problem, name, edges))
    island = Problem(
        site,
        timeline,
        Scenarios(series, np.ones(len(onsets)), {name: values[0] for name, values in series.items()}),
        states,
        terms,
        shared_steps=np.zeros(len(onsets), np.int64),
        physics_only=True,
        extensions=(_CriticalOnly(),),
        extra={"after_fault": nothing + 1, "urgency": urgency},
    )
    return solver.solve(island, Limits(exact=False))


def _means(values: Floats, timeline: Timeline, edges: Ints) -> Floats:
    """Between each row's edges. Beyond the timeline its last day is repeated."""
    integral = np.append(0, np.cumsum(values * np.diff(timeline.edges)))
    period = min(DAY, timeline.end - timeline.start)
    repeats = np.maximum(-((timeline.end - edges) // period), 0)
    in_a_period = integral[-1] - np.interp(timeline.end - period, timeline.edges, integral)
    at_edges = np.interp(edges - repeats * period, timeline.edges, integral) + repeats * in_a_period
    return np.asarray(np.diff(at_edges) / np.diff(edges))
