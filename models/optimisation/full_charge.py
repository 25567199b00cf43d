"""The periodic full charge of a closed loop.

A controller picks the step from prices and surplus, so that its cycles need no binaries and every scenario keeps the
date. A solve whose bound must be one on money, as hindsight's, leaves the choice to binaries.
"""

import numpy as np

from gridhelm.models.assets import Store
from gridhelm.models.assets.store_physics import FULL_WITHIN_PCT
from gridhelm.models.core.arrays import Floats
from gridhelm.models.core.curves import height
from gridhelm.models.core.spec import DAY, HOUR
from gridhelm.models.core.state import AssetState
from gridhelm.models.formulation.block import Block
from gridhelm.models.formulation.inputs import Inputs
from gridhelm.models.formulation.weights import Penalty
from gridhelm.models.optimisation.local_flows import local_flows
from gridhelm.models.site import Site

_MARGIN = 2 * HOUR
"""It is planned so long before it is due, which leaves time for a second try."""
_SPARE_TIME = 2
"""Beyond the horizon it is given so many times as long as it needs to fill."""
_SHORT_OF_AN_ASYMPTOTE_PCT = 0.02
_LEVELS = 200


def keep_full_charge(site: Site, block: Block) -> None:
    name, store = block.name, site.stores[block.name]
    if not store.full_charge_every or not block.structure(lambda p: p.rolling and not p.physics_only):
        return
    level_kwh = block.outputs["soc_pct"] * store.kwh(1)
    if block.structure(lambda p: p.breaks_ties):
        needed_kwh = block.input("full", lambda p: store.kwh(1) * _needed_pct(site, p, name) * (1 - p.after_fault))
        block.at_most("full_charge", needed_kwh, level_kwh + block.slack("not_full", Penalty.SOFT_LIMIT, 1))
    elif spans := block.structure(lambda p: _spans(p, name, store)):
        is_full, count = block.variable("is_full", 1, integer=True), block.variable("times_full")
        lowest_kwh, full_kwh = store.kwh(store.soc_min_pct), store.kwh(_full_pct(store))
        block.at_most("full_charge", lowest_kwh + (full_kwh - lowest_kwh) * is_full, block.variables["within_band"])
        block.at_most("full_in_fact", full_kwh * is_full, level_kwh)
        block.equal("full_count", block.before(count) + is_full, count)
        firsts, lasts = np.array(spans).T
        missed = block.slack("never_full", Penalty.SOFT_LIMIT, store.capacity_kwh, 1, size=len(spans))
        block.at_most("full_in_time", 1, count[lasts] - block.before(count)[firsts] + missed)


def _spans(problem: Inputs, name: str, store: Store) -> tuple[tuple[int, int], ...]:
    """The first and the last step of each stretch at the end of one of whose steps it must be full."""
    timeline = problem.timeline
    dues = timeline.starts + (store.full_charge_every or 0)
    dues[0] = store.full_charge_due(problem.states[name], timeline.start)
    lasts = np.searchsorted(timeline.ends, dues, side="right") - 1
    return tuple((first, max(first, int(last))) for first, last in enumerate(lasts) if dues[first] < timeline.end)


def _full_pct(store: Store) -> float:
    is_asymptote = store.charge_curve and not height(store.charge_curve, store.soc_max_pct)
    return store.soc_max_pct - _SHORT_OF_AN_ASYMPTOTE_PCT * bool(is_asymptote)


def _filling_s(store: Store) -> tuple[Floats, Floats]:
    """Rising levels, and how long it takes from each to be full."""
    levels_pct = np.linspace(0, _full_pct(store), _LEVELS + 1)
    middles_pct = (levels_pct[1:] + levels_pct[:-1]) / 2
    curve_kw = height(store.charge_curve, middles_pct) if store.charge_curve else np.inf
    gain_kw = np.maximum(store.charge_efficiency * np.minimum(store.max_charge_kw, curve_kw), 1e-9)
    slices_s = HOUR * store.kwh(1) * np.diff(levels_pct) / gain_kw
    return levels_pct, np.append(np.cumsum(slices_s[::-1])[::-1], 0)


