"""Branch and bound, by HiGHS."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from gridhelm.models.core.arrays import Flags, Floats
from gridhelm.models.optimisation.engine import FEASIBLE_POINT, INFEASIBLE, Engine, Status
from gridhelm.models.optimisation.program import TOLERANCE, InfeasibleError, Program


@dataclass(frozen=True, eq=False)
class Found:
    values: Floats
    bound: float
    seconds: float
    timed_out: bool


def branch(
    program: Program, has_binary: Flags, cost_scale: float, options: Mapping[str, object], start: Floats | None
) -> Found:
    """The best values found, with binaries on the exclusive pairs that `has_binary` marks."""
    highs = Engine(**{option: value for option, value in options.items() if value is not None})
    highs.load(with_binaries(program, has_binary), cost_scale, integers=True)
    if start is not None:
        values = np.append(start, start[program.exclusive[has_binary, 0]] > TOLERANCE)
        highs.setSolution(len(values), np.arange(len(values), dtype=np.int32), values)
    status = highs.run()
    if status in INFEASIBLE:  # presolve has been wrong about this
        highs.set(presolve="off")
        status = highs.run()
    info, timed_out = highs.getInfo(), status == Status.kTimeLimit
    if info.primal_solution_status == FEASIBLE_POINT:
        best = np.array(highs.getSolution().col_value)[: len(program.cost)]
        return Found(best, info.mip_dual_bound / cost_scale, highs.getRunTime(), timed_out)
    if start is not None:
        return Found(start, -np.inf, highs.getRunTime(), timed_out)
    if status in INFEASIBLE:
        raise InfeasibleError
    raise highs.failure(status)


def with_binaries(program: Program, which: Flags) -> Program:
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
