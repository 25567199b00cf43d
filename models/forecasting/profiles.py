"""Typical days: for each moment, what earlier days showed at that time of day."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self
from zoneinfo import ZoneInfo

import numpy as np

from gridhelm.models.core.arrays import Floats, Ints
from gridhelm.models.core.holidays import Holidays
from gridhelm.models.core.samples import Samples
from gridhelm.models.core.spec import DAY, HOUR
from gridhelm.models.core.timeline import wall_clock
from gridhelm.models.forecasting.day_kinds import SUNDAY, kinds_of, learned_likeness, usual_likeness

_LONGEST_ROTA_DAYS = 21
_CLEAR_CORRELATION = 0.5


@dataclass(frozen=True, eq=False)
class DayTypes:
    """A regular grid of cells, each with its day and its slot in the day. A table is days × slots."""

    day: Ints
    slot: Ints
    kinds: Ints
    """Of each day: its weekday, or `HOLIDAY`."""
    slots: int

    @classmethod
    def of(cls, clock: Ints, cell: int, holidays: Holidays | None = None) -> Self:
        """`clock` reads the time at each cell's start."""
        days, seconds = np.divmod(clock, DAY)
        first = days.min()
        return cls(days - first, seconds // cell, kinds_of(np.arange(first, days.max() + 1), holidays), DAY // cell)

    @cached_property
    def _ages(self) -> Ints:
        days = np.arange(len(self.kinds))
        return days[:, None] - days

    @cached_property
    def same_weekday(self) -> Floats:
        weekdays = np.minimum(self.kinds, SUNDAY)
        return np.asarray(weekdays[:, None] == weekdays, dtype=float)

    @cached_property
    def same_day_type(self) -> Floats:
        """Days × days, by the calendar alone."""
        return usual_likeness()[np.ix_(self.kinds, self.kinds)]

    def alike(self, table: Floats) -> Floats:
        """Days × days, by the working week that the table shows."""
        return learned_likeness(self.kinds, table)[np.ix_(self.kinds, self.kinds)]

    def in_rotation(self, errors: Floats) -> Floats | None:
        """Days × days: 1 for those at the same place in a rota, such as shifts that swap each week.

        `errors` are what the working week leaves unexplained. None unless they clearly repeat after some days.
        """
        known = np.flatnonzero(np.isfinite(errors).any(axis=1))
        errors = np.nan_to_num(errors[known[0] : known[-1] + 1] if len(known) else errors[:0])
        products = errors @ errors.T
        energy = np.diagonal(products)
        correlations = [
            np.trace(products, lag) / max(np.sqrt(energy[lag:].sum() * energy[:-lag].sum()), 1e-12)
            for lag in range(1, min(_LONGEST_ROTA_DAYS, len(errors) // 2) + 1)
        ]
        # A drift or a closure correlates at every short lag, and a rota only at its own.
        rises = np.array(correlations) - np.maximum(np.minimum.accumulate(correlations), 0)
        if rises.max(initial=0) < _CLEAR_CORRELATION:
            return None
        days = 1 + int(np.argmax(rises >= 0.8 * rises.max()))
        return np.asarray(self._ages % days == 0, dtype=float)

    def table(self, values: Floats) -> Floats:
        table = np.full((len(self.kinds), self.slots), np.nan)
        table[self.day, self.slot] = values
        return table

    def cells(self, table: Floats) -> Floats:
        return table[self.day, self.slot]

    def typical(self, table: Floats, half_life_days: float, likeness: Floats | float = 1.0) -> Floats:
        """The mean of earlier days, the recent and the alike weighing more. NaN where there are none."""
        weights = np.where(self._ages > 0, 0.5 ** (np.abs(self._ages) / half_life_days) * (likeness + 0.01), 0)
        known = np.isfinite(table)
        mass = weights @ known
        return np.asarray(weights @ np.where(known, table, 0) / np.where(mass > 0, mass, np.nan))

    def highest(self, table: Floats, days: int) -> Floats:
        """The highest of the last `days` earlier days, held over any time without data."""
        highest = np.full_like(table, np.nan)
        for day in range(1, len(table)):
            recent = np.fmax.reduce(table[max(day - days, 0) : day])
            highest[day] = np.where(np.isnan(table[day - 1]), highest[day - 1], recent)
        return highest

    def smoothed(self, table: Floats, hours: float) -> Floats:
        """Each day blurred round the clock by a bell of this width."""
        apart = np.abs(np.arange(self.slots)[:, None] - np.arange(self.slots))
        bell = np.exp(-0.5 * (np.minimum(apart, self.slots - apart) * 24 / self.slots / hours) ** 2)
        known = np.isfinite(table)
        return np.where(known, np.where(known, table, 0) @ bell / np.maximum(known @ bell, 1e-9), np.nan)


def daylight(hours: Floats) -> Floats:
    """A rough sun, from 0 to 1, for hours of the day that have never been seen."""
    return np.asarray(np.maximum(np.cos((hours - 12.5) * np.pi / 12), 0))


def follows_the_sun(samples: Samples, zone: ZoneInfo) -> bool:
    """Whether some hours of every day are dark. A night hour that was never seen is taken to be."""
    highest = np.where(daylight(np.arange(24.0)) > 0, np.nan, 0)
    np.fmax.at(highest, wall_clock(samples.starts, zone) % DAY // HOUR, samples.values)
    resolved = (samples.ends - samples.starts).min(initial=HOUR) <= HOUR
    return bool(resolved and (highest <= 0.03 * np.nanmax(highest)).sum() >= 4)
