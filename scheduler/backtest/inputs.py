"""A backtest's series, with the time at which each forecast became known where a source can tell."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from typing import TYPE_CHECKING

from gridhelm.adapters.sources.reader import SeriesReader, Side
from gridhelm.adapters.sources.source import Source
from gridhelm.models.control.decision import HISTORY, LOOK_AHEAD
from gridhelm.models.core.issues import Issue, RevisedSeries, Revisions
from gridhelm.models.core.samples import SeriesData
from gridhelm.models.core.timeline import Timeline
from gridhelm.models.core.values import SeriesRef
from gridhelm.models.settings.feeds import Feed
from gridhelm.models.site import Site

if TYPE_CHECKING:
    from gridhelm.adapters.influx.client import Client
    from gridhelm.adapters.sources.feeds import Service


@dataclass(frozen=True, eq=False)
class BacktestInputs:
    series: dict[str, SeriesData]
    warnings: tuple[str, ...]


def read_inputs(site: Site, timeline: Timeline) -> BacktestInputs:
    reader = _reader(site)
    start, end = timeline.start - HISTORY, timeline.end + site.schedule.horizon + LOOK_AHEAD
    series = reader.read_all(start, end)
    for name in site.used_series:
        reader.covering(name, "actual" if site.series[name].actual else "forecast", timeline)
    for name, data in series.items():
        if (source := reader.sources.get((name, "forecast"))) and (issues := source.issues(start, end)):
            revisions = Revisions.of(issues, Timeline.aligned(start, end, site.schedule.step, site.zone).edges)
            series[name] = RevisedSeries(data.forecast, data.actual, revisions=revisions)
    return BacktestInputs(series, (*_unmeasured_loads(site), *_hindsight(site, reader, timeline)))


def _reader(site: Site) -> SeriesReader:
    @cache
    def client() -> "Client | None":
        from gridhelm.adapters.influx.client import Client  # slow to import

        return Client(site.influx) if site.influx else None

    def open_feed(name: str, side: Side, service: "Service[Feed]") -> Source:
        from gridhelm.adapters.influx.feed_points import read_issues
        from gridhelm.adapters.sources.recorded_feed import RecordedFeed

        def records(start: int, end: int) -> list[Issue]:
            tags = {"site": site.name, "series": name, "side": side, "feed": service.fingerprint}
            return read_issues(influx, tags, start, end) if (influx := client()) else []

        return RecordedFeed(service, site.zone, records)

    return SeriesReader(site, open_feed)


def _unmeasured_loads(site: Site) -> Iterator[str]:
    for name in dict.fromkeys(load.demand.series for load in site.loads.values() if isinstance(load.demand, SeriesRef)):
        if site.series[name].actual is None:
            yield f"series.{name} has no 'actual' source, so its forecast stands in for what the load really drew."


def _hindsight(site: Site, reader: SeriesReader, timeline: Timeline) -> Iterator[str]:
    """Where a feed's last revisions have to stand in for what it had said at the time."""
    for name, spec in site.series.items():
        if name in site.needed_series and "forecast" in spec.feeds and not spec.publication(site.zone):
            issues = reader.sources[name, "forecast"].issues(timeline.start, timeline.end)
            first = next((issue.issued for issue in issues if issue.issued), None)
            if first is None or first > timeline.start:
                before = f" before {reader.local(first)}" if first else ""
                yield (
                    f"series.{name}: its forecasts{before} were not recorded, so the feed's latest values stand in "
                    "for them. These may be better than any forecast was, and the savings too high."
                )
