"""A demand meter's intervals, and how a timeline's steps fall into them."""

from bisect import bisect_right
from dataclasses import dataclass
from datetime import date, timedelta
from functools import lru_cache
from math import gcd
from zoneinfo import ZoneInfo

import numpy as np

from gridhelm.models.core.arrays import Flags, Floats, Ints
from gridhelm.models.core.spec import MINUTE
from gridhelm.models.core.timeline import Timeline, local_date, midnight, wall_clock
from gridhelm.models.core.values import Window


@dataclass(frozen=True, eq=False)
class Intervals:
    """The intervals that a timeline touches. A piece is the time that one interval shares with one step."""

    starts: Ints
    """The first may lie before the timeline's."""
    counts: Flags
    last_steps: Ints
    piece_intervals: Ints
    piece_steps: Ints
    piece_seconds: Ints

    def shares(self, earlier_s: float = 0) -> Floats:
        """Each piece's weight in its interval's mean, if so much of the first was metered before the timeline."""
        seconds = np.bincount(self.piece_intervals, self.piece_seconds)
        seconds[0] += earlier_s
        return np.asarray(self.piece_seconds / seconds[self.piece_intervals])


@dataclass(frozen=True)
class Metering:
    zone: ZoneInfo
    interval: int
    windows: tuple[Window, ...] | None = None
    follows_steps: bool = False
    """The interval is the site's step, or a plan's own. Export within it offsets import."""

    def interval_at(self, moment: float) -> tuple[int, int, bool]:
        """The start and end of the interval that holds a moment, and whether it counts."""
        edges, counts = _intervals_of_day(self, local_date(moment, self.zone))
        index = bisect_right(edges, moment) - 1
        return edges[index], edges[index + 1], counts[index]

    def between(self, start: float, end: float) -> tuple[Ints, Flags]:
        """The edges of the intervals that lie wholly in a span, and which of them count."""
        edges, counts = _intervals_of_days(self, start, end)
        first, stop = np.searchsorted(edges, start), np.searchsorted(edges, end, side="right")
        return edges[first:stop], counts[first : max(stop - 1, first)]

    def counts(self, starts: Ints) -> Flags:
        if self.windows is None:
            return np.ones(len(starts), dtype=bool)
        local = wall_clock(starts, self.zone)
        return np.asarray(np.any([window.holds(local) for window in self.windows], axis=0))

    def over(self, timeline: Timeline, *, is_running: bool = False) -> Intervals:
        """A step that is longer than the interval is one interval, which counts if it starts in a window.

        `is_running`: a real meter goes on through these steps. It closes its present interval on time, and sees a
        long step's power in any of its own intervals that counts.
        """
        return _over(self, timeline, is_running)


@lru_cache(maxsize=16)  # a daemon never asks for a past day again
def _intervals_of_day(metering: Metering, day: date) -> tuple[list[int], list[bool]]:
    start, end = midnight(day, metering.zone), midnight(day + timedelta(days=1), metering.zone)
    if metering.follows_steps:
        starts = np.arange(start, end, metering.interval)
    else:
        moments = np.arange(start, end, gcd(metering.interval, 15 * MINUTE))
        starts = moments[(wall_clock(moments, metering.zone) % metering.interval == 0) | (moments == start)]
    return [*starts.tolist(), end], metering.counts(starts).tolist()


def _intervals_of_days(metering: Metering, start: float, end: float) -> tuple[Ints, Flags]:
    """The edges of all intervals of the days that a span touches, and which of them count."""
    first_day, last_day = (local_date(moment, metering.zone) for moment in (start, max(start, end - 1)))
    days = [_intervals_of_day(metering, first_day + timedelta(n)) for n in range((last_day - first_day).days + 1)]
    edges = [*(edge for day_edges, _ in days for edge in day_edges[:-1]), days[-1][0][-1]]
    return np.array(edges), np.array([counts for _, day_counts in days for counts in day_counts])


@lru_cache(maxsize=64)
def _over(metering: Metering, timeline: Timeline, is_running: bool) -> Intervals:
    own_starts, own_counts = _intervals_of_days(metering, timeline.start, timeline.end)
    own_starts = own_starts[:-1]

    def step_of(moments: Ints) -> Ints:
        return np.searchsorted(timeline.edges, moments, side="right") - 1

    is_long = np.diff(timeline.edges) > (0 if metering.follows_steps and not is_running else metering.interval)
    inner = own_starts[(timeline.start < own_starts) & (own_starts < timeline.end)]
    is_under_way = is_running and timeline.start not in own_starts
    kept = ~is_long[step_of(inner)]
    kept[:1] |= is_under_way
    cuts = np.unique(np.r_[timeline.start, inner[kept], timeline.starts[is_long], timeline.ends[is_long], timeline.end])

    first_own, last_own = (np.searchsorted(own_starts, at, side="right") - 1 for at in (cuts[:-1], cuts[1:] - 1))
    if is_running:
        counted = np.append(0, np.cumsum(own_counts))
        starts, counts = own_starts[first_own], counted[last_own + 1] > counted[first_own]
    else:
        starts = np.where(is_long[step_of(cuts[:-1])], cuts[:-1], own_starts[first_own])
        counts = metering.counts(starts)
    pieces = np.union1d(cuts, timeline.edges)
    piece_intervals = np.searchsorted(cuts, pieces[:-1], side="right") - 1
    return Intervals(starts, counts, step_of(cuts[1:] - 1), piece_intervals, step_of(pieces[:-1]), np.diff(pieces))
