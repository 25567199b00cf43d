"""Turns telemetry into the series' actual values, so that the forecaster learns even where no source records them."""

from collections import defaultdict, deque
from collections.abc import Iterator, Mapping

import numpy as np

from gridhelm.models.assets import Load, Renewable
from gridhelm.models.core.samples import Samples
from gridhelm.models.core.spec import MINUTE
from gridhelm.models.core.state import Reading
from gridhelm.models.core.values import SeriesRef
from gridhelm.models.site import Site
from gridhelm.scheduler.dispatch.leases import Lease
from gridhelm.scheduler.dispatch.telemetry import Telemetry

_KEPT_MINUTES = 1500  # longer than any step
_AT_THE_CAP = 0.97


class Metering:
    def __init__(self, site: Site) -> None:
        self._site = site
        self._present: dict[str, float] = {}
        self._minutes: dict[str, deque[tuple[int, int, float, float]]] = defaultdict(
            lambda: deque(maxlen=_KEPT_MINUTES)
        )
        """Start, end, seconds measured, and the integral."""

    def observe(self, telemetry: Telemetry, leases: Mapping[str, Lease], now: float) -> None:
        """Where several assets share a series, each has a say by its size."""
        totals: dict[str, list[float]] = defaultdict(lambda: [0.0, 0.0])
        for name, reference in self._references():
            reading = telemetry.reading(name, now)
            if reading and (power_kw := self._unsteered_kw(name, reading, leases.get(name))) is not None:
                totals[reference.series][0] += (power_kw - reference.offset) * np.sign(reference.scale)
                totals[reference.series][1] += abs(reference.scale)
        self._present = {series: total / scale for series, (total, scale) in totals.items()}

    def advance(self, start: float, end: float) -> None:
        """What was last observed has held over the span."""
        end = min(end, start + self._site.daemon.stale_after)
        for series, value in self._present.items() if end > start else ():
            minutes = self._minutes[series]
            for first in range(int(start // MINUTE) * MINUTE, int(np.ceil(end)), MINUTE):
                seconds = min(end, first + MINUTE) - max(start, first)
                _, _, measured_s, integral = minutes.pop() if minutes and minutes[-1][0] == first else (0, 0, 0, 0)
                last = max(first + 1, int(min(end, first + MINUTE)))
                minutes.append((first, last, measured_s + seconds, integral + value * seconds))

    def forget(self) -> None:
        self._minutes.clear()

    def samples(self) -> dict[str, Samples]:
        tables = {series: np.array(minutes).T for series, minutes in self._minutes.items() if minutes}
        return {
            series: Samples(starts.astype(np.int64), ends.astype(np.int64), integrals / seconds)
            for series, (starts, ends, seconds, integrals) in tables.items()
        }

    def _references(self) -> Iterator[tuple[str, SeriesRef]]:
        for name, asset in self._site.assets.items():
            value = asset.demand if isinstance(asset, Load) else asset.available if isinstance(asset, Renewable) else 0
            if isinstance(value, SeriesRef) and value.scale:
                yield name, value

    def _unsteered_kw(self, name: str, reading: Reading, lease: Lease | None) -> float | None:
        """What it would have drawn or given by itself. Forecasts must not learn from a cap or a shift."""
        asset, told = self._site.assets[name], lease.setpoint if lease else None
        if reading.available is False:
            return None
        if isinstance(asset, Renewable) and reading.available_kw is not None:
            return reading.available_kw
        if reading.power_kw is None:
            return None
        if isinstance(asset, Renewable):
            is_capped = told and asset.curtailable and reading.power_kw >= _AT_THE_CAP * told.power_kw
            return None if is_capped else reading.power_kw
        shift_kw = reading.shift_kw if reading.shift_kw is not None else told and told.shift_kw
        shed_kw = reading.shed_kw if reading.shed_kw is not None else told and told.shed_kw
        return reading.power_kw - (shift_kw or 0) + (shed_kw or 0)
