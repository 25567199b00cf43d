"""NEM12, the Australian market operator's format for interval data.

A 200 record opens a channel of a connection point (NMI). Each 300 record below it is a day, with a quality flag; if
that is V, 400 records give the flags of its intervals. Days are in the market's time, which has no summer time.
"""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from zoneinfo import ZoneInfo

import numpy as np

from gridhelm.adapters.tables.channels import MeterChannel
from gridhelm.adapters.tables.numbers import LARGEST
from gridhelm.adapters.tables.sheets import Sheet
from gridhelm.adapters.tables.spelling import read_numeric_stamp
from gridhelm.adapters.tables.zones import standard_offset
from gridhelm.adapters.text_file import quote
from gridhelm.models.core.arrays import Floats
from gridhelm.models.core.samples import Samples
from gridhelm.models.core.spec import DAY, HOUR, MINUTE
from gridhelm.models.core.units import Quantity, Unit, written_unit

_MARKET_OFFSET = 10 * HOUR
_QUALITY = re.compile(r"[AEFNSV](\d\d)?", re.IGNORECASE)
_AS_DOWNLOADED = "Use the file as it was downloaded."


@dataclass(frozen=True)
class _Opening:
    nmi: str
    suffix: str
    meter: str
    unit_text: str
    unit: Unit | None
    step: int


@dataclass(frozen=True, eq=False)
class _DayRecord:
    opening: _Opening
    values: Floats
    flags: list[str]
    updated: str


def is_nem(sheet: Sheet) -> bool:
    """Portals often leave out the 100 record."""
    rows = [[cell.strip().upper() for cell in row[:2]] for row in sheet.rows[:10]]
    kinds = " ".join(row[0] for row in rows)
    return ["100", "NEM12"] in rows or ["100", "NEM13"] in rows or ("200 300" in kinds and _has_days(sheet))


def _has_days(sheet: Sheet) -> bool:
    return any(
        row[0].strip() == "300" and len(row) > 26 and re.fullmatch(r"\d{8}", row[1].strip()) for row in sheet.rows[:10]
    )


def read_nem12(sheet: Sheet, timezone: str | None, home: ZoneInfo) -> list[MeterChannel]:
    channels: dict[tuple[str, str], dict[int, list[_DayRecord]]] = {}
    opening, day = None, None
    for line, row in zip(sheet.lines, sheet.rows, strict=True):
        cells = [cell.strip().replace(",", "." if sheet.separator != "," else ",") for cell in row] + [""] * 9
        try:
            if cells[0] == "200":
                opening, day = _opening(cells), None
            elif cells[0] == "300":
                date, day = _day(cells, opening)
                channels.setdefault((day.opening.nmi, day.opening.suffix), {}).setdefault(date, []).append(day)
            elif cells[0] == "400":
                _set_flags(cells, day)
            elif cells[0] == "250":
                raise ValueError("this is NEM13, which has no intervals. Ask for interval data, as NEM12.")
            elif cells[0][:1].isdigit() and cells[0] not in ("100", "500", "900"):
                raise ValueError(f"NEM12 has no record {quote(cells[0])}. {_AS_DOWNLOADED}")
        except ValueError as error:
            raise sheet.error(line, str(error)) from None
    # Western Australia has a market of its own, in its own time.
    offset = standard_offset(
        ZoneInfo(timezone) if timezone else home if home.key == "Australia/Perth" else _MARKET_OFFSET
    )
    return [_channel(nmi, suffix, days, offset) for (nmi, suffix), days in channels.items()]


def _opening(cells: list[str]) -> _Opening:
    minutes, unit = cells[8], written_unit(cells[7].upper())
    if minutes not in ("1", "5", "10", "15", "30", "60"):
        raise ValueError(f"{quote(minutes)} is no length of an interval in minutes. {_AS_DOWNLOADED}")
    unit = unit if unit and unit.quantity == Quantity.POWER else None
    return _Opening(cells[1], cells[4] or cells[3], cells[6], cells[7], unit, int(minutes) * MINUTE)


def _day(cells: list[str], opening: _Opening | None) -> tuple[int, _DayRecord]:
    if not opening:
        raise ValueError(f"this 300 record has no 200 record above it. {_AS_DOWNLOADED}")
    stamp = read_numeric_stamp(cells[1]) if len(cells[1]) == 8 else None
    if not stamp or not stamp.date or stamp.clock is not None:
        raise ValueError(f"{quote(cells[1])} is no date such as 20260115. {_AS_DOWNLOADED}")
    count = DAY // opening.step
    texts, rest = cells[2 : 2 + count], cells[2 + count :]
    if len(rest) < 4 or not _QUALITY.fullmatch(rest[0]):
        raise ValueError(f"this day does not have {count} values and then a quality flag. {_AS_DOWNLOADED}")
    return stamp.date.ymd, _DayRecord(
        opening, np.array(list(map(_value, texts))), [rest[0][0].upper()] * count, rest[3]
    )


def _value(text: str) -> float:
    try:
        value = float(text or "nan")
    except ValueError:
        value = np.inf
    if abs(value) > LARGEST:
        raise ValueError(f"{quote(text)} is no meter's value. {_AS_DOWNLOADED}")
    return value


def _set_flags(cells: Sequence[str], day: _DayRecord | None) -> None:
    first, last = (int(cell) if re.fullmatch(r"[0-9]{1,4}", cell) else 0 for cell in cells[1:3])
    if not day or not 1 <= first <= last <= len(day.flags) or not _QUALITY.fullmatch(cells[3]):
        raise ValueError(f"this 400 record does not give the quality of intervals of the day above. {_AS_DOWNLOADED}")
    day.flags[first - 1 : last] = cells[3][0].upper() * (last - first + 1)


def _channel(nmi: str, suffix: str, days: dict[int, list[_DayRecord]], offset: int) -> MeterChannel:
    pieces, estimated, revised = [], 0, 0
    for date, records in sorted(days.items()):
        if unusable := [one.opening.unit_text for one in records if not one.opening.unit]:
            return MeterChannel(suffix, {"NMI": nmi}, Samples(), unusable=quote(unusable[0]))
        latest = {one.opening.meter: one for one in sorted(records, key=lambda one: one.updated)}
        piece = _of_day(list(latest.values()), date * DAY - offset)
        pieces.append((piece.starts, piece.ends, piece.values))
        estimated += sum(flag in "EFS" for one in latest.values() for flag in one.flags)
        revised += len({one.values.tobytes() for one in records}) > 1
    notes = (
        f"{estimated} values of {quote(suffix)} are marked as estimated or substituted." * bool(estimated),
        f"{revised} days of {quote(suffix)} are there again with other values. The latest count." * bool(revised),
    )
    samples = Samples(*map(np.concatenate, zip(*pieces, strict=True)))
    return MeterChannel(suffix, {"NMI": nmi}, samples, tuple(filter(None, notes)))


def _of_day(records: list[_DayRecord], midnight: int) -> Samples:
    """On the day that a meter is exchanged, each has its own part, and zeros or no data for the other's."""
    step = math.gcd(*(one.opening.step for one in records))
    power = np.full(DAY // step, np.nan)
    for record in sorted(records, key=lambda one: one.updated):
        own_step, unit = record.opening.step, record.opening.unit
        assert unit
        values = np.where(np.array(record.flags) == "N", np.nan, record.values) * unit.factor
        own = np.repeat(values * (HOUR / own_step if unit.per_row else 1), own_step // step)
        power = np.where(np.isnan(power) | (np.nan_to_num(own) != 0), own, power)
    return Samples.on(midnight + np.arange(0, DAY + 1, step), power)
