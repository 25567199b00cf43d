"""A named series: its unit and its sources."""

from collections.abc import Mapping
from functools import cached_property
from typing import Annotated, Self
from zoneinfo import ZoneInfo

from pydantic import BaseModel, Discriminator, Field, Tag, field_validator, model_validator

from gridhelm.models.core.errors import KeyPath, SpecError, suggest
from gridhelm.models.core.spec import ClockTime, Name, Spec
from gridhelm.models.core.units import EXAMPLE_UNITS, Quantity, Unit, parse_unit
from gridhelm.models.settings.computed import RoofSource, TypedSource, YearlySource
from gridhelm.models.settings.feeds import AnyFeed, Feed, Publication
from gridhelm.models.settings.file_source import FileSource
from gridhelm.models.settings.influx import InfluxSource

_KIND_BY_KEY = {"feed": "<feed>", "roof": "<roof>", "yearly_kwh": "<yearly>", "file": "<file>", "column": "<file>"}


def _kind(source: object) -> str:
    keys = type(source).model_fields if isinstance(source, BaseModel) else source if isinstance(source, Mapping) else ()
    return next((kind for key, kind in _KIND_BY_KEY.items() if key in keys), "<influx>")


AnySource = Annotated[
    Annotated[FileSource, Tag("<file>")]
    | Annotated[InfluxSource, Tag("<influx>")]
    | Annotated[AnyFeed, Field(discriminator="feed"), Tag("<feed>")]
    | Annotated[RoofSource, Tag("<roof>")]
    | Annotated[YearlySource, Tag("<yearly>")],
    Discriminator(_kind),
]


class SeriesSpec(Spec):
    unit: str = ""
    """Of the values in its sources. A named feed, a roof and a yearly consumption know their own."""
    published: ClockTime | None = None
    """A day's values are known from this local time on the day before. Absent: always."""
    forecast: AnySource | None = None
    actual: AnySource | None = None
    weather: Annotated[tuple[Name, ...], Field(max_length=10)] = ()
    """Series whose forecasts may help to forecast this one. Each is used only while it does."""

    @field_validator("unit")
    @classmethod
    def _check_unit(cls, unit: str) -> str:
        parse_unit(unit)
        return unit

    @model_validator(mode="after")
    def _check_sources(self) -> Self:
        if not self.sources:
            raise ValueError("a series needs a 'forecast' source, an 'actual' source, or both")
        own_units = [source.own_unit if isinstance(source, TypedSource) else None for source in self.sources.values()]
        if not self.unit:
            if None in own_units:
                raise ValueError("it lacks the key 'unit'. Add it")
            vars(self)["unit"] = own_units[0]
        if isinstance(self.actual, RoofSource | YearlySource):
            raise SpecError(("actual",), "this is an estimate, and no measurement. Make it the 'forecast'")
        if self.weather and self.conversion.quantity not in (Quantity.POWER, Quantity.WIND_SPEED, Quantity.IRRADIANCE):
            raise SpecError(("weather",), "the weather can be an input for a power, a wind speed or an irradiance")
        for (side, source), own_unit in zip(self.sources.items(), own_units, strict=True):
            if own_unit and (quantity := parse_unit(own_unit).quantity) != self.conversion.quantity:
                raise SpecError((side,), f"this gives {quantity}, but the series is in {self.unit}")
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

    @property
    def feeds(self) -> dict[str, Feed]:
        return {side: source for side, source in self.sources.items() if isinstance(source, Feed)}

    @property
    def follows_the_clock(self) -> bool:
        """Its forecast is for the present, whenever that is: nobody has to keep it up to date."""
        return isinstance(self.forecast, TypedSource)

    @property
    def feed_currencies(self) -> set[str]:
        units = (parse_unit(feed.own_unit) for feed in self.feeds.values() if feed.own_unit)
        return {unit.currency for unit in units if unit.currency}

    @property
    def inputs(self) -> list[tuple[KeyPath, str, Quantity | None]]:
        """The other series that it names: where, which, and what that must measure."""
        of_source = self.forecast.inputs if isinstance(self.forecast, TypedSource) else {}
        return [
            *((("forecast", key), name, quantity) for key, (name, quantity) in of_source.items()),
            *((("weather", place), name, None) for place, name in enumerate(self.weather)),
        ]

    def publication(self, zone: ZoneInfo) -> Publication | None:
        """When its forecast appears: as the file says, or else as its feed is known to."""
        if self.published is not None:
            return Publication(self.published, zone)
        return self.forecast.publication if isinstance(self.forecast, Feed) else None

    def published_until(self, now: float, zone: ZoneInfo) -> float:
        """The end of the forecast that is public at `now`. A feed's values tell that by arriving."""
        return float("inf") if self.published is None else Publication(self.published, zone).known_until(now)


def check_inputs(series: Mapping[str, SeriesSpec]) -> None:
    """Raises a `SpecError` where one series names another that cannot serve it."""
    for name, spec in series.items():
        for path, other, quantity in spec.inputs:
            place = ("series", name, *path)
            if other not in series or other == name:
                raise SpecError(place, f"there is no other series '{other}'. {suggest(other, series.keys() - {name})}")
            if series[other].forecast is None:
                raise SpecError(place, f"series '{other}' has no 'forecast', and so says nothing of the future")
            if quantity and series[other].conversion.quantity != quantity:
                mend = f"Use a series in {EXAMPLE_UNITS[quantity]}"
                raise SpecError(place, f"this key needs {quantity}, but '{other}' is in {series[other].unit}. {mend}")
