"""Quoting for InfluxQL and line protocol, so that users' text stays text."""

import math
import re
from collections.abc import Mapping

NANOSECONDS = 10**9
LONGEST_TEXT = 2000

FieldValue = float | str | bool | None


def identifier(name: str) -> str:
    return _quoted(name, '"')


def literal(text: str) -> str:
    return _quoted(text, "'")


def _quoted(text: str, mark: str) -> str:
    return mark + text.replace("\\", "\\\\").replace(mark, "\\" + mark).replace("\n", "\\n") + mark


def _bare(name: str, special: str = ",= ") -> str:
    """Line protocol has no escape for a line break or a backslash outside quotes, so they become '_'."""
    return re.sub(f"([{special}])", r"\\\1", re.sub(r"[\x00-\x1f\\]|^#", "_", name))


def series_key(measurement: str, tags: Mapping[str, str | None]) -> str:
    pairs = (f"{_bare(key)}={_bare(value)}" for key, value in sorted(tags.items()) if value)
    return ",".join([_bare(measurement, ", "), *pairs])


def line(key: str, fields: Mapping[str, FieldValue], nanoseconds: int) -> str:
    """One point, or "" if no field is known. Numbers and flags all become floats, so no field ever has two types."""
    pairs = []
    for name, value in fields.items():
        if isinstance(value, str):
            text = re.sub(r"[\x00-\x1f\x7f\ud800-\udfff]", " ", value[:LONGEST_TEXT])
            pairs.append(f"{_bare(name)}={identifier(text)}")
        elif value is not None and math.isfinite(value):
            pairs.append(f"{_bare(name)}={float(value)!r}")
    return f"{key} {','.join(pairs)} {nanoseconds}" if pairs else ""
