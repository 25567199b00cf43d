"""What messages mean. Each reader raises `PayloadError` and nothing else, whatever the bytes."""

import math
from collections.abc import Collection
from dataclasses import dataclass
from datetime import datetime
from typing import Any
from zoneinfo import ZoneInfo

from pydantic_core import from_json, to_json

from gridhelm.adapters.mqtt.inbox import LARGEST_PAYLOAD
from gridhelm.adapters.text_file import printable, quote
from gridhelm.models.core.errors import suggest
from gridhelm.models.core.setpoints import Setpoint
from gridhelm.models.core.spec import parse_duration
from gridhelm.models.core.state import Reading
from gridhelm.models.core.timeline import iso

LONGEST_ID = 64
_FLAGS = ("running", "available")
_YEARS = range(1970, 2201)


class PayloadError(ValueError):
    """A message is refused. The text is for its sender."""


def dump(document: object) -> str:
    return to_json(document, inf_nan_mode="null").decode()


def check_size(payload: bytes) -> None:
    if len(payload) > LARGEST_PAYLOAD:
        raise PayloadError(f"the payload is larger than {LARGEST_PAYLOAD // 1024} kB")


def load(payload: bytes) -> object:
    """A JSON document, or a bare word. The parser refuses deep nesting by itself."""
    check_size(payload)
    payload = payload.removeprefix(b"\xef\xbb\xbf").strip(b"\0 \t\r\n")
    if not payload:
        raise PayloadError("the payload is empty")
    try:
        return payload.decode() if payload.isalpha() and payload not in (b"true", b"false") else from_json(payload)
    except ValueError as error:
        raise PayloadError(f"the payload is not JSON: {printable(str(error))}") from None


@dataclass(frozen=True)
class Fields:
    """A JSON object, read key by key. A key that is absent or null gives None."""

    values: dict[str, Any]
    zone: ZoneInfo

    def allow(self, keys: Collection[str]) -> None:
        for key in self.values:
            if key not in keys:
                raise PayloadError(f"the key {quote(key)} does not apply here. {suggest(key[:LONGEST_ID], keys)}")

    def _wrong(self, key: str, wanted: str) -> PayloadError:
        return PayloadError(f"{key}: {quote(self.values[key])} is not {wanted}")

    def number(self, key: str) -> float | None:
        if (value := self.values.get(key)) is None:
            return None
        if type(value) not in (int, float) or not abs(value) < 1e15:
            raise self._wrong(key, "a finite number")
        return float(value)

    def flag(self, key: str) -> bool | None:
        if (value := self.values.get(key)) is None:
            return None
        if value not in (True, False):  # 1 and 0 pass too
            raise self._wrong(key, "true or false")
        return bool(value)

    def label(self, key: str) -> str | None:
        if (value := self.values.get(key)) is None:
            return None
        if type(value) not in (str, int) or not 0 < len(str(value)) <= LONGEST_ID or not str(value).isprintable():
            raise self._wrong(key, f"a text of 1 to {LONGEST_ID} printable characters")
        return str(value)

    def names(self, key: str) -> tuple[str, ...] | None:
        if (value := self.values.get(key)) is None:
            return None
        names = [value] if isinstance(value, str) else value
        if not (isinstance(names, list) and names and all(isinstance(name, str) for name in names)):
            raise self._wrong(key, "a list of names")
        return tuple(dict.fromkeys(names))

    def duration(self, key: str) -> int | None:
        if (value := self.values.get(key)) is None:
            return None
        try:
            return parse_duration(str(value)[:LONGEST_ID])
        except ValueError:
            raise self._wrong(key, "a duration such as 30s, 15min or 2h") from None

    def moment(self, key: str) -> float | None:
        """ISO 8601, in the site's zone if it has no offset; or seconds or milliseconds since the epoch."""
        if (value := self.values.get(key)) is None:
            return None
        try:
            if isinstance(value, str):
                moment = datetime.fromisoformat(value)
            else:
                count = self.number(key) or 0
                moment = datetime.fromtimestamp(count / 1000 if count > 1e11 else count, self.zone)
            if moment.year not in _YEARS:
                raise ValueError
        except (ValueError, OverflowError, OSError):
            raise self._wrong(key, "a time such as 2026-01-15T14:00+01:00") from None
        if moment.tzinfo is None:
            moment = moment.replace(tzinfo=self.zone)
            if moment.utcoffset() != moment.replace(fold=1).utcoffset():
                raise PayloadError(f"{key}: the clocks in {self.zone.key} skip or repeat {quote(value)}. Add an offset")
        return moment.timestamp()


@dataclass(frozen=True)
class Report:
    """One telemetry message."""

    reading: Reading
    time: float | None = None
    faults: tuple[str, ...] = ()
    """About the fields that were unreadable. The others still count."""
    unknown: tuple[str, ...] = ()
    """The fields that the device says it does not know, as against those that it left out."""


def read_telemetry(payload: bytes, zone: ZoneInfo) -> Report:
    document = load(payload)
    if not isinstance(document, dict):
        raise PayloadError('telemetry is a JSON object, such as {"power_kw": 12.5}')
    fields = Fields(document, zone)
    if not document.keys() & Reading.model_fields.keys():
        raise PayloadError(f"the payload has none of the keys {', '.join(Reading.model_fields)}")
    values: dict[str, Any] = {}
    faults = []
    for key in Reading.model_fields:
        try:
            values[key] = fields.flag(key) if key in _FLAGS else fields.number(key)
        except PayloadError as fault:
            faults.append(str(fault))
    unknown = tuple(key for key in values if key in document and document[key] is None)
    return Report(Reading(**values), fields.moment("time"), tuple(faults), unknown)


def setpoint_json(setpoint: Setpoint) -> dict[str, Any]:
    """With powers to the watt."""

    def rounded(value: Any) -> Any:
        if isinstance(value, dict):
            return {key: rounded(item) for key, item in value.items()}
        return round(value, 3) + 0.0 if isinstance(value, float) else value

    return dict(rounded(setpoint.model_dump(exclude_none=True)))


def write_setpoint(setpoint: Setpoint, seq: int, valid_until: float) -> str:
    return dump(setpoint_json(setpoint) | {"seq": seq, "valid_until": iso(math.floor(valid_until))})


def read_setpoint(payload: bytes) -> tuple[Setpoint, int, float]:
    """The device's side: the setpoint, its `seq`, and its `valid_until`."""
    try:
        document = from_json(payload)
        valid_until = datetime.fromisoformat(document["valid_until"]).timestamp()
        return Setpoint.model_validate(document), int(document["seq"]), valid_until
    except (ValueError, KeyError, TypeError, OverflowError):
        raise PayloadError("the payload is no setpoint") from None
