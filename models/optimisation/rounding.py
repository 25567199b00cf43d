"""Good whole values for a program's integers, from a few dozen warm solves of its relaxation.

Most integers say whether a unit runs in a step, so they are settled and then moved a stretch of steps at a time.
Branch and bound takes twenty times as long to find as much.
"""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from gridhelm.models.core.arrays import Flags, Floats, Ints
from gridhelm.models.core.errors import PlanningError
from gridhelm.models.optimisation.program import TOLERANCE, InfeasibleError
from gridhelm.models.optimisation.relaxation import Answer, Relaxation, is_within

WEAK_GAP = 0.02
"""Further from the bound than this, units depend on each other too much to be settled all at once."""
_UP_FROM = (0.5, 0.3)
"""A dive for each: the fraction from which it rounds up. A unit with a start cost is often worth less than half."""
_WHOLE = 1e-6
_TRIAL_COLUMNS = 45_000  # trials × columns, which is a few hundredths of a second
_MOST_WORK_ONE_BY_ONE = 2_000_000  # fractions × columns, which is a few seconds
_TRIALS_A_DIVE, _TRIALS_A_RUN = 8, 6


@dataclass(frozen=True, eq=False)
class _Whole:
    values: Floats
    objective: float


def _parts(values: Floats) -> Floats:
    return (values + _WHOLE) % 1 - _WHOLE


