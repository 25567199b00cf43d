"""A meter's running total, with its resets and glitches taken out."""

import numpy as np

from gridhelm.adapters.sources.rows import Rows
from gridhelm.models.core.arrays import Flags, Floats

MOST_FALLS = 0.3
"""The share of a column's changes beyond which it is no running total."""


def is_running_total(totals: Floats) -> bool:
    changes = np.diff(totals)
    falls = int((changes < 0).sum())
    return falls <= max(MOST_FALLS * np.count_nonzero(changes), 2)


def steady_total(readings: Rows, notes: list[str]) -> Rows:
    """A total that never falls. Over a reset it rises by the new reading; if that says nothing, as it does nearby."""
    moments, totals = readings
    if not (np.diff(totals) < 0).any():
        return readings
    fastest = _fastest_rate(readings)
    if (glitches := _glitches(readings, fastest)).any():
        notes.append(f"{glitches.sum()} readings stray from the counter's course and return to it. They are left out.")
        moments, totals = moments[~glitches], totals[~glitches]

    seconds, rises = np.diff(moments), np.diff(totals)
    resets = rises < 0
    from_zero = resets & (totals[1:] > 0) & (totals[1:] <= fastest * seconds)
    nearby = np.zeros(len(rises))
    if not resets.all():
        nearby = np.interp(moments[:-1], moments[:-1][~resets], (rises / seconds)[~resets]) * seconds
    rises = np.where(from_zero, totals[1:], np.where(resets, nearby, rises))
    if resets.any():
        notes.append(
            f"The counter is reset {resets.sum()} times. In {from_zero.sum()} of these rows it is read as counting "
            f"from zero, and in {(resets & ~from_zero).sum()} the energy is estimated from the rows around."
        )
    return Rows(moments, np.append(0, rises.cumsum()))


def _fastest_rate(readings: Rows) -> float:
    """A generous bound on the true rise in a second. A rise next to a fall may be part of a glitch."""
    rates = np.diff(readings.values) / np.diff(readings.moments)
    rates = rates[rates != 0]
    beside_fall = np.convolve(rates < 0, np.ones(3))[1:-1] > 0
    ordinary = rates[~beside_fall]
    usual = np.quantile(ordinary, 0.95, method="higher") if len(ordinary) else min(rates[rates > 0], default=0)
    return 3 * float(usual)


def _glitches(readings: Rows, fastest: float) -> Flags:
    """A meter that reboots often reads 0, and then its old total. A garbled reading may be far too high."""
    moments, totals = readings
    changed = np.flatnonzero(np.append(True, np.diff(totals) != 0))
    is_glitch = np.zeros(len(totals), bool)

    def is_leap(row: int) -> bool:
        return bool(totals[row] - totals[row - 1] > fastest * (moments[row] - moments[row - 1]))

    for place in np.flatnonzero(np.diff(totals[changed]) < 0).tolist():
        high, low = changed[place], changed[place + 1]
        if is_glitch[high]:
            continue
        if high > 0 and is_leap(high) and totals[high - 1] <= totals[low] and not is_glitch[high - 1]:
            is_glitch[high:low] = True
            continue
        recovered = [row for row in changed[place + 2 : place + 5] if totals[row] >= totals[high]]
        if recovered and (is_leap(recovered[0]) or totals[low] > 0.9 * totals[high]):
            is_glitch[low : recovered[0]] = True
    return is_glitch
