"""Made-up weather: a function of the seed and the time alone, so that overlapping spans agree."""

import zlib
from dataclasses import dataclass
from datetime import datetime, timedelta
from functools import cached_property
from zoneinfo import ZoneInfo

import numpy as np

from gridhelm.models.core.arrays import Floats, Ints
from gridhelm.models.core.spec import DAY, HOUR
from gridhelm.models.core.timeline import wall_clock

KNOT_SPACING = 900
_KNOTS_A_DAY = DAY // KNOT_SPACING
_DAYS_A_YEAR = 365.2422
_MEMORY = 6  # correlation times after which a shock counts as forgotten


@dataclass(frozen=True, eq=False)
class Weather:
    """A temperate climate at `moments`: as it was forecast the day before, or as it turned out."""

    moments: Ints
    zone: ZoneInfo
    latitude: float
    seed: int
    is_outcome: bool

    def drift(self, label: str, hours: float) -> Floats:
        """Standard normal noise whose correlation falls to 1/e in `hours`. Each label has its own."""
        lead_days = int(_MEMORY * hours // 24) + 1
        days = range(int(self.moments[0]) // DAY - lead_days, int(self.moments[-1]) // DAY + 2)
        stream = zlib.crc32(label.encode())
        shocks = np.concatenate(
            [np.random.default_rng([self.seed, stream, day % 2**32]).standard_normal(_KNOTS_A_DAY) for day in days]
        )
        fading = np.exp(-np.arange(0, _MEMORY * hours * HOUR, KNOT_SPACING) / (hours * HOUR))
        knots = np.convolve(shocks, fading / np.linalg.norm(fading))[: len(shocks)]
        return np.asarray(np.interp(self.moments, days[0] * DAY + KNOT_SPACING * np.arange(len(knots)), knots))

    def trend(self, label: str, hours: float) -> Floats:
        """Like `drift`, but smooth from hour to hour, as what a forecast can foresee is."""
        first, last = (int(moment) // (3 * HOUR) for moment in self.moments[[0, -1]])
        knots = 3 * HOUR * np.arange(first, last + 2)
        coarse = Weather(knots, self.zone, self.latitude, self.seed, self.is_outcome)
        return np.interp(self.moments, knots, coarse.drift(label, hours))

    def surprise(self, label: str, hours: float) -> Floats:
        """The part that the forecast missed."""
        return self.drift(f"{label} error", hours) if self.is_outcome else np.zeros(len(self.moments))

    @cached_property
    def _local(self) -> Ints:
        return wall_clock(self.moments, self.zone)

    @cached_property
    def hour(self) -> Floats:
        return self._local % DAY / HOUR

    @cached_property
    def is_weekend(self) -> Floats:
        return ((self._local // DAY + 3) % 7 >= 5).astype(float)  # the epoch was a Thursday

    def _season(self, lag_days: float) -> Floats:
        """1 at the northern midsummer plus `lag_days`, and −1 half a year later."""
        return np.cos(2 * np.pi * (self.moments / DAY - 171 - lag_days) / _DAYS_A_YEAR)

    @cached_property
    def summer(self) -> Floats:
        """1 in the warmest week here, and −1 in the coldest."""
        return self._season(30) * (1 if self.latitude >= 0 else -1)

    @cached_property
    def sun_height(self) -> Floats:
        """The sine of the sun's elevation, with noon at 12:00 standard time."""
        offsets = (datetime(2025, month, 15, tzinfo=self.zone).utcoffset() or timedelta() for month in (1, 7))
        hour_angle = 2 * np.pi * ((self.moments + min(offsets).total_seconds()) / DAY - 0.5)
        declination, latitude = np.radians(23.44) * self._season(0), np.radians(self.latitude)
        height = np.sin(latitude) * np.sin(declination) + np.cos(latitude) * np.cos(declination) * np.cos(hour_angle)
        return np.asarray(np.maximum(height, 0))

    def sunshine(self, place: str) -> Floats:
        """Irradiance in kW/m². Places share the sky, but each has passing clouds of its own."""
        clearness = 0.6 + 0.5 * self.summer + 1.3 * self.trend("sky", 20)
        clearness += 0.7 * self.surprise("sky", 3) + 0.4 * self.surprise(place, 0.5)
        return np.asarray(1.08 * self.sun_height**1.1 * (0.12 + 0.88 / (1 + np.exp(-clearness))))

    def wind(self, place: str) -> Floats:
        """Speed as a multiple of the yearly mean. The length of a normal vector is Weibull with shape 2."""
        east, north = (
            0.95 * self.trend(axis, 30) + 0.2 * self.surprise(axis, 5) + 0.08 * self.surprise(f"{place} {axis}", 0.5)
            for axis in ("east wind", "north wind")
        )
        return np.asarray(np.hypot(east, north) / 1.22 * (1 - 0.15 * self.summer))

    @cached_property
    def celsius(self) -> Floats:
        daily = 3.5 * np.cos(2 * np.pi * (self.hour - 15) / 24)
        return 10 + 9 * self.summer + daily + 3 * self.trend("air", 60) + 1.1 * self.surprise("air", 8)
