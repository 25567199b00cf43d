"""Columns of a table become a series: rows are sorted, checked against each other, and given their length."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from gridhelm.adapters.sources.rows import RHYTHM_ROWS, Rows, row_lengths, to_samples
from gridhelm.adapters.tables.checks import check_one_series, check_unit, check_untimed_rows, clash_mend
from gridhelm.adapters.tables.counters import is_running_total, steady_total
from gridhelm.adapters.tables.home_assistant import is_history, place_statistics
from gridhelm.adapters.tables.numbers import read_numbers
from gridhelm.adapters.tables.parsed import ParsedColumn
from gridhelm.adapters.tables.registers import add_up, fill_idle
from gridhelm.adapters.tables.skipped_hour import placed_rows
from gridhelm.adapters.tables.table import Table
from gridhelm.adapters.tables.times import Times
from gridhelm.adapters.tables.typical_year import TypicalYear
from gridhelm.models.core.arrays import Floats, Ints
from gridhelm.models.core.errors import InputError
from gridhelm.models.core.samples import Samples
from gridhelm.models.core.spec import HOUR
from gridhelm.models.core.units import Quantity, Unit
from gridhelm.models.settings.file_source import FileSource

LONE_ROW = HOUR


class _Part(NamedTuple):
    """One term of the series: a column, in the rows of one register."""

    column: int
    rows: Ints
    """One for each moment, oldest first."""
    values: Floats
    """For all the table's rows."""


def read_columns(
    table: Table, columns: list[int], where: Mapping[str, Sequence[str]], times: Times, source: FileSource, unit: Unit
) -> ParsedColumn:
    """The sum of the columns. Where `where` lists several values, the power in their rows is added up too."""
    notes = list(times.notes)
    listed = [table.find(name, "where") for name, values in where.items() if len(values) > 1]
    listed = listed if unit.quantity == Quantity.POWER else []
    check_one_series(table, columns + listed, times)
    parts = []
    for column in columns:
        if column in times.columns:
            raise InputError(f"{table.sheet}: column {table.name(column)} holds the times. Name a column of values.")
        check_untimed_rows(table, column, times)
        values = read_numbers(table, column, times.is_timed, source.decimal, unit, notes)
        for rows in _registers(table, listed, np.flatnonzero(np.isfinite(times.local))):
            placed = placed_rows(table, times, rows, values, bool(source.timezone), notes)
            parts.append(_Part(column, _in_order(table, column, times, placed, values), values))
    if not any(np.isfinite(part.values[part.rows]).any() for part in parts):
        raise InputError(
            f"{table.sheet}: column {table.name(columns[0])} has no values. Name another, or export it again."
        )

    gaps = source.gaps or ("hold" if is_history(table, times) else "missing")
    hold_for = source.hold_for if gaps == "hold" and (source.counter or not unit.per_row) else None
    if len(parts) > 1 and (source.counter or not hold_for):
        parts = _with_idle_rows(parts, times, source.counter)
    samples = add_up([_samples(table, part, times, source, unit, hold_for, notes) for part in parts])
    if not len(samples):
        raise InputError(f"{table.sheet}: there is no time at which all that is to be added up has a value.")
    typical = None if times.typical_in is None else TypicalYear(samples, times.typical_in)
    return ParsedColumn(samples, tuple(dict.fromkeys(notes)), hold_for, typical)


def _registers(table: Table, listed: list[int], rows: Ints) -> list[Ints]:
    if not listed:
        return [rows]
    found: dict[tuple[str, ...], list[int]] = {}
    for row in rows.tolist():
        found.setdefault(tuple(table.cells(column)[row].casefold() for column in listed), []).append(row)
    return [np.array(own) for own in found.values()]


def _in_order(table: Table, column: int, times: Times, rows: Ints, values: Floats) -> Ints:
    """One row for each moment, oldest first. A row may be there twice, as when downloads overlap."""
    rows = rows[np.lexsort((np.isnan(values[rows]), times.moments[rows]))]
    repeats = np.diff(times.moments[rows]) == 0
    if (clashes := repeats & (np.abs(np.diff(values[rows])) > 0)).any():
        first, second = rows[clashes.argmax() :][:2]
        raise table.error(
            second,
            f"{times.shown(second)} has the value {values[second]:.10g}, but {values[first]:.10g} on "
            f"{table.sheet.place(table.lines[first])}. {clash_mend(table, column, times, first, second)}",
        )
    return np.asarray(rows[np.append(True, ~repeats)[: len(rows)]])


