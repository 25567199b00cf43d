"""A load of which only the yearly consumption is known. The shapes are rough ones of our own, without seasons."""

from zoneinfo import ZoneInfo

import numpy as np

from gridhelm.models.core.arrays import Floats, Ints
from gridhelm.models.core.spec import DAY, HOUR
from gridhelm.models.core.timeline import wall_clock
from gridhelm.models.settings.computed import YearlySource

HOURS_A_YEAR = 8766

_Day = dict[float, float]
"""The relative power at some hours. It runs straight between them."""
_LEVEL: _Day = {0: 1}
_SHAPES: dict[str, tuple[_Day, _Day]] = {  # a working day, and one of the weekend
    "home": (
        {1: 0.55, 5: 0.5, 7: 1.05, 10: 0.9, 13: 1.0, 16: 1.0, 19: 1.7, 22: 1.2},
        {1: 0.6, 6: 0.5, 9: 1.15, 12: 1.4, 16: 1.15, 19: 1.7, 22: 1.2},
    ),
    "business": ({5.5: 0.55, 9: 1.9, 15.5: 1.85, 19.5: 0.65}, {0: 0.55}),
    "flat": (_LEVEL, _LEVEL),
}


def standard_load_kw(spec: YearlySource, starts: Ints, zone: ZoneInfo) -> Floats:
    """The power in each hour that holds one of `starts`. Every week takes the same energy."""
    hours = np.arange(24) + 0.5
    working, weekend = (np.interp(hours, list(day), list(day.values()), period=24) for day in _SHAPES[spec.shape])
    week = np.concatenate([np.tile(working, 5), np.tile(weekend, 2)])
    hour_of_week = (wall_clock(starts, zone) + 3 * DAY) // HOUR % len(week)  # the epoch was a Thursday
    return np.asarray(spec.yearly_kwh / HOURS_A_YEAR * week[hour_of_week] / week.mean())
