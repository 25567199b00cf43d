"""A table with a row for each day and a column for each interval becomes one with a row for each interval."""

from collections.abc import Sequence
from dataclasses import replace
from statistics import mode
from zoneinfo import ZoneInfo

import numpy as np

from gridhelm.adapters.tables.checks import check_untimed_rows
from gridhelm.adapters.tables.date_order import spelt
from gridhelm.adapters.tables.day_layout import (
    ONE_ROW_EACH,
    DayLayout,
    choose_set,
    day_layout,
    interval_sets,
    refuse_unknown_intervals,
)
from gridhelm.adapters.tables.numbers import is_number, is_placeholder, is_zero
from gridhelm.adapters.tables.sheets import check_size
from gridhelm.adapters.tables.spelling import read_stamp
from gridhelm.adapters.tables.table import Table
from gridhelm.adapters.tables.times import Times, read_times, repeated_hour_note
from gridhelm.adapters.tables.zones import Zone, localize, offsets_at
from gridhelm.models.core.arrays import Flags, Floats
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
    day = day_layout(table, chosen, source.stamps)
    check_untimed_rows(table, day.places[0], dates)
    return _unfolded(table, others, chosen.label, day, dates, _zone(dates))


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


def _unfolded(
    table: Table, others: list[int], label: str, day: DayLayout, dates: Times, zone: Zone
) -> tuple[Table, Times]:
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
    table: Table, row: int, day: DayLayout, by_clock: Floats, repeated: Flags, surplus: int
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
            raise table.error(row, f"this day has more cells than the others, but not an hour's. {ONE_ROW_EACH}")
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