def _with_idle_rows(parts: list[_Part], times: Times, counter: bool) -> list[_Part]:
    """A register borrows the rows of the others for the moments at which it is idle."""
    all_rows = np.concatenate([part.rows for part in parts])
    moments, firsts = np.unique(times.moments[all_rows], return_index=True)
    rows, values = np.tile(all_rows[firsts], (len(parts), 1)), np.full((len(parts), len(moments)), np.nan)
    is_own = np.zeros(values.shape, bool)
    for place, part in enumerate(parts):
        at = np.searchsorted(moments, times.moments[part.rows])
        rows[place, at], values[place, at], is_own[place, at] = part.rows, part.values[part.rows], True
    filled = []
    for part, own_rows, own_values, own in zip(parts, rows, fill_idle(values, counter), is_own, strict=True):
        spread = np.full(len(part.values), np.nan)
        spread[own_rows] = own_values
        filled.append(_Part(part.column, own_rows[own | np.isfinite(own_values)], spread))
    return filled


def _samples(
    table: Table, part: _Part, times: Times, source: FileSource, unit: Unit, hold_for: int | None, notes: list[str]
) -> Samples:
    column, rows, values = part
    if not np.isfinite(values[rows]).any():
        raise InputError(
            f"{table.sheet}: one of the parts to be added up has no values, in column {table.name(column)}. "
            "If its register is not in use, take it off the list."
        )
    if is_history(table, times):
        times, rows = place_statistics(times, rows, values, source, notes)
    if not source.counter and np.isnan(times.lengths).all():
        rows = _own_rows(table.cells(column), rows, values, bool(hold_for), notes)
    moments, values, stated = _by_whole_seconds(times, values, rows, adds_up=unit.per_row and not source.counter)

    if len(moments) == 1 and unit.per_row and (source.counter or np.isnan(stated[0])):
        raise table.error(rows[0], "one row alone does not say over what time its energy flowed. Add the next row.")
    if source.counter:
        if not np.isnan(stated).all():  # the reading is that of the row's end
            moments = moments + _lengths(moments, stated, False, None)
        samples = _from_counter(table, column, Rows(moments, values), unit, hold_for, notes)
    else:
        lengths = _lengths(moments, stated, times.are_ends, hold_for)
        starts, known = moments - lengths * times.are_ends, np.isfinite(values)
        values = values * unit.factor / (lengths / HOUR if unit.per_row else 1)
        samples = Samples(starts[known], (starts + lengths)[known], values[known])
    if not len(samples):
        raise InputError(f"{table.sheet}: the readings in column {table.name(column)} lie too far apart to be used.")
    check_unit(table, column, unit, samples, source.counter, notes)
    return samples


def _own_rows(cells: list[str], rows: Ints, values: Floats, is_held: bool, notes: list[str]) -> Ints:
    """Where series of several rhythms share a table, a column is empty in the rows of the others."""
    filled = np.flatnonzero(np.isfinite(values[rows]) | [bool(cells[row]) for row in rows.tolist()])
    is_sparse = len(filled) > RHYTHM_ROWS and np.mean(np.diff(filled) > 1) > 0.8
    if is_sparse and not is_held:
        notes.append("Its values stand between empty cells. These are taken for other series' rows, not for gaps.")
    return rows[filled] if is_held or is_sparse else rows


def _by_whole_seconds(times: Times, values: Floats, rows: Ints, adds_up: bool) -> tuple[Ints, Floats, Floats]:
    moments = np.floor(times.moments[rows] + 0.5).astype(np.int64)
    is_last = np.append(np.diff(moments) > 0, True)
    merged = np.add.reduceat(values[rows], np.flatnonzero(np.roll(is_last, 1))) if adds_up else values[rows][is_last]
    return moments[is_last], merged, times.lengths[rows][is_last]


def _lengths(moments: Ints, stated: Floats, are_ends: bool, hold_for: int | None) -> Ints:
    if are_ends:
        return _lengths(-moments[::-1], stated[::-1], False, hold_for)[::-1]
    inferred = row_lengths(moments, LONE_ROW)
    if hold_for:
        inferred = np.maximum(inferred, hold_for)
    room = np.append(np.diff(moments), np.inf)
    lengths = np.minimum(np.where(np.isnan(stated), inferred, np.maximum(stated, 1)), room)
    return np.asarray(np.where(np.isinf(lengths), inferred, lengths).astype(np.int64))


def _from_counter(table: Table, column: int, rows: Rows, unit: Unit, hold_for: int | None, notes: list[str]) -> Samples:
    known = np.isfinite(rows.values) & (rows.moments > np.maximum.accumulate(np.append(-1, rows.moments[:-1])))
    if known.sum() < 2 or not is_running_total(rows.values[known]):
        why = "falls too often" if known.sum() > 1 else "has too few readings"
        raise InputError(f"{table.sheet}: column {table.name(column)} {why} for a running total. Remove 'counter'.")
    moments, totals = steady = steady_total(Rows(rows.moments[known], rows.values[known]), notes)
    if hold_for is None:
        return to_samples(steady, unit, counter=True, lone_s=LONE_ROW)
    seconds = np.diff(moments)
    return Samples.on(moments, np.where(seconds <= hold_for, np.diff(totals) * unit.factor * HOUR / seconds, np.nan))
