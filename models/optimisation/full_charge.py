"""The periodic full charge of a closed loop.

A controller picks the step from prices and surplus, so that its cycles need no binaries and every scenario keeps the
date. A solve whose bound must be one on money, as hindsight's, leaves the choice to binaries.
"""

import numpy as np

from gridhelm.models.assets import Store
from gridhelm.models.core.arrays import Floats
from gridhelm.models.core.curves import height
from gridhelm.models.core.spec import DAY, HOUR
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
    soonest = timeline.start + np.interp(state.soc_pct, levels_pct, filling_s) - 1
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
