"""The building blocks of a site file: its base class and its scalar types."""

import re
from datetime import date, time
from typing import Annotated
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError, available_timezones

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, PlainSerializer, WithJsonSchema

from gridhelm.models.core.errors import suggest

MINUTE, HOUR, DAY = 60, 3600, 86400
_UNIT_SECONDS = {"d": DAY, "h": HOUR, "min": MINUTE, "s": 1}
_DURATION_PART = r"(\d+(?:\.\d+)?) ?(d|h|min|s) ?"
_LONGEST_DURATION = 36500 * DAY
DURATION_SCHEMA = {"anyOf": [{"type": "string", "pattern": f"^({_DURATION_PART})+$"}, {"const": 0}]}


class Spec(BaseModel):
    """A section of a user's file. Unknown keys and non-finite numbers are errors."""

    model_config = ConfigDict(
        extra="forbid",
        frozen=True,
        allow_inf_nan=False,
        use_attribute_docstrings=True,
        serialize_by_alias=True,
        defer_build=True,
    )


def parse_duration(text: object) -> int:
    """Seconds in '30s', '15min', '2h', '1d' or '1h30min'."""
    if text == 0 and not isinstance(text, bool):
        return 0
    if not isinstance(text, str) or not re.fullmatch(f"(?:{_DURATION_PART})+", text.strip()):
        raise ValueError("a duration needs a number and a unit, such as 30s, 15min, 2h or 1d")
    seconds = sum(float(number) * _UNIT_SECONDS[unit] for number, unit in re.findall(_DURATION_PART, text))
    if seconds > _LONGEST_DURATION:
        raise ValueError("a duration may be at most 100 years")
    return round(seconds)


def format_duration(seconds: float) -> str:
    whole = round(seconds)
    unit, size = next((unit, size) for unit, size in _UNIT_SECONDS.items() if whole % size == 0)
    return f"{whole // size}{unit}" if whole else "0s"


def _parse_clock_time(text: object) -> time:
    if isinstance(text, time):
        return text
    match = re.fullmatch(r"([01]?\d|2[0-3]|24(?=:00)):([0-5]\d)(?::00)?", text) if isinstance(text, str) else None
    if not match:
        raise ValueError('a time of day is written as "HH:MM", such as "14:00"')
    return time(int(match[1]) % 24, int(match[2]))


def _parse_day(text: object) -> date:
    try:
        day = text if type(text) is date else date.fromisoformat(str(text))
    except ValueError:
        raise ValueError("a date is written as YYYY-MM-DD, such as 2026-01-15") from None
    if not 1970 <= day.year <= 2200:
        raise ValueError("the year must lie between 1970 and 2200")
    return day


def _check_name(name: str) -> str:
    if not re.fullmatch(r"[A-Za-z0-9_-]{1,64}", name):
        raise ValueError("a name becomes a topic and a tag: use 1 to 64 letters, digits, '_' and '-'")
    return name


def _check_currency(code: str) -> str:
    if not re.fullmatch(r"[A-Z]{3}", code):
        raise ValueError("a currency is a code of three capitals, such as EUR or USD")
    return code


def _check_zone(name: str) -> str:
    try:
        ZoneInfo(name)
    except (ZoneInfoNotFoundError, ValueError, OSError):
        raise ValueError(f"'{name}' is no IANA time zone. {suggest(name, sorted(available_timezones()))}") from None
    return name


def _check_fraction(value: float) -> float:
    if value > 1:
        raise ValueError(f"an efficiency is a fraction of at most 1: for {value:g} % write {value / 100:g}")
    return value


def _refuse_flag(value: object) -> object:
    if isinstance(value, bool):
        raise ValueError("a number is needed here, not true or false")
    return value


Duration = Annotated[
    int,  # seconds
    BeforeValidator(parse_duration),
    PlainSerializer(format_duration),
    WithJsonSchema(DURATION_SCHEMA),
]
ClockTime = Annotated[
    time,
    BeforeValidator(_parse_clock_time),
    PlainSerializer(lambda value: f"{value:%H:%M}"),
    WithJsonSchema({"type": "string", "pattern": r"^\d{1,2}:\d{2}(:00)?$"}),
]
Day = Annotated[date, BeforeValidator(_parse_day)]
Name = Annotated[str, AfterValidator(_check_name)]
Currency = Annotated[str, AfterValidator(_check_currency)]
ZoneName = Annotated[str, AfterValidator(_check_zone)]
Number = Annotated[float, Field(ge=-1e12, le=1e12), BeforeValidator(_refuse_flag)]
NonNegative = Annotated[float, Field(ge=0, le=1e12), BeforeValidator(_refuse_flag)]
Positive = Annotated[float, Field(gt=0, le=1e12), BeforeValidator(_refuse_flag)]
Percent = Annotated[float, Field(ge=0, le=100), BeforeValidator(_refuse_flag)]
Efficiency = Annotated[Positive, AfterValidator(_check_fraction)]
