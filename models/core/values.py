"""Keys that may vary in time: a number, a series, or a time-of-use table."""

from collections.abc import Iterator, Mapping
from datetime import time
from typing import Annotated, Literal, get_args
from zoneinfo import ZoneInfo

import numpy as np
from pydantic import BaseModel, BeforeValidator, Discriminator, Field, Tag

from gridhelm.models.core.arrays import Flags, Floats, Ints
from gridhelm.models.core.errors import KeyPath
from gridhelm.models.core.spec import DAY, HOUR, MINUTE, ClockTime, Name, Number, Spec, ZoneName
from gridhelm.models.core.timeline import Timeline, wall_clock
from gridhelm.models.core.units import Quantity

Weekday = Literal["mon", "tue", "wed", "thu", "fri", "sat", "sun"]
WEEKDAYS: tuple[Weekday, ...] = get_args(Weekday)


class SeriesRef(Spec):
    """`scale` and `offset` apply after the series is converted to kW, or to currency per kWh."""

    series: Name
    scale: Number = 1
    offset: Number = 0


class Window(Spec):
    """Recurring local hours. A window over midnight belongs to the day on which it opens."""

    start: ClockTime = Field(time(), alias="from")
    end: ClockTime = Field(time(), alias="to")
    days: tuple[Weekday, ...] = WEEKDAYS
    months: tuple[Annotated[int, Field(ge=1, le=12)], ...] = tuple(range(1, 13))

    def holds(self, local_seconds: Ints) -> Flags:
        opens, closes = (clock.hour * HOUR + clock.minute * MINUTE for clock in (self.start, self.end))
        day, since_opening = np.divmod(local_seconds - opens, DAY)
        weekday = (day + 3) % 7  # the epoch was a Thursday
        month = day.astype("datetime64[D]").astype("datetime64[M]").astype(np.int64) % 12 + 1
        return np.asarray(
            (since_opening < ((closes - opens) % DAY or DAY))
            & np.isin(weekday, [WEEKDAYS.index(name) for name in self.days])
            & np.isin(month, self.months)
        )


class TariffPeriod(Window):
    price: Number


class TimeOfUse(Spec):
    """A price by local time. The first period that matches wins."""

    default: Number
    periods: tuple[TariffPeriod, ...]
    timezone: ZoneName | None = None
    """The zone of the periods' times, where it is not the site's."""

    def mean_over(self, timeline: Timeline) -> Floats:
        zone = ZoneInfo(self.timezone) if self.timezone else timeline.zone
        return timeline.mean_of(lambda moments: self._prices_at(wall_clock(moments, zone)))

    def _prices_at(self, local: Ints) -> Floats:
        prices = np.full(len(local), float(self.default))
        for period in reversed(self.periods):
            prices[period.holds(local)] = period.price
        return prices


def _form(value: object) -> str:
    if isinstance(value, TimeOfUse) or (isinstance(value, Mapping) and {"default", "periods"} & value.keys()):
        return "<table>"
    return "<series>" if isinstance(value, SeriesRef | Mapping) else "<number>"


def _expand_name(value: object) -> object:
    return {"series": value} if isinstance(value, str) else value


Value = Annotated[
    Annotated[Number, Tag("<number>")] | Annotated[SeriesRef, Tag("<series>")] | Annotated[TimeOfUse, Tag("<table>")],
    Discriminator(_form),
    BeforeValidator(_expand_name, json_schema_input_type=float | str | SeriesRef | TimeOfUse),
]
"""Annotate a field of this type with its `Quantity`, and the site checks the unit of the series that it names."""

Power = Annotated[Value, Quantity.POWER]
Price = Annotated[Value, Quantity.PRICE]
OptionalPrice = Annotated[Value | None, Quantity.PRICE]
Emissions = Annotated[Value, Quantity.EMISSIONS]


def evaluate(value: Value, series: Mapping[str, Floats], timeline: Timeline) -> Floats:
    """The value in each step. Where the series holds a row for each scenario, so does the result."""
    if isinstance(value, SeriesRef):
        return series[value.series] * value.scale + value.offset
    if isinstance(value, TimeOfUse):
        return value.mean_over(timeline)
    return np.full(len(timeline), float(value))


def varying_keys(section: object, path: KeyPath = ()) -> Iterator[tuple[KeyPath, Value, Quantity]]:
    """Every `Value` that is set anywhere in a section, with where it stands and what it must measure."""
    if isinstance(section, BaseModel):
        for key, field in type(section).model_fields.items():
            value, place = getattr(section, key), (*path, field.alias or key)
            quantity = next((note for note in field.metadata if isinstance(note, Quantity)), None)
            if quantity is None:
                yield from varying_keys(value, place)
            elif value is not None:
                yield place, value, quantity
    elif isinstance(section, Mapping | tuple | list):
        for step, item in section.items() if isinstance(section, Mapping) else enumerate(section):
            yield from varying_keys(item, (*path, step))
