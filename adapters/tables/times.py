"""The moment of each row, decided over the whole column: its day, its zone, and whether it is the start or the end."""

import re
from dataclasses import dataclass
from zoneinfo import ZoneInfo

import numpy as np

from gridhelm.adapters.tables.date_order import order_in, settle_days, spelt
from gridhelm.adapters.tables.headings import calendar_columns, words
from gridhelm.adapters.tables.periods import ExtraHour, place_periods
from gridhelm.adapters.tables.spelling import Stamp, read_stamp
from gridhelm.adapters.tables.table import Table
from gridhelm.adapters.tables.time_columns import time_texts
from gridhelm.adapters.tables.typical_year import YEAR, days_in_typical_year, has_mixed_years, offset_in_titles
from gridhelm.adapters.tables.zones import Zone, abbreviated, localize, offsets_at, standard_offset, zone_named_in
from gridhelm.adapters.text_file import quote
from gridhelm.models.core.arrays import Flags, Floats, Ints
from gridhelm.models.core.errors import InputError
from gridhelm.models.core.spec import DAY, HOUR, MINUTE
from gridhelm.models.settings.file_source import FileSource

_ZONE_IN_TITLE = re.compile(r"(?:time ?zone|zeitzone|times? (?:are )?in|zeit\w* in)\b(.*)", re.IGNORECASE)
_LONGEST_FORECAST = 6 * DAY
_is_meter_time = words("horodate|messzeitpunkt")


@dataclass(frozen=True, eq=False)
class Times:
    columns: tuple[int, ...]
    texts: list[str]
    is_timed: Flags
    """Whether the row has a time at all."""
    moments: Floats
    """NaN where it has none, or one that the clocks skip."""
    local: Floats
    """By the file's clock. NaN for a row that is not to be read."""
    lengths: Floats
    """Where the row says how long it lasts."""
    are_ends: bool
    zone: Zone
    notes: list[str]
    typical_in: Zone | None = None
    """The zone of a typical year, whose moments count the clock's time since New Year."""

    def shown(self, row: int) -> str:
        return quote(self.texts[row].replace("\t", " "))


def read_times(table: Table, source: FileSource, home: ZoneInfo) -> Times:
    return _Column(table, source, home).times()


