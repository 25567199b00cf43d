"""One column of a table becomes a series: rows are sorted, checked against each other, and given their length."""

import re
from dataclasses import dataclass

import numpy as np

from gridhelm.adapters.sources.rows import RHYTHM_ROWS, Rows, row_lengths, to_samples
from gridhelm.adapters.tables.counters import is_running_total, steady_total
from gridhelm.adapters.tables.numbers import is_number, read_numbers
from gridhelm.adapters.tables.spelling import looks_like_time
from gridhelm.adapters.tables.table import BRACKETED, Table
from gridhelm.adapters.tables.times import Times
from gridhelm.adapters.text_file import quote
from gridhelm.models.core.arrays import Floats, Ints
from gridhelm.models.core.errors import InputError
from gridhelm.models.core.samples import Samples
from gridhelm.models.core.spec import HOUR
from gridhelm.models.core.units import Unit, written_unit
from gridhelm.models.settings.file_source import FileSource

LONE_ROW = HOUR

_SUMMARY = re.compile(
    r"#|(grand |sub|daily |tages)?(tota+l\w*|sum\w*|som\w*|gesamt\w*|min\w*|max\w*|mean|av(erage|g)|mittel\w*|"
    r"durchschnitt|median|count|(off-?)?peak|base)\b",
    re.IGNORECASE,
)
_NAMES_SERIES = re.compile(
    r"_?(entity.?id|field|measurement|name|tags|table|sensor|meter|device|series|metric|topic)(.?id)?"
)
_WRITTEN_ON_CHANGE = re.compile(r"last.?changed", re.IGNORECASE)


@dataclass(frozen=True, eq=False)
class ParsedColumn:
    samples: Samples
    notes: tuple[str, ...] = ()
    """What was assumed or estimated, for the user to see."""


def read_column(table: Table, column: int, times: Times, source: FileSource, unit: Unit) -> ParsedColumn:
    if column in times.columns:
        raise InputError(f"{table.sheet}: column {table.name(column)} holds the times. Name a column of values.")
    notes = list(times.notes)
    _check_untimed_rows(table, column, times)
    _check_one_series(table, column, times)
    values = read_numbers(table, column, times.is_timed, source.decimal, unit, notes)
    if np.isnan(values).all():
        raise InputError(f"{table.sheet}: column {table.name(column)} has no values. Name another, or export it again.")

    gaps = source.gaps or ("hold" if _WRITTEN_ON_CHANGE.match(table.names[times.columns[0]]) else "missing")
    hold_for = source.hold_for if gaps == "hold" else None
    rows = _in_order(table, column, times, values)
    if not source.counter and np.isnan(times.lengths).all():
        rows = _own_rows(table.cells(column), rows, bool(hold_for) and not unit.per_row, notes)
    moments, values, stated = _by_whole_seconds(times, values, rows, adds_up=unit.per_row and not source.counter)

    if len(moments) == 1 and unit.per_row and (source.counter or np.isnan(stated[0])):
        raise table.error(rows[0], "one row alone does not say over what time its energy flowed. Add the next row.")
    if source.counter:
        moments = moments + np.where(np.isfinite(stated), stated, 0).astype(np.int64)
        samples = _from_counter(table, column, Rows(moments, values), unit, hold_for, notes)
    else:
        lengths = _lengths(moments, stated, times.are_ends, None if unit.per_row else hold_for)
        starts, known = moments - lengths * times.are_ends, np.isfinite(values)
        values = values * unit.factor / (lengths / HOUR if unit.per_row else 1)
        samples = Samples(starts[known], (starts + lengths)[known], values[known])
    if not len(samples):
        raise InputError(f"{table.sheet}: the readings in column {table.name(column)} lie too far apart to be used.")
    _check_unit(table, column, unit, samples, source.counter)
    return ParsedColumn(samples, tuple(notes))


def _check_untimed_rows(table: Table, column: int, times: Times) -> None:
    """Remarks, repeated headers and totals are passed over. A value whose time cannot be read is not."""
    cells, last = table.cells(column), np.flatnonzero(times.is_timed)[-1]
    for row in np.flatnonzero(~times.is_timed).tolist():
        text = times.texts[row]
        is_footer = row > last and not re.match(r"\W*\d", text)
        if is_number(cells[row]) and not is_footer and not any(_SUMMARY.match(one.strip()) for one in table.rows[row]):
            what = f"{times.shown(row)} is no time" if text else f"the value {quote(cells[row])} has no time"
            raise table.error(row, f"{what}. Write it like the others, or as 2026-01-15 14:00.")


