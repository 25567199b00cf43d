"""The moment of each row, decided over the whole column: its day, its zone, and whether it is the start or the end."""

import re
from dataclasses import dataclass, field
from zoneinfo import ZoneInfo

import numpy as np

from gridhelm.adapters.tables.date_order import order_in, settle_days, spelt
from gridhelm.adapters.tables.spelling import Stamp, read_stamp
from gridhelm.adapters.tables.table import Table
from gridhelm.adapters.tables.time_columns import time_texts
from gridhelm.adapters.tables.zones import Zone, abbreviated, localize, offsets_at, zone_named_in
from gridhelm.adapters.text_file import quote
from gridhelm.models.core.arrays import Flags, Floats, Ints
from gridhelm.models.core.errors import InputError
from gridhelm.models.core.spec import DAY, HOUR, MINUTE
from gridhelm.models.settings.file_source import FileSource

_ZONE_IN_TITLE = re.compile(r"(?:time ?zone|zeitzone|times? (?:are )?in|zeit\w* in)\b(.*)", re.IGNORECASE)
_PERIODS_A_DAY = (24, 48, 96, 288)


@dataclass(frozen=True, eq=False)
class Times:
    columns: tuple[int, ...]
    texts: list[str]
    is_timed: Flags
    """Whether the row has a time at all."""
    moments: Floats
    """NaN where it has none, or one that the clocks skip."""
    lengths: Floats
    """Where the row says how long it lasts."""
    are_ends: bool
    newest_first: bool
    zone: Zone
    notes: list[str] = field(default_factory=list)

    def shown(self, row: int) -> str:
        return quote(self.texts[row].replace("\t", " "))


def read_times(table: Table, source: FileSource, home: ZoneInfo) -> Times:
    return _Column(table, source, home).times()


