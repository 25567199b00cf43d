"""The bill of a site's metered import over some days: where its readings come from, and the whole as JSON."""

from collections.abc import Mapping
from contextlib import closing
from dataclasses import dataclass
from datetime import date
from functools import reduce
from typing import Any

import numpy as np

from gridhelm.adapters.sources.reader import SeriesReader, Side
from gridhelm.adapters.text_file import printable, quote
from gridhelm.models.accounting.bill import KINDS
from gridhelm.models.accounting.metered import MeterBill, Span, bill_meter, history_start
from gridhelm.models.accounting.rates import tariff_figures
from gridhelm.models.assets import Grid
from gridhelm.models.core.arrays import Flags, Floats
from gridhelm.models.core.errors import InputError, suggest
from gridhelm.models.core.samples import Samples
from gridhelm.models.core.spec import DAY
from gridhelm.models.core.timeline import Timeline, iso, midnight
from gridhelm.models.core.units import Quantity
from gridhelm.models.core.values import SeriesRef, evaluate, varying_keys
from gridhelm.models.site import Site

MOST_DAYS = 3660
_PIECE = 31 * DAY


@dataclass(frozen=True)
class SiteBill:
    site: Site
    span: Span
    bills: Mapping[str, MeterBill]
    meters: Mapping[str, str]
    """By grid: where the readings came from."""
    notes: tuple[str, ...]

    @property
    def by_kind(self) -> dict[str, float]:
        money = dict.fromkeys(KINDS, 0.0)
        for line in (line for bill in self.bills.values() for period in bill.periods for line in period.lines):
            money[line.kind] += line.cost
        return money

    def as_json(self) -> dict[str, Any]:
        periods = [(name, period) for name, bill in self.bills.items() for period in bill.periods]
        gaps = [(name, gap) for name, bill in self.bills.items() for gap in bill.gaps]
        return {
            "start": iso(self.span[0]),
            "end": iso(self.span[1]),
            "currency": self.site.currency,
            "cost": sum(self.by_kind.values()),
            "bill": self.by_kind,
            "bill_lines": [{"asset": name} | line.as_json() for name, period in periods for line in period.lines],
            "periods": [{"asset": name} | period.as_json() for name, period in periods],
            "gaps": [{"asset": name, "start": iso(start), "end": iso(end)} for name, (start, end) in gaps],
            "meters": dict(self.meters),
            "notes": list(self.notes),
            **tariff_figures(self.site),
        }


def bill_days(site: Site, first: date, end: date, *, grid: str | None = None, meter: str | None = None) -> SiteBill:
    """Up to the midnight that begins `end`. `meter` names a series in place of the grid's `meter_series`."""
    if not 0 < (end - first).days <= MOST_DAYS:
        raise InputError(f"the bill must end 1 to {MOST_DAYS} days after {first}. It ends as the day {end} begins.")
    if not site.grids:
        raise InputError("the site has no grid, so there is no bill.")
    if grid is not None and grid not in site.grids:
        raise InputError(f"there is no grid {quote(grid)}. {printable(suggest(grid, site.grids))}")
    names = list(site.grids) if grid is None else [grid]
    if meter is not None and len(names) > 1:
        raise InputError(f"a meter belongs to one grid. Name it: {' or '.join(names)}.")
    meters, span = _Meters(site), (midnight(first, site.zone), midnight(end, site.zone))
    bills, sources, notes = {}, {}, list[str]()
    for name in names:
        connection = site.grids[name]
        readings, sources[name] = meters.read(name, meter, history_start(connection, site.facts, span[0]), span)
        bills[name] = bill_meter(connection, site.facts, readings, span, _Prices(meters.reader, site, connection))
        notes += bills[name].notes
    return SiteBill(site, span, bills, sources, (*meters.notes, *notes))


