"""Branch and bound, by HiGHS."""

import math
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from gridhelm.models.core.arrays import Flags, Floats, Ints
from gridhelm.models.optimisation.engine import FEASIBLE_POINT, INFEASIBLE, NO_HEURISTICS, Engine, Status
from gridhelm.models.optimisation.program import TOLERANCE, InfeasibleError, Program, reduce

_WINDOW_STEPS = 12
_MOST_WINDOW_WORK = 100_000_000  # windows × entries: cutting them out takes a few seconds, which no clock here counts
_WINDOW_OPTIONS = {**NO_HEURISTICS, "mip_max_nodes": 100}


@dataclass(frozen=True, eq=False)
class Found:
    values: Floats
    bound: float
    seconds: float
    timed_out: bool


def branch(
    program: Program,
    has_binary: Flags,
    cost_scale: float,
    options: Mapping[str, object],
    start: Floats | None,
    is_stopped: Callable[[], bool] | None = None,
) -> Found:
    """The best values found, with binaries on the exclusive pairs that `has_binary` marks."""
    highs = Engine(**{option: value for option, value in options.items() if value is not None})
    highs.load(with_binaries(program, has_binary), cost_scale, integers=True)
    if start is not None:
        values = np.append(start, start[program.exclusive[has_binary, 0]] > TOLERANCE)
        highs.setSolution(len(values), np.arange(len(values), dtype=np.int32), values)
    if is_stopped:
        highs.cbMipInterrupt.subscribe(
            lambda event: event.interrupt(is_stopped() and math.isfinite(event.data_out.mip_primal_bound))
        )
    status = highs.run()
    if status in INFEASIBLE:  # presolve has been wrong about this
        highs.set(presolve="off")
        status = highs.run()
    info, timed_out = highs.getInfo(), status in (Status.kTimeLimit, Status.kInterrupt)
    if info.primal_solution_status == FEASIBLE_POINT:
        best = np.array(highs.getSolution().col_value)[: len(program.cost)]
        return Found(best, info.mip_dual_bound / cost_scale, highs.getRunTime(), timed_out)
    if start is not None:
        return Found(start, -np.inf, highs.getRunTime(), timed_out)
    if status in INFEASIBLE:
        raise InfeasibleError
    raise highs.failure(status)


def improved_by_windows(program: Program, cost_scale: float, values: Floats, steps: Ints, time_s: float) -> Found:
    """Searches a few steps at a time with all else fixed, and then again across the first pass's seams.

    `steps` is -1 for a column of no step, which is then never fixed.
    """
    values, seconds = values.copy(), 0.0
    no_columns, no_rows = np.zeros(len(values), dtype=bool), np.zeros(len(program.row_lower), dtype=bool)
    firsts = [*range(0, steps.max() + 1, _WINDOW_STEPS), *range(_WINDOW_STEPS // 2, steps.max(), _WINDOW_STEPS)]
    for first in firsts[: _MOST_WINDOW_WORK // len(program.entries)]:
        if seconds >= time_s:
            break
        is_free = (steps < 0) | ((first <= steps) & (steps < first + _WINDOW_STEPS))
        lower, upper = np.where(is_free, program.lower, values), np.where(is_free, program.upper, values)
        with suppress(InfeasibleError):  # by the solver's tolerance in what is fixed
            window = reduce(replace(program, lower=lower, upper=upper), no_columns, no_rows)
            if not window.program.is_integer.any():
                continue
            pairs, start = window.program.exclusive, values[window.kept_columns]
            found = branch(window.program, np.zeros(len(pairs), dtype=bool), cost_scale, _WINDOW_OPTIONS, start)
            seconds += found.seconds
            if (found.values[pairs].min(axis=1, initial=np.inf) <= TOLERANCE).all():
                values = window.restore(found.values)
    return Found(values, -np.inf, seconds, seconds >= time_s)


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
