"""Power curves with a corner that bends upwards, for which branch and bound finds even a first answer slowly.

The problem is solved under the curves' envelopes. That plan is played against the true curves, which tells on which
side of each corner every step lies, and with those sides fixed the problem is solved again. Neither solve has a binary
for a curve, and the second keeps the curves exactly.
"""

from collections.abc import Iterator

import numpy as np

from gridhelm.models.assets import Store
from gridhelm.models.core.arrays import Floats
from gridhelm.models.core.curves import highest_under, section
from gridhelm.models.core.plan import Columns
from gridhelm.models.optimisation.problem import Problem


def under_envelopes(problem: Problem) -> Problem | None:
    """None if no store's curve would need binaries, or the problem is a single step."""
    bent = [
        name
        for name, store in problem.site.stores.items()
        if (store.charge_curve or store.discharge_curve) and _is_bent(store) and not problem.terms_of(name).units
    ]
    if not bent or len(problem.timeline) == 1:
        return None
    return problem.with_all_terms({name: {"curve_pct": np.full(len(problem.timeline), np.nan)} for name in bent})


def with_sides_fixed(relaxed: Problem, outputs: dict[str, Columns]) -> Iterator[Problem]:
    """First with each store falling behind the plan, and then with it charging early enough to keep up."""
    for keeps_up in (False, True):
        changes = {}
        for name, store in relaxed.site.stores.items():
            if relaxed.terms_of(name).curve_pct is not None:
                means_pct = np.full((relaxed.scenario_count, len(relaxed.timeline)), np.nan)
                first_pct, hours = relaxed.states[name].soc_pct, relaxed.timeline.hours
                means_pct[0] = _played_pct(store, first_pct, outputs[name], hours, keeps_up=keeps_up)
                changes[name] = {"curve_pct": means_pct}
        yield relaxed.with_all_terms(changes)


def _is_bent(store: Store) -> bool:
    curves = (store.charge_curve, store.max_charge_kw), (store.discharge_curve, store.max_discharge_kw)
    corners = (section(curve, 0, 100, rating_kw) for curve, rating_kw in curves if curve)
    return any((np.diff(np.diff(ys) / np.diff(xs)) > 0).any() for xs, ys in corners)


def _played_pct(store: Store, soc_pct: float, planned: Columns, hours: Floats, *, keeps_up: bool) -> list[float]:
    """Each step's mean level, as the store follows the planned levels as well as its curves let it."""
    levels_pct, means_pct = planned["soc_pct"].copy(), []
    if keeps_up and store.charge_curve:
        for step in range(len(hours) - 1, 0, -1):
            pct_per_kw = hours[step] * store.charge_efficiency / store.kwh(1)
            most_kw = min(highest_under(store.charge_curve, levels_pct[step], -pct_per_kw / 2), store.max_charge_kw)
            levels_pct[step - 1] = max(levels_pct[step - 1], levels_pct[step] - pct_per_kw * most_kw)
    for level_pct, planned_kw, span_h in zip(levels_pct, planned["power_kw"], hours, strict=True):
        charge_kw, discharge_kw = store.curve_range_kw(soc_pct, span_h)
        lowest_kw = max(charge_kw, -store.max_charge_kw if keeps_up else min(planned_kw, 0))
        power_kw = min(
            max(store.power_to_reach_kw(soc_pct, level_pct, span_h), lowest_kw), discharge_kw, max(planned_kw, 0)
        )
        before_pct, soc_pct = soc_pct, store.soc_after(soc_pct, store.runnable_kw(power_kw), span_h)
        means_pct.append((before_pct + soc_pct) / 2)
    return means_pct
