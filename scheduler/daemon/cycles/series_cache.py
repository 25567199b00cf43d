"""The series for each cycle: fresh where the sources answer, and otherwise as they last did."""

import math
import time
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from gridhelm.adapters.sources.reader import SeriesReader, Side
from gridhelm.adapters.state_store import Cycle
from gridhelm.adapters.state_store.archive import without_access
from gridhelm.models.control.decision import HISTORY, LOOK_AHEAD
from gridhelm.models.core.arrays import Floats, Ints
from gridhelm.models.core.errors import InputError, ServiceError
from gridhelm.models.core.issues import ISSUE_LEAD
from gridhelm.models.core.samples import Samples, SeriesData
from gridhelm.models.core.spec import DAY, HOUR, format_duration
from gridhelm.models.core.timeline import Timeline, local_date, midnight, next_midnight
from gridhelm.models.core.values import SeriesRef
from gridhelm.models.site import Site
from gridhelm.scheduler.dispatch.alarm import Alarm
from gridhelm.scheduler.dispatch.plausibility import plausible_kw

LONGEST_SILENCE = 6 * HOUR
_REVISED_FOR = DAY  # older values are read once a day
_QUICK_FAILURE_S = 1


@dataclass
class _Known:
    """One series on the cache's steps. NaN where nothing is known."""

    forecast: Floats
    issued: Floats
    actual: Floats
    complete: set[Side] = field(default_factory=set)
    """The sides whose whole history has been read today."""


