"""The rules of flexible jobs."""

from collections.abc import Iterator
from datetime import date, timedelta
from operator import attrgetter

import numpy as np

from gridhelm.models.assets import Job
from gridhelm.models.checker.inspection import Inspection, checks
from gridhelm.models.core.plan import Columns
from gridhelm.models.core.spec import HOUR
from gridhelm.models.core.state import JobRequest
from gridhelm.models.core.timeline import Timeline, local_date, local_moment, step_end, step_start

_NEGLIGIBLE_S = 5
_FROM_THE_SITE_FILE = "recurring "


@checks("job")
def check_job(check: Inspection, job: Job, columns: Columns) -> None:
    power, running, timeline = columns["power_kw"], columns["running"], check.timeline
    open_share = np.zeros(len(timeline))
    short_kwh, restarts = np.zeros(len(timeline)), np.zeros(len(timeline))
    negligible_kwh = job.max_kw * _NEGLIGIBLE_S / HOUR
    for run in runs_touching(check, job):
        if (owed_kwh := run.energy_kwh - run.delivered_kwh) <= negligible_kwh:
            continue
        opens, closes = _whole_steps(check, run)
        share = np.where(open_share > 0, 0, timeline.overlap(opens, closes))  # a step serves one run
        open_share += share
        possible_kwh = check.hours @ (power * (share > 0)) + job.max_kw * max(closes - timeline.end, 0) / HOUR
        short_kwh[min(timeline.index(run.deadline - 1), len(timeline) - 1)] += max(owed_kwh - possible_kwh, 0)
        working = running * (share > 0)
        starts = np.diff(working, prepend=check.state.running and run.delivered_kwh > 0) > 0
        restarts += starts & (np.cumsum(starts) + (run.delivered_kwh > 0) > 1)
    check.require("on or off", running * (1 - running), 0, 0, 1e-9)
    check.require("power range", power, job.min_kw * open_share * running, job.max_kw * running * check.available)
    if not check.context.rolling:  # in a closed loop an operator may run it at any time
        check.require("window", power, 0, job.max_kw * open_share)
    tolerance_kwh = negligible_kwh + 24 * check.tolerance_kw
    check.expect("energy_kwh", short_kwh, "lacks {:.4g} kWh at its deadline", tolerance_kwh)
    if not job.interruptible:
        check.expect("interruptible", restarts, "starts again within one run", 0.5)
    check.net_kw[job.bus] -= power


def runs_touching(check: Inspection, job: Job) -> list[JobRequest]:
    """Those that touch the schedule. An announced run takes the place of the site file's runs that it overlaps."""
    timeline = check.timeline
    known = [run for run in check.state.jobs if run.deadline > timeline.start]
    announced = [run for run in check.state.jobs if not run.id.startswith(_FROM_THE_SITE_FILE)]
    begun = {run.start for run in known if run not in announced}
    runs = [
        run
        for run in (*(run for run in _recurring(job, timeline) if run.start not in begun), *known)
        if run in announced or all(other.deadline <= run.start or run.deadline <= other.start for other in announced)
    ]
    return sorted(
        (run for run in runs if run.start < timeline.end and run.deadline > timeline.start), key=attrgetter("start")
    )


def _recurring(job: Job, timeline: Timeline) -> Iterator[JobRequest]:
    """From the day before the schedule, whose run may last into it."""
    first, last = (local_date(moment, timeline.zone).toordinal() for moment in (timeline.start, timeline.end))
    for day in map(date.fromordinal, range(first - 1, last + 1)):
        for run in job.runs:
            if run.opens_on(np.array([day], "datetime64[D]").astype(np.int64))[0]:
                closing_day = day if run.start < run.end else day + timedelta(days=1)
                start, deadline = (
                    local_moment(day, run.start, timeline.zone),
                    local_moment(closing_day, run.end, timeline.zone),
                )
                yield JobRequest(id=_FROM_THE_SITE_FILE, start=start, deadline=deadline, energy_kwh=run.energy_kwh)


def _whole_steps(check: Inspection, run: JobRequest) -> tuple[float, float]:
    """A setpoint holds until its step ends, so a step that the window cuts is lost to the run."""
    now, step, zone = check.timeline.start, check.site.schedule.step, check.timeline.zone
    opens = now
    if run.start > now:
        opens = run.start if step_start(run.start, step, zone) == run.start else step_end(run.start, step, zone)
    return opens, max(opens, step_start(run.deadline, step, zone))
