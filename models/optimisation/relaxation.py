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
        self.engine.changeColsBounds(len(columns), columns.astype(np.int32), lower, upper)

    def move_rows(self, rows: Ints, moves: Floats) -> None:
        lower, upper = self.program.row_lower[rows] + moves, self.program.row_upper[rows] + moves
        self.engine.changeRowsBounds(len(rows), rows.astype(np.int32), lower, upper)

    def basis(self, answer: Answer) -> Basis:
        """Of the last solve, which gave `answer`."""
        return self.engine.basis(self.program, answer.values)

    def solve(self) -> Answer:
        """Raises `InfeasibleError`, or `PlanningError` if the solver ends without an answer."""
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
        solution, objective = engine.getSolution(), engine.getObjectiveValue() / self._scale
        values = np.fromiter(solution.col_value, float, len(self.lower)).clip(self.lower, self.upper)
        return Answer(values, objective, objective, solution, self._scale)

    def objective_below(self, ceiling: float) -> float | None:
        """The optimum, if it is lower. The solve ends as soon as it is known not to be."""
        self.engine.set(objective_bound=ceiling * self._scale)
        status = self._run()
        self.engine.set(objective_bound=np.inf)
        objective = float(self.engine.getObjectiveValue() / self._scale)
        return objective if status == Status.kOptimal and objective < ceiling else None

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

    def _run(self) -> Any:
        # The solver's clock runs on across calls.
        allowed_s = max(self._time_s - self.spent_elsewhere_s, _LEAST_SECONDS)
        self.engine.set(time_limit=self.engine.getRunTime() + allowed_s)
        return self.engine.run()
