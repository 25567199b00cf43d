"""A table with a row for each day and a column for each interval becomes one with a row for each interval."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from statistics import mode
from zoneinfo import ZoneInfo

import numpy as np

from gridhelm.adapters.tables.checks import check_untimed_rows
from gridhelm.adapters.tables.date_order import spelt
from gridhelm.adapters.tables.headings import (
    IntervalColumns,
    interval_columns,
    is_hour,
    is_period,
    is_quality,
    quarter_hour_columns,
    words,
)
from gridhelm.adapters.tables.names import POSITION, matches
from gridhelm.adapters.tables.numbers import holds_numbers, is_number, is_placeholder, is_zero
from gridhelm.adapters.tables.sheets import check_size
from gridhelm.adapters.tables.spelling import read_stamp
from gridhelm.adapters.tables.table import Table
from gridhelm.adapters.tables.times import Times, read_times, repeated_hour_note
from gridhelm.adapters.tables.zones import Zone, localize, offsets_at
from gridhelm.adapters.text_file import quote
from gridhelm.models.core.arrays import Flags, Floats
from gridhelm.models.core.errors import InputError
from gridhelm.models.core.spec import DAY, HOUR, MINUTE
from gridhelm.models.settings.file_source import FileSource

_INTERVALS_A_DAY = (24, 48, 96, 144, 288)
_MOST_LABELS = 20
_names_things = words(
    r"(meter|house|home|household|building|flat|sensor|device|panel|string|inverter|turbine|generator|unit|zone|node|"
    r"site|customer|scenario|member|channel|feeder|circuit|room|plant)s?|bus"
)
_ONE_ROW_EACH = "Save the data with a row for each interval."


@dataclass(frozen=True)
class _Day:
    """The columns of a day's intervals."""

    places: list[int]
    starts: Floats
    """By the clock, in seconds since midnight."""
    step: int
    spare: list[int]
    """For the hour that the clocks repeat."""
    counts_on: bool
    """The spare columns go on from the last, as HE25 does, so a long day's cells are in the order of time."""


def unfold_days(table: Table, source: FileSource, home: ZoneInfo) -> tuple[Table, Times] | None:
    """The values are in the last column. None for a table of another layout, or for a column such as a daily total."""
    sets = _interval_sets(table)
    if not sets:
        _refuse_unknown_intervals(table, source, home)
        return None
    inside = {place for one in sets for place in range(min(one.places), max(one.places) + 1)}
    others = [place for place in range(len(table.names)) if place not in inside][:_MOST_LABELS]
    others = [place for place in others if place < min(inside) or not _holds_clocks(table, place)]  # the peak's time
    table = table.only([row for row, cells in enumerate(table.rows) if [cells] != table.headings[:1]])
    if not others or not table.rows:
        return None
    dates = read_times(_with_columns(table, others), source.model_copy(update={"stamps": None}), home)
    local = np.unique(dates.local[np.isfinite(dates.local)])
    if not len(local):
        return None
    if (local % DAY).any():
        if len(local) == 1 or np.median(np.diff(local)) < DAY - HOUR:
            return None
        raise InputError(
            f"{table.sheet}: the columns seem to be intervals, of days that do not start at 00:00. {_ONE_ROW_EACH}"
        )
    if not (chosen := _choose(table, sets, inside, source)):
        return None
    day = _day(table, chosen, source.stamps)
    check_untimed_rows(table, day.places[0], dates)
    return _unfolded(table, others, chosen.label, day, dates, _zone(dates))


def _interval_sets(table: Table) -> list[IntervalColumns]:
    if not table.headings:
        places = [place for place in range(len(table.names)) if holds_numbers(table, place)]
        return [IntervalColumns("", "number", places, list(range(len(places))), 1)] if len(places) >= 24 else []
    sets = interval_columns(table.names)
    return [one for one in sets if one.kind != "number" or not _names_things(one.label)]


