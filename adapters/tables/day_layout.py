"""Which columns of a table hold a day's intervals, and when each starts."""

import re
from dataclasses import dataclass, replace
from zoneinfo import ZoneInfo

import numpy as np

from gridhelm.adapters.tables.headings import (
    INTERVALS_A_DAY,
    IntervalColumns,
    interval_columns,
    is_hour,
    is_period,
    is_quality,
    quarter_hour_columns,
    words,
)
from gridhelm.adapters.tables.names import POSITION, matches
from gridhelm.adapters.tables.numbers import holds_numbers
from gridhelm.adapters.tables.table import Table
from gridhelm.adapters.tables.times import read_times
from gridhelm.adapters.text_file import quote
from gridhelm.models.core.arrays import Floats
from gridhelm.models.core.errors import InputError
from gridhelm.models.core.spec import DAY, HOUR, MINUTE
from gridhelm.models.settings.file_source import FileSource

_names_things = words(
    r"(meter|house|home|household|building|flat|sensor|device|panel|string|inverter|turbine|generator|unit|zone|node|"
    r"site|customer|scenario|member|channel|feeder|circuit|room|plant)s?|bus"
)
ONE_ROW_EACH = "Save the data with a row for each interval."


@dataclass(frozen=True)
class DayLayout:
    """The columns of a day's intervals."""

    places: list[int]
    starts: Floats
    """By the clock, in seconds since midnight."""
    step: int
    spare: list[int]
    """For the hour that the clocks repeat."""
    counts_on: bool
    """The spare columns go on from the last, as HE25 does."""


def interval_sets(table: Table) -> list[IntervalColumns]:
    if not table.headings:
        places = [place for place in range(len(table.names)) if holds_numbers(table, place)]
        return [IntervalColumns("", "number", places, list(range(len(places))), 1)] if len(places) >= 24 else []
    sets = interval_columns(table.names)
    return [one for one in sets if one.kind != "number" or not _names_things(one.label)]


def refuse_unknown_intervals(table: Table, source: FileSource, home: ZoneInfo) -> None:
    """One such column would be read for the whole of its row's day or hour."""
    shapes: dict[str, list[int]] = {}
    for place, name in enumerate(table.names):
        if re.search(r"\d", name) and not _names_things(name):
            shapes.setdefault(re.sub(r"\d{1,4}", "0", name), []).append(place)
    many = max((places for shape, places in shapes.items() if "00" not in shape), key=len, default=[])
    is_day = any(count <= len(many) <= count * 25 // 24 for count in INTERVALS_A_DAY)
    places, row_length = (many, DAY) if is_day else (quarter_hour_columns(table.names), HOUR)
    named = [place for name in source.columns for place in matches(name, table.names)]
    if not places or (named and not set(named) & set(places)):
        return
    local = read_times(table, source, home).local
    if not (local[np.isfinite(local)] % row_length).any():
        raise InputError(
            f"{table.sheet}: the columns from {table.name(places[0])} to {table.name(places[-1])} seem to be parts of "
            f"each row's {'day' if is_day else 'hour'}, in a layout that is not known. {ONE_ROW_EACH} If they are "
            "separate series, give them names without these numbers."
        )


def choose_set(
    table: Table, sets: list[IntervalColumns], inside: set[int], source: FileSource
) -> IntervalColumns | None:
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
        else ONE_ROW_EACH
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
    if is_there and not any(map(_is_whole_day, sets)):  # `day_layout` refuses them, unless they may be other things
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
    return next((count for count in INTERVALS_A_DAY if counts_up and len(numbers) in (count, count * 25 // 24)), None)


def day_layout(table: Table, columns: IntervalColumns, stamps: str | None) -> DayLayout:
    keys, step = np.array(columns.keys), columns.step
    span = f"{table.sheet}: the columns from {table.name(columns.places[0])} to {table.name(columns.places[-1])}"
    if columns.kind == "number":
        if not (count := _usual_count(columns)):
            raise InputError(f"{span} make no whole day. Write the time of day above each interval's column.")
        step = DAY // count
        keys = (keys - keys.min()) * step
    elif keys[0] > HOUR and (np.diff(keys) % DAY == step).all() and (keys[:-1] < keys[0]).any():
        raise InputError(
            f"{span} run through midnight, and days that begin at another time are not read. {ONE_ROW_EACH}"
        )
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
        raise InputError(f"{span} are not the intervals of one day in their order. {ONE_ROW_EACH}")
    places = np.array(columns.places)
    return DayLayout(places[is_own].tolist(), keys[is_own].astype(float), step, places[~is_own].tolist(), counts_on)
