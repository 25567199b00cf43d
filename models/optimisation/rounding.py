"""Good whole values for a program's integers, from a few dozen warm solves of its relaxation.

Most integers say whether a unit runs in a step, so they are settled and then moved a stretch of steps at a time.
Branch and bound takes twenty times as long to find as much.
"""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gridhelm.models.core.arrays import Flags, Floats, Ints
from gridhelm.models.core.errors import PlanningError
from gridhelm.models.optimisation.price_takers import PriceTakers
from gridhelm.models.optimisation.program import TOLERANCE, InfeasibleError
from gridhelm.models.optimisation.relaxation import Answer, Relaxation, is_within

WEAK_GAP = 0.02
"""Further from the bound than this, units depend on each other too much to be settled all at once."""
_UP_FROM = (0.5, 0.3)
"""A dive for each: the fraction from which it rounds up. A unit with a start cost is often worth less than half."""
_WHOLE = 1e-6
_TRIAL_COLUMNS = 45_000  # trials × columns, which is a few hundredths of a second
_MOST_WORK_ONE_BY_ONE = 2_000_000  # fractions × columns, which is a few seconds
_MOST_WORK_ALONE = 200_000  # the same for each asset
_TRIALS_A_RUN = 6
_PROLONGED_BY = (1, 3, 8)
_SMALL_GAIN = 0.5
"""Of the gap: less is not worth a solve."""


@dataclass(frozen=True, eq=False)
class _Whole:
    values: Floats
    answer: Answer

    @property
    def objective(self) -> float:
        return self.answer.objective


@dataclass(frozen=True, eq=False)
class _Move:
    owner: int
    places: Ints
    values: Floats

    @cached_property
    def key(self) -> bytes:
        return self.places.tobytes() + self.values.tobytes()


def _moved(values: Floats, moves: list[_Move]) -> Floats:
    values = values.copy()
    for move in moves:
        values[move.places] = move.values
    return values


def _noise(whole: _Whole) -> float:
    return TOLERANCE * (1 + abs(whole.objective))


def _parts(values: Floats) -> Floats:
    return (values + _WHOLE) % 1 - _WHOLE


