"""HiGHS on one program, with exclusivity enforced only where the relaxed answer breaks it."""

from dataclasses import dataclass, replace

import highspy
import numpy as np

from models.arrays import Flags, Floats, Ints
from models.errors import PlanningError
from models.solving.program import TOLERANCE, InfeasibleError, Program

_Status = highspy.HighsModelStatus
_INFEASIBLE = (_Status.kInfeasible, _Status.kUnboundedOrInfeasible)
_FEASIBLE_POINT = 2
_ROUNDS_BEFORE_ALL_BINARIES = 3
_POLISH_SECONDS = 5


@dataclass(frozen=True)
class Limits:
    gap: float = 1e-4
    """Relative, between the answer and the proven bound."""
    time_s: float = 60
    exact: bool = True
    """False: without other integers, settle exclusivity by each pair's net flow. That is quick, but not proven best."""
    nodes: int | None = None
    """A limit on the search which, unlike time, gives the same answer on every run."""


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
        self._highs = highspy.Highs()
        self._set(output_flag=False, threads=1, presolve="off", simplex_dual_edge_weight_strategy=1)
        self._spent_s = 0.0
        load(self._highs, program, cost_scale, integers=False)

    def solve(self) -> Answer:
        """Raises `InfeasibleError`, or `PlanningError` if the solver ends without an answer."""
        relaxed = self._run()
        has_binary = self._in_broken_step(relaxed.values)
        if not self._program.is_integer.any():
            try:
                answer = self._dive(relaxed)
                if not self._limits.exact or self._within_gap(answer):
                    return answer
            except InfeasibleError:
                pass
        for finished_rounds in range(_ROUNDS_BEFORE_ALL_BINARIES + 1):
            values, bound, timed_out = self._branch(has_binary)
            if not self._broken(values).any() or timed_out:
                break
            has_binary |= self._in_broken_step(values) | (finished_rounds == _ROUNDS_BEFORE_ALL_BINARIES - 1)
        return replace(self._polish(values), bound=max(bound, relaxed.bound))

    def resolve(self, columns: Ints, lower: Floats, upper: Floats, rows: Ints, row_moves: Floats) -> Answer:
        """From the last basis, with other bounds on some columns and with some rows' bounds moved."""
        whole = self._program.is_integer[columns]
        self._bound(columns, np.where(whole, self._lower[columns], lower), np.where(whole, self._upper[columns], upper))
        row_lower, row_upper = self._program.row_lower[rows] + row_moves, self._program.row_upper[rows] + row_moves
        self._highs.changeRowsBounds(len(rows), rows.astype(np.int32), row_lower, row_upper)
        return self._dive(self._run(), among=np.isin(self._program.exclusive[:, 0], columns))

    def _set(self, highs: highspy.Highs | None = None, **options: object) -> None:
        for option, value in options.items():
            (highs or self._highs).setOptionValue(option, value)

    def _bound(self, columns: Ints, lower: Floats, upper: Floats) -> None:
        self._lower[columns], self._upper[columns] = lower, upper
        self._highs.changeColsBounds(len(columns), columns.astype(np.int32), lower, upper)

    def _run(self) -> Answer:
        highs = self._highs
        # The solver's clock runs on across calls.
        self._set(time_limit=highs.getRunTime() + max(self._limits.time_s - self._spent_s, _POLISH_SECONDS))
        highs.run()
        if highs.getModelStatus() not in (_Status.kOptimal, _Status.kTimeLimit, *_INFEASIBLE):
            highs.clearSolver()  # numerical trouble: try once more, another way
            self._set(presolve="on")
            highs.run()
        if highs.getModelStatus() in _INFEASIBLE:
            raise InfeasibleError
        if highs.getModelStatus() != _Status.kOptimal:
            raise PlanningError(f"the solver found no plan: {highs.modelStatusToString(highs.getModelStatus())}")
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

    def _branch(self, has_binary: Flags) -> tuple[Floats, float, bool]:
        """The best values found, the proven bound, and whether a limit ended the search."""
        highs, limits = highspy.Highs(), self._limits
        time_left_s = max(limits.time_s - self._spent_s - self._highs.getRunTime(), 0.1 * limits.time_s)
        self._set(highs, output_flag=False, threads=1, mip_rel_gap=limits.gap, time_limit=time_left_s)
        if limits.nodes is not None:
            self._set(highs, mip_max_nodes=limits.nodes)
        load(highs, _with_binaries(self._program, has_binary), self._scale, integers=True)
        highs.run()
        if highs.getModelStatus() in _INFEASIBLE:  # presolve has been wrong about this
            self._set(highs, presolve="off")
            highs.run()
        self._spent_s += highs.getRunTime()
        status, info = highs.getModelStatus(), highs.getInfo()
        if status in _INFEASIBLE:
            raise InfeasibleError
        if info.primal_solution_status != _FEASIBLE_POINT:
            raise PlanningError(f"the solver found no plan: {highs.modelStatusToString(status)}")
        values = np.array(highs.getSolution().col_value)[: len(self._program.cost)]
        return values, info.mip_dual_bound / self._scale, status == _Status.kTimeLimit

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


def load(highs: highspy.Highs, program: Program, cost_scale: float = 1, *, integers: bool) -> None:
    height = len(program.row_lower)
    highs.passModel(
        len(program.cost),
        height,
        len(program.entries),
        int(highspy.MatrixFormat.kRowwise),
        int(highspy.ObjSense.kMinimize),
        cost_scale * program.offset,
        cost_scale * program.cost,
        program.lower,
        program.upper,
        program.row_lower,
        program.row_upper,
        np.searchsorted(program.rows, np.arange(height)).astype(np.int32),
        program.columns.astype(np.int32),
        program.entries,
        (program.is_integer & integers).astype(np.int32),
    )


def _with_binaries(program: Program, which: Flags) -> Program:
    """For each chosen pair: first ≤ its bound · z, and second ≤ its bound · (1 − z)."""
    first, second = program.exclusive[which].T
    count = len(first)
    binary, ones = len(program.cost) + np.arange(count), np.ones(count)
    return replace(
        program,
        cost=np.pad(program.cost, (0, count)),
        lower=np.pad(program.lower, (0, count)),
        upper=np.pad(program.upper, (0, count), constant_values=1),
        is_integer=np.pad(program.is_integer, (0, count), constant_values=True),
        rows=np.append(program.rows, len(program.row_lower) + np.repeat(np.arange(2 * count), 2)),
        columns=np.append(program.columns, np.column_stack([first, binary, second, binary])),
        entries=np.append(program.entries, np.column_stack([ones, -program.upper[first], ones, program.upper[second]])),
        row_lower=np.pad(program.row_lower, (0, 2 * count), constant_values=-np.inf),
        row_upper=np.append(program.row_upper, np.column_stack([0 * ones, program.upper[second]])),
    )
