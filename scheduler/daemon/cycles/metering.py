"""Turns telemetry into the series' actual values, so that the forecaster learns even where no source records them."""

from collections import defaultdict, deque
from collections.abc import Iterator, Mapping

import numpy as np

from gridhelm.models.core.samples import Samples
from gridhelm.models.core.spec import MINUTE
from gridhelm.models.core.state import Reading
from gridhelm.models.core.values import SeriesRef
from gridhelm.models.site import Site
from gridhelm.scheduler.dispatch.leases import Lease

_KEPT_MINUTES = 1500  # longer than any step


class SeriesMeter:
    def __init__(self, site: Site) -> None:
        self._site = site
        self._present: dict[str, float] = {}
        self._minutes: dict[str, deque[tuple[int, int, float, float]]] = defaultdict(
            lambda: deque(maxlen=_KEPT_MINUTES)
        )
        """Start, end, seconds measured, and the integral."""

    def observe(self, readings: Mapping[str, Reading], leases: Mapping[str, Lease]) -> None:
        """Where several assets share a series, each has a say by its size."""
        totals: dict[str, list[float]] = defaultdict(lambda: [0.0, 0.0])
        for name, reference in self._references():
            if name not in readings or readings[name].available is False:
                continue
            told = leases[name].setpoint if name in leases else None
            if (power_kw := self._site.profiled[name].unsteered_kw(readings[name], told)) is not None:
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
        for name, device in self._site.profiled.items():
            if isinstance(value := device.profile, SeriesRef) and value.scale:
                yield name, value
