"""Which columns tell a row's time, as one text for its start and one for its end."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise, repeat
from zoneinfo import ZoneInfo

from gridhelm.adapters.tables.headings import calendar_columns, is_end, is_time, words
from gridhelm.adapters.tables.numbered_times import numbered_times
from gridhelm.adapters.tables.spelling import Stamp, read_numeric_stamp, read_stamp, read_yearless_stamp
from gridhelm.adapters.tables.table import STACKED, Table
from gridhelm.adapters.tables.zones import abbreviated, zone_named_in
from gridhelm.models.core.errors import InputError
from gridhelm.models.core.spec import DAY

_is_bookkeeping = words(
    r"creat\w+|updat\w+|modified|revis\w+|extracted|issued?|publi\w+|exported|retrieved|run|reference"
)
_ZONE = re.compile(r"(UTC)?[-+]\d\d:?\d\d|[A-Z][a-z]+(/[A-Z]\w+)+")
_TIGHT_SPAN = re.compile(r"(?<![\dT:])(\d\d?:\d\d(?::\d\d)?)-(\d\d?:\d\d(?::\d\d)?)$")


@dataclass(frozen=True)
class TimeTexts:
    columns: tuple[int, ...]
    texts: list[str]
    read: Callable[[str], Stamp | None] = read_stamp
    ends: list[str] | None = None
    periods: list[str] | None = None
    """Each row's number within its day, counted from 1."""
    are_ends: bool = False
    """By their heading."""
    has_year: bool = True


@dataclass(frozen=True)
class _Candidate:
    column: int
    label: str
    stamps: list[Stamp]
    """Of a sample."""
    read: Callable[[str], Stamp | None]

    @property
    def is_dated(self) -> bool:
        return self.stamps[0].date is not None

    @property
    def has_clock(self) -> bool:
        return any(stamp.clock for stamp in self.stamps)


def time_texts(table: Table, named: Sequence[str], home: ZoneInfo) -> TimeTexts:
    columns = [table.find(name, "time") for name in named] or list(range(len(table.names)))
    found = _candidates(table, columns, read_stamp)
    if not any(one.is_dated for one in found):
        if parts := _calendar_parts(table):
            return parts
        likely = [place for place in columns if named or is_time(table.label(place))] or columns[:1]
        yearless = _candidates(table, likely, read_yearless_stamp)
        found = [one for one in found if one.column not in [other.column for other in yearless]]  # '01-15' as hours
        found += yearless or _candidates(table, likely, read_numeric_stamp)
    dated, clocks = [one for one in found if one.is_dated], [one for one in found if not one.is_dated]
    if not dated:
        names = ", ".join(table.name(place) for place in columns[:10])
        raise InputError(f"{table.sheet}: there are no dates in {names}. Set 'time' to the column that has them.")

    dated = _preferring(dated, lambda one: not _is_bookkeeping(one.label))
    # Beside a time of day, a date and time that changes far less often is that of a download or a revision.
    fewest = max((max(len(set(one.stamps)) / 2, 1) for one in clocks), default=0)
    whole = [one for one in dated if one.has_clock and len(set(one.stamps)) > fewest]
    start, end = _start_and_end(table, whole or _preferring(dated, lambda one: not one.has_clock), home)
    times = TimeTexts((start.column,), _cells(table, start.column), start.read, are_ends=is_end(start.label))
    if end and (whole or not clocks):
        times = replace(times, ends=table.cells(end.column))
    if not whole:
        times = _with_time_of_day(table, times, clocks, [place for place in columns if place != start.column], home)
    return replace(_with_zone_column(table, times, home), has_year=start.read is not read_yearless_stamp)


def _candidates(table: Table, columns: list[int], read: Callable[[str], Stamp | None]) -> list[_Candidate]:
    found = []
    for column in columns:
        cells = [cell for cell in table.sample(column) if any(map(str.isdigit, cell[:40]))]
        if any(map(read, cells[:10])):
            stamps = [stamp for cell in _spans_set_apart(cells) if (stamp := read(cell))]
            if len(stamps) >= len(cells) / 2:
                found.append(_Candidate(column, table.label(column), stamps, read))
    return found


def _preferring(candidates: list[_Candidate], is_better: Callable[[_Candidate], bool]) -> list[_Candidate]:
    return [one for one in candidates if is_better(one)] or candidates


def _start_and_end(table: Table, found: list[_Candidate], home: ZoneInfo) -> tuple[_Candidate, _Candidate | None]:
    # A query's bounds and a forecast's time of issue stand in many rows alike.
    most = max(len(set(one.stamps)) for one in found)
    found = _preferring(found, lambda one: len(set(one.stamps)) > most / 2)
    ends = [one for one in found if is_end(one.label) or any(_follows(one, other) for other in found)]
    starts = [one for one in found if one not in ends] or ends

    def zone(one: _Candidate) -> object:
        return "in its cells" if one.stamps[0].zone is not None else zone_named_in(one.label, home)

    starts = _preferring(_preferring(starts, lambda one: zone(one) is not None), lambda one: zone(one) == 0)
    start = starts[0]
    if any(not _agree(start, other) for other in starts[1:]):
        names = " or ".join(table.name(one.column) for one in starts)
        mend = "Set 'time' to the one that has its start."
        if STACKED in table.names and not any(map(all, zip(*(table.cells(one.column) for one in starts), strict=True))):
            mend = "These head different tables. Set 'column' to the values of one, or give them the same heading."
        elif all(len(one.stamps) == len(start.stamps) for one in starts):
            earliest = min(starts, key=lambda one: sum(map(_moment, one.stamps)))
            mend += f" Of a start and an end, that is the earlier: time: {table.name(earliest.column)}."
        raise InputError(f"{table.sheet}: a row's time may be in column {names}. {mend}")
    return start, next((one for one in ends if one is not start and zone(one) == zone(start)), None)


