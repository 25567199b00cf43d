"""A series in InfluxDB."""

from collections.abc import Callable
from typing import TYPE_CHECKING

from gridhelm.adapters.sources.source import HOLD_MEND, Source
from gridhelm.adapters.text_file import quote
from gridhelm.models.core.samples import Samples
from gridhelm.models.core.units import Unit
from gridhelm.models.settings.influx import InfluxSource

if TYPE_CHECKING:
    from gridhelm.adapters.influx import Influx

INFLUX = "InfluxDB"


class InfluxField(Source):
    def __init__(self, spec: InfluxSource, unit: Unit, connection: Callable[[], "Influx"], step: int) -> None:
        self._spec, self._unit, self._connection, self._step = spec, unit, connection, step
        self.server = INFLUX

    def __str__(self) -> str:
        return f"measurement {quote(self._spec.measurement)}"

    def read(self, start: float, end: float) -> Samples:
        return self._connection().read(self._spec, self._unit, int(start), int(end), self._step)

    def why_missing(self, start: float, end: float, has_some: bool) -> str:
        return HOLD_MEND if has_some else self._connection().why_empty(self._spec)
