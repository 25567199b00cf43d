"""Steps in time. A moment is seconds since the epoch; a zone matters only for days, months and tariffs."""

from collections.abc import Callable
from dataclasses import dataclass
from datetime import UTC, date, datetime, time, timedelta
from functools import cached_property, lru_cache
from typing import Self
from zoneinfo import ZoneInfo

import numpy as np

from gridhelm.models.core.arrays import Flags, Floats, Ints
from gridhelm.models.core.spec import DAY, HOUR, MINUTE

_QUARTER_HOUR = 900  # every zone changes its offset on a quarter of an hour
_FEW_DAYS = 8


def iso(moment: float) -> str:
    return datetime.fromtimestamp(round(moment), UTC).isoformat()


def local_date(moment: float, zone: ZoneInfo) -> date:
    return datetime.fromtimestamp(moment, zone).date()


def local_moment(day: date, clock: time, zone: ZoneInfo) -> int:
    """A doubled time of day is its first occurrence; a skipped one falls an hour later."""
    return round(datetime.combine(day, clock, zone).timestamp())


@lru_cache(maxsize=256)
def midnight(day: date, zone: ZoneInfo) -> int:
    return local_moment(day, time(), zone)


def next_midnight(moment: float, zone: ZoneInfo) -> int:
    return midnight(local_date(moment, zone) + timedelta(days=1), zone)


def next_month(moment: float, zone: ZoneInfo) -> int:
    """The local midnight that starts the following calendar month."""
    return midnight((local_date(moment, zone).replace(day=1) + timedelta(days=32)).replace(day=1), zone)


def step_start(moment: float, step: int, zone: ZoneInfo) -> int:
    """The start of the step that holds `moment`. Steps count from local midnight."""
    day_start = midnight(local_date(moment, zone), zone)
    return day_start + int((moment - day_start) // step) * step


def step_end(moment: float, step: int, zone: ZoneInfo) -> int:
    """The end of the step that holds `moment`. No step crosses local midnight."""
    return min(step_start(moment, step, zone) + step, next_midnight(moment, zone))


@lru_cache(maxsize=4096)
def _offsets_of_day(day: int, zone: ZoneInfo) -> Ints:
    def offset(moment: int) -> int:
        return round((datetime.fromtimestamp(moment, zone).utcoffset() or timedelta()).total_seconds())

    moments = range(day * DAY, (day + 1) * DAY, _QUARTER_HOUR)
    if offset(moments[0]) == offset(moments[-1]):
        return np.full(len(moments), offset(moments[0]))
    return np.array([offset(moment) for moment in moments])


def wall_clock(moments: Ints, zone: ZoneInfo) -> Ints:
    """Local readings of the clock as seconds: `// DAY` numbers the local days, `% DAY` is the time of day."""
    if not len(moments):
        return moments
    first, last = int(moments.min()) // DAY, int(moments.max()) // DAY
    if last - first < _FEW_DAYS:
        offsets = np.concatenate([_offsets_of_day(day, zone) for day in range(first, last + 1)])
        return np.asarray(moments + offsets[(moments - first * DAY) // _QUARTER_HOUR])
    days, position = np.unique(moments // DAY, return_inverse=True)
    offsets = np.array([_offsets_of_day(day, zone) for day in days.tolist()])
    return np.asarray(moments + offsets[position, moments % DAY // _QUARTER_HOUR])


@dataclass(frozen=True, eq=False)
class Timeline:
    """Consecutive half-open steps, not necessarily of one length."""

    edges: Ints
    zone: ZoneInfo

    @classmethod
    def regular(cls, start: int, end: int, step: int, zone: ZoneInfo) -> Self:
        """Steps of one length from `start`; the last is cut off at `end`."""
        return cls(np.append(np.arange(start, end, step, dtype=np.int64), end), zone)

    @classmethod
    def aligned(cls, start: int, end: int, step: int, zone: ZoneInfo) -> Self:
        """Steps that count from each local midnight; the first and the last may be short."""
        edges = [start]
        while edges[-1] < end:
            stop = min(end, next_midnight(edges[-1], zone))
            edges += [*range(step_start(edges[-1], step, zone) + step, stop, step), stop]
        return cls(np.array(edges, dtype=np.int64), zone)

    def __len__(self) -> int:
        return len(self.edges) - 1

    def __getitem__(self, steps: slice) -> "Timeline":
        first, stop, _ = steps.indices(len(self))
        return Timeline(self.edges[first : stop + 1], self.zone)

    def then(self, later: "Timeline") -> "Timeline":
        return Timeline(np.append(self.edges, later.edges[1:]), self.zone)

    def index(self, moment: float) -> int:
        """The step that holds `moment`: -1 before the first, `len(self)` after the last."""
        return int(np.searchsorted(self.edges, moment, side="right")) - 1

    def overlap(self, start: float, end: float) -> Floats:
        """The share of each step that lies between two moments."""
        shared = np.minimum(self.ends, end) - np.maximum(self.starts, start)
        return np.asarray(np.maximum(shared, 0) / np.diff(self.edges))

    def mean_of(self, at: Callable[[Ints], Floats | Flags]) -> Floats:
        """Each step's mean of something that changes only on whole minutes, given its value at any moments."""
        cuts = np.union1d(self.edges, np.arange(-(-self.start // MINUTE) * MINUTE, self.end, MINUTE))
        totals = np.add.reduceat(at(cuts[:-1]) * np.diff(cuts), np.searchsorted(cuts, self.starts))
        return np.asarray(totals / np.diff(self.edges))

    @property
    def start(self) -> int:
        return int(self.edges[0])

    @property
    def end(self) -> int:
        return int(self.edges[-1])

    @property
    def starts(self) -> Ints:
        return self.edges[:-1]

    @property
    def ends(self) -> Ints:
        return self.edges[1:]

    @cached_property
    def hours(self) -> Floats:
        return np.diff(self.edges) / HOUR

    @cached_property
    def local_starts(self) -> Ints:
        return wall_clock(self.starts, self.zone)

    @cached_property
    def days(self) -> Ints:
        """Each step's local day, counted from 0."""
        return np.unique(self.local_starts // DAY, return_inverse=True)[1]

    @cached_property
    def months(self) -> Ints:
        """Each step's local calendar month, counted from 0."""
        return np.unique(self.local_starts.astype("datetime64[s]").astype("datetime64[M]"), return_inverse=True)[1]

    def iso_starts(self) -> list[str]:
        return [iso(moment) for moment in self.starts.tolist()]