def _refuse_unknown_intervals(table: Table, source: FileSource, home: ZoneInfo) -> None:
    """One such column would be read for the whole of its row's day or hour."""
    shapes: dict[str, list[int]] = {}
    for place, name in enumerate(table.names):
        if re.search(r"\d", name) and not _names_things(name):
            shapes.setdefault(re.sub(r"\d{1,4}", "0", name), []).append(place)
    many = max((places for shape, places in shapes.items() if "00" not in shape), key=len, default=[])
    is_day = any(count <= len(many) <= count * 25 // 24 for count in _INTERVALS_A_DAY)
    places, row_length = (many, DAY) if is_day else (quarter_hour_columns(table.names), HOUR)
    named = [place for name in source.columns for place in matches(name, table.names)]
    if not places or (named and not set(named) & set(places)):
        return
    local = read_times(table, source, home).local
    if not (local[np.isfinite(local)] % row_length).any():
        raise InputError(
            f"{table.sheet}: the columns from {table.name(places[0])} to {table.name(places[-1])} seem to be parts of "
            f"each row's {'day' if is_day else 'hour'}, in a layout that is not known. {_ONE_ROW_EACH} If they are "
            "separate series, give them names without these numbers."
        )


def _holds_clocks(table: Table, column: int) -> bool:
    return any((stamp := read_stamp(cell)) and not stamp.date for cell in table.sample(column)[:1])


def _with_columns(table: Table, places: list[int]) -> Table:
    """An empty one is added, since a lone column beside the dates would be taken for hours."""
    rows = list(zip(*map(table.cells, places), strict=True))
    header = [table.label(place) or table.names[place] for place in places]
    return replace(table, headings=[[*header, ""]], rows=rows)


def _choose(table: Table, sets: list[IntervalColumns], inside: set[int], source: FileSource) -> IntervalColumns | None:
    def label(one: IntervalColumns) -> str:
        below = table.label(one.places[0]).removeprefix(table.names[one.places[0]])
        return f"{one.label} {below.strip()}".strip()

    sets = [replace(one, label=label(one)) for one in sets if any(holds_numbers(table, place) for place in one.places)]
    sets = [one for one in sets if not is_quality(one.label)] or sets
    labels = [one.label for one in sets]
    choices = " or ".join(f"column: {quote(label)}" for label in labels)
    mend = (
        "Remove 'column'."
        if len(sets) == 1
        else f"Set {choices}."
        if len(set(labels) - {""}) == len(sets)
        else _ONE_ROW_EACH
    )
    if not sets or (len(sets) == 1 and not source.columns):
        return sets[0] if sets else None
    if not source.columns:
        raise InputError(f"{table.sheet}: each interval has several columns of values. {mend}")
    name = source.columns[0]
    if len(source.columns) == len(found := matches(name, labels)) == 1:
        return sets[found[0]]
    is_there = matches(name, table.names) or POSITION.fullmatch(name)
    if is_there and not inside.intersection(table.find(one, "column") for one in source.columns):
        return None
    if is_there and not any(map(_is_whole_day, sets)):  # `_day` refuses them, unless they may be other things
        return sets[0] if _says_interval(sets[0].label) and table.headings else None
    what = "is one interval of each day" if is_there else "is no column"
    raise InputError(
        f"{table.sheet}: {quote(name)} {what}: the table has a row for each day and a column for each interval. {mend}"
    )


def _says_interval(label: str) -> bool:
    return label in ("", "h", "hh") or is_hour(label) or is_period(label)


def _is_whole_day(columns: IntervalColumns) -> bool:
    return columns.kind != "number" or _usual_count(columns) is not None


def _usual_count(columns: IntervalColumns) -> int | None:
    numbers = sorted(set(columns.keys))
    counts_up = numbers[0] <= 1 and numbers[-1] - numbers[0] + 1 == len(numbers)
    return next((count for count in _INTERVALS_A_DAY if counts_up and len(numbers) in (count, count * 25 // 24)), None)


def _day(table: Table, columns: IntervalColumns, stamps: str | None) -> _Day:
    keys, step = np.array(columns.keys), columns.step
    span = f"{table.sheet}: the columns from {table.name(columns.places[0])} to {table.name(columns.places[-1])}"
    if columns.kind == "number":
        if not (count := _usual_count(columns)):
            raise InputError(f"{span} make no whole day. Write the time of day above each interval's column.")
        step = DAY // count
        keys = (keys - keys.min()) * step
    elif columns.kind == "clock":
        keys = keys + MINUTE * (keys % step == step - MINUTE) * (step > MINUTE)  # 23:59
        if keys[0] > 0:
            keys[keys == 0] = DAY
        if not stamps and keys[0] > 0 and keys.max() < DAY:
            raise InputError(f"{span} may be named by their start or their end. Set stamps: start or stamps: end.")
        keys = keys - step * (stamps == "end" if stamps else keys[0] > 0)
    is_own = np.isin(np.arange(len(keys)), np.unique(keys, return_index=True)[1])
    counts_on = bool((keys >= DAY).any())
    is_own &= keys < DAY
    if (np.diff(keys[is_own]) != step).any() or is_own.sum() * step > DAY or (~is_own).sum() * step > HOUR:
        raise InputError(f"{span} are not the intervals of one day in their order. {_ONE_ROW_EACH}")
    places = np.array(columns.places)
    return _Day(places[is_own].tolist(), keys[is_own].astype(float), step, places[~is_own].tolist(), counts_on)


def _zone(dates: Times) -> Zone:
    """Dates that all carry one offset, and not that of the zone, keep it all day."""
    placed = np.isfinite(dates.moments)
    offsets = (dates.local - dates.moments)[placed]
    is_fixed = len(set(offsets)) == 1 and (offsets != offsets_at(dates.moments[placed], dates.zone)).any()
    return int(offsets[0]) if is_fixed else dates.zone


def _unfolded(table: Table, others: list[int], label: str, day: _Day, dates: Times, zone: Zone) -> tuple[Table, Times]:
    dated = np.flatnonzero(np.isfinite(dates.local)).tolist()
    check_size(table.sheet.path, len(dated) * len(day.places), 0)
    midnights, which = np.unique(dates.local[dated], return_inverse=True)
    clocks = midnights[:, None] + day.starts
    by_clock, repeated = (one.reshape(clocks.shape) for one in localize(clocks.ravel(), zone, are_ends=False))
    usual_width = mode([*map(_filled_width, table.headings[:1]), *(_filled_width(table.rows[row]) for row in dated)])
    table.only([row for row, one in zip(dated, which, strict=True) if not repeated[one].any()]).check_shape(
        max(day.places)
    )

    rows: list[Sequence[str]] = []
    lines, texts, all_moments, all_local, notes = [], [], [], [], list(dates.notes)
    for row, one in zip(dated, which.tolist(), strict=True):
        surplus = _filled_width(table.rows[row]) - usual_width
        cells, moments = _intervals(table, row, day, by_clock[one], repeated[one], surplus)
        local = clocks[one]
        if moments is not None:
            local = moments + offsets_at(moments, zone)
        elif repeated[one].any():
            notes = [*dates.notes, repeated_hour_note(midnights[one])]
        labels, date = [table.cells(place)[row] for place in others], spelt(midnights[one] // DAY)
        rows += [(*labels, cell) for cell in cells]
        lines += [table.lines[row]] * len(cells)
        texts += [
            f"{date} {second // HOUR:02}:{second % HOUR // MINUTE:02}" for second in (local % DAY).astype(int).tolist()
        ]
        all_moments.append(by_clock[one] if moments is None else moments)
        all_local.append(local)
    header = [*(table.names[place] for place in others), f"values ({label})" if label else "values"]
    times = replace(
        dates,
        texts=texts,
        is_timed=np.ones(len(rows), bool),
        moments=np.concatenate(all_moments),
        local=np.concatenate(all_local),
        lengths=np.full(len(rows), float(day.step)),
        are_ends=False,
        zone=zone,
        notes=notes,
    )
    return replace(table, headings=[header], rows=rows, lines=lines), times


def _filled_width(row: Sequence[str]) -> int:
    return next((place + 1 for place in reversed(range(len(row))) if row[place].strip()), 0)


def _intervals(
    table: Table, row: int, day: _Day, by_clock: Floats, repeated: Flags, surplus: int
) -> tuple[list[str], Floats | None]:
    """A day's cells, and their moments where these are not what the headings say. `surplus` counts its extra cells."""
    cells, spare = ([table.cells(place)[row] for place in places] for places in (day.places, day.spare))
    skipped, doubled = np.isnan(by_clock), int(repeated.sum())

    def in_order_of_time(cells: list[str]) -> tuple[list[str], Floats]:
        return cells, np.nanmin(by_clock) + day.step * np.arange(len(cells))

    if doubled == len(spare) > 0 and any(map(is_number, spare)):
        if day.counts_on:
            return in_order_of_time(cells + spare)
        return cells + spare, np.append(by_clock, by_clock[repeated] + doubled * day.step)
    stride = day.places[1] - day.places[0]
    if doubled and not spare and surplus > 0:
        if surplus != doubled * stride:
            raise table.error(row, f"this day has more cells than the others, but not an hour's. {_ONE_ROW_EACH}")
        return in_order_of_time(
            [cell.strip() for cell in table.rows[row][day.places[0] :: stride]][: len(cells) + doubled]
        )
    if any(is_number(cell) and not is_zero(cell) for cell in spare):
        raise table.error(
            row, "this day has an extra hour, but the clocks do not go back. Set 'timezone' to the file's."
        )
    if (short := int(skipped.sum())) and short < len(cells):
        hour, last, tail = np.array(cells)[skipped].tolist(), cells[-short - 1], cells[-short:]
        is_padded = all(map(is_zero, tail)) and not is_zero(last) and not all(map(is_zero, hour))
        ends_early = surplus == -short * stride or (all(map(is_placeholder, tail)) and is_number(last))
        if any(map(is_number, hour)) and (ends_early or is_padded):
            return in_order_of_time(cells[:-short])
    return cells, None
