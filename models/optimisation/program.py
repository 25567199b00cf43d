"""A mixed-integer linear program as arrays, and the removal of what is already settled in it."""

from dataclasses import dataclass

import numpy as np

from gridhelm.models.core.arrays import Flags, Floats, Ints

TOLERANCE = 1e-6
_PASSES = 3


class InfeasibleError(Exception):
    """The program has no solution."""


@dataclass(frozen=True, eq=False)
class Program:
    """Minimise cost·x + offset within the bounds on columns and rows. The entries are in row order."""

    cost: Floats
    offset: float
    lower: Floats
    upper: Floats
    is_integer: Flags
    rows: Ints
    columns: Ints
    entries: Floats
    row_lower: Floats
    row_upper: Floats
    exclusive: Ints
    """Pairs of columns, of which at most one may be above zero."""
    exclusive_groups: Ints
    """Pairs that tend to break together, being in one step of one scenario, have one number."""

    def activities(self, values: Floats) -> Floats:
        """Each row's sum."""
        return np.asarray(np.bincount(self.rows, self.entries * values[self.columns], len(self.row_lower)), dtype=float)


@dataclass(frozen=True, eq=False)
class Reduced:
    program: Program
    kept_columns: Flags
    kept_rows: Flags
    settled: Floats
    """The value of each removed column, and zero for the others."""

    def restore(self, values: Floats) -> Floats:
        whole = self.settled.copy()
        whole[self.kept_columns] = values
        return whole


def reduce(program: Program, live_columns: Flags, priced_rows: Flags) -> Reduced:
    """Removes fixed columns and rows that cannot bind, and turns rows with one column into bounds.

    With the commitment held and the slacks at zero this is most of the program, and doing it here is several times
    quicker than the solver's presolve. Live columns and their rows stay as they are, so that their bounds can be
    changed later.
    """
    lower, upper = program.lower.copy(), program.upper.copy()
    row_lower, row_upper = program.row_lower.copy(), program.row_upper.copy()
    count = len(row_lower)
    guarded = priced_rows | (np.bincount(program.rows, live_columns[program.columns], count) > 0)
    nonzero = program.entries != 0
    rows, columns, entries = program.rows[nonzero], program.columns[nonzero], program.entries[nonzero]
    kept_rows = np.ones(count, dtype=bool)
    for passes_left in reversed(range(_PASSES)):
        if (lower > upper + TOLERANCE).any():
            raise InfeasibleError
        upper = np.maximum(lower, upper)
        is_fixed = (lower == upper) & ~live_columns
        gone = is_fixed[columns]
        moved = np.bincount(rows[gone], entries[gone] * lower[columns[gone]], count)
        row_lower, row_upper = row_lower - moved, row_upper - moved
        rows, columns, entries = rows[~gone], columns[~gone], entries[~gone]
        alone = ((np.bincount(rows, minlength=count) == 1) & ~guarded)[rows]
        if not passes_left or not alone.any():
            break
        ends = np.array([row_lower[rows[alone]], row_upper[rows[alone]]]) / entries[alone]
        np.maximum.at(lower, columns[alone], ends.min(axis=0))
        np.minimum.at(upper, columns[alone], ends.max(axis=0))
        lower[program.is_integer] = np.ceil(lower[program.is_integer] - TOLERANCE)
        upper[program.is_integer] = np.floor(upper[program.is_integer] + TOLERANCE)
        kept_rows[rows[alone]] = False
        rows, columns, entries = rows[~alone], columns[~alone], entries[~alone]

    at_lower, at_upper = entries * lower[columns], entries * upper[columns]
    least = np.bincount(rows, np.minimum(at_lower, at_upper), count)
    most = np.bincount(rows, np.maximum(at_lower, at_upper), count)
    if (kept_rows & ~guarded & ((least > row_upper + TOLERANCE) | (most < row_lower - TOLERANCE))).any():
        raise InfeasibleError
    kept_rows &= guarded | (least < row_lower - TOLERANCE) | (most > row_upper + TOLERANCE)

    kept, stays = ~is_fixed, kept_rows[rows]
    new_column, new_row = np.cumsum(kept) - 1, np.cumsum(kept_rows) - 1
    settled = np.where(is_fixed, lower, 0)
    for this, other in (program.exclusive.T, program.exclusive.T[::-1]):
        upper[other[settled[this] > TOLERANCE]] = 0
    open_pairs = kept[program.exclusive].all(axis=1)
    smaller = Program(
        program.cost[kept],
        program.offset + float(program.cost @ settled),
        lower[kept],
        upper[kept],
        (program.is_integer & (lower < upper))[kept],
        new_row[rows[stays]],
        new_column[columns[stays]],
        entries[stays],
        row_lower[kept_rows],
        row_upper[kept_rows],
        new_column[program.exclusive[open_pairs]],
        program.exclusive_groups[open_pairs],
    )
    return Reduced(smaller, kept, kept_rows, settled)
