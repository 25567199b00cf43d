"""Billing periods: local days, months that begin on a given day, or calendar years."""

from calendar import monthrange
from dataclasses import dataclass
from datetime import date
from itertools import pairwise
from typing import Literal
from zoneinfo import ZoneInfo

import numpy as np

from gridhelm.models.core.arrays import Ints
from gridhelm.models.core.timeline import Timeline, local_date, midnight

PeriodLength = Literal["day", "month", "year"]
_SHORTEST_MONTH = 28


@dataclass(frozen=True)
class BillingPeriods:
    zone: ZoneInfo
    length: PeriodLength = "month"
    billing_day: int = 1
    """A month that is too short for it begins on its last day."""

    def number(self, moment: float) -> int:
        """Consecutive periods have consecutive numbers."""
        day = local_date(moment, self.zone)
        if self.length != "month":
            return day.toordinal() if self.length == "day" else day.year
        month = 12 * day.year + day.month - 1
        return month - (day < self._first_day(month))

    def start(self, moment: float, later: int = 0) -> int:
        """The start of the period that holds `moment`, or of the one so many periods later."""
        return midnight(self._first_day(self.number(moment) + later), self.zone)

    def end(self, moment: float) -> int:
        return self.start(moment, later=1)

    def of_steps(self, timeline: Timeline) -> Ints:
        """The period in which each step starts, counted from 0."""
        count = self.number(int(timeline.starts[-1])) - self.number(timeline.start)
        if not count:
            return np.zeros(len(timeline), np.int64)
        later_starts = [self.start(timeline.start, later) for later in range(1, count + 1)]
        return np.searchsorted(later_starts, timeline.starts, side="right")

    def split(self, timeline: Timeline) -> list[tuple[int, int, slice]]:
        """For each period that the steps touch: its start, its end, and its steps."""
        periods = self.of_steps(timeline)
        firsts = np.searchsorted(periods, np.arange(periods[-1] + 2)).tolist()
        return [
            (self.start(timeline.start, later), self.start(timeline.start, later + 1), slice(first, stop))
            for later, (first, stop) in enumerate(pairwise(firsts))
        ]

    def _first_day(self, number: int) -> date:
        if self.length != "month":
            return date.fromordinal(number) if self.length == "day" else date(number, 1, 1)
        year, month = number // 12, number % 12 + 1
        days = monthrange(year, month)[1] if self.billing_day > _SHORTEST_MONTH else _SHORTEST_MONTH
        return date(year, month, min(self.billing_day, days))
