"""Stamped rows become intervals.

Neither InfluxDB nor most files give a row's length, so it is told from the rows around it.
"""

from typing import NamedTuple

import numpy as np

from gridhelm.models.core.arrays import Floats, Ints
from gridhelm.models.core.samples import Samples
from gridhelm.models.core.spec import HOUR
from gridhelm.models.core.units import Unit

RHYTHM_ROWS = 3
"""So many like spacings in a row are a resolution. Fewer are gaps."""
JITTER = 1.5
LONGEST_COUNTER_GAP = HOUR
"""Over a longer silence a counter still gives the energy, but says too little of when it flowed."""


class Rows(NamedTuple):
    moments: Ints
    values: Floats


def to_samples(rows: Rows, unit: Unit, counter: bool, lone_s: int) -> Samples:
    """`lone_s` is the length of a row that has no neighbour."""
    moments, values = rows
    lengths = row_lengths(moments, lone_s, LONGEST_COUNTER_GAP if counter else 0)
    if counter:
        is_gap = lengths[:-1] < np.diff(moments)
        values = np.append(np.where(is_gap, np.nan, _increments(values)), np.nan)[: len(moments)]
    values = values * unit.factor / (lengths / HOUR if unit.per_row else 1)
    known = np.isfinite(values)
    return Samples(moments[known], (moments + lengths)[known], values[known])


def row_lengths(moments: Ints, lone_s: int, bridged_s: int = 0) -> Ints:
    """Up to the next row, or the usual length before a gap. A spacing of at most `bridged_s` is never a gap."""
    spacing = np.diff(moments)
    if not len(spacing):
        return np.full(len(moments), lone_s)
    usual = np.rint(_prevailing(spacing.astype(float))).astype(np.int64)
    is_gap = spacing >= np.maximum(JITTER * usual, bridged_s + 1)
    return np.append(np.where(is_gap, usual, spacing), usual[-1])


def mend_sums(sums: Rows, counts: Floats, bucket_s: int) -> Rows:
    """Where a meter writes at a steady rate, a bucket that lacks rows would read as less energy."""
    if len(counts) < 2:
        return sums
    usual = _prevailing(counts)
    if np.mean(np.abs(counts - usual) <= 1 + usual / 10) < 0.6:
        return sums  # it writes a row for each pulse, so few rows do mean little energy
    adjoins = np.diff(sums.moments) == bucket_s
    is_short = (np.append(adjoins, False) | np.append(False, adjoins)) & (counts < usual - 1)
    scaled = np.where(counts >= usual / 2, sums.values * usual / counts, np.nan)
    return Rows(sums.moments, np.where(is_short, scaled, sums.values))


def _prevailing(sizes: Floats) -> Floats:
    """For each size, the median of the latest run of like ones; before the first run, of that one."""
    ratios = sizes[1:] / sizes[:-1]
    starts = np.flatnonzero(np.append(True, (ratios >= JITTER) | (ratios <= 1 / JITTER)))
    ends = np.append(starts[1:], len(sizes))
    is_run = ends - starts >= RHYTHM_ROWS
    if not is_run.any():
        return np.full(len(sizes), np.quantile(sizes, 0.5, method="lower"))
    medians = np.array([np.median(sizes[start:end]) for start, end in zip(starts[is_run], ends[is_run], strict=True)])
    return medians[np.maximum(np.searchsorted(starts[is_run], np.arange(len(sizes)), side="right") - 1, 0)]


def _increments(totals: Floats) -> Floats:
    """NaN over a reset, and from a glitch to its end: a meter that reboots often reads 0, and then its old total."""
    increments = np.diff(totals)
    changes = np.flatnonzero(increments)
    for place in np.flatnonzero(increments[changes] < 0):
        fall, rise = changes[place], changes[min(int(place) + 1, len(changes) - 1)]
        increments[fall : (rise if totals[rise + 1] >= totals[fall] else fall) + 1] = np.nan
    return increments
