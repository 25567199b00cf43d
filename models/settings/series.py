"""A named series: its unit and its sources."""

from collections.abc import Mapping
from datetime import timedelta
from functools import cached_property
from typing import Annotated, Self
from zoneinfo import ZoneInfo

from pydantic import Discriminator, Tag, field_validator, model_validator

from gridhelm.models.core.errors import SpecError
from gridhelm.models.core.spec import ClockTime, Spec
from gridhelm.models.core.timeline import local_date, local_moment, midnight
from gridhelm.models.core.units import Unit, parse_unit
from gridhelm.models.settings.file_source import FileSource
from gridhelm.models.settings.influx import InfluxSource


def _kind(source: object) -> str:
    in_file = isinstance(source, FileSource) or (isinstance(source, Mapping) and {"file", "column"} & source.keys())
    return "<file>" if in_file else "<influx>"


AnySource = Annotated[
    Annotated[FileSource, Tag("<file>")] | Annotated[InfluxSource, Tag("<influx>")], Discriminator(_kind)
]


class SeriesSpec(Spec):
    unit: str
    published: ClockTime | None = None
    """A day's values are known from this local time on the day before. Absent: always."""
    forecast: AnySource | None = None
    actual: AnySource | None = None

    @field_validator("unit")
    @classmethod
    def _check_unit(cls, unit: str) -> str:
        parse_unit(unit)
        return unit

    @model_validator(mode="after")
    def _check_sources(self) -> Self:
        if not self.sources:
            raise ValueError("a series needs a 'forecast' source, an 'actual' source, or both")
        for side, source in self.sources.items():
            if source.counter and not self.conversion.per_row:
                raise SpecError((side, "counter"), f"a counter is in Wh, kWh or MWh, not in {self.unit}")
        return self

    @cached_property
    def conversion(self) -> Unit:
        return parse_unit(self.unit)

    @property
    def sources(self) -> dict[str, AnySource]:
        return {side: source for side, source in (("forecast", self.forecast), ("actual", self.actual)) if source}

    @property
    def sides_in_influx(self) -> list[str]:
        return [side for side, source in self.sources.items() if isinstance(source, InfluxSource)]

    def published_until(self, now: float, zone: ZoneInfo) -> float:
        """The end of the forecast that is public at `now`."""
        if self.published is None:
            return float("inf")
        today = local_date(now, zone)
        days_known = 2 if now >= local_moment(today, self.published, zone) else 1
        return midnight(today + timedelta(days=days_known), zone)
