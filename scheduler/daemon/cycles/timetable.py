"""When cycles are due, as an APScheduler trigger.

A cron trigger will not do: on the days around a change of the clocks it runs 02:30 twice and skips 00:30.
"""

from datetime import UTC, datetime, timedelta

from apscheduler.triggers.base import BaseTrigger

from gridhelm.models.core.timeline import local_date, local_moment, step_end
from gridhelm.models.site import Site


def next_day_ahead(site: Site, after: float) -> int:
    """Each configured time comes once in each local day."""
    days = (local_date(after, site.zone) + timedelta(days=ahead) for ahead in range(3))
    moments = (local_moment(day, clock, site.zone) for day in days for clock in site.schedule.day_ahead.at)
    return min(moment for moment in moments if moment > after)


class Timetable(BaseTrigger):  # type: ignore[misc]
    """One trigger serves both stages, so that when they fall on the same second there is one cycle."""

    def __init__(self, site: Site) -> None:
        self._site = site

    def after(self, moment: float) -> int:
        return min(step_end(moment, self._site.schedule.step, self._site.zone), next_day_ahead(self._site, moment))

    def get_next_fire_time(self, previous_fire_time: datetime | None, now: datetime) -> datetime:
        # Counting from now skips what was missed: one late cycle serves for all of them.
        return datetime.fromtimestamp(self.after(max(now, previous_fire_time or now).timestamp()), UTC)
