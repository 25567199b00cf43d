"""Which runs a job owes, and where they lie on a timeline."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from datetime import timedelta
from zoneinfo import ZoneInfo

import numpy as np

from gridhelm.models.core.arrays import Floats, Ints
from gridhelm.models.core.spec import HOUR, Positive
from gridhelm.models.core.state import JobRequest
from gridhelm.models.core.timeline import Timeline, iso, local_date, local_moment, step_end, step_start
from gridhelm.models.core.values import Window

RECURRING = "recurring "
"""Begins the id of a run that comes from the site file."""


class RecurringRun(Window):
    energy_kwh: Positive

    def between(self, start: float, end: float, zone: ZoneInfo) -> Iterator[JobRequest]:
        """Its occurrences that touch the span."""
        day, last = local_date(start, zone) - timedelta(days=1), local_date(end, zone)
        while day <= last:
            opens = local_moment(day, self.start, zone)
            closes = local_moment(day + timedelta(days=self.end <= self.start), self.end, zone)
            if opens < end and closes > start and self.opens_on(np.array([day], "datetime64[D]").astype(np.int64))[0]:
                yield JobRequest(id=RECURRING + iso(opens), start=opens, deadline=closes, energy_kwh=self.energy_kwh)
            day += timedelta(days=1)


def is_recurring(run: JobRequest) -> bool:
    return run.id.startswith(RECURRING)


def is_displaced(run: JobRequest, others: Iterable[JobRequest]) -> bool:
    """An announced run takes the place of the recurring ones that it overlaps."""
    return is_recurring(run) and any(
        not is_recurring(other) and other.start < run.deadline and run.start < other.deadline for other in others
    )


def usable_span(run: JobRequest, now: float, step: int, zone: ZoneInfo) -> tuple[float, float]:
    """The part of its window that is left in whole steps: a setpoint holds until its step ends."""
    opens = now if run.start <= now else step_end(run.start - 1, step, zone)
    return opens, max(opens, step_start(run.deadline, step, zone))


@dataclass(frozen=True, eq=False)
class Slots:
    """Runs laid on a timeline. A step serves one run at most. Without runs there is one, which needs nothing."""

    run_of_step: Ints
    """The last run to have opened, or else the first."""
    share: Floats
    """Of each step, the part that its run may use."""
    owed_kwh: Floats
    """By run, as are the following."""
    later_h: Floats
    """What is left of the window after the timeline's end."""

    @classmethod
    def of(cls, owed: Iterable[tuple[JobRequest, float]], timeline: Timeline, step: int) -> "Slots":
        run_of_step, share = np.zeros(len(timeline), np.int64), np.zeros(len(timeline))
        owed_kwh: list[float] = []
        later_h: list[float] = []
        for run, energy_kwh in owed:
            opens, closes = usable_span(run, timeline.start, step, timeline.zone)
            overlap = np.where(share > 0, 0, timeline.overlap(opens, closes))
            if overlap.any():
                run_of_step[np.flatnonzero(overlap)[0] :] = len(owed_kwh)
                share += overlap
                owed_kwh.append(energy_kwh)
                later_h.append(max(closes - timeline.end, 0) / HOUR)
        return cls(run_of_step, share, np.array(owed_kwh or [0.0]), np.array(later_h or [0.0]))

    def totals(self, values: Floats) -> Floats:
        return np.bincount(self.run_of_step, values).astype(float)
