"""Which days are alike: the calendar's word at first, and the site's own working week as its history shows it."""

import numpy as np

from gridhelm.models.core.arrays import Floats, Ints
from gridhelm.models.core.holidays import Holidays

SATURDAY, SUNDAY, HOLIDAY = 5, 6, 7
_KINDS = np.arange(HOLIDAY + 1)
_BELIEF_DAYS = 2
"""The calendar weighs as much as this many measured days of a kind."""
_PARTS_OF_DAY = 12


def kinds_of(days: Ints, holidays: Holidays | None) -> Ints:
    """Monday is 0. Local days are counted from the epoch, which was a Thursday."""
    weekdays = (days + 3) % 7
    return weekdays if holidays is None else np.where(holidays.holds(days), HOLIDAY, weekdays)


def usual_likeness() -> Floats:
    """Kinds × kinds, from 0 to 1. Working days are alike, a holiday is a Sunday, and Saturday is half like those."""
    classes = np.clip(_KINDS, SATURDAY - 1, SUNDAY)
    is_free = classes >= SATURDAY
    return np.where(classes[:, None] == classes, 1, 0.5 * (is_free[:, None] & is_free))


def learned_likeness(kinds: Ints, table: Floats) -> Floats:
    """Two kinds are alike if their mean days differ by no more than chance. `table` is days × slots, with gaps."""
    is_whole = np.isfinite(table).mean(axis=1) >= 0.8
    if not is_whole.any():
        return usual_likeness()
    days = np.where(np.isfinite(table), table, np.nanmean(table))[is_whole]
    days = np.column_stack([part.mean(axis=1) for part in np.array_split(days, min(_PARTS_OF_DAY, days.shape[1]), 1)])
    members = kinds[is_whole] == _KINDS[:, None]
    counts = members.sum(axis=1)
    means = members @ days / np.maximum(counts, 1)[:, None]
    squares = ((days - means[kinds[is_whole]]) ** 2).mean(axis=1).sum()
    variance = max(squares / max(len(days) - np.count_nonzero(counts), 1), 1e-4 * days.var(), 1e-12)
    chance = 1 / np.maximum(counts, 1)
    apart = ((means[:, None] - means) ** 2).mean(axis=2) / variance - 2 * (chance[:, None] + chance)
    evidence = np.maximum(np.minimum(counts[:, None], counts) - 1, 0) ** 2
    return np.asarray(
        (evidence * np.exp(-2 * np.maximum(apart, 0)) + _BELIEF_DAYS * usual_likeness()) / (evidence + _BELIEF_DAYS)
    )
