"""HiGHS on one program, with exclusivity enforced only where the relaxed answer breaks it."""

from dataclasses import dataclass, replace

import numpy as np

from gridhelm.models.core.arrays import Flags, Floats, Ints
from gridhelm.models.core.errors import PlanningError
from gridhelm.models.optimisation.engine import INFEASIBLE, Engine, Status
from gridhelm.models.optimisation.program import TOLERANCE, InfeasibleError, Program
from gridhelm.models.optimisation.search import branch

_WHOLE = 1e-6
_ROUNDS_BEFORE_ALL_BINARIES = 3
_POLISH_SECONDS = 5


@dataclass(frozen=True)
class Limits:
    gap: float = 1e-4
    """Relative, between the answer and the proven bound."""
    time_s: float = 60
    exact: bool = True
    """False: search only near the rounded answer, and settle exclusivity by net flows. Quick, but not proven best."""
    nodes: int | None = None
    """A limit on the search which, unlike time, gives the same answer on every run. 0: take the rounded one."""


@dataclass(frozen=True, eq=False)
class Answer:
    values: Floats
    row_duals: Floats
    column_duals: Floats
    objective: float
    bound: float


class Highs:
    """A fresh solver for every program: its answer then depends on nothing that was solved before."""

    def __init__(self, program: Program, cost_scale: float, limits: Limits) -> None:
        self._program, self._scale, self._limits = program, cost_scale, limits
        self._lower, self._upper = program.lower.copy(), program.upper.copy()
        self._highs = Engine(presolve="off", simplex_dual_edge_weight_strategy=1)
        self._spent_s = 0.0
        self._highs.load(program, cost_scale, integers=False)

    def solve(self) -> Answer:
        """Raises `InfeasibleError`, or `PlanningError` if the solver ends without an answer."""
        relaxed = self._run()
        rounded, limits = self._rounded(relaxed), self._limits
        may_stop = not limits.exact and (limits.nodes == 0 or not self._program.is_integer.any())
        if rounded and (may_stop or self._within_gap(rounded)):
            return rounded
        return self._search(relaxed, rounded)

    def resolve(self, columns: Ints, lower: Floats, upper: Floats, rows: Ints, row_moves: Floats) -> Answer:
        """From the last basis, with other bounds on some columns and with some rows' bounds moved."""
        whole = self._program.is_integer[columns]
        self._bound(columns, np.where(whole, self._lower[columns], lower), np.where(whole, self._upper[columns], upper))
        row_lower, row_upper = self._program.row_lower[rows] + row_moves, self._program.row_upper[rows] + row_moves
        self._highs.changeRowsBounds(len(rows), rows.astype(np.int32), row_lower, row_upper)
        return self._dive(self._run(), among=np.isin(self._program.exclusive[:, 0], columns))

    def _bound(self, columns: Ints, lower: Floats, upper: Floats) -> None:
        self._lower[columns], self._upper[columns] = lower, upper
        self._highs.changeColsBounds(len(columns), columns.astype(np.int32), lower, upper)

    def _run(self) -> Answer:
        highs = self._highs
        # The solver's clock runs on across calls.
        highs.set(time_limit=highs.getRunTime() + max(self._limits.time_s - self._spent_s, _POLISH_SECONDS))
        status = highs.run()
        if status not in (Status.kOptimal, Status.kTimeLimit, *INFEASIBLE):
            highs.clearSolver()  # numerical trouble: try once more, another way
            highs.set(presolve="on")
            status = highs.run()
            highs.set(presolve="off")
        if status in INFEASIBLE:
            raise InfeasibleError
        if status != Status.kOptimal:
            raise highs.failure(status)
        solution, objective = highs.getSolution(), highs.getObjectiveValue() / self._scale
        row_duals, column_duals = np.array(solution.row_dual), np.array(solution.col_dual)
        values = np.clip(solution.col_value, self._lower, self._upper)
        return Answer(values, row_duals / self._scale, column_duals / self._scale, objective, objective)

    def _within_gap(self, answer: Answer) -> bool:
        return answer.objective - answer.bound <= self._limits.gap * abs(answer.objective) + TOLERANCE

    def _broken(self, values: Floats) -> Flags:
        return np.asarray(values[self._program.exclusive].min(axis=1, initial=np.inf) > 10 * TOLERANCE)

    def _in_broken_step(self, values: Floats) -> Flags:
        """Waste that is barred from one asset moves to the next, so all pairs of a step get binaries together."""
        groups = self._program.exclusive_groups
        return np.isin(groups, groups[self._broken(values)])

    def _close_smaller(self, values: Floats, which: Flags) -> None:
        pairs = self._program.exclusive[which]
        smaller = np.unique(pairs[np.arange(len(pairs)), values[pairs].argmin(axis=1)])
        self._bound(smaller, self._lower[smaller], np.zeros(len(smaller)))

    def _dive(self, relaxed: Answer, among: Flags | bool = True) -> Answer:
        answer = relaxed
        while (broken := self._broken(answer.values) & among).any():
            self._close_smaller(answer.values, broken)
            answer = self._run()
        return replace(answer, bound=relaxed.bound)

    def _rounded(self, relaxed: Answer) -> Answer | None:
        """A good whole answer, found by settling one integer after another from the last basis. None if that fails."""
        integers, answer = np.flatnonzero(self._program.is_integer), relaxed
        try:
            while (parts := (answer.values[integers] + _WHOLE) % 1 - _WHOLE).max(initial=0) > _WHOLE:
                if self._highs.getRunTime() > self._limits.time_s / 2:
                    return None
                column = integers[[parts.argmax()]]
                answer = self._round_one(column, answer.values[column], leans_up=parts.max() >= 0.5)
            whole = np.round(answer.values[integers])
            self._bound(integers, whole, whole)
            answer = self._dive(self._run() if len(integers) else answer)
        except (InfeasibleError, PlanningError):
            return None
        return replace(answer, bound=relaxed.bound)

    def _round_one(self, column: Ints, value: Floats, *, leans_up: bool) -> Answer:
        up, down = (np.ceil(value), self._upper[column]), (self._lower[column], np.floor(value))

        def attempt(bounds: tuple[Floats, Floats]) -> Answer | None:
            self._bound(column, *bounds)
            try:
                return self._run()
            except (InfeasibleError, PlanningError):  # from a warm basis, infeasible is at times reported as unknown
                return None

        above = attempt(up)
        if above and leans_up:
            return above
        below = attempt(down)
        if below and (above is None or below.objective <= above.objective):
            return below
        self._bound(column, *up)
        return self._run()

    def _search(self, relaxed: Answer, start: Answer | None) -> Answer:
        """Branch and bound. Unless it must be exact, only where the relaxed and the rounded answer disagree."""
        program, limits = self._program, self._limits
        is_local = start is not None and not limits.exact
        if start and is_local:
            agreed, whole = program.is_integer & (np.abs(start.values - relaxed.values) < _WHOLE), start.values.round()
            program = replace(
                program, lower=np.where(agreed, whole, program.lower), upper=np.where(agreed, whole, program.upper)
            )
        has_binary = self._in_broken_step(relaxed.values)
        for finished_rounds in range(_ROUNDS_BEFORE_ALL_BINARIES + 1):
            time_left_s = max(limits.time_s - self._spent_s - self._highs.getRunTime(), 0.1 * limits.time_s)
            options = {"mip_rel_gap": limits.gap, "time_limit": time_left_s, "mip_max_nodes": start and limits.nodes}
            found = branch(program, has_binary, self._scale, options, start.values if start else None)
            self._spent_s += found.seconds
            if not self._broken(found.values).any() or found.timed_out:
                break
            has_binary |= self._in_broken_step(found.values) | (finished_rounds == _ROUNDS_BEFORE_ALL_BINARIES - 1)
        self._highs.set(primal_feasibility_tolerance=TOLERANCE)  # the search's own: its answer may need all of it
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
        program = self._program
        lower = np.where(program.is_integer, np.round(values), program.lower)
        self._bound(np.arange(len(lower)), lower, np.where(program.is_integer, lower, program.upper))
        # Closing one side of every pair keeps the search's answer feasible, and allows no new waste.
        self._close_smaller(values, np.ones(len(program.exclusive), dtype=bool))
        answer = self._run()
        # Prices are right only with the idle sides open, so open them if that changes nothing else.
        closed = self._upper.copy()
        self._bound(np.arange(len(lower)), lower, np.where(program.is_integer, lower, program.upper))
        opened = self._run()
        if not self._broken(opened.values).any():
            return opened
        self._bound(np.arange(len(lower)), lower, closed)
        return answer
