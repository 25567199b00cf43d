"""Reads a site's series from wherever the site file says they are."""

from collections.abc import Callable, Iterable
from functools import cached_property
from typing import TYPE_CHECKING, Literal

import numpy as np

from gridhelm.adapters.sources.computed import RoofYield, StandardLoad
from gridhelm.adapters.sources.file import FileColumn
from gridhelm.adapters.sources.influx import InfluxField
from gridhelm.adapters.sources.source import Source, local
from gridhelm.adapters.tables import SeriesFiles
from gridhelm.models.core.arrays import Floats
from gridhelm.models.core.errors import InputError, ServiceError
from gridhelm.models.core.samples import Samples, SeriesData
from gridhelm.models.core.timeline import Timeline
from gridhelm.models.settings.computed import RoofSource, YearlySource
from gridhelm.models.settings.feeds import Feed
from gridhelm.models.settings.file_source import FileSource
from gridhelm.models.settings.influx import InfluxSource
from gridhelm.models.site import Site

if TYPE_CHECKING:
    from gridhelm.adapters.influx import Influx
    from gridhelm.adapters.sources.feeds import Service

Side = Literal["forecast", "actual"]
SIDES: tuple[Side, ...] = ("forecast", "actual")


FeedOpener = Callable[[str, Side, "Service[Feed]"], Source]


class SeriesReader:
    """Gives samples in the model's units. Files are parsed again only when they change.

    Feeds are fetched at once, unless `open_feed` gives another source for them.
    """

    def __init__(self, site: Site, open_feed: FeedOpener | None = None) -> None:
        self._site, self._open_feed = site, open_feed or self._live_feed
        self._live_feeds: dict[tuple[str, str], Source] = {}
        keys = [(name, side) for name, series in site.series.items() for side in SIDES if side in series.sources]
        specs = ((site.series[name].sources[side], site.series[name].conversion) for name, side in keys)
        self._files = SeriesFiles(site.zone, [(spec, unit) for spec, unit in specs if isinstance(spec, FileSource)])
        self.sources: dict[tuple[str, Side], Source] = {}
        for key in sorted(
            keys, key=lambda key: isinstance(site.series[key[0]].forecast, RoofSource)
        ):  # a roof after its weather
            self.sources[key] = self._open(*key)

    def _open(self, name: str, side: Side) -> Source:
        """The one place that tells the kinds apart. Nothing is read yet."""
        site, unit = self._site, self._site.series[name].conversion
        match spec := site.series[name].sources[side]:
            case FileSource():
                return FileColumn(spec, unit, self._files, site.zone)
            case InfluxSource():
                return InfluxField(spec, unit, lambda: self._influx, site.schedule.step)
            case RoofSource():
                return RoofYield(spec, lambda other: self.sources[other, "forecast"])
            case YearlySource():
                return StandardLoad(spec, site.zone)
            case _:
                from gridhelm.adapters.sources.feeds import service_for  # many sites need no TLS and no XML

                return self._open_feed(name, side, service_for(spec, unit, site.zone))

    def _live_feed(self, name: str, side: Side, service: "Service[Feed]") -> Source:
        from gridhelm.adapters.sources.feed import LiveFeed

        return self._live_feeds.setdefault((service.fingerprint, service.origin), LiveFeed(service, self._site.zone))

    @cached_property
    def _influx(self) -> "Influx":
        from gridhelm.adapters.influx import Influx  # its client is slow to import, and many sites have only files

        assert self._site.influx is not None
        return Influx(self._site.influx)

    def read(self, name: str, side: Side, start: float, end: float) -> Samples:
        """The samples that touch the span; none if the series has no such source."""
        if (name, side) not in self.sources:
            return Samples()
        try:
            return self.sources[name, side].read(start, end)
        except InputError as error:
            raise InputError(f"series.{name}.{side}: {error}") from None
        except ServiceError as error:
            if self.sources[name, side].gap_error is ServiceError:  # several series may come from one service
                raise ServiceError(f"series.{name}.{side}: {error}") from None
            raise

    def read_all(self, start: float, end: float) -> dict[str, SeriesData]:
        return {
            name: SeriesData(self.read(name, "forecast", start, end), self.read(name, "actual", start, end))
            for name in (*self._site.used_series, *self._site.weather_series)
        }

    def forecasts(self, timeline: Timeline, names: Iterable[str] | None = None) -> dict[str, Floats]:
        """Each series' mean in each step: its forecast, or its actual values where it has no forecast source."""
        return {
            name: self.covering(name, "forecast" if self._site.series[name].forecast else "actual", timeline)
            for name in (self._site.foreseen_series if names is None else names)
        }

    def covering(self, name: str, side: Side, timeline: Timeline) -> Floats:
        """The mean in each step, from a source that must cover them all."""
        means = self.read(name, side, timeline.start, timeline.end).mean_over(timeline.edges)
        if np.isnan(means).any():
            raise self.sources[name, side].gap_error(self._describe_gap(name, side, timeline, means))
        return means

    def _describe_gap(self, name: str, side: Side, timeline: Timeline, means: Floats) -> str:
        missing = np.isnan(means)
        first = int(missing.argmax())
        length = int(np.append(missing[first:], False).argmin())
        source, start, end = self.sources[name, side], timeline.edges[first], timeline.edges[first + length]
        gap = f"from {self.local(start)} to {self.local(end)} ({missing.sum()} of {len(missing)} steps lack data)"
        why = source.why_missing(start, end, has_some=not missing.all())
        return f"series.{name}.{side}: {source} does not cover the time {gap}. {why}"

    def local(self, moment: float) -> str:
        return local(moment, self._site.zone)
