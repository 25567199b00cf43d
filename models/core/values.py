"""Keys that may vary in time: a number, a series, or a table of windows."""

from collections.abc import Iterator, Mapping
from datetime import time
from typing import Annotated, Any, Literal, Self, TypeVar, cast, get_args
from weakref import WeakKeyDictionary
from zoneinfo import ZoneInfo

import numpy as np
from pydantic import AfterValidator, BaseModel, BeforeValidator, Discriminator, Field, PrivateAttr, Tag, model_validator

from gridhelm.models.core.arrays import Flags, Floats, Ints
from gridhelm.models.core.errors import KeyPath, SpecError
from gridhelm.models.core.holidays import Holidays
from gridhelm.models.core.spec import DAY, HOUR, MINUTE, ClockTime, Name, Number, Spec, ZoneName
from gridhelm.models.core.timeline import Timeline, wall_clock
from gridhelm.models.core.units import Quantity

DayKind = Literal["mon", "tue", "wed", "thu", "fri", "sat", "sun", "holiday"]
DAY_KINDS: tuple[DayKind, ...] = get_args(DayKind)
SectionT = TypeVar("SectionT")

_MEANS: WeakKeyDictionary[Timeline, dict[int, tuple["TimeOfUse", Floats]]] = WeakKeyDictionary()
"""A cycle asks for a table's means dozens of times. Each table is kept beside them, so that its id stays its own."""


class Window(Spec):
    """Recurring local hours. A window over midnight belongs to the day on which it opens."""

    start: ClockTime = Field(time(), alias="from")
    end: ClockTime = Field(time(), alias="to")
    days: tuple[DayKind, ...] = DAY_KINDS
    """A holiday counts as `holiday`, and not as its weekday."""
    months: tuple[Annotated[int, Field(ge=1, le=12)], ...] = tuple(range(1, 13))
    _holidays: Holidays | None = PrivateAttr(None)

    @property
    def opens_s(self) -> int:
        return self.start.hour * HOUR + self.start.minute * MINUTE

    @property
    def length_s(self) -> int:
        """By the wall clock."""
        return (self.end.hour * HOUR + self.end.minute * MINUTE - self.opens_s) % DAY or DAY

    def opens_on(self, days: Ints) -> Flags:
        """Local days are counted from the epoch."""
        kinds = (days + 3) % 7  # the epoch was a Thursday
        if self._holidays and self.days != DAY_KINDS:
            kinds = np.where(self._holidays.holds(days), DAY_KINDS.index("holiday"), kinds)
        months = days.astype("datetime64[D]").astype("datetime64[M]").astype(np.int64) % 12 + 1
        return np.isin(kinds, [DAY_KINDS.index(name) for name in self.days]) & np.isin(months, self.months)

    def holds(self, local_seconds: Ints) -> Flags:
        days, since_opening = np.divmod(local_seconds - self.opens_s, DAY)
        if not len(days):
            return np.zeros(0, dtype=bool)
        first = days.min()
        return np.asarray(
            (since_opening < self.length_s) & self.opens_on(np.arange(first, days.max() + 1))[days - first]
        )


def observing(section: SectionT, holidays: Holidays | None) -> SectionT:
    """The section with every window in it told of the site's holidays. What needs no change is not copied."""
    if isinstance(section, Window):
        if section._holidays == holidays:
            return section
        window = section.model_copy()
        window._holidays = holidays
        return window
    if not isinstance(section, BaseModel | dict | tuple):
        return section
    parts: dict[Any, Any] = dict(enumerate(section) if isinstance(section, tuple) else section)
    changed = {key: new for key, part in parts.items() if (new := observing(part, holidays)) is not part}
    if not changed:
        return section
    if isinstance(section, BaseModel):
        return section.model_copy(update=changed)
    return cast(SectionT, tuple((parts | changed).values()) if isinstance(section, tuple) else parts | changed)


class TariffPeriod(Window):
    price: Number | None = None
    value: Number | None = None
    """In place of `price`, in the table of a key that is no price."""

    @model_validator(mode="after")
    def _check_amount(self) -> Self:
        if (self.price is None) == (self.value is None):
            raise SpecError((), "a period needs either 'price', or 'value' where the key is no price")
        return self

    @property
    def amount(self) -> float:
        return self.price or self.value or 0