class Rounding:
    """It is bounded by a count of solves, so it gives the same answer on every run that does not run out of time."""

    def __init__(self, relaxation: Relaxation, relaxed: Answer, steps: Ints) -> None:
        """`steps` holds each column's step, or -1. A variable's columns stand side by side."""
        program = relaxation.program
        self._relaxation, self._relaxed = relaxation, relaxed
        self._columns = np.flatnonzero(program.is_integer)
        self._lower, self._upper = program.lower[self._columns], program.upper[self._columns]
        self._steps = steps[self._columns]
        follows = (np.diff(self._columns) == 1) & (np.diff(self._steps) == 1) & (self._steps[:-1] >= 0)
        self._follows = np.concatenate([[False], follows, [False]])
        self._quick_trials = _TRIAL_COLUMNS // len(program.cost)
        self._root = relaxation.basis(relaxed)

    def best(self, gap: float, *, thorough: bool) -> Floats | None:
        """The integers' values, or None if no dive ends. `thorough`: try the moves of every run, however many."""
        found: list[_Whole] = []
        for up_from in (*_UP_FROM, None):
            if found and not self._is_worth_diving(found[0], up_from, gap, thorough=thorough):
                break
            if up_from != _UP_FROM[0]:
                self._relaxation.engine.start_from(self._root)
            with suppress(InfeasibleError, PlanningError):
                found = sorted([*found, self._dive(up_from)], key=lambda whole: whole.objective)
        if not found:
            return None
        trials = self._quick_trials
        if thorough:
            trials = max(trials, _TRIALS_A_RUN * len(self._stretches(found[0].values == 1)))
        return self._improved(found[0], found[1:], trials, gap).values

    def _is_worth_diving(self, best: _Whole, up_from: float | None, gap: float, *, thorough: bool) -> bool:
        relaxed = self._relaxed
        if up_from is None:
            fractions = np.count_nonzero(_parts(relaxed.values[self._columns]) > _WHOLE)
            if fractions * len(relaxed.values) > _MOST_WORK_ONE_BY_ONE:
                return False
        has_time = thorough or (up_from is not None and self._quick_trials >= _TRIALS_A_DIVE)
        return not is_within(gap if has_time else max(gap, WEAK_GAP), best.objective, relaxed.objective)

    def _stretches(self, marked: Flags) -> list[tuple[int, int]]:
        """Where each stretch of marked steps starts and stops, the earliest first."""
        goes_on = np.append(False, marked) & np.append(marked, False) & self._follows
        starts, stops = np.flatnonzero(marked & ~goes_on[:-1]), np.flatnonzero(marked & ~goes_on[1:]) + 1
        order = np.argsort(self._steps[starts], kind="stable")
        return list(zip(starts[order].tolist(), stops[order].tolist(), strict=True))

    def _dive(self, up_from: float | None) -> _Whole:
        """With None, one integer at a time, and each the cheaper way."""
        answer, lower, upper = self._relaxed, self._lower, self._upper
        while True:
            values = answer.values[self._columns]
            parts = _parts(values)
            if parts.max() <= _WHOLE:
                return _Whole(values.round() + 0.0, answer.objective)
            if self._relaxation.is_half_time:
                raise PlanningError("rounding took too long")
            settled = self._settle_stretches(values, parts, lower, upper, up_from) if up_from else None
            answer, lower, upper = settled or self._settle_one(values, parts, lower, upper)

    def _solved(self, lower: Floats, upper: Floats) -> tuple[Answer, Floats, Floats] | None:
        self._relaxation.bound(self._columns, lower, upper)
        try:
            return self._relaxation.solve(), lower, upper
        except (InfeasibleError, PlanningError):  # from a warm basis, infeasible is at times reported as unknown
            return None

    def _settle_stretches(
        self, values: Floats, parts: Floats, lower: Floats, upper: Floats, up_from: float
    ) -> tuple[Answer, Floats, Floats] | None:
        """In each fractional stretch, the middle of its highest steps goes up, or else its lowest steps go down."""
        stretches = sorted(self._stretches(parts > _WHOLE), key=lambda ends: -parts[slice(*ends)].max())
        while stretches:
            ups, downs = np.zeros((2, len(parts)), dtype=bool)
            for start, stop in stretches:
                own = parts[start:stop]
                if own.max() >= up_from:
                    highest = np.flatnonzero(own > own.max() - _WHOLE)
                    ups[start + highest[len(highest) // 2]] = True
                else:
                    downs[start:stop] = own < own.min() + _WHOLE
            if settled := self._solved(np.where(ups, np.ceil(values), lower), np.where(downs, np.floor(values), upper)):
                return settled
            stretches = stretches[: len(stretches) // 2]
        return None

    def _settle_one(self, values: Floats, parts: Floats, lower: Floats, upper: Floats) -> tuple[Answer, Floats, Floats]:
        is_chosen = np.arange(len(parts)) == parts.argmax()
        up = self._solved(np.where(is_chosen, np.ceil(values), lower), upper)
        if up and parts.max() >= 0.5:
            return up
        down = self._solved(lower, np.where(is_chosen, np.floor(values), upper))
        if down and (up is None or down[0].objective <= up[0].objective):
            return down
        if up is None:
            raise InfeasibleError
        return up

    def _improved(self, best: _Whole, others: list[_Whole], trials: int, gap: float) -> _Whole:
        """Takes each move that pays, and tries none twice."""
        tried: set[tuple[int, bytes]] = set()
        while True:
            for start, steps in self._moves(best.values, others):
                stop, values = start + len(steps), best.values.copy()
                values[start:stop] = np.clip(steps, self._lower[start:stop], self._upper[start:stop])
                changes = np.flatnonzero(values != best.values)
                if len(changes) and (move := (int(values[changes[0]]), changes.tobytes())) not in tried:
                    break
            else:
                return best
            is_done = len(tried) >= trials or is_within(gap, best.objective, self._relaxed.objective)
            if is_done or self._relaxation.is_half_time:
                return best
            tried.add(move)
            self._relaxation.bound(self._columns, values, values)
            lower = self._relaxation.objective_below(best.objective - TOLERANCE * (1 + abs(best.objective)))
            best = best if lower is None else _Whole(values, lower)

    def _moves(self, values: Floats, others: list[_Whole]) -> Iterator[tuple[int, Floats]]:
        """New values from a place on: another dive's for a stretch, or a run dropped, cut or prolonged."""
        for other in others:
            for start, stop in self._stretches(values + other.values > 0):
                yield start, other.values[start:stop]
        off, on = np.zeros(1), np.ones(1)
        for start, stop in self._stretches(values == 1):
            yield start, np.zeros(stop - start)
            yield stop - 1, off
            yield start, off
            if self._follows[stop]:
                yield stop, on
            if self._follows[start]:
                yield start - 1, on
