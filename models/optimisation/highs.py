"""HiGHS on one program, with exclusivity enforced only where the relaxed answer breaks it."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from gridhelm.models.core.arrays import Flags, Floats, Ints
from gridhelm.models.core.errors import PlanningError
from gridhelm.models.optimisation.engine import Basis
from gridhelm.models.optimisation.price_takers import PriceTakers
from gridhelm.models.optimisation.program import TOLERANCE, InfeasibleError, Program
from gridhelm.models.optimisation.relaxation import Answer, Relaxation, is_within
from gridhelm.models.optimisation.rounding import WEAK_GAP, Rounding
from gridhelm.models.optimisation.search import branch, improved_by_windows
from gridhelm.models.optimisation.trading import hull_of, trading_pairs

_ROUNDS_BEFORE_ALL_BINARIES = 3
_LARGE_COLUMNS = 5000  # a smaller program is solved from cold as quickly as in parts
_MOST_TURNS = 1000  # with more binaries, branch and bound does not get past its root in seconds


@dataclass(frozen=True)
class Limits:
    gap: float = 1e-4
    """Relative, between the answer and the proven bound."""
    time_s: float = 60
    exact: bool = True
    """False: search only near the rounded answer, and settle exclusivity by net flows. Quick, but not proven best."""
    nodes: int | None = None
    """A limit on the search which, unlike time, gives the same answer on every run. 0: take the rounded one."""
    searches_from: float = 0
    """Unless it must be exact, a rounded answer within this gap is taken without a search."""
    trading_time_s: float = np.inf
    """For the search among the turns of import and export where export pays more. It would never prove the best."""
    is_stopped: Callable[[], bool] | None = None
    """Asked during branch and bound, which ends with its best answer as soon as this is true and it has one."""


class Highs:
    """A fresh solver for every program: its answer then depends on nothing that was solved before."""

    def __init__(
        self,
        program: Program,
        cost_scale: float,
        limits: Limits,
        steps: Ints | None = None,
        start: Basis | None = None,
        owners: Ints | None = None,
    ) -> None:
        """`steps` holds the step in which each column is decided, and `owners` the number of its asset; or -1."""
        self._program, self._scale, self._limits = program, cost_scale, limits
        self._steps = np.full(len(program.cost), -1) if steps is None else steps
        self._owners = np.full(len(program.cost), -1) if owners is None else owners
        self._relaxation = Relaxation(program, cost_scale, limits.time_s)
        if start is None and len(program.cost) >= _LARGE_COLUMNS and program.is_integer.any():
            start = self._price_takers.starting_basis()
        if start is not None:
            self._relaxation.engine.start_from(start)

    @cached_property
    def _price_takers(self) -> PriceTakers:
        return PriceTakers(self._relaxation, self._owners)

    def solve(self) -> Answer:
        """Raises `InfeasibleError`, or `PlanningError` if the solver ends without an answer."""
        relaxed, limits = self._relaxation.solve(), self._limits
        is_quick = not limits.exact and (limits.nodes == 0 or not self._program.is_integer.any())
        trades = np.zeros(0, dtype=bool)
        if not is_quick and self._relaxation.broken_pairs(relaxed.values).any():
            trades = trading_pairs(self._program, relaxed.column_duals)
        if trades.any() and limits.exact:
            return self._trade(trades)
        rounded = self._rounded(relaxed, thorough=limits.nodes != 0)
        gap = limits.gap if limits.exact else max(limits.gap, limits.searches_from)
        if rounded and (is_quick or trades.any() or is_within(gap, rounded.objective, rounded.bound)):
            return rounded
        return self._search(relaxed, rounded)

    def resolve(self, columns: Ints, lower: Floats, upper: Floats, rows: Ints, row_moves: Floats) -> Floats:
        """The values from the last basis, with other bounds on some columns and with some rows' bounds moved."""
        relaxation, is_free = self._relaxation, ~self._program.is_integer[columns]
        is_changed = np.zeros(len(self._program.cost), dtype=bool)
        is_changed[columns] = True
        watched, bounds = is_changed[self._program.exclusive[:, 0]], (columns[is_free], lower[is_free], upper[is_free])
        values = relaxation.without_pivots(*bounds, rows, row_moves)
        if values is not None and not (relaxation.broken_pairs(values) & watched).any():
            return values
        relaxation.bound(*bounds)
        relaxation.move_rows(rows, row_moves)
        return relaxation.made_exclusive(relaxation.solve(), among=watched).values

    def _rounded(self, relaxed: Answer, *, thorough: bool) -> Answer | None:
        """A good whole answer, or None if none is found that way."""
        relaxation, answer = self._relaxation, relaxed
        integers = np.flatnonzero(self._program.is_integer)
        try:
            if len(integers):
                rounding = Rounding(relaxation, relaxed, self._steps, self._price_takers)
                dives_from = 0 if thorough and self._limits.exact else WEAK_GAP
                if (whole := rounding.best(self._limits.gap, thorough=thorough, dives_from=dives_from)) is None:
                    return None
                relaxation.bound(integers, whole, whole)
                answer = relaxation.solve()
            return replace(relaxation.made_exclusive(answer), bound=relaxed.bound)
        except (InfeasibleError, PlanningError):
            return None

    def _trade(self, trades: Flags) -> Answer:
        program, limits = self._program, self._limits
        hull, owners = hull_of(program, trades)
        steps = np.append(self._steps, self._steps[owners])
        if trades.sum() <= program.is_integer.sum():  # the commitment is the harder part, and keeps its time
            limits = replace(limits, trading_time_s=np.inf)
        found = Highs(hull, self._scale, limits, steps)._search_turns()
        self._relaxation.engine.set(primal_feasibility_tolerance=TOLERANCE)
        return replace(self._polish(found.values[: len(program.cost)]), bound=found.bound)

    def _search_turns(self) -> Answer:
        """Rounding, then windows, then branch and bound with the time that is left."""
        relaxation = self._relaxation
        relaxed = relaxation.solve()
        best = self._rounded(relaxed, thorough=False)
        if best is None:
            return self._search(relaxed, None)
        time_s = min(self._limits.trading_time_s, relaxation.seconds_left)
        if not is_within(self._limits.gap, best.objective, relaxed.bound):
            found = improved_by_windows(self._program, self._scale, best.values, self._steps, time_s)
            best, time_s = replace(self._polish(found.values), bound=relaxed.bound), time_s - found.seconds
        is_hopeless = np.isfinite(self._limits.trading_time_s) and self._program.is_integer.sum() > _MOST_TURNS
        if time_s <= 0 or is_hopeless or is_within(self._limits.gap, best.objective, relaxed.bound):
            return best
        relaxation.spent_elsewhere_s += relaxation.seconds_left - time_s
        return self._search(relaxed, best)

    def _in_broken_step(self, values: Floats) -> Flags:
        """Waste that is barred from one asset moves to the next, so all pairs of a step get binaries together."""
        groups = self._program.exclusive_groups
        return np.isin(groups, groups[self._relaxation.broken_pairs(values)])

    def _search(self, relaxed: Answer, start: Answer | None) -> Answer:
        """Branch and bound. Unless it must be exact, only where the relaxed and the rounded answer disagree."""
        program, limits, relaxation = self._program, self._limits, self._relaxation
        is_local = start is not None and not limits.exact
        if start and is_local:
            whole = start.values.round()
            agreed = program.is_integer & (np.abs(start.values - relaxed.values) < TOLERANCE)
            program = replace(
                program, lower=np.where(agreed, whole, program.lower), upper=np.where(agreed, whole, program.upper)
            )
        has_binary = self._in_broken_step(relaxed.values)
        for finished_rounds in range(_ROUNDS_BEFORE_ALL_BINARIES + 1):
            time_left_s = max(relaxation.seconds_left, 0.1 * min(limits.time_s, limits.trading_time_s))
            options = {"mip_rel_gap": limits.gap, "time_limit": time_left_s, "mip_max_nodes": start and limits.nodes}
            found = branch(
                program, has_binary, self._scale, options, start.values if start else None, limits.is_stopped
            )
            relaxation.spent_elsewhere_s += found.seconds
            if not relaxation.broken_pairs(found.values).any() or found.timed_out:
                break
            has_binary |= self._in_broken_step(found.values) | (finished_rounds == _ROUNDS_BEFORE_ALL_BINARIES - 1)
        relaxation.engine.set(primal_feasibility_tolerance=TOLERANCE)  # the search's own: its answer may need it all
        try:
            answer = self._polish(found.values)
        except InfeasibleError:  # time ran out on an answer that still wasted energy
            if start is None:
                raise PlanningError("the solver found no plan in the time that it was given") from None
            answer = self._polish(start.values)
        if start and start.objective < answer.objective - TOLERANCE * (1 + abs(answer.objective)):
            answer = self._polish(start.values)
        return replace(answer, bound=relaxed.bound if is_local else max(found.bound, relaxed.bound))

    def _polish(self, values: Floats) -> Answer:
        """Solves again with the integers fixed, which removes their tolerance and gives prices."""
        program, relaxation = self._program, self._relaxation
        lower = np.where(program.is_integer, np.round(values), program.lower)
        columns, upper = np.arange(len(lower)), np.where(program.is_integer, lower, program.upper)
        relaxation.bound(columns, lower, upper)
        # Closing one side of every pair keeps the search's answer feasible, and allows no new waste.
        relaxation.close_smaller(values, np.ones(len(program.exclusive), dtype=bool))
        answer, closed = relaxation.solve(), relaxation.upper.copy()
        # Prices are right only with the idle sides open, so open them if that changes nothing else.
        relaxation.bound(columns, lower, upper)
        opened = relaxation.solve()
        if not relaxation.broken_pairs(opened.values).any():
            return opened
        relaxation.bound(columns, lower, closed)
        return answer
