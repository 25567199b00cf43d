"""Reading a grid's past import, to find the peaks that the daemon did not see or has lost. It may take minutes."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack, closing
from dataclasses import dataclass

import numpy as np

from gridhelm.adapters.influx import Influx
from gridhelm.adapters.influx.demand import read_corrections, read_import
from gridhelm.adapters.sources.reader import SeriesReader
from gridhelm.models.core.samples import Samples
from gridhelm.models.core.spec import DAY, MINUTE
from gridhelm.models.core.state import Peak
from gridhelm.models.site import Site
from gridhelm.models.tariffs.corrections import Correction, rebuilt

ChargeKey = tuple[str, str]
"""A grid, and one of its charges."""

_PIECE = 7 * DAY  # so that no reply is large enough to hold up the control loop while it is parsed


@dataclass(frozen=True, eq=False)
class RebuildRequest:
    since: Mapping[ChargeKey, float]
    until: float
    corrections: Mapping[ChargeKey, Sequence[Correction]]
    """Those that InfluxDB may not have yet."""


@dataclass(frozen=True, eq=False)
class ReadPeaks:
    by_period: dict[int, tuple[Peak, ...]]
    metered_until: float
    """The end of the last reading in the grid's `meter_series`, or the span's start where it has none."""


Found = dict[ChargeKey, ReadPeaks]


def rebuild(site: Site, request: RebuildRequest, is_abandoned: Callable[[], bool]) -> Found:
    """From each grid's `meter_series`, and where that has nothing, from the telemetry that the daemon recorded."""
    by_minute = SeriesReader(site.model_copy(update={"schedule": site.schedule.model_copy(update={"step": MINUTE})}))
    found: Found = {}
    with ExitStack() as stack:
        influx = stack.enter_context(closing(Influx(site.influx))) if site.influx else None
        for name in dict.fromkeys(grid for grid, _ in request.since):
            grid, end = site.grids[name], int(request.until)
            start = int(min(since for key, since in request.since.items() if key[0] == name))
            metered, recorded = [], []
            for first in range(start, end, _PIECE):
                if is_abandoned():
                    return {}
                last = min(first + _PIECE, end)
                if grid.meter_series:
                    metered.append(_cut(by_minute.read(grid.meter_series, "actual", first, last), first, last))
                if influx:
                    recorded.append(_cut(read_import(influx, site.name, name, first, last), first, last))
            readings = [_joined(metered), _joined(recorded)]
            metered_until = float(readings[0].ends.max(initial=start))
            for charge in grid.on_demand(site.facts):
                if (key := (name, charge.name)) in request.since:
                    stored = read_corrections(influx, site.name, *key, start, end) if influx else []
                    corrections = list(dict.fromkeys([*stored, *request.corrections.get(key, ())]))
                    by_period = rebuilt(charge, request.since[key], end, readings, corrections)
                    found[key] = ReadPeaks(by_period, metered_until)
    return found


def _cut(samples: Samples, start: int, end: int) -> Samples:
    return Samples(np.maximum(samples.starts, start), np.minimum(samples.ends, end), samples.values)


def _joined(pieces: Sequence[Samples]) -> Samples:
    pieces = pieces or [Samples()]
    return Samples(*(np.concatenate([getattr(piece, key) for piece in pieces]) for key in ("starts", "ends", "values")))
