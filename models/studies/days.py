"""A few weighted days that stand for many, and what makes one day differ from another."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import date, timedelta
from zoneinfo import ZoneInfo

import numpy as np

from gridhelm.models.core.arrays import Flags, Floats
from gridhelm.models.core.errors import InputError
from gridhelm.models.core.samples import SeriesData
from gridhelm.models.core.timeline import Timeline, local_date, wall_clock
from gridhelm.models.core.values import Value, Window, table_of
from gridhelm.models.site import Site

History = Mapping[str, SeriesData]

_LEAST_COVERAGE = 0.5  # of a step, for its mean to count as known


@dataclass(frozen=True, eq=False)
class Day:
    timeline: Timeline
    weight: float
    """The number of days that it stands for."""
    series: Mapping[str, Floats]
    season: int
    """Days of one season share their random draws."""

    @property
    def date(self) -> date:
        return local_date(self.timeline.start, self.timeline.zone)


@dataclass(frozen=True)
class Month:
    number: int
    days: Mapping[int, int]
    """How often each of the calendar's days occurs in it, by its position."""
    weight: float = 1
    """The number of months that it stands for."""


@dataclass(frozen=True, eq=False)
class Calendar:
    days: tuple[Day, ...]
    months: tuple[Month, ...]
    """In the order of time, for the demand charges."""
    notes: tuple[str, ...] = ()
    repeats: bool = True
    """The last month is followed by the first."""


def months_of(dates: Sequence[date], positions: Sequence[int], *, as_a_year: bool) -> tuple[Month, ...]:
    """`positions` has the day that stands for each date."""
    counts: dict[tuple[int, int], Counter[int]] = defaultdict(Counter)
    for day, position in zip(dates, positions, strict=True):
        counts[day.year, day.month][position] += 1
    weight = 12 / len(counts) if as_a_year else 1
    return tuple(Month(number, dict(days), weight) for (_, number), days in sorted(counts.items()))


def dates_between(first: date, last: date) -> list[date]:
    return [first + timedelta(days=offset) for offset in range((last - first).days + 1)]


def known_means(history: History, timeline: Timeline) -> dict[str, Floats]:
    """What happened, or else what was forecast, or else NaN."""
    means = {}
    for name, data in history.items():
        actual, forecast = (side.mean_over(timeline.edges, _LEAST_COVERAGE) for side in (data.actual, data.forecast))
        means[name] = np.where(np.isnan(actual), forecast, actual)
    return means


def read_days(history: History, timelines: Sequence[Timeline]) -> tuple[dict[str, Floats], Flags]:
    """Each series as days × steps, and which days have all of them. The days must have equally many steps."""
    whole, steps = _joined(timelines)
    series = {name: means[steps] for name, means in known_means(history, whole).items()}
    has_gap = np.any(
        [np.zeros(len(timelines), bool), *(np.isnan(rows).any(axis=1) for rows in series.values())], axis=0
    )
    return series, np.asarray(~has_gap)


def lack_of_data(series: Mapping[str, Floats], dates: Sequence[date], mend: str) -> InputError:
    """Names the series with the most gaps on these days."""
    gaps = {name: np.isnan(np.atleast_2d(rows)).sum(axis=1) > 0 for name, rows in series.items()}
    name = max(gaps, key=lambda name: gaps[name].sum())
    lacking = [day for day, has_gap in zip(dates, gaps[name].tolist(), strict=True) if has_gap]
    when = f"{len(lacking)} days from {lacking[0]} to {lacking[-1]}" if len(lacking) > 1 else str(lacking[0])
    return InputError(f"series.{name}: the study needs data that are missing on {when}. {mend}")


def windows_of(site: Site) -> Iterator[Window]:
    """The hours in which a contract delivers, a demand charge counts or a job may run."""
    for grid in site.grids.values():
        for contract in grid.contracts.values():
            yield from contract.periods or ()
        for terms in grid.demand_charges.values():
            yield from terms.when or ()
    for job in site.jobs.values():
        yield from job.runs


def calendar_profiles(site: Site, values: Iterable[Value], timelines: Sequence[Timeline]) -> list[Floats]:
    """As days × steps, all that the calendar decides: tariffs, contracts' terms and hours, and other windows."""
    whole, steps = _joined(timelines)
    profiles = [table.mean_over(whole) for table in dict.fromkeys(map(table_of, values)) if table]
    profiles += [_share_within(window, whole, site.zone) for window in dict.fromkeys(windows_of(site))]
    contracts = (contract for grid in site.grids.values() for contract in grid.contracts.values())
    profiles += [contract.share_in_term(whole) for contract in contracts if contract.first_day or contract.last_day]
    return [profile[steps] for profile in profiles]


def _share_within(window: Window, timeline: Timeline, zone: ZoneInfo) -> Floats:
    return timeline.mean_of(lambda moments: window.holds(wall_clock(moments, zone)))


def _joined(timelines: Sequence[Timeline]) -> tuple[Timeline, np.ndarray]:
    """One timeline through all, and where each day's steps lie in it."""
    edges = np.unique(np.concatenate([timeline.edges for timeline in timelines]))
    return Timeline(edges, timelines[0].zone), np.searchsorted(edges, [timeline.starts for timeline in timelines])
