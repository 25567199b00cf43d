"""Gaps that a logger or an export has filled, with a straight line or with the last reading."""

import numpy as np

from gridhelm.models.core.arrays import Flags, Floats
from gridhelm.models.core.samples import Samples
from gridhelm.models.core.spec import HOUR

_SLOPING_HOURS, _FROZEN_HOURS = 12, 24
_ROUNDING = 5e-4
"""Of the highest hour: how far an hour may stray from the line."""
_STANDBY = 0.1
"""A steady value that is among this share of the lowest is a site at rest."""


def without_filled_gaps(samples: Samples) -> Samples:
    """Only a series that is otherwise restless is doubted, for an invented one may be all straight lines."""
    if not len(samples) or (samples.ends - samples.starts).min() > HOUR:
        return samples
    edges = np.arange(samples.starts[0], samples.ends[-1] + HOUR, HOUR)
    hours = _filled_hours(samples.mean_over(edges))
    is_kept = ~hours[(samples.starts - edges[0]) // HOUR]
    return Samples(samples.starts[is_kept], samples.ends[is_kept], samples.values[is_kept])


def _filled_hours(means: Floats) -> Flags:
    is_filled = np.zeros(len(means), dtype=bool)
    tolerance = _ROUNDING * np.abs(np.nan_to_num(means)).max()
    bends = np.abs(np.diff(means, 2))
    runs = np.flatnonzero(np.diff(bends <= tolerance, prepend=False, append=False)).reshape(-1, 2) + np.array([0, 2])
    runs = runs[runs[:, 1] - runs[:, 0] >= _SLOPING_HOURS]
    is_other = np.isfinite(means)
    for first, stop in runs:
        is_other[first:stop] = False
    if (bends > tolerance)[is_other[1:-1]].sum() <= max(is_other.sum() / 2, _SLOPING_HOURS):
        return is_filled
    standby = np.quantile(np.abs(means[is_other]), _STANDBY) + tolerance
    for first, stop in runs:
        slopes = abs(means[stop - 1] - means[first]) > 10 * tolerance
        is_filled[first:stop] |= slopes or (stop - first >= _FROZEN_HOURS and abs(means[first]) > standby)
    return is_filled
