"""Adds series up. A meter's day and night registers take turns, so one that is idle is not missing."""

from collections.abc import Sequence
from itertools import permutations

import numpy as np

from gridhelm.models.core.arrays import Flags, Floats
from gridhelm.models.core.samples import Samples

_MOST_OVERLAP = 0.25  # both count in a row during which the tariff changes


def add_up(parts: Sequence[Samples]) -> Samples:
    """A gap in one part is a gap in the sum."""
    if len(parts) == 1:
        return parts[0]
    edges = np.unique(np.concatenate([edges for part in parts for edges in (part.starts, part.ends)]))
    return Samples.on(edges, np.sum([part.mean_over(edges) for part in parts], axis=0)) if len(edges) else Samples()


def fill_idle(values: Floats, counter: bool) -> Floats:
    """`values` has a row for each register and a column for each moment. An idle one gives zero, or stands still."""
    is_filled = np.isfinite(values)
    is_active = is_filled if counter else is_filled & (values != 0)
    is_idle = np.zeros(values.shape, bool)
    for one, other in permutations(range(len(values)), 2):
        for signs in (is_filled, is_active):
            if _take_turns(signs[one], signs[other]):
                is_idle[one] |= signs[other] & ~is_filled[one]
    if not counter:
        return np.where(is_idle, 0, values)
    places = np.where(is_filled, np.arange(values.shape[1]), is_filled.argmax(axis=1)[:, None])
    return np.where(is_idle, np.take_along_axis(values, np.maximum.accumulate(places, axis=1), axis=1), values)


def _take_turns(one: Flags, other: Flags) -> bool:
    """Two sensors that write at their own moments are never together either, but they change with every row."""
    changes = np.count_nonzero(np.diff(one[one | other]))
    fewer = min(one.sum(), other.sum())
    return bool(fewer and (one & other).sum() <= _MOST_OVERLAP * fewer and changes <= (one | other).sum() / 2)
