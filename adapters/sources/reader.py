"""Reads a site's series from wherever the site file says they are."""

from collections.abc import Iterable
from datetime import datetime
from functools import cached_property
from typing import TYPE_CHECKING, Literal

import numpy as np

from gridhelm.adapters.tables import ParsedColumn, SeriesFiles
from gridhelm.adapters.text_file import quote
from gridhelm.models.core.arrays import Floats
from gridhelm.models.core.errors import InputError
from gridhelm.models.core.samples import Samples, SeriesData
from gridhelm.models.core.timeline import Timeline
from gridhelm.models.settings.file_source import FileSource
from gridhelm.models.settings.influx import InfluxSource
from gridhelm.models.site import Site

if TYPE_CHECKING:
    from gridhelm.adapters.influx import Influx

Side = Literal["forecast", "actual"]

_HOLD_MEND = "Add the missing rows, or set 'gaps: hold' if a value stands until the next one."


class SeriesReader:
    """Gives samples in the model's units. Files are parsed again only when they change."""

    def __init__(self, site: Site) -> None:
        self._site = site
        self._files = SeriesFiles(
            site.zone,
            [
                (source, series.conversion)
                for series in site.series.values()
                for source in series.sources.values()
                if isinstance(source, FileSource)
            ],
        )

    @cached_property
    def _influx(self) -> "Influx":
        from gridhelm.adapters.influx import Influx  # its client is slow to import, and many sites have only files

        assert self._site.influx is not None
        return Influx(self._site.influx)

    def read(self, name: str, side: Side, start: float, end: float) -> Samples:
        """The samples that touch the span; none if the series has no such source."""
        series = self._site.series[name]
        source = series.sources.get(side)
        if source is None:
            return Samples()
        if not isinstance(source, FileSource):
            return self._influx.read(source, series.conversion, int(start), int(end), self._site.schedule.step)
        return self._file(name, side, source).samples.between(start, end)

    def _file(self, name: str, side: Side, source: FileSource) -> ParsedColumn:
        try:
            return self._files.read(source, self._site.series[name].conversion)
        except InputError as error:
            raise InputError(f"series.{name}.{side}: {error}") from None

    def notes(self, name: str, side: Side) -> tuple[str, ...]:
        """What had to be assumed or estimated to read a file."""
        source = self._site.series[name].sources.get(side)
        return self._file(name, side, source).notes if isinstance(source, FileSource) else ()

    def why_empty(self, source: InfluxSource) -> str:
        return self._influx.why_empty(source)

    def read_all(self, start: float, end: float) -> dict[str, SeriesData]:
        return {
            name: SeriesData(self.read(name, "forecast", start, end), self.read(name, "actual", start, end))
            for name in self._site.used_series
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
            raise InputError(self._describe_gap(name, side, timeline, means))
        return means

    def _describe_gap(self, name: str, side: Side, timeline: Timeline, means: Floats) -> str:
        missing = np.isnan(means)
        first = int(missing.argmax())
        length = int(np.append(missing[first:], False).argmin())
        source = self._site.series[name].sources[side]
        gap = f"from {self.local(timeline.edges[first])} to {self.local(timeline.edges[first + length])}"
        count = f"{missing.sum()} of {len(missing)} steps lack data"
        if not isinstance(source, FileSource):
            where = f"measurement {quote(source.measurement)}"
            extent = self.why_empty(source) if missing.all() else _HOLD_MEND
        else:
            where, whole = f"{source.file}, column {quote(source.column)},", self.read(name, side, -np.inf, np.inf)
            extent = f"It runs from {self.local(whole.starts[0])} to {self.local(whole.ends[-1])}. "
            if whole.starts[0] < timeline.edges[first + length] and timeline.edges[first] < whole.ends[-1]:
                extent += " ".join([_HOLD_MEND, *self.notes(name, side)])
            else:
                extent += "Choose a span within that, or add rows."
        return f"series.{name}.{side}: {where} does not cover the time {gap} ({count}). {extent}"

    def local(self, moment: float) -> str:
        """A moment as the site's clocks show it."""
        return datetime.fromtimestamp(moment, self._site.zone).isoformat(" ", "minutes")