class Rounding:
    """It is bounded by a count of solves, so it gives the same answer on every run that does not run out of time."""

    def __init__(self, relaxation: Relaxation, relaxed: Answer, steps: Ints, price_takers: PriceTakers) -> None:
        """`steps` holds each column's step, or -1. A variable's columns stand side by side."""
        program = relaxation.program
        self._relaxation, self._relaxed = relaxation, relaxed
        self._columns = np.flatnonzero(program.is_integer)
        self._lower, self._upper = program.lower[self._columns], program.upper[self._columns]
        self._steps, self._owners = steps[self._columns], price_takers.integer_owners
        self._price_takers = price_takers
        follows = (np.diff(self._columns) == 1) & (np.diff(self._steps) == 1) & (self._steps[:-1] >= 0)
        self._follows = np.concatenate([[False], follows, [False]])
        self._quick_trials = _TRIAL_COLUMNS // len(program.cost)
        self._root = relaxation.basis(relaxed)

    def best(self, gap: float, *, thorough: bool, dives_from: float) -> Floats | None:
        """The integers' values, or None if no dive ends.

        `thorough`: dive with each asset alone too, and try the moves of every run, however many. If the answer is then
        further than `dives_from` from the bound, it dives again in other ways.
        """
        found = self._dives(_UP_FROM[:1])
        if found:
            if self._is_within(gap, found[0]):
                return found[0].values
            alone = [self._dived_alone(found[0])] if thorough else []
            found = [self._improved(found[0], alone, gap, thorough=thorough)]
            if self._is_within(max(gap, dives_from), found[0]):
                return found[0].values
        fractions = np.count_nonzero(_parts(self._relaxed.values[self._columns]) > _WHOLE)
        is_small = not found or fractions * len(self._relaxed.values) <= _MOST_WORK_ONE_BY_ONE
        found += self._dives([*_UP_FROM[1:], None] if is_small else _UP_FROM[1:], from_root=True)
        if not found:
            return None
        best, *others = sorted(found, key=lambda whole: whole.objective)
        return self._improved(best, [other.values for other in others], gap, thorough=thorough).values

    def _is_within(self, gap: float, whole: _Whole) -> bool:
        return is_within(gap, whole.objective, self._relaxed.objective)

    def _dives(self, ways: Sequence[float | None], *, from_root: bool = False) -> list[_Whole]:
        """Those that end."""
        found = []
        for up_from in ways:
            if from_root:
                self._relaxation.engine.start_from(self._root)
            with suppress(InfeasibleError, PlanningError):
                found.append(self._dive(up_from))
        return found

    def _dived_alone(self, whole: _Whole) -> Floats:
        """Each asset one integer at a time, at the relaxed prices. It finds runs that no stretch of fractions shows."""
        values, relaxed = whole.values.copy(), self._relaxed
        is_fraction = _parts(relaxed.values[self._columns]) > _WHOLE
        for owner in np.unique(self._owners[is_fraction & (self._owners >= 0)]).tolist():
            is_own, part = self._owners == owner, self._price_takers.alone(owner, relaxed.row_duals)
            if np.count_nonzero(is_fraction & is_own) * len(part.lower) <= _MOST_WORK_ALONE:
                part.bound(np.flatnonzero(part.program.is_integer), self._lower[is_own], self._upper[is_own])
                unknown = np.full(len(part.lower), -1)
                with suppress(InfeasibleError, PlanningError):
                    values[is_own] = (
                        Rounding(part, part.solve(), unknown, PriceTakers(part, unknown))._dive(None).values
                    )
        return values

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
                return _Whole(values.round() + 0.0, answer)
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

    def _improved(self, best: _Whole, others: list[Floats], gap: float, *, thorough: bool) -> _Whole:
        """Takes the moves that pay. Those of different assets are tried together, and fewer after each failure."""
        gains: dict[bytes, float] = {}
        together, trials = len(self._columns), self._quick_trials
        if thorough:
            trials = max(trials, _TRIALS_A_RUN * len(self._stretches(best.values == 1)))
        for _ in range(trials):
            if self._is_within(gap, best):
                break
            moves = self._promising(best, others, gains)[:together]
            if sum(gains[move.key] for move in moves) <= max(_SMALL_GAIN * gap * abs(best.objective), _noise(best)):
                break
            values = _moved(best.values, moves)
            self._relaxation.bound(self._columns, values, values)
            if answer := self._relaxation.solve_below(best.objective - _noise(best)):
                best = _Whole(values, answer)
            else:
                together = max(len(moves) // 2, 1)
            if answer or len(moves) == 1:
                gains |= {move.key: -np.inf for move in moves}
        return best

    def _promising(self, best: _Whole, others: list[Floats], gains: dict[bytes, float]) -> list[_Move]:
        """Each asset's move that pays most at the present prices, the best first. `gains` keeps what each last gave."""

        def gain(move: _Move) -> float:
            if self._relaxation.is_half_time:
                return -np.inf
            return self._price_takers.most_gain(best.answer, move.owner, _moved(best.values, [move]))

        moves = {move.key: move for move in self._moves(best.values, others)}
        new = {key: gain(move) for key, move in moves.items() if key not in gains}
        gains |= new
        chosen: dict[int, _Move] = {}
        for key in sorted((key for key in moves if gains[key] > _noise(best)), key=lambda key: -gains[key]):
            if (move := moves[key]).owner not in chosen:
                gains[key] = new[key] if key in new else gain(move)
                if gains[key] > _noise(best):
                    chosen[move.owner] = move
        return sorted(chosen.values(), key=lambda move: -gains[move.key])

    def _moves(self, values: Floats, others: list[Floats]) -> Iterator[_Move]:
        for start, steps in self._edits(values, others):
            place = slice(start, start + len(steps))
            wanted = steps.clip(self._lower[place], self._upper[place])
            if len(changes := (wanted != values[place]).nonzero()[0]):
                yield _Move(int(self._owners[start]), start + changes, wanted[changes])

    def _edits(self, values: Floats, others: list[Floats]) -> Iterator[tuple[int, Floats]]:
        """New values from a place on: another answer's for a stretch, or a run dropped, cut or prolonged."""
        for other in others:
            for start, stop in self._stretches(values + other > 0):
                yield start, other[start:stop]
        off = np.zeros(1)
        for start, stop in self._stretches(values == 1):
            yield start, np.zeros(stop - start)
            yield stop - 1, off
            yield start, off
            for count in _PROLONGED_BY:
                if self._follows[stop : stop + count].all():
                    yield stop, np.ones(count)
                if count <= start and self._follows[start + 1 - count : start + 1].all():
                    yield start - count, np.ones(count)
