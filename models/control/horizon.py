"""The steps of each stage: short ones for the next hours, and the day-ahead stage's own further out."""

from dataclasses import replace
from datetime import timedelta

import numpy as np

from gridhelm.models.control.decision import Snapshot
from gridhelm.models.core.spec import HOUR, MINUTE
from gridhelm.models.core.timeline import Timeline, local_date, local_moment, midnight, next_midnight
from gridhelm.models.site import Site

FINE_SPAN = 4 * HOUR
_LEAST_REVIEWED_SPAN = 12 * HOUR


def corrective_timeline(site: Site, snapshot: Snapshot) -> Timeline:
    """At least the horizon. The number of steps is the same from cycle to cycle, so that one model serves them all."""
    step, coarse, horizon = site.schedule.step, _coarse_step(site), site.schedule.horizon
    count = -(-horizon // step)
    if coarse > step and count > _fine_count(site):
        # One step of any length bridges the gap from the fine steps to the coarse ones.
        count = _fine_count(site) + 1 + -(-(horizon - _fine_count(site) * step) // coarse)
    return _timeline(site, snapshot, snapshot.now + horizon + 2 * coarse, most_steps=count)


def _commitment_times(site: Site, now: int) -> tuple[int, int]:
    """The last that has come today, or else midnight; and the next."""
    today = local_date(now, site.zone)
    times = [
        local_moment(today + timedelta(days=days), at, site.zone)
        for days in (0, 1)
        for at in site.schedule.day_ahead.at
    ]
    since = max([midnight(today, site.zone), *(moment for moment in times if moment <= now)])
    return since, min(moment for moment in times if moment > now)


def review_end(site: Site, now: int) -> int:
    """What is committed beyond the next scheduled time is never carried out, but a run may begin before it."""
    spans = (max(unit.start_time + unit.min_up, unit.min_down) for unit in site.dispatchables.values())
    return max(_commitment_times(site, now)[1], now + _LEAST_REVIEWED_SPAN + max(spans, default=0))


def commitment_timeline(site: Site, snapshot: Snapshot) -> Timeline:
    """Whole days, far enough to cover every corrective horizon until the next commitment."""
    since, due = _commitment_times(site, snapshot.now)
    last_needed = due + site.schedule.horizon + _coarse_step(site)
    end = next_midnight(last_needed - 1, site.zone)
    count = len(_timeline(site, replace(snapshot, now=since, overrides=()), end))
    return _padded(_timeline(site, snapshot, end), count, last_needed, site.schedule.step)


def _padded(timeline: Timeline, count: int, spare_from: int, step: int) -> Timeline:
    """Steps pass as the day goes on, and a model takes longer to build than to solve. So the last steps, which no
    cycle will hold, are split to keep the count at which the last model was built."""
    if spare_from >= timeline.end:
        return timeline
    splits = np.setdiff1d(Timeline.aligned(spare_from, timeline.end, step, timeline.zone).edges[1:], timeline.edges)
    missing = count - len(timeline)
    if not 0 < missing <= len(splits):
        return timeline
    return Timeline(np.union1d(timeline.edges, splits[-missing:]), timeline.zone)


def _coarse_step(site: Site) -> int:
    step, day_ahead = site.schedule.step, site.schedule.day_ahead.step
    return step if day_ahead % step else day_ahead


def _fine_count(site: Site) -> int:
    return -(-FINE_SPAN // site.schedule.step)


def _timeline(site: Site, snapshot: Snapshot, end: int, most_steps: int | None = None) -> Timeline:
    now, step, zone = snapshot.now, site.schedule.step, site.zone
    end = end if snapshot.ends_at is None else min(end, snapshot.ends_at)
    fine = Timeline.aligned(now, min(end, now + (_fine_count(site) + 1) * step), step, zone)[: _fine_count(site)]
    edges = fine.then(Timeline.aligned(fine.end, end, _coarse_step(site), zone))[:most_steps].edges
    for moment in sorted({moment for order in snapshot.overrides for moment in (order.start, order.end)}):
        if edges[0] < moment < edges[-1] and np.abs(edges - moment).min() >= MINUTE:
            edges = np.insert(edges, np.searchsorted(edges, moment), moment)
    return Timeline(edges, zone)
