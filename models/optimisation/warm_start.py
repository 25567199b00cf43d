"""A starting basis for many scenarios, from the central one solved alone.

The scenarios differ little, so this saves nine tenths of the simplex iterations. Unlike the last cycle's basis, it
leaves a decision a function of its own inputs.
"""

from dataclasses import replace

import numpy as np

from gridhelm.models.core.arrays import Flags, Ints
from gridhelm.models.core.errors import PlanningError
from gridhelm.models.optimisation.engine import AT_LOWER, BASIC, Basis
from gridhelm.models.optimisation.program import Reduced
from gridhelm.models.optimisation.relaxation import Relaxation
from gridhelm.models.optimisation.stacking import Stack


def central_basis(stacked: Stack, reduced: Reduced, cost_scale: float, time_s: float) -> Basis | None:
    """Each column and row takes the status of its counterpart in scenario 0. None if that gives nothing to go by.

    Raises `InfeasibleError` if scenario 0 alone has no solution.
    """
    program = reduced.program
    columns, width = _counterparts(stacked.column_origins, reduced.kept_columns)
    rows, height = _counterparts(stacked.row_origins, reduced.kept_rows)
    if width in (0, len(program.cost)):
        return None
    entries = np.searchsorted(program.rows, height)
    central = replace(
        program,
        cost=np.bincount(columns, program.cost)[:width].astype(float),
        lower=program.lower[:width],
        upper=program.upper[:width],
        is_integer=program.is_integer[:width],
        rows=program.rows[:entries],
        columns=program.columns[:entries],
        entries=program.entries[:entries],
        row_lower=program.row_lower[:height],
        row_upper=program.row_upper[:height],
    )
    relaxation = Relaxation(central, cost_scale, time_s)
    try:
        basis = relaxation.basis(relaxation.solve())
    except PlanningError:
        return None
    of_columns, of_rows = np.append(basis[:width], AT_LOWER), np.append(basis[width:], BASIC)
    return np.concatenate([of_columns[columns], of_rows[rows]]).astype(np.int8)


def _counterparts(origins: Ints, kept: Flags) -> tuple[Ints, int]:
    """For each that is kept, its counterpart's place; and the count of scenario 0's, which stands for none."""
    scenarios, places = origins
    is_kept = kept[: np.searchsorted(scenarios, 1)]
    count = int(is_kept.sum())
    found = np.full(len(kept), count)
    found[: len(places)] = np.where(is_kept, np.cumsum(is_kept) - 1, count)[places]
    return found[kept], count
