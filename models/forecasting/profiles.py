"""Typical days: for each moment, what earlier days showed at that time of day."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self
from zoneinfo import ZoneInfo

import numpy as np

from gridhelm.models.core.arrays import Floats, Ints
from gridhelm.models.core.samples import Samples
from gridhelm.models.core.spec import DAY, HOUR
from gridhelm.models.core.timeline import wall_clock


@dataclass(frozen=True, eq=False)
class DayTypes:
    """A regular grid of cells, each with its day and its slot in the day. A table is days × slots."""

    day: Ints
    slot: Ints
    weekdays: Ints
    """Of each day, with Monday as 0."""
    slots: int

    @classmethod
    def of(cls, clock: Ints, cell: int) -> Self:
        """`clock` reads the time at each cell's start."""
        days, seconds = np.divmod(clock, DAY)
        first = days.min()
        return cls(days - first, seconds // cell, (np.arange(first, days.max() + 1) + 3) % 7, DAY // cell)

    @cached_property
    def _ages(self) -> Ints:
        days = np.arange(len(self.weekdays))
        return days[:, None] - days

    @cached_property
    def same_weekday(self) -> Floats:
        return np.asarray(self.weekdays[:, None] == self.weekdays, dtype=float)

    @cached_property
    def same_day_type(self) -> Floats:
        """Working days are alike; Saturday and Sunday are half alike."""
        weekend = self.weekdays >= 5
        return np.where(weekend[:, None] & weekend, 0.5 + 0.5 * self.same_weekday, weekend[:, None] == weekend)

    def table(self, values: Floats) -> Floats:
        table = np.full((len(self.weekdays), self.slots), np.nan)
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