def _follows(end: _Candidate, start: _Candidate) -> bool:
    """Whether each row's `end` is the `start` of the row that comes next in time."""
    spans = list(dict.fromkeys(zip(start.stamps[:50], end.stamps[:50], strict=False)))  # registers may share times
    if len(spans) < 2 or any(first == last for first, last in spans):
        return False
    if _moment(spans[0][0]) > _moment(spans[1][0]):
        spans.reverse()
    return sum(one[1] == following[0] for one, following in pairwise(spans)) > (len(spans) - 1) / 2


def _moment(stamp: Stamp) -> float:
    offset = stamp.zone if isinstance(stamp.zone, int) else 0
    return (max(stamp.date[:3]) if stamp.date else 0) * DAY + (stamp.clock or 0) - offset


def _agree(one: _Candidate, other: _Candidate) -> bool:
    return list(map(_moment, one.stamps)) == list(map(_moment, other.stamps))


def _cells(table: Table, column: int) -> list[str]:
    return _spans_set_apart(table.cells(column))


def _spans_set_apart(cells: list[str]) -> list[str]:
    """'00:00-01:00' could be a time and its offset, but an offset does not change with every row."""
    spans = [span for cell in cells[:50] if (span := _TIGHT_SPAN.search(cell))]
    ends = {span[2] for span in spans}
    if len(ends) > 2 or (len(ends) == len(spans) == 2 and (spans[0][2] == spans[1][1] or spans[1][2] == spans[0][1])):
        return [_TIGHT_SPAN.sub(r"\1 - \2", cell) for cell in cells]
    return cells


def _with_time_of_day(
    table: Table, dates: TimeTexts, clocks: list[_Candidate], others: list[int], home: ZoneInfo
) -> TimeTexts:
    """Joins a column of dates with one of times, or of numbered hours."""
    above = ""
    filled = [above := cell or above for cell in dates.texts]  # as in merged cells

    def joined(columns: tuple[int, ...], cells: list[str]) -> TimeTexts:
        def read(text: str) -> Stamp | None:
            day, _, clock = text.rpartition("\t")
            date, time = dates.read(day), read_stamp(clock) or read_stamp(f"{clock.replace('.', ':')}:00")
            return time._replace(date=date.date) if date and time and not time.date else None

        texts = [f"{day}\t{cell}" if cell else own for day, own, cell in zip(filled, dates.texts, cells, strict=True)]
        return TimeTexts((*dates.columns, *columns), texts, read, are_ends=is_end(table.label(columns[0])))

    if clocks:
        start, end = _start_and_end(table, clocks, home)
        return replace(
            joined((start.column,), _cells(table, start.column)), ends=table.cells(end.column) if end else None
        )
    days = [day for day in filled if dates.read(day)]
    if len(set(days)) == len(days):
        return dates
    if not (numbered := numbered_times(table, others)):
        return dates
    if numbered.are_periods:
        return TimeTexts((*dates.columns, *numbered.columns), filled, dates.read, periods=numbered.cells)
    return joined(numbered.columns, numbered.cells)


def _calendar_parts(table: Table) -> TimeTexts | None:
    """A column each for month and day, and perhaps for year, hour and minute."""
    if not (places := calendar_columns(table.names)):
        return None
    year, month, day, hour, minute = (
        None if place is None else [cell.removesuffix(".0") for cell in table.cells(place)] for place in places
    )
    assert month is not None and day is not None
    columns = tuple(place for place in places if place is not None)
    dates = list(map("{}-{}-{}".format, year or repeat("2000"), month, day))
    found = TimeTexts(columns, dates, has_year=year is not None)
    if hour and ":" in "".join(hour[:10]):
        return replace(found, texts=list(map("{} {}".format, dates, hour)))
    if hour and not {"0", "00"} & set(hour) and (not minute or ("24" in hour and len(set(minute[:50])) == 1)):
        return replace(found, periods=hour)
    return replace(found, texts=list(map("{} {}:{:0>2}".format, dates, hour or repeat("0"), minute or repeat("0"))))


def _with_zone_column(table: Table, times: TimeTexts, home: ZoneInfo) -> TimeTexts:
    """Some exports give each row's zone or offset in a column of its own."""

    def names_zones(column: int) -> bool:
        cells = set(table.sample(column)) - {table.names[column]}
        return all(abbreviated(cell, home) or _ZONE.fullmatch(cell) for cell in cells)

    def read(text: str) -> Stamp | None:
        time, _, zone = text.rpartition("\t")
        stamp, zoned = times.read(time), read_stamp(f"0:00 {zone}")
        return stamp._replace(zone=zoned.zone) if stamp and zoned and stamp.zone is None else stamp

    for column, name in enumerate(table.names):
        if re.search(r"zone|offset|^tz$", name, re.IGNORECASE) and names_zones(column):
            texts = [f"{text}\t{zone}" for text, zone in zip(times.texts, table.cells(column), strict=True)]
            return replace(times, texts=texts, read=read)
    return times
