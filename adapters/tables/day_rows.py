"""A table with a row for each day and a column for each interval becomes one with a row for each interval."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from statistics import mode
from zoneinfo import ZoneInfo

import numpy as np

from gridhelm.adapters.tables.checks import check_untimed_rows
from gridhelm.adapters.tables.date_order import spelt
from gridhelm.adapters.tables.day_cells import DayCells
from gridhelm.adapters.tables.day_layout import (
    ONE_ROW_EACH,
    DayLayout,
    choose_set,
    day_layout,
    interval_sets,
    refuse_unknown_intervals,
)
from gridhelm.adapters.tables.numbers import is_number
from gridhelm.adapters.tables.periods import ExtraHour
from gridhelm.adapters.tables.sheets import check_size
from gridhelm.adapters.tables.spelling import read_stamp
from gridhelm.adapters.tables.table import Table
from gridhelm.adapters.tables.times import Times, read_times, repeated_hour_note
from gridhelm.adapters.tables.zones import Zone, localize, offsets_at
from gridhelm.models.core.errors import InputError
from gridhelm.models.core.spec import DAY, HOUR, MINUTE
from gridhelm.models.settings.file_source import FileSource

_MOST_LABELS = 20


def unfold_days(table: Table, source: FileSource, home: ZoneInfo) -> tuple[Table, Times] | None:
    """The values are in the last column. None for a table of another layout, or for a column such as a daily total."""
    sets = interval_sets(table)
    if not sets:
        refuse_unknown_intervals(table, source, home)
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
            f"{table.sheet}: the columns seem to be intervals, of days that do not start at 00:00. {ONE_ROW_EACH}"
        )
    if not (chosen := choose_set(table, sets, inside, source)):
        return None
    layout = day_layout(table, chosen, source.stamps)
    check_untimed_rows(table, layout.places[0], dates)
    return _unfolded(table, others, chosen.label, layout, dates, source.extra_hour)


def _holds_clocks(table: Table, column: int) -> bool:
    return any((stamp := read_stamp(cell)) and not stamp.date for cell in table.sample(column)[:1])


def _with_columns(table: Table, places: list[int]) -> Table:
    """An empty one is added, since a lone column beside the dates would be taken for hours."""
    rows = list(zip(*map(table.cells, places), strict=True))
    header = [table.label(place) or table.names[place] for place in places]
    return replace(table, headings=[[*header, ""]], rows=rows)


def _zone(dates: Times) -> Zone:
    """Dates that all carry one offset, and not that of the zone, keep it all day."""
    placed = np.isfinite(dates.moments)
    offsets = (dates.local - dates.moments)[placed]
    is_fixed = len(set(offsets)) == 1 and (offsets != offsets_at(dates.moments[placed], dates.zone)).any()
    return int(offsets[0]) if is_fixed else dates.zone


def _day_rows(table: Table, layout: DayLayout, dates: Times, zone: Zone) -> list[DayCells]:
    dated = np.flatnonzero(np.isfinite(dates.local)).tolist()
    check_size(table.sheet.path, len(dated) * len(layout.places), 0)
    midnights, which = np.unique(dates.local[dated], return_inverse=True)
    clocks = midnights[:, None] + layout.starts
    by_clock, repeated = (one.reshape(clocks.shape) for one in localize(clocks.ravel(), zone, are_ends=False))
    usual_width = mode([*map(_filled_width, table.headings[:1]), *(_filled_width(table.rows[row]) for row in dated)])
    days = [
        DayCells(table, row, layout, by_clock[one], repeated[one], _filled_width(table.rows[row]) - usual_width)
        for row, one in zip(dated, which, strict=True)
    ]
    table.only([day.row for day in days if not day.repeated.any()]).check_shape(max(layout.places))
    return days


def _filled_width(row: Sequence[str]) -> int:
    return next((place + 1 for place in reversed(range(len(row))) if row[place].strip()), 0)


def _spare_is_last(days: list[DayCells], extra: ExtraHour) -> bool:
    long = next((day for day in days if day.fills_spare), None)
    if not long or not long.layout.counts_on:
        return False
    skips = [not day.ends_early for day in days if day.is_short and any(map(is_number, day.cells))]
    return not extra.is_repeated(long.layout.step, skips, lambda why: long.table.error(long.row, f"this day {why}"))


def _unfolded(
    table: Table, others: list[int], label: str, layout: DayLayout, dates: Times, extra_hour: str | None
) -> tuple[Table, Times]:
    zone, notes = _zone(dates), list(dates.notes)
    days = _day_rows(table, layout, dates, zone)
    spare_is_last = _spare_is_last(days, ExtraHour(extra_hour, label, zone, notes))
    placed = [day.placed(spare_is_last) for day in days]
    labels = [[table.cells(place)[day.row] for place in others] for day in days]
    for place, (day, following) in enumerate(pairwise(days)):
        if day.repeated.any() and labels[place] == labels[place + 1] and (halves := day.shared_with(following)):
            placed[place : place + 2] = halves

    rows: list[Sequence[str]] = []
    lines, texts, all_moments, all_local = [], [], [], []
    for day, own_labels, (cells, moments) in zip(days, labels, placed, strict=True):
        midnight = dates.local[day.row]
        if moments is None and day.repeated.any():
            notes.append(repeated_hour_note(midnight))
        local = midnight + layout.starts if moments is None else moments + offsets_at(moments, zone)
        date, seconds = spelt(midnight // DAY), (local % DAY).astype(int).tolist()
        rows += [(*own_labels, cell) for cell in cells]
        lines += [table.lines[day.row]] * len(cells)
        texts += [f"{date} {second // HOUR:02}:{second % HOUR // MINUTE:02}" for second in seconds]
        all_moments.append(day.by_clock if moments is None else moments)
        all_local.append(local)
    header = [*(table.names[place] for place in others), f"values ({label})" if label else "values"]
    times = replace(
        dates,
        texts=texts,
        is_timed=np.ones(len(rows), bool),
        moments=np.concatenate(all_moments),
        local=np.concatenate(all_local),
        lengths=np.full(len(rows), float(layout.step)),
        are_ends=False,
        zone=zone,
        notes=notes,
    )
    return replace(table, headings=[header], rows=rows, lines=lines), times
