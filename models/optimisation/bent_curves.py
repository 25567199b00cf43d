"""Power curves with a corner that bends upwards, for which branch and bound finds even a first answer slowly.

The problem is solved under the curves' envelopes. That plan is played against the true curves, which tells on which
side of each corner every step lies, and with those sides fixed the problem is solved again. Neither solve has a binary
for a curve, and the second keeps the curves exactly.
"""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from typing import Protocol, TypeVar

import numpy as np

from gridhelm.models.assets import Store
from gridhelm.models.core.arrays import Floats
from gridhelm.models.core.curves import highest_under, section
from gridhelm.models.core.errors import PlanningError
from gridhelm.models.core.plan import Columns
from gridhelm.models.optimisation.highs import Limits
from gridhelm.models.optimisation.problem import Problem
from gridhelm.models.optimisation.program import TOLERANCE, InfeasibleError

_MOST_TURNS = 12
_SEARCH_SHARE = 0.2
"""Of the time limit. The search seldom ends with a proof."""
_SAME_PENALTY = 1e-4
_NUDGE_PCT = 1e-5


class CurveSolution(Protocol):
    problem: Problem
    objective: float
    bound: float

    @property
    def penalty(self) -> float: ...
    @property
    def cost(self) -> float: ...
    def outputs(self) -> dict[str, Columns]: ...


SolutionT = TypeVar("SolutionT", bound=CurveSolution)


def solve_with_curves(solve: Callable[[Problem, Limits], SolutionT], problem: Problem, limits: Limits) -> SolutionT:
    """One plain solve where no curve is bent. An answer that must be exact is improved, and then searched from."""
    if (relaxed := _under_envelopes(problem)) is None:
        return solve(problem, limits)
    quick = replace(limits, exact=False, nodes=0)
    hopeful = solve(relaxed, quick)
    found: list[SolutionT] = []
    for fixed in _with_sides_fixed(relaxed, hopeful.outputs()):
        with suppress(InfeasibleError):
            found.append(solve(fixed, quick if limits.exact else limits))
        if found and not limits.exact and found[-1].penalty <= hopeful.penalty + TOLERANCE:
            break
    if not found:
        return solve(problem, limits)
    least_cost = _least_cost(hopeful)
    if limits.exact:
        with suppress(InfeasibleError, PlanningError):
            for _ in range(_MOST_TURNS):
                before = _best(found)
                found = [_best([before, solve(_across_corners(before), quick)])]
                if before.cost - found[0].cost <= limits.gap * abs(before.cost):
                    break
            if found[0].cost - least_cost > limits.gap * abs(least_cost) or found[0].penalty > TOLERANCE:
                short = replace(limits, time_s=_SEARCH_SHARE * limits.time_s)
                found.append(solve(found[0].problem, short))
                found.append(solve(problem, short))
                least_cost = max(least_cost, _least_cost(found[-1])) if not found[-1].penalty else least_cost
    best = _best(found)
    best.bound = best.objective - max(best.cost - least_cost, 0)
    return best


def _least_cost(solution: CurveSolution) -> float:
    return solution.cost - (solution.objective - solution.bound)


def _best(solutions: list[SolutionT]) -> SolutionT:
    least = min(each.penalty for each in solutions) * (1 + _SAME_PENALTY) + TOLERANCE
    return min((each for each in solutions if each.penalty <= least), key=lambda each: each.cost)


def _across_corners(solution: CurveSolution) -> Problem:
    """Each step that has come up against a corner goes to its other side."""
    problem, outputs, changes = solution.problem, solution.outputs(), {}
    for name in problem.site.stores:
        if (held_pct := problem.terms_of(name).curve_pct) is not None:
            levels_pct = np.append(problem.states[name].soc_pct, outputs[name]["soc_pct"])
            means_pct = (levels_pct[1:] + levels_pct[:-1]) / 2
            changes[name] = {"curve_pct": means_pct + _NUDGE_PCT * np.sign(means_pct - held_pct)}
    return problem.with_all_terms(changes)


def _under_envelopes(problem: Problem) -> Problem | None:
    """None if no store's curve would need binaries, or the problem is a single step."""
    bent = [
        name
        for name, store in problem.site.stores.items()
        if (store.charge_curve or store.discharge_curve) and _is_bent(store) and not problem.terms_of(name).units
    ]
    if not bent or len(problem.timeline) == 1:
        return None
    return problem.with_all_terms({name: {"curve_pct": np.full(len(problem.timeline), np.nan)} for name in bent})


def _with_sides_fixed(relaxed: Problem, outputs: dict[str, Columns]) -> Iterator[Problem]:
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