def _needed_pct(site: Site, problem: Inputs, name: str) -> Floats:
    """The level that each step must end at."""
    store, state, timeline = site.stores[name], problem.states[name], problem.timeline
    every, ends, needed_pct = store.full_charge_every or 0, timeline.ends, np.zeros(len(timeline))
    if not state.available:
        return needed_pct
    levels_pct, filling_s = _filling_s(store)
    margin = min(_MARGIN, every / 8)
    due = store.full_charge_due(state, timeline.start)
    soonest = timeline.start + float(np.interp(state.soc_pct, levels_pct, filling_s)) - 1
    if due <= timeline.end and (gentle_pct := _levels_below_peaks_pct(site, problem, name)) is not None:
        fulls = np.flatnonzero(gentle_pct >= levels_pct[-1] - FULL_WITHIN_PCT / 2)
        gently_full_at = ends[fulls[0]] if len(fulls) else np.inf
        if soonest < (last_in_time := ends[ends <= due].max(initial=timeline.start)):
            soonest = max(soonest, min(gently_full_at, last_in_time))
        elif len(fulls):  # it is late in any case, and haste would only add a peak to that
            soonest = max(soonest, gently_full_at)
        else:
            return np.append(needed_pct[:-1], gentle_pct[-1])
    while due <= timeline.end:
        first = min(int(np.searchsorted(ends, soonest)), len(ends) - 1)
        steps = np.flatnonzero((ends >= max(soonest, due - margin - DAY)) & (ends <= due - margin))
        step = steps[_cheapest(site, problem, store, filling_s[0])[steps].argmin()] if len(steps) else first
        needed_pct[step] = levels_pct[-1]
        due, soonest = ends[step] + every, ends[step] + 1
    if problem.terms_of(name).terminal_value is not None:  # the loop goes on after this horizon
        left_s = max(due - margin - timeline.end, 0) / _SPARE_TIME
        within_reach_pct = np.interp(max(soonest - timeline.end, 0), filling_s[::-1], levels_pct[::-1])
        on_course_pct = min(np.interp(left_s, filling_s[::-1], levels_pct[::-1]), within_reach_pct)
        needed_pct[-1] = max(needed_pct[-1], on_course_pct)
    return needed_pct


def _levels_below_peaks_pct(site: Site, problem: Inputs, name: str) -> Floats | None:
    """Each step's last level, if it fills as fast as it can without raising a demand charge. None without one.

    Where the peaks so far leave less room than fills it in a day, it takes that much above the mean import.
    """
    store, timeline = site.stores[name], problem.timeline
    buses = site.network_of(store.bus)
    import_kw = -np.atleast_2d(local_flows(site, problem, buses).unsteered_kw)[0]
    least_kw = import_kw @ timeline.hours / timeline.hours.sum() + store.capacity_kwh * HOUR / DAY
    ceilings_kw = []
    for grid_name, grid in site.on(buses).grids.items():
        tallies = problem.states[grid_name].tallies
        for charge in grid.on_demand(site.facts):
            free_kw = charge.free_kw(charge.tally_at(tallies, timeline.start), timeline.start)
            ceilings_kw.append(np.where(charge.counted_steps(timeline, tallies), max(free_kw, least_kw, 0), np.inf))
    if not ceilings_kw or not store.grid_charging:
        return None
    levels_pct = [problem.states[name].soc_pct]
    for room_kw, hours in zip(np.min(ceilings_kw, axis=0) - import_kw, timeline.hours, strict=True):
        power_kw = np.clip(-room_kw, *store.power_range_kw(levels_pct[-1], AssetState(), hours))
        levels_pct.append(store.soc_after(levels_pct[-1], power_kw, hours))
    return np.array(levels_pct[1:])


def _cheapest(site: Site, problem: Inputs, store: Store, filling_s: float) -> Floats:
    """A rank for each step by what the energy costs while the store fills up to its end. Of equals, the last leads."""
    timeline, prices = problem.timeline, problem.supply_prices(store.bus)
    if prices is None or not store.grid_charging:
        prices = np.full(len(timeline), problem.typical_price)
    surplus_kw = np.atleast_2d(local_flows(site, problem, site.network_of(store.bus)).unsteered_kw)[0]
    bought = 1 - np.clip(surplus_kw / store.max_charge_kw, 0, 1)
    paid = np.append(0, np.cumsum(bought * prices * np.diff(timeline.edges)))
    begins = np.maximum(timeline.ends - filling_s, timeline.start)
    means = (paid[1:] - np.interp(begins, timeline.edges, paid)) / (timeline.ends - begins)
    return np.asarray(np.round(means / problem.typical_price, 2) - 1e-6 * np.arange(len(timeline)))