def _check_one_series(table: Table, column: int, times: Times) -> None:
    """Sensors that write at their own moments would mix unnoticed. One that follows another is fine."""
    placed = np.isfinite(times.moments)
    for other in reversed(range(len(table.names))):
        if other != column and _NAMES_SERIES.fullmatch(table.names[other].lower()):
            spans: dict[str, list[float]] = {}
            for row in np.flatnonzero(placed).tolist():
                spans.setdefault(table.cells(other)[row], []).append(times.moments[row])
            ordered = sorted((min(moments), max(moments), name) for name, moments in spans.items())
            for (_, end, one), (start, _, another) in zip(ordered, ordered[1:], strict=False):  # noqa: RUF007
                if start < end:
                    raise InputError(f"{table.sheet}: {_several_series(table, other, one, another)}")


def _several_series(table: Table, column: int, one: str, another: str) -> str:
    name = table.name(column)
    return f"column {name} has both {quote(one)} and {quote(another)}. Choose with where: {{{name}: {quote(one)}}}."


def _in_order(table: Table, column: int, times: Times, values: Floats) -> Ints:
    """One row for each moment, oldest first. A row may be there twice, as when downloads overlap."""
    if (skipped := np.isnan(times.moments) & np.isfinite(values)).any():
        row = int(skipped.argmax())
        raise table.error(
            row,
            f"the clocks in {times.zone} skip {times.shown(row)}, yet it has a value. If the times are in UTC or in "
            "winter time all year, set 'timezone' on the source (UTC, or Etc/GMT-1 for UTC+1). If not, empty the cell.",
        )
    rows = np.flatnonzero(np.isfinite(times.moments))
    rows = rows[np.lexsort((np.isnan(values[rows]), times.moments[rows]))]
    repeats = np.diff(times.moments[rows]) == 0
    if (clashes := repeats & (np.abs(np.diff(values[rows])) > 0)).any():
        first, second = rows[clashes.argmax() :][:2]
        raise table.error(
            second,
            f"{times.shown(second)} has the value {values[second]:.10g}, but {values[first]:.10g} on "
            f"{table.sheet.place(table.lines[first])}. {_clash_mend(table, column, times, first, second)}",
        )
    return np.asarray(rows[np.append(True, ~repeats)])


def _clash_mend(table: Table, column: int, times: Times, first: int, second: int) -> str:
    for other in range(len(table.names)):
        one, another = table.cells(other)[first], table.cells(other)[second]
        is_label = not is_number(one) or len(set(table.cells(other))) <= len(table.rows) / 10
        if other != column and one != another and is_label and not looks_like_time(one):
            return f"The {_several_series(table, other, one, another)}"
    if len(times.columns) == 1 and ":" not in times.texts[first] and len(table.names) > 2:
        return "Remove one of them. If the time of day has its own column, set time: [date column, time column]."
    return "Remove one of them. If the clocks went back then, set 'timezone' to the file's zone."


def _own_rows(cells: list[str], rows: Ints, is_held: bool, notes: list[str]) -> Ints:
    """Where series of several rhythms share a table, a column is empty in the rows of the others."""
    filled = np.flatnonzero([bool(cells[row]) for row in rows.tolist()])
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


def _check_unit(table: Table, column: int, unit: Unit, samples: Samples, counter: bool) -> None:
    """A heading such as 'Load [MW]' must agree with the series' unit. In hourly rows, MW and MWh do."""
    units_row = [row[column].strip() for row in table.headings[1:] if column < len(row)]
    for text in [*BRACKETED.findall(table.label(column)), *units_row]:
        if (written := written_unit(text)) and written.quantity == unit.quantity:
            is_hourly = not counter and (samples.ends - samples.starts == HOUR).all()
            if written.factor != unit.factor or (written.per_row != unit.per_row and not is_hourly):
                raise InputError(
                    f"{table.sheet}: column {table.name(column)} is in {quote(text)}, and the series' 'unit' is "
                    "another. Set 'unit' to the column's, or mend the heading."
                )