def repeated_hour_note(local: float) -> str:
    return (
        f"The clocks repeat an hour on {spelt(local // DAY)}, and the file has it only once. "
        "If its times are in UTC or in winter time all year, set 'timezone'."
    )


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
        is_typical = not self._found.has_year or (not is_daily and has_mixed_years(days))
        zone = self._zone(is_typical)
        local = days * DAY + clocks
        forward = slice(None, None, -1 if np.sign(np.diff(local)).sum() < 0 else 1)
        lengths = self._stated_lengths(order, local, forward)
        typical_in, is_left_out = None, np.zeros(len(days), bool)
        if is_typical:
            days, is_left_out = days_in_typical_year(days)
            typical_in, zone, local = self._typical_zone(zone), 0, self._typical_local(days, clocks)
        are_ends = False
        if self._found.periods:
            moments, local, lengths = self._numbered(days, zone, forward)
        else:
            if np.isnan(lengths).all():
                are_ends = self._are_ends(local[forward], clocks[forward], zone)
            moments = local.copy() if is_typical else self._moments(local, zone, are_ends, forward)
        moments[is_left_out] = local[is_left_out] = np.nan

        def for_all_rows(values: Floats) -> Floats:
            spread = np.full(len(self._is_timed), np.nan)
            spread[self._is_timed] = values
            return spread

        found, placed = self._found, (for_all_rows(moments), for_all_rows(local), for_all_rows(lengths))
        return Times(found.columns, found.texts, self._is_timed, *placed, are_ends, zone, self._notes, typical_in)

    def _zone(self, is_typical: bool) -> Zone:
        if self._source.timezone:
            return self._home
        table = self._table
        headings = [table.label(column) for column in self._found.columns]
        titles = [said[1] for row in table.titles if (said := _ZONE_IN_TITLE.search(" ".join(row)[:1000]))]
        named = [zone_named_in(text, self._home) for text in headings + titles]
        named.append(0 if any(row[0].startswith("PVGIS") for row in table.rows[-3:]) else None)
        named.append(offset_in_titles(table.titles) if is_typical or calendar_columns(table.names) else None)
        return next(
            (zone for zone in named if zone is not None), standard_offset(self._home) if is_typical else self._home
        )

    def _typical_zone(self, zone: Zone) -> Zone:
        written, *others = {stamp.zone for stamp in self._stamps}
        if others or (isinstance(written, str) and not self._source.timezone and written.upper() not in ("Z", "UTC")):
            raise self._error(0, "is in a typical year, whose times need one zone. Remove theirs, and set 'timezone'.")
        if written is not None:
            zone = written if isinstance(written, int) else zone if self._source.timezone else 0
        clock = f"at UTC{zone / HOUR:+g} all year" if isinstance(zone, int) else f"by the clocks of {zone}"
        self._notes.append(f"It is a typical year, repeated for every year, with its times {clock}.")
        return zone

    def _typical_local(self, days: Ints, clocks: Floats) -> Floats:
        local = days * DAY + clocks
        if len(local) > 2 and local[-1] == 0 < local[0] < local[-2]:  # it closes with the next New Year
            local[-1] = YEAR
        is_centred = (clocks % HOUR == HOUR / 2).all() and not self._source.stamps  # as NSRDB stamps its hours
        return np.asarray(local - is_centred * HOUR / 2)

    def _are_ends(self, local: Floats, clocks: Floats, zone: Zone) -> bool:
        """Mends in `local` a day whose last row says 00:00 for 24:00."""
        if self._source.stamps == "start" or not clocks.any():
            return self._source.stamps == "end"
        is_closing = np.append(False, (clocks[1:] == 0) & (np.diff(local) < 0) & (np.diff(local) > -DAY))
        before_closing = clocks[np.flatnonzero(is_closing) - 1]
        is_new = np.append(True, np.diff(local) != 0)  # several registers may have a row for each time
        is_closing = is_closing[is_new][is_new.cumsum() - 1]
        closes_days = bool(is_closing.any() and is_closing.sum() == (clocks == 0).sum() and clocks[0] > 0)
        if closes_days and (closes_days := bool((before_closing >= 23 * HOUR).all())):
            local[is_closing] += DAY
        if self._source.stamps or self._found.are_ends or closes_days or ((clocks == DAY).any() and clocks.all()):
            return True
        if clocks[0] > 0 and not self._source.counter and self._ends_as_clocks_skip(local, zone):
            self._notes.append("The row before the skipped hour has the time of its end, so all rows are read so.")
            return True
        return not self._source.counter and self._ends_at_midnight(np.unique(local))

    def _ends_at_midnight(self, local: Floats) -> bool:
        """From 00:15 to 00:00 are whole days by their ends, but so may a forecast run, or another zone's hours."""
        if len(local) < 3 or local[-1] % DAY or (step := local[1] - local[0]) != local[0] % DAY:
            return False
        is_export = local[-1] - local[0] > _LONGEST_FORECAST or _is_meter_time(
            self._table.label(self._found.columns[0])
        )
        are_ends = bool(step < HOUR and is_export and self._source.gaps != "hold")
        read, other = ("end", "start") if are_ends else ("start", "end")
        self._notes.append(
            f"The rows begin just after midnight and end at midnight. They are read as stamped with their {read}: "
            f"if it is their {other}, set 'stamps: {other}'."
        )
        return are_ends

    def _ends_as_clocks_skip(self, local: Floats, zone: Zone) -> bool:
        """01:45, 02:00, 03:15: no row can start at 02:00, and none does at 03:00."""
        steps = np.diff(clocks := np.unique(local))
        places = np.flatnonzero(steps[1:] == steps[:-1] + HOUR) + 1
        if not len(places) or any(stamp.zone is not None for stamp in self._stamps):
            return False
        as_starts, as_ends = (localize(clocks[places], zone, are_ends)[0] for are_ends in (False, True))
        return bool((np.isnan(as_starts) & np.isfinite(as_ends)).any())

    def _moments(self, local: Floats, zone: Zone, are_ends: bool, forward: slice) -> Floats:
        moments, in_doubt = np.full(len(local), np.nan), np.zeros(len(local), bool)
        numbered: dict[int | str | None, int] = {}
        which = np.array([numbered.setdefault(stamp.zone, len(numbered)) for stamp in self._stamps])
        for written, number in numbered.items():
            places = np.arange(len(local))[forward][which[forward] == number]
            meant = zone if written is None else self._written_zone(written, local, places)
            moments[places], in_doubt[places] = localize(local[places], meant, are_ends)
        if in_doubt.any():
            self._notes.append(repeated_hour_note(local[in_doubt][0]))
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
        starts = np.unique(local)  # several registers may have a row for each
        slack = np.append(starts[1:], np.nan)[np.searchsorted(starts, local[forward])] - local[forward] - lengths
        for tick in (1, MINUTE, DAY):  # '00:00 - 00:59' includes its last minute
            if (slack == tick).sum() > np.isfinite(slack).sum() / 2:
                lengths, slack = lengths + tick, slack - tick
        is_wrapped = np.isnan(days)[forward] & (lengths > DAY - HOUR)  # '02:45 - 02:00' as the clocks go back
        lengths[(slack == 0) & (lengths > HOUR)] = np.inf
        return np.where((lengths > 0) & ~is_wrapped, lengths, np.nan)[forward]

    def _numbered(self, days: Ints, zone: Zone, forward: slice) -> tuple[Floats, Floats, Floats]:
        assert self._found.periods
        numbers = np.array([int(self._found.periods[row]) for row in self._rows])
        heading = " ".join(map(self._table.label, self._found.columns))
        extra = ExtraHour(self._source.extra_hour, heading, zone, self._notes)
        moments, local, step = place_periods(numbers, days, zone, forward, extra, self._error)
        return moments, local, np.full(len(days), float(step))