class _Meters:
    def __init__(self, site: Site) -> None:
        self._site, self.reader, self.notes = site, SeriesReader(site), list[str]()

    def read(self, grid: str, meter: str | None, since: int, span: Span) -> tuple[Samples, str]:
        """From the first source there is: a series, the daemon's records, or loads that nothing else supplies."""
        site = self._site
        if (name := site.grids[grid].meter_series if meter is None else meter) is not None:
            return self._series(name, since, span), f"series '{name}'"
        if site.influx and len((recorded := self._recorded(grid, since, span[1])).between(*span)):
            return recorded, "the daemon's telemetry in InfluxDB"
        if loads := self._only_loads(grid):
            return self._summed(loads, since, span), f"the demand of {', '.join(loads)}"
        lack = "InfluxDB has no telemetry of it in this span" if site.influx else "it has no 'meter_series'"
        raise InputError(
            f"assets.{grid}: its import is not known: {lack}. "
            "Name the series of its meter as the grid's 'meter_series', or with --meter."
        )

    def _series(self, name: str, since: int, span: Span) -> Samples:
        if name not in self._site.series:
            raise InputError(f"there is no series {quote(name)}. {printable(suggest(name, self._site.series))}")
        if self._site.series[name].conversion.quantity != Quantity.POWER or not self._site.series[name].actual:
            raise InputError(f"series '{name}' is no meter: it must be a power or an energy with an 'actual' source.")
        readings, source = self.reader.read(name, "actual", since, span[1]), self.reader.sources[name, "actual"]
        if not len(readings.between(*span)):
            why = source.why_missing(*span, has_some=False)
            raise source.gap_error(f"series.{name}.actual: {source} has no reading in these days. {why}")
        self.notes += source.notes()
        return readings

    def _recorded(self, grid: str, start: int, end: int) -> Samples:
        from gridhelm.adapters.influx import Influx
        from gridhelm.adapters.influx.demand import read_import

        assert self._site.influx is not None
        with closing(Influx(self._site.influx)) as influx:
            starts = range(start, end, _PIECE)
            pieces = [read_import(influx, self._site.name, grid, at, min(at + _PIECE, end)) for at in starts]
        return reduce(Samples.overlaid, pieces)

    def _only_loads(self, grid: str) -> list[str]:
        """The loads whose measured demand is the grid's import, if the site has nothing else."""
        site = self._site
        is_plain = all(load.bus == site.grids[grid].bus and not load.shift for load in site.loads.values())
        return list(site.loads) if is_plain and site.assets.keys() == {grid, *site.loads} else []

    def _summed(self, loads: list[str], since: int, span: Span) -> Samples:
        demands = [self._site.loads[name].demand for name in loads]
        read = {ref.series: self._series(ref.series, since, span) for ref in demands if isinstance(ref, SeriesRef)}
        cuts = [edges for samples in read.values() for edges in (samples.starts, samples.ends)]
        cuts = cuts or [Timeline.aligned(since, span[1], self._site.schedule.step, self._site.zone).edges]
        timeline = Timeline(np.unique(np.concatenate(cuts)), self._site.zone)
        series = {name: samples.mean_over(timeline.edges) for name, samples in read.items()}
        return Samples.on(timeline.edges, np.sum([evaluate(each, series, timeline) for each in demands], axis=0))


@dataclass(frozen=True)
class _Prices:
    """As they turned out, or else as they were published."""

    reader: SeriesReader
    site: Site
    grid: Grid

    def __call__(self, timeline: Timeline, is_needed: Flags) -> dict[str, Floats]:
        keys = (value for _, value, quantity in varying_keys(self.grid) if quantity == Quantity.PRICE)
        prices = {}
        for name in {value.series for value in keys if isinstance(value, SeriesRef)}:
            side: Side = "actual" if self.site.series[name].actual else "forecast"
            prices[name] = self.reader.read(name, side, timeline.start, timeline.end).mean_over(timeline.edges)
            runs = np.flatnonzero(np.diff(np.isnan(prices[name]) & is_needed, prepend=False, append=False))
            for first, stop in runs.reshape(-1, 2).tolist():
                prices[name][first:stop] = self.reader.forecasts(timeline[first:stop], [name])[name]
        return {name: np.nan_to_num(values) for name, values in prices.items()}