class _Column:
    def __init__(self, table: Table, source: FileSource, home: ZoneInfo) -> None:
        self._table, self._source, self._notes = table, source, list[str]()
        self._home = ZoneInfo(source.timezone) if source.timezone else home
        self._found = found = time_texts(table, source.time, self._home)
        stamps = list(map(found.read, found.texts))
        if found.periods:
            stamps = [
                stamp if re.fullmatch(r"\d{1,3}", one) else None
                for stamp, one in zip(stamps, found.periods, strict=True)
            ]
        self._is_timed = np.array([bool(stamp and stamp.date) for stamp in stamps])
        self._rows: list[int] = np.flatnonzero(self._is_timed).tolist()
        self._stamps = [stamp for stamp in stamps if stamp and stamp.date]
        if not self._stamps:
            raise self._table.error(0, f"{quote(found.texts[0])} is no time. Write it as 2026-01-15 14:00.")

    def _error(self, place: int, why: str) -> InputError:
        row = self._rows[place]
        return self._table.error(row, quote(self._found.texts[row].replace("\t", " ")) + " " + why)

    def times(self) -> Times:
        clocks = np.array([stamp.clock or 0 for stamp in self._stamps], dtype=float)
        given = self._source.date_order or order_in(self._table.label(self._found.columns[0]))
        is_daily = not clocks.any() and not self._found.periods
        order, days = settle_days([stamp.date for stamp in self._stamps], given, is_daily, self._error)
        zone = self._zone()
        local = days * DAY + clocks
        newest_first = bool(np.sign(np.diff(local)).sum() < 0)
        forward = slice(None, None, -1 if newest_first else 1)
        lengths = self._stated_lengths(order, local, forward)
        are_ends = False
        if self._found.periods:
            moments, lengths = self._numbered(days, zone, forward)
        else:
            if np.isnan(lengths).all():
                are_ends = self._are_ends(local[forward], clocks[forward])
            moments = self._moments(local, zone, are_ends, forward)

        def for_all_rows(values: Floats) -> Floats:
            spread = np.full(len(self._is_timed), np.nan)
            spread[self._is_timed] = values
            return spread

        found, placed = self._found, (for_all_rows(moments), for_all_rows(lengths))
        return Times(found.columns, found.texts, self._is_timed, *placed, are_ends, newest_first, zone, self._notes)

    def _zone(self) -> Zone:
        if self._source.timezone:
            return self._home
        headings = [self._table.label(column) for column in self._found.columns]
        titles = [said[1] for row in self._table.titles if (said := _ZONE_IN_TITLE.search(" ".join(row)[:1000]))]
        named = (zone_named_in(text, self._home) for text in headings + titles)
        return next((zone for zone in named if zone is not None), self._home)

    def _are_ends(self, local: Floats, clocks: Floats) -> bool:
        """Mends in `local` a day whose last row says 00:00 for 24:00."""
        if self._source.stamps == "start" or not clocks.any():
            return self._source.stamps == "end"
        is_closing = np.append(False, (clocks[1:] == 0) & (np.diff(local) < 0) & (np.diff(local) > -DAY))
        closes_days = bool(is_closing.any() and is_closing.sum() == (clocks == 0).sum() and clocks[0] > 0)
        if closes_days and (closes_days := bool((clocks[np.flatnonzero(is_closing) - 1] >= 23 * HOUR).all())):
            local[is_closing] += DAY
        if self._source.stamps or self._found.are_ends or closes_days or ((clocks == DAY).any() and clocks.all()):
            return True
        if len(local) > 2 and clocks[-1] == 0 and clocks[0] == local[1] - local[0] and not self._source.counter:
            self._notes.append(
                "The rows begin just after midnight and end at midnight. They are read as stamped with their start: "
                "if it is their end, set 'stamps: end'."
            )
        return False

    def _moments(self, local: Floats, zone: Zone, are_ends: bool, forward: slice) -> Floats:
        moments, in_doubt = np.full(len(local), np.nan), np.zeros(len(local), bool)
        numbered: dict[int | str | None, int] = {}
        which = np.array([numbered.setdefault(stamp.zone, len(numbered)) for stamp in self._stamps])
        for written, number in numbered.items():
            places = np.arange(len(local))[forward][which[forward] == number]
            meant = zone if written is None else self._written_zone(written, local, places)
            moments[places], in_doubt[places] = localize(local[places], meant, are_ends)
        if in_doubt.any():
            self._notes.append(
                f"The clocks repeat an hour on {spelt(local[in_doubt][0] // DAY)}, and the file has it only once. "
                "If its times are in UTC or in winter time all year, set 'timezone'."
            )
        return moments

    def _written_zone(self, written: int | str, local: Floats, places: Ints) -> Zone:
        if isinstance(written, int):
            return written
        if "/" in written and (named := zone_named_in(written, self._home)):
            return named
        found = abbreviated(written, self._home)
        if found and (fits := offsets_at(local[places] - found[1], found[0]) == found[1]).all():
            return found[1]
        if found and (fits | (offsets_at(local[places] - found[1] - 1, found[0]) == found[1])).all():
            return found[1]
        if self._source.timezone:
            return self._home
        why = f"is not in {written} in that season" if found else "names a zone that is not known"
        raise self._error(int(places[fits.argmin() if found else 0]), f"{why}. Set 'timezone' on the source.")

    def _stated_lengths(self, order: int, local: Floats, forward: slice) -> Floats:
        """By the clock, so wrong by an hour where it changes. Infinite where the next row starts at the end."""
        ends: list[Stamp | None] = [stamp.end for stamp in self._stamps]
        if texts := self._found.ends:
            ends = [read_stamp(texts[row]) or self._found.read(texts[row]) for row in self._rows]
        if not any(ends):
            return np.full(len(local), np.nan)
        clocks = np.array([(end.clock or 0) if end else np.nan for end in ends])
        days = np.array([end.date[order] if end and end.date else np.nan for end in ends])
        lengths = np.where(np.isnan(days), (clocks - local) % DAY, days * DAY + clocks - local)[forward]
        slack = np.diff(local[forward]) - lengths[:-1]
        for tick in (1, MINUTE, DAY):  # '00:00 - 00:59' includes its last minute
            if len(slack) and np.mean(slack == tick) > 0.5:
                lengths, slack = lengths + tick, slack - tick
        is_wrapped = np.isnan(days)[forward] & (lengths > DAY - HOUR)  # '02:45 - 02:00' as the clocks go back
        lengths[np.append(slack == 0, False) & (lengths > HOUR)] = np.inf
        return np.where((lengths > 0) & ~is_wrapped, lengths, np.nan)[forward]

    def _numbered(self, days: Ints, zone: Zone, forward: slice) -> tuple[Floats, Floats]:
        """Periods count the time since midnight, unless a day with a change of the clocks has the usual last one."""
        assert self._found.periods
        numbers = np.array([int(self._found.periods[row]) for row in self._rows])
        day_list, which = np.unique(days, return_inverse=True)
        last = np.zeros(len(day_list), np.int64)
        np.maximum.at(last, which, numbers)
        midnights, next_midnights = (
            localize(((day_list + later) * DAY).astype(float), zone, are_ends=False)[0] for later in (0, 1)
        )
        lengths = DAY, (next_midnights - midnights)[last.argmax()]
        usual = next((count for count in _PERIODS_A_DAY if last.max() * (DAY // count) in lengths), None)
        if usual is None:
            why = f"has numbered periods up to {last.max()}, which make no whole day. Give each row its time of day."
            raise self._error(int(numbers.argmax()), why)
        since_midnight = (numbers - 1.0) * (DAY // usual)
        elapsed = midnights[which] + since_midnight
        by_clock = localize((days * DAY + since_midnight)[forward], zone, are_ends=False)[0][forward]
        return np.where(last[which] == usual, by_clock, elapsed), np.full(len(days), float(DAY // usual))
