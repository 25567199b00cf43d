"""Tries each source, and looks at its series for gaps, a dead sensor, and a forecast that does not fit."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from gridhelm.adapters.influx import Influx, InfluxError
from gridhelm.adapters.sources.influx import INFLUX
from gridhelm.adapters.sources.reader import SIDES, SeriesReader, Side
from gridhelm.models.core.errors import InputError, ServiceError
from gridhelm.models.core.formatting import figure
from gridhelm.models.core.samples import Samples, SeriesData
from gridhelm.models.core.spec import DAY, HOUR, format_duration
from gridhelm.models.core.units import MODEL_UNITS, Quantity
from gridhelm.models.site import Site
from gridhelm.scheduler.commissioning.findings import Finding, Level
from gridhelm.scheduler.daemon.cycles.series_cache import LONGEST_SILENCE

LOOK_BACK, LOOK_AHEAD = 14 * DAY, 3 * DAY
"""How much is asked of a server. A file is read whole."""
_LONGEST_COMPARED = 400 * DAY
_MOST_SHIFT_H = 12


class SourceCheck:
    def __init__(self, site: Site, now: float) -> None:
        self._site, self._now, self._reader = site, now, SeriesReader(site)
        self._unreachable: set[str] = set()
        self.recent: dict[str, SeriesData] = {}
        """What `run` has read."""

    def run(self) -> Iterator[Finding]:
        yield from self._try_influx()
        for name, series in self._site.series.items():
            self.recent[name] = SeriesData()
            for side in SIDES:
                if side in series.sources:
                    yield from self._try_source(name, side)
            yield from _compare(f"series.{name}", self.recent[name])

    def _try_influx(self) -> Iterator[Finding]:
        if settings := self._site.influx:
            try:
                version = Influx(settings).ping()
            except InfluxError as error:
                if "database not found" in str(error):
                    message = f"There is no database '{settings.database}' yet. The daemon creates it, if it may."
                    yield Finding("warning", "influx", message)
                else:
                    self._unreachable.add(INFLUX)
                    yield Finding("unreachable", "influx", str(error))
            else:
                yield Finding("ok", "influx", f"InfluxDB {version} answers at {settings.url}.")

    def _try_source(self, name: str, side: Side) -> Iterator[Finding]:
        subject, source = f"series.{name}.{side}", self._reader.sources[name, side]
        if source.server in self._unreachable:
            yield Finding("note", subject, f"Not tried, for it is in {source.server}.")
            return
        span = (-np.inf, np.inf) if source.file else (self._now - LOOK_BACK, self._now + LOOK_AHEAD)
        try:
            samples = self._reader.read(name, side, *span)
            if not len(samples):
                empty = f"Nothing in the last {format_duration(LOOK_BACK)}. {source.why_missing(*span, has_some=False)}"
                # The daemon measures for itself what a new site has not recorded yet.
                failure: Level = "error" if source.gap_error is InputError else "unreachable"
                yield Finding(failure if side == "forecast" else "warning", subject, empty)
                return
        except (InputError, ServiceError) as error:
            is_wrong = isinstance(error, InputError) or (source.server == INFLUX and "not found" in str(error))
            yield Finding("error" if is_wrong else "unreachable", subject, str(error).removeprefix(f"{subject}: "))
            return
        self.recent[name] = replace(self.recent[name], **{side: samples})
        yield Finding("ok", subject, self._summary(name, samples))
        for note in source.notes():
            yield Finding("warning", subject, note)
        doubts = [self._gaps(samples), self._stands_still(name, side, samples), self._only_rises(name, side, samples)]
        if source.server or "mqtt" in self._site.model_fields_set:
            doubts.append(self._out_of_date(name, side, samples))
        yield from (Finding("warning", subject, doubt) for doubt in doubts if doubt)

    def _summary(self, name: str, samples: Samples) -> str:
        unit = MODEL_UNITS[self._site.series[name].conversion.quantity].format(currency=self._site.currency)
        step = format_duration(float(np.median(samples.ends - samples.starts)))
        first, last = (self._reader.local(moment)[:16] for moment in (samples.starts[0], samples.ends[-1]))
        return (
            f"{figure(samples.values.min())} to {figure(samples.values.max())} {unit}, every {step}, {first} to {last}."
        )

    def _gaps(self, samples: Samples) -> str | None:
        gaps = samples.starts[1:] - samples.ends[:-1]
        if not gaps.any():
            return None
        share, count = gaps.sum() / (samples.ends[-1] - samples.starts[0]), np.count_nonzero(gaps)
        return (
            f"{count} {'gap' if count == 1 else 'gaps'}, {figure(100 * share, 2)} % of the time. The longest lasts "
            f"{format_duration(gaps.max())} from {self._reader.local(samples.ends[gaps.argmax()])}. "
            "Add the rows, or set 'gaps: hold' if a value stands until the next one."
        )

    def _stands_still(self, name: str, side: Side, samples: Samples) -> str | None:
        if side != "actual" or self._site.series[name].conversion.quantity != Quantity.POWER:
            return None
        firsts = np.flatnonzero(np.append(True, np.diff(samples.values) != 0))
        lasts = np.append(firsts[1:], len(samples)) - 1
        seconds = (samples.starts[lasts] - samples.starts[firsts]) * (samples.values[firsts] != 0)
        if seconds.max() < DAY:
            return None if samples.values.any() else "Every value is 0. Is the sensor connected?"
        first = firsts[seconds.argmax()]
        return (
            f"It stands at {figure(samples.values[first])} kW for over {seconds.max() // HOUR}h from "
            f"{self._reader.local(samples.starts[first])}. Is the sensor stuck?"
        )

    def _only_rises(self, name: str, side: Side, samples: Samples) -> str | None:
        series = self._site.series[name]
        if not series.conversion.per_row or series.sources[side].counter:
            return None
        changes = np.diff(np.round(samples.values * (samples.ends - samples.starts), 3))
        if (changes > 0).sum() < 20 or (changes < 0).sum() > (changes > 0).sum() / 20:
            return None
        return "It hardly ever falls. If it is a meter's running total, set 'counter: true'."

    def _out_of_date(self, name: str, side: Side, samples: Samples) -> str | None:
        end = self._reader.local(samples.ends[-1])
        if side == "actual":
            is_silent = samples.ends[-1] < self._now - LONGEST_SILENCE
            return f"Nothing was recorded since {end}. Check what feeds it." if is_silent else None
        if samples.ends[-1] < self._now:
            return f"It ended at {end}. The daemon needs one that is kept up to date, or none, to make its own."
        publication = self._site.series[name].publication(self._site.zone)
        published = publication.known_until(self._now) if publication else np.inf
        if samples.ends[-1] >= min(self._now + self._site.schedule.horizon, published):
            return None
        mend = "Its next day is late." if publication else "Extend it, or say with 'published' when each day's appear."
        return f"It ends at {end}, before the horizon does, so the daemon will estimate the rest. {mend}"


def _compare(subject: str, data: SeriesData) -> Iterator[Finding]:
    if not len(data.forecast) or not len(data.actual):
        return
    end = min(data.forecast.ends[-1], data.actual.ends[-1])
    edges = np.arange(max(data.forecast.starts[0], data.actual.starts[0], end - _LONGEST_COMPARED), end + 1, HOUR)
    if len(edges) <= 24:
        return
    forecast, actual = data.forecast.mean_over(edges), data.actual.mean_over(edges)
    both = np.isfinite(forecast + actual)
    if both.sum() < 24 or not forecast[both].any() or not actual[both].any():
        return

    def miss(shift: int, sign: int = 1) -> float:
        return float(np.nanmean(np.append(np.abs(sign * np.roll(forecast, shift) - actual), 0)))

    ratio = np.abs(forecast[both]).mean() / np.abs(actual[both]).mean()
    shift = min(range(-_MOST_SHIFT_H, _MOST_SHIFT_H + 1), key=miss)
    if not 1 / 3 < ratio < 3:
        sizes = f"{figure(max(ratio, 1 / ratio), 2)} times as {'large' if ratio > 1 else 'small'}"
        yield Finding("warning", subject, f"The forecast is {sizes} as what was measured. Both must be in its 'unit'.")
    elif miss(0, sign=-1) < miss(0) / 2:
        yield Finding("error", subject, "The forecast and the measurements have opposite signs. Reverse one of them.")
    elif miss(shift) < 0.7 * miss(0):
        moved = f"{abs(shift)}h {'later' if shift > 0 else 'earlier'}"
        yield Finding("warning", subject, f"The forecast fits far better {moved}. Check the sources' time zones.")
