"""A program without its integers, solved again and again from the last basis as its bounds are changed."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from gridhelm.models.core.arrays import Flags, Floats, Ints
from gridhelm.models.optimisation.engine import INFEASIBLE, Basis, Engine, Status
from gridhelm.models.optimisation.program import TOLERANCE, InfeasibleError, Program

_LEAST_SECONDS = 5  # even when time is up, the answer must still be polished


@dataclass(frozen=True, eq=False)
class Answer:
    values: Floats
    objective: float
    bound: float
    solution: Any
    """HiGHS's own. Copying prices out of it is slow, and few answers are asked for them."""
    cost_scale: float

    @cached_property
    def row_duals(self) -> Floats:
        return np.asarray(np.array(self.solution.row_dual) / self.cost_scale)

    @cached_property
    def column_duals(self) -> Floats:
        return np.asarray(np.array(self.solution.col_dual) / self.cost_scale)


def is_within(gap: float, objective: float, bound: float) -> bool:
    return objective - bound <= gap * abs(objective) + TOLERANCE


class Relaxation:
    def __init__(self, program: Program, cost_scale: float, time_s: float) -> None:
        self.program, self._scale, self._time_s = program, cost_scale, time_s
        self.lower, self.upper = program.lower.copy(), program.upper.copy()
        self.engine = Engine(presolve="off", simplex_dual_edge_weight_strategy=1)  # Devex needs no set-up
        self.engine.load(program, cost_scale, integers=False)
        self.spent_elsewhere_s = 0.0
        self._row_moves = np.zeros(len(program.row_lower))
        self._standing: Answer | None = None
        """The last answer, while the solver still has its basis and its bounds."""

    @property
    def seconds_left(self) -> float:
        return float(self._time_s - self.spent_elsewhere_s - self.engine.getRunTime())

    @property
    def is_half_time(self) -> bool:
        return self.seconds_left < self._time_s / 2

    def bound(self, columns: Ints, lower: Floats, upper: Floats) -> None:
        changes = (lower != self.lower[columns]) | (upper != self.upper[columns])
        columns, lower, upper = columns[changes], lower[changes], upper[changes]
        self.lower[columns], self.upper[columns] = lower, upper
        if len(columns):
            self._standing = None
            self.engine.changeColsBounds(len(columns), columns.astype(np.int32), lower, upper)

    def move_rows(self, rows: Ints, moves: Floats) -> None:
        self._standing, self._row_moves[rows] = None, moves
        lower, upper = self.program.row_lower[rows] + moves, self.program.row_upper[rows] + moves
        self.engine.changeRowsBounds(len(rows), rows.astype(np.int32), lower, upper)

    def basis(self, answer: Answer) -> Basis:
        """Of the last solve, which gave `answer`."""
        return self.engine.basis(self.program, answer.values)

    def of_another(self, program: Program) -> "Relaxation":
        return Relaxation(program, self._scale, self._time_s)

    def reprice(self, costs: Floats) -> None:
        self._standing = None
        self.engine.changeColsCost(len(costs), np.arange(len(costs), dtype=np.int32), self._scale * costs)

    def solve(self) -> Answer:
        """Raises `InfeasibleError`, or `PlanningError` if the solver ends without an answer."""
        return self._answer(self.optimum())

    def optimum(self) -> float:
        """As `solve`, without the time that it takes to read the values."""
        engine, status = self.engine, self._run()
        if status not in (Status.kOptimal, Status.kTimeLimit, *INFEASIBLE):
            engine.clearSolver()  # numerical trouble: try once more, another way
            engine.set(presolve="on")
            status = engine.run()
            engine.set(presolve="off")
        if status in INFEASIBLE:
            raise InfeasibleError
        if status != Status.kOptimal:
            raise engine.failure(status)
        return float(engine.getObjectiveValue() / self._scale)

    def without_pivots(self, columns: Ints, lower: Floats, upper: Floats, rows: Ints, moves: Floats) -> Floats | None:
        """The optimum under other bounds, if the last basis still gives it. A run costs ten times as much even then."""
        if (standing := self._standing) is None:
            return None
        program, (_, basic) = self.program, self.engine.getBasicVariables()
        is_basic = np.zeros(len(self.lower), dtype=bool)
        is_basic[basic[basic >= 0]] = True
        new_lower, new_upper, row_moves = self.lower.copy(), self.upper.copy(), self._row_moves.copy()
        new_lower[columns], new_upper[columns], row_moves[rows] = lower, upper, moves

        values, pinned = standing.values.copy(), columns[~is_basic[columns]]
        was_fixed = self.lower[pinned] == self.upper[pinned]
        rests_above = values[pinned] == self.upper[pinned]
        if (was_fixed & (new_lower[pinned] < new_upper[pinned])).any():
            rests_above = np.where(was_fixed, standing.column_duals[pinned] < 0, rests_above)
        values[pinned] = np.where(rests_above, new_upper[pinned], new_lower[pinned])
        if not np.isfinite(values[pinned]).all():
            return None
        _, changes = self.engine.getBasisSolve(
            row_moves - self._row_moves - program.activities(values - standing.values)
        )
        values[basic[basic >= 0]] += changes[basic >= 0]

        activities = program.activities(values) - row_moves
        misses = (
            new_lower - values,
            values - new_upper,
            program.row_lower - activities,
            activities - program.row_upper,
        )
        return values.clip(new_lower, new_upper) if all(miss.max() <= TOLERANCE for miss in misses) else None

    def solve_below(self, ceiling: float) -> Answer | None:
        """The optimum, if it is lower. The solve ends as soon as it is known not to be."""
        self.engine.set(objective_bound=ceiling * self._scale)
        status = self._run()
        self.engine.set(objective_bound=np.inf)
        objective = float(self.engine.getObjectiveValue() / self._scale)
        return self._answer(objective) if status == Status.kOptimal and objective < ceiling else None

    def broken_pairs(self, values: Floats) -> Flags:
        first, second = self.program.exclusive.T
        return np.asarray(np.minimum(values[first], values[second]) > 10 * TOLERANCE)

    def close_smaller(self, values: Floats, which: Flags) -> None:
        pairs = self.program.exclusive[which]
        smaller = np.unique(pairs[np.arange(len(pairs)), values[pairs].argmin(axis=1)])
        self.bound(smaller, self.lower[smaller], np.zeros(len(smaller)))

    def made_exclusive(self, relaxed: Answer, among: Flags | bool = True) -> Answer:
        """Each broken pair keeps the side of its net flow."""
        answer = relaxed
        while (broken := self.broken_pairs(answer.values) & among).any():
            self.close_smaller(answer.values, broken)
            answer = self.solve()
        return replace(answer, bound=relaxed.bound)

    def _answer(self, objective: float) -> Answer:
        solution = self.engine.getSolution()
        values = np.fromiter(solution.col_value, float, len(self.lower)).clip(self.lower, self.upper)
        self._standing = Answer(values, objective, objective, solution, self._scale)
        return self._standing

    def _run(self) -> Any:
        self._standing = None
        # The solver's clock runs on across calls.
        allowed_s = max(self._time_s - self.spent_elsewhere_s, _LEAST_SECONDS)
        self.engine.set(time_limit=self.engine.getRunTime() + allowed_s)
        return self.engine.run()