class TimeOfUse(Spec):
    """A price or another value by local time. The first period that matches wins."""

    default: Number
    periods: tuple[TariffPeriod, ...]
    timezone: ZoneName | None = None
    """The zone of the periods' times, where it is not the site's."""

    @property
    def amounts(self) -> list[float]:
        """All that it can give."""
        return [self.default, *(period.amount for period in self.periods)]

    def mean_over(self, timeline: Timeline) -> Floats:
        known = _MEANS.setdefault(timeline, {})
        if id(self) not in known:
            zone = ZoneInfo(self.timezone) if self.timezone else timeline.zone
            known[id(self)] = self, timeline.mean_of(lambda moments: self._amounts_at(wall_clock(moments, zone)))
        return known[id(self)][1].copy()

    def highest_over(self, timeline: Timeline) -> Floats:
        zone = ZoneInfo(self.timezone) if self.timezone else timeline.zone
        cuts = np.union1d(timeline.starts, np.arange(-(-timeline.start // MINUTE) * MINUTE, timeline.end, MINUTE))
        return np.maximum.reduceat(self._amounts_at(wall_clock(cuts, zone)), np.searchsorted(cuts, timeline.starts))

    def at(self, moment: float, zone: ZoneInfo) -> float:
        local = wall_clock(np.array([int(moment)]), ZoneInfo(self.timezone) if self.timezone else zone)
        return float(self._amounts_at(local)[0])

    def _amounts_at(self, local: Ints) -> Floats:
        amounts = np.full(len(local), float(self.default))
        for period in reversed(self.periods):
            amounts[period.holds(local)] = period.amount
        return amounts


class SeriesRef(Spec):
    """`scale` and `offset` apply after the series is converted to kW, or to currency per kWh."""

    series: Name
    scale: Number = 1
    addend: Annotated[
        Annotated[Number, Tag("<number>")] | Annotated[TimeOfUse, Tag("<table>")],
        Discriminator(lambda value: "<table>" if isinstance(value, TimeOfUse | Mapping) else "<number>"),
    ] = Field(0, alias="offset")
    """A number. For a price it may be a table, such as a grid fee by time of use on top of a spot price."""

    @property
    def offset(self) -> float:
        """Of a table, the default. `evaluate` gives a price in each step."""
        return self.addend.default if isinstance(self.addend, TimeOfUse) else self.addend


def table_of(value: float | SeriesRef | TimeOfUse) -> TimeOfUse | None:
    """The part of a value that follows the calendar."""
    part = value.addend if isinstance(value, SeriesRef) else value
    return part if isinstance(part, TimeOfUse) else None


def check_table(value: float | SeriesRef | TimeOfUse, quantity: Quantity, path: KeyPath) -> None:
    table = table_of(value)
    if quantity == Quantity.PRICE or table is None:
        return
    if table is not value:
        raise SpecError(
            (*path, "offset"), f"only a price can add a table, and this key needs {quantity}. Give a number"
        )
    for index, period in enumerate(table.periods):
        if period.price is not None:
            raise SpecError((*path, "periods", index, "price"), f"this key needs {quantity}: write 'value' here")


def _form(value: object) -> str:
    if isinstance(value, TimeOfUse) or (isinstance(value, Mapping) and {"default", "periods"} & value.keys()):
        return "<table>"
    return "<series>" if isinstance(value, SeriesRef | Mapping) else "<number>"


def _expand_name(value: object) -> object:
    return {"series": value} if isinstance(value, str) else value


def stated_amounts(value: float | SeriesRef | TimeOfUse | None) -> list[float]:
    """The numbers that the site file itself gives, a table's default first. A series has none."""
    if isinstance(value, TimeOfUse):
        return value.amounts
    return [] if value is None or isinstance(value, SeriesRef) else [value]


def _refuse_negative(value: float | SeriesRef | TimeOfUse | None) -> object:
    if any(amount < 0 for amount in stated_amounts(value)):
        raise ValueError("a limit must be at least 0")
    return value


Value = Annotated[
    Annotated[Number, Tag("<number>")] | Annotated[SeriesRef, Tag("<series>")] | Annotated[TimeOfUse, Tag("<table>")],
    Discriminator(_form),
    BeforeValidator(_expand_name, json_schema_input_type=float | str | SeriesRef | TimeOfUse),
]
"""Annotate a field of this type with its `Quantity`, and the site checks the unit of the series that it names."""

Power = Annotated[Value, Quantity.POWER]
OptionalLimit = Annotated[Value | None, Quantity.POWER, AfterValidator(_refuse_negative)]
Price = Annotated[Value, Quantity.PRICE]
OptionalPrice = Annotated[Value | None, Quantity.PRICE]
Emissions = Annotated[Value, Quantity.EMISSIONS]


def evaluate(value: Value, series: Mapping[str, Floats], timeline: Timeline) -> Floats:
    """The value in each step. Where the series holds a row for each scenario, so does the result."""
    if isinstance(value, SeriesRef):
        return series[value.series] * value.scale + evaluate(value.addend, series, timeline)
    if isinstance(value, TimeOfUse):
        return value.mean_over(timeline)
    return np.full(len(timeline), float(value))


def scaled(value: Value, factor: float) -> Value:
    if isinstance(value, SeriesRef):
        return value.model_copy(update={"scale": factor * value.scale, "addend": scaled(value.addend, factor)})
    if isinstance(value, TimeOfUse):
        periods = (each.model_copy(update={"price": None, "value": factor * each.amount}) for each in value.periods)
        return value.model_copy(update={"default": factor * value.default, "periods": tuple(periods)})
    return factor * value


def highest(value: Value | None) -> float:
    """The most that a limit is at any time. Infinite where there is none, or where a series gives it."""
    if isinstance(value, TimeOfUse):
        return max(value.amounts)
    return np.inf if value is None or isinstance(value, SeriesRef) else value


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