class SeriesCache:
    def __init__(self, site: Site, reader: SeriesReader, last: Cycle | None) -> None:
        self._site, self._reader = site, reader
        self._edges: Ints = np.empty(0, np.int64)
        self._known: dict[str, _Known] = {}
        self._remembered = _remembered(site, last) if last else {}
        self._ceilings = _ceilings(site)
        self._slow_failures: dict[str | None, ServiceError] = {}
        self._complete_at = float(last.snapshot.now) if last else None
        self.problems: list[Alarm] = []
        self.issued: dict[str, Samples] = {}

    def age_s(self, now: float) -> float:
        """Since all sources last answered."""
        return 0 if self._complete_at is None else max(0, now - self._complete_at)

    def read(self, now: int, metered: Mapping[str, Samples], *, patient: bool = True) -> dict[str, SeriesData]:
        """`metered` fills the gaps of `actual`. Unless `patient`, a server that last timed out is not asked."""
        self._move_window(now)
        self.problems = []
        if patient:
            self._slow_failures.clear()
        edges, series = self._edges, {}
        present = int(np.searchsorted(edges, now, side="right")) - 1
        for name, known in self._known.items():
            self._refresh(name, known, now, present)
            telemetry = metered.get(name, Samples())
            _fill(known.actual[:present], telemetry.mean_over(edges[: present + 1], 0.5))
            actual = Samples.on(edges, known.actual)
            if len(so_far := telemetry.between(edges[present], now)):
                actual = Samples(*(np.append(*parts) for parts in zip(_parts(actual), _parts(so_far), strict=True)))
            forecast = known.forecast.copy()
            if len(actual) or name in self._site.weather_series:
                forecast[:present] = known.issued[:present]
            series[name] = SeriesData(Samples.on(edges, forecast), actual)
            self.issued[name] = Samples.on(edges, known.issued).between(edges[present], now + ISSUE_LEAD + DAY)
            if not self._site.series[name].forecast and not len(actual.between(now - LONGEST_SILENCE, now)):
                self._report(name, f"nothing was measured in the last {format_duration(LONGEST_SILENCE)}")
        if not self.problems:
            self._complete_at = now
        return series

    def _move_window(self, now: int) -> None:
        site, old_edges = self._site, self._edges
        start = midnight(local_date(now - HISTORY, site.zone), site.zone)
        if len(old_edges) and old_edges[0] == start:
            return
        end = next_midnight(now, site.zone) + site.schedule.horizon + LOOK_AHEAD + 2 * HOUR
        self._edges = edges = Timeline.aligned(start, end, site.schedule.step, site.zone).edges
        for name in (*site.foreseen_series, *site.weather_series):
            parts = self._remembered.pop(name, (Samples(), Samples(), Samples()))
            if known := self._known.get(name):
                forecast, issued, actual = known.forecast, known.issued, known.actual
                parts = Samples.on(old_edges, forecast), Samples.on(old_edges, issued), Samples.on(old_edges, actual)
            forecast, issued, actual = (part.mean_over(edges) for part in parts)
            self._known[name] = known = _Known(forecast, issued, actual)
            _fill(known.issued, known.forecast)

    def _refresh(self, name: str, known: _Known, now: int, present: int) -> None:
        if (forecast := self._fetch(name, "forecast", now)) is not None:
            if np.isnan(forecast[present]) and not np.isnan(known.forecast[present]):
                self._report(name, "its source no longer has a forecast for now, so the last one read is used")
            _overwrite(known.forecast, forecast)
            far = self._edges[:-1] >= now + ISSUE_LEAD
            known.issued[far] = known.forecast[far]
            _fill(known.issued, known.forecast)
        if (actual := self._fetch(name, "actual", now)) is not None:
            _overwrite(known.actual, actual)
        known.actual[present:] = np.nan

    def _fetch(self, name: str, side: Side, now: int) -> Floats | None:
        spec, edges, known = self._site.series[name], self._edges, self._known[name]
        if side not in spec.sources:
            return None
        first = int(np.searchsorted(edges, now - _REVISED_FOR)) if side in known.complete else 0
        end = now if side == "actual" else min(int(edges[-1]), spec.published_until(now, self._site.zone))
        server, began = self._reader.sources[name, side].server, time.monotonic()
        try:
            if server in self._slow_failures:
                raise self._slow_failures[server].with_traceback(None)
            samples = self._reader.read(name, side, edges[first], end)
        except (ServiceError, InputError) as error:
            if isinstance(error, ServiceError) and time.monotonic() - began >= _QUICK_FAILURE_S:
                self._slow_failures[server] = error  # one time-out a cycle, not one for each series
            self._report(name, f"its last good values are used, as it cannot be read: {error}")
            return None
        if len(samples):  # a feed may not have answered yet
            known.complete.add(side)
        values = np.full(len(edges) - 1, np.nan)
        values[first:] = (samples.ended_by(now) if side == "actual" else samples).mean_over(edges[first:], 0.5)
        values[edges[:-1] >= end] = np.nan
        absurd = np.abs(values) > self._ceilings.get(name, math.inf)
        if absurd[edges[1:] > now - _REVISED_FOR].any():
            self._report(name, f"values far beyond what the site could supply are left out. Is its unit {spec.unit}?")
        return np.where(absurd, np.nan, values)

    def _report(self, name: str, message: str) -> None:
        self.problems.append(Alarm("series", name, message))


def _remembered(site: Site, last: Cycle) -> dict[str, tuple[Samples, Samples, Samples]]:
    """What a side held under another unit or source says nothing about it now. The other side keeps its past."""
    kept, specs, nothing = {}, without_access(site).series, Samples()
    for name, data in last.snapshot.series.items():
        before, spec = last.site.series[name], specs.get(name)
        if spec and spec.conversion == before.conversion:
            is_same = spec.forecast == before.forecast and spec.published == before.published
            forecasts = (data.forecast, last.issued.get(name, nothing)) if is_same else (nothing, nothing)
            kept[name] = *forecasts, data.actual if spec.actual == before.actual else nothing
    return kept


def _ceilings(site: Site) -> dict[str, float]:
    return {
        load.demand.series: (plausible_kw(site, name) + abs(load.demand.offset)) / abs(load.demand.scale)
        for name, load in site.loads.items()
        if isinstance(load.demand, SeriesRef) and load.demand.scale
    }


def _parts(samples: Samples) -> tuple[Ints, Ints, Floats]:
    return samples.starts, samples.ends, samples.values


def _overwrite(values: Floats, fresh: Floats) -> None:
    np.copyto(values, fresh, where=~np.isnan(fresh))


def _fill(values: Floats, spare: Floats) -> None:
    np.copyto(values, spare, where=np.isnan(values))
