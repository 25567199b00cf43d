"""Export that is priced above import.

The relaxation then buys and sells at once up to the connection's ratings, and its bound says nothing. Here each such
step becomes a mix of a buying part and a selling part, each within the limits of the assets on the bus: the convex hull
of its two cases. A store can come close to any such mix by taking turns, so this bound is nearly the optimum.
"""

from dataclasses import replace

import numpy as np

from gridhelm.models.core.arrays import Flags, Floats, Ints
from gridhelm.models.optimisation.program import TOLERANCE, Program
from gridhelm.models.optimisation.search import with_binaries


def trading_pairs(program: Program, reduced_costs: Floats) -> Flags:
    """The exclusive pairs of which the relaxation would have more on both sides, though they cancel."""
    pays = np.asarray(reduced_costs[program.exclusive].sum(axis=1) < -TOLERANCE * np.abs(program.cost).mean())
    return pays & (_balances(program) >= 0) if pays.any() else pays


def hull_of(program: Program, trades: Flags) -> tuple[Program, Ints]:
    """The program with a binary for each of these pairs and their hulls; and for each new column, its pair's first."""
    binaries = len(program.cost) + np.arange(trades.sum())
    pairs = program.exclusive[trades]
    hull, owners = _with_hull(with_binaries(program, trades), pairs, _balances(program)[trades], binaries)
    hull = replace(hull, exclusive=program.exclusive[~trades], exclusive_groups=program.exclusive_groups[~trades])
    return hull, np.append(pairs[:, 0], pairs[owners, 0])


def _balances(program: Program) -> Ints:
    """For each exclusive pair, the equation in which its sides cancel. -1: none, or they lose something in another."""
    pair, side = np.full(len(program.cost), -1), np.zeros(len(program.cost), np.int64)
    once = (np.bincount(program.exclusive.ravel(), minlength=len(pair))[program.exclusive] == 1).all(axis=1)
    pair[program.exclusive[once]], side[program.exclusive[once, 1]] = np.flatnonzero(once)[:, None], 1
    height, count = len(program.row_lower), len(program.exclusive)
    used = (pair[program.columns] >= 0) & (program.row_lower == program.row_upper)[program.rows]
    keys, place, sides = np.unique(
        pair[program.columns[used]] * height + program.rows[used], return_inverse=True, return_counts=True
    )
    pairs, rows = np.divmod(keys, height)
    cancels = np.bincount(place, program.entries[used]) == 0
    found = np.full(count, -1)
    found[pairs[(sides == 2) & cancels]] = rows[(sides == 2) & cancels]
    found[pairs[(sides == 2) & ~cancels]] = -1
    return found


def _with_hull(program: Program, pairs: Ints, rows: Ints, binaries: Ints) -> tuple[Program, Ints]:
    """The balance makes first − second = least + Σ vⱼ, with each other flow's 0 ≤ vⱼ ≤ rⱼ.

    Where z says that the first side is open, this adds first ≤ least·z + Σ tⱼ, with tⱼ ≤ vⱼ and tⱼ ≤ rⱼ·z.
    """
    first, second = pairs.T
    begins, ends = np.searchsorted(program.rows, [rows, rows + 1])
    owner = np.repeat(np.arange(len(rows)), ends - begins)
    entries = np.arange(len(owner)) + np.repeat(ends - np.cumsum(ends - begins), ends - begins)
    columns, factors = program.columns[entries], program.entries[entries]
    own = factors[columns == first[owner]]
    is_other = (columns != first[owner]) & (columns != second[owner])
    owner, columns = owner[is_other], columns[is_other]
    slopes = -factors[is_other] / own[owner]
    floors = slopes * np.where(slopes > 0, program.lower[columns], program.upper[columns])
    least = program.row_upper[rows] / own + np.bincount(owner, floors, len(rows))
    reach = np.abs(slopes) * (program.upper - program.lower)[columns]

    is_bounded = np.isfinite(least)
    kept = is_bounded[owner]
    owner, columns, slopes, floors, reach = owner[kept], columns[kept], slopes[kept], floors[kept], reach[kept]
    count, parts = len(owner), len(program.cost) + np.arange(len(owner))
    limited, sums = np.flatnonzero(np.isfinite(reach)), np.flatnonzero(is_bounded)
    within, limits = np.arange(count), count + np.arange(len(limited))
    totals = count + len(limited) + np.cumsum(is_bounded) - 1
    terms: list[tuple[Ints, Ints, Floats | int]] = [
        (within, parts, 1), (within, columns, -slopes),
        (limits, parts[limited], 1), (limits, binaries[owner[limited]], -reach[limited]),
        (totals[sums], first[sums], 1), (totals[sums], binaries[sums], -least[sums]), (totals[owner], parts, -1),
    ]  # fmt: skip
    new_rows, new_columns, new_entries = (
        np.concatenate(each) for each in zip(*(np.broadcast_arrays(*term) for term in terms), strict=True)
    )
    order, added = np.argsort(new_rows, kind="stable"), count + len(limited) + len(sums)
    hull = replace(
        program,
        cost=np.pad(program.cost, (0, count)),
        lower=np.pad(program.lower, (0, count)),
        upper=np.append(program.upper, reach),
        is_integer=np.pad(program.is_integer, (0, count)),
        rows=np.append(program.rows, len(program.row_lower) + new_rows[order]),
        columns=np.append(program.columns, new_columns[order]),
        entries=np.append(program.entries, new_entries[order]),
        row_lower=np.pad(program.row_lower, (0, added), constant_values=-np.inf),
        row_upper=np.append(program.row_upper, np.pad(-floors, (0, added - count))),
    )
    return hull, owner
