"""Series that are worked out from a description."""

import math
from collections.abc import Callable
from zoneinfo import ZoneInfo

import numpy as np

from gridhelm.adapters.sources.source import Source
from gridhelm.models.core.arrays import Ints
from gridhelm.models.core.errors import InputError
from gridhelm.models.core.issues import Issue
from gridhelm.models.core.samples import Samples
from gridhelm.models.core.spec import DAY, MINUTE
from gridhelm.models.forecasting.standard_load import standard_load_kw
from gridhelm.models.settings.computed import RoofSource, YearlySource

_CELL = 15 * MINUTE
_USUAL_AIR_C = 15.0


def _cells(start: float, end: float) -> Ints:
    return _CELL * np.arange(int(start // _CELL), math.ceil(end / _CELL) + 1)


class StandardLoad(Source):
    def __init__(self, spec: YearlySource, zone: ZoneInfo) -> None:
        self._spec, self._zone = spec, zone

    def __str__(self) -> str:
        return "the standard load"

    def read(self, start: float, end: float) -> Samples:
        edges = _cells(start, end)
        return Samples.on(edges, standard_load_kw(self._spec, edges[:-1], self._zone))

    def why_missing(self, start: float, end: float, has_some: bool) -> str:
        return ""


class RoofYield(Source):
    """`weather` gives the source of a series' forecast by its name."""

    def __init__(self, spec: RoofSource, weather: Callable[[str], Source]) -> None:
        self._spec, self._sun = spec, weather(spec.irradiance)
        self._air = weather(spec.temperature) if spec.temperature else None
        self.server, self.gap_error = self._sun.server, self._sun.gap_error

    def __str__(self) -> str:
        return f"the roof's irradiance '{self._spec.irradiance}'"

    def read(self, start: float, end: float) -> Samples:
        return self._power(self._sun.read(start, end), self._temperature(start, end)).between(start, end)

    def issues(self, start: float, end: float) -> list[Issue]:
        """Those of the irradiance, each with the temperature as it was then known."""
        air_issues = self._air.issues(start, end) if self._air else []
        air = Samples() if air_issues else self._temperature(start, end)
        found = []
        for issued, sun in self._sun.issues(start, end):
            while air_issues and air_issues[0].issued <= issued + MINUTE:  # they are fetched side by side
                air = air.overlaid(air_issues.pop(0).samples)
            found.append(Issue(issued, self._power(sun, air)))
        return found

    def why_missing(self, start: float, end: float, has_some: bool) -> str:
        return self._sun.why_missing(start, end, has_some)

    def _temperature(self, start: float, end: float) -> Samples:
        return self._air.read(start, end) if self._air else Samples()

    def _power(self, sun: Samples, air: Samples) -> Samples:
        try:
            from gridhelm.models.forecasting.roof import roof_power_kw  # pvlib is an extra, and slow to import
        except ModuleNotFoundError as error:
            raise InputError(f"a roof needs {error.name}. Install gridhelm with its extra: '.[solar]'.") from None
        if not len(sun):
            return sun
        edges = _cells(sun.starts[0], sun.ends[-1])
        air = air.between(edges[0] - DAY, edges[-1] + DAY)
        # Ten degrees move the yield by 4 %, so a gap in the temperature is no reason to have no forecast.
        air_c = np.full(len(edges) - 1, _USUAL_AIR_C)
        if len(air):
            air_c = np.interp(edges[:-1] + _CELL / 2, (air.starts + air.ends) / 2, air.values)
        return Samples.on(edges, roof_power_kw(self._spec, sun, air_c, edges))
