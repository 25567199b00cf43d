"""Green Button XML: an Atom feed in which links tie blocks of readings to a meter and to the type of its readings."""

import io
import re
from dataclasses import dataclass
from pathlib import Path
from xml.etree.ElementTree import Element, ParseError

import numpy as np
from defusedxml import DefusedXmlException
from defusedxml.ElementTree import iterparse

from gridhelm.adapters.tables.channels import MeterChannel
from gridhelm.adapters.tables.numbers import LARGEST
from gridhelm.adapters.text_file import decode, quote
from gridhelm.models.core.errors import InputError
from gridhelm.models.core.samples import Samples
from gridhelm.models.core.spec import DAY, HOUR, MINUTE, format_duration

_DIRECTIONS = {"": "delivered", "0": "delivered", "1": "delivered", "19": "received", "4": "net", "20": "total"}
_UNITS = {
    "72": "Wh",
    "38": "W",
    "61": "VA",
    "63": "VAr",
    "71": "VAh",
    "73": "VArh",
    "169": "therms",
    "119": "ft3",
    "42": "m3",
}
_RUNNING_TOTALS = ("1", "2", "3", "9")  # of accumulationBehaviour
_LATEST = 7e9

_Reading = tuple[float, float, float]
"""Start, duration and value."""


@dataclass(frozen=True, eq=False)
class _Entry:
    kind: str
    own: str
    up: str
    related: list[str]
    fields: dict[str, str]
    readings: list[_Reading]

    def holds(self, other: "_Entry") -> bool:
        return other.up in self.related or bool(self.own and (other.own or other.up).startswith(f"{self.own}/"))


def is_green_button(content: bytes) -> bool:
    head = decode(content[:100_000])
    return head.lstrip().startswith("<") and bool(
        re.search(r"naesb\.org/espi|<(\w+:)?(UsagePoint|IntervalBlock)\b", head)
    )


def read_green_button(path: Path, text: str) -> list[MeterChannel]:
    entries = _entries(path, text)
    points, meters, types = (
        [one for one in entries if one.kind == kind] for kind in ("UsagePoint", "MeterReading", "ReadingType")
    )
    order = "".join("t" if one.kind == "ReadingType" else "b" * bool(one.readings) for one in entries)
    streams: dict[tuple[int, _Entry], list[_Reading]] = {}
    latest: dict[str, _Entry] = {}
    for entry in entries:
        latest[entry.kind] = entry
        if not entry.readings:
            continue
        meter = next((one for one in meters if one.holds(entry)), None)
        linked = [one for one in types if meter and one.own in meter.related]
        # Without links, a type is for the blocks that follow it, provided that no two types stand together.
        if not linked and (not types or (len(types) > 1 and (order[0] != "t" or "tt" in order))):
            raise InputError(f"{path}: no ReadingType says what the readings measure. Download the data as CSV.")
        point = next((one for one in points if one.holds(meter or entry)), latest.get("UsagePoint"))
        key = points.index(point) + 1 if point else 1, linked[0] if linked else latest.get("ReadingType", types[0])
        streams.setdefault(key, []).extend(entry.readings)

    # Some feeds repeat the type for each day or month.
    merged: dict[tuple[str, ...], list[_Reading]] = {}
    for (number, kind), readings in streams.items():
        step = format_duration(float(np.median([duration for _, duration, _ in readings])))
        scale = 10.0 ** _number(path, kind.fields.get("powerOfTenMultiplier") or "0", 12)
        codes = (kind.fields.get(name, "") for name in ("flowDirection", "uom", "accumulationBehaviour"))
        merged.setdefault((str(number), step, *codes), []).extend(
            (start, span, value * scale) for start, span, value in readings
        )
    return [_channel(readings, *key) for key, readings in merged.items()]


def _entries(path: Path, text: str) -> list[_Entry]:
    entries, readings = [], []
    try:
        for _, element in iterparse(io.StringIO(text.lstrip()), forbid_dtd=True):
            element.tag = element.tag.rpartition("}")[2]
            if element.tag == "IntervalReading":
                texts = (element.findtext(name, "") for name in ("timePeriod/start", "timePeriod/duration", "value"))
                start, duration, value = (_number(path, text, LARGEST) if text.strip() else np.nan for text in texts)
                if not (0 <= start < _LATEST and 0 <= duration <= 366 * DAY):
                    raise InputError(
                        f"{path}: a reading has no start and duration in seconds. Download the data as CSV."
                    )
                readings.append((start, duration + (duration % MINUTE == MINUTE - 1), value))  # 899 is to 00:14:59
                element.clear()
            elif element.tag == "entry":
                entries.append(_entry(element, readings))
                readings = []
                element.clear()
    except ParseError as error:
        raise InputError(
            f"{path}, line {error.position[0]}: the XML is damaged or cut short. Download it again."
        ) from None
    except DefusedXmlException:
        raise InputError(f"{path}: XML with a DOCTYPE or entities is not read. Green Button files have none.") from None
    return entries


def _entry(element: Element, readings: list[_Reading]) -> _Entry:
    def links(relation: str) -> list[str]:
        return [
            href
            for link in element.findall("link")
            if link.get("rel") == relation and (href := link.get("href", "").rstrip("/"))
        ]

    content = next(iter(element.findall("content/*")), element)
    fields = {child.tag: (child.text or "").strip() for child in content}
    return _Entry(content.tag, "".join(links("self")[:1]), "".join(links("up")[:1]), links("related"), fields, readings)


def _number(path: Path, text: str, largest: float) -> float:
    try:
        if abs(number := float(text)) <= largest:
            return number
    except ValueError:
        pass
    raise InputError(f"{path}: {quote(text)} is no number that a meter gives. Download the file again.")


def _channel(
    readings: list[_Reading], meter: str, step: str, direction: str, uom: str, accumulation: str
) -> MeterChannel:
    name, unit = _DIRECTIONS.get(direction, f"direction {direction}"), _UNITS.get(uom, f"unit {quote(uom)}")
    labels = {"meter": meter, "interval": step, "unit": unit}
    known = sorted({reading for reading in readings if reading[1] >= 1 and np.isfinite(reading[2])})
    starts, seconds, values = np.array(known).reshape(-1, 3).T
    if unit not in ("Wh", "W"):
        return MeterChannel(name, labels, Samples(), unusable=unit)
    if accumulation in _RUNNING_TOTALS and unit == "Wh" and len(values) > 1 and np.mean(np.diff(values) < 0) < 0.05:
        return MeterChannel(name, labels, Samples(), unusable="a running total")
    starts, ends = starts.astype(np.int64), (starts + seconds).astype(np.int64)
    overlap = (starts < np.maximum.accumulate(np.append(0, ends))[:-1]) | (ends > np.append(starts, _LATEST * 2)[1:])
    power = values / 1000 * (HOUR / seconds if unit == "Wh" else 1)
    notes = (f"{overlap.sum()} readings overlap others. They are left out.",) if overlap.any() else ()
    return MeterChannel(name, labels, Samples(starts[~overlap], ends[~overlap], power[~overlap]), notes)
