"""Reads a series: row by row while the rows are few, and through the server's aggregates when they are many."""

import math
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np

from gridhelm.adapters.influx.client import Client, QueryResult
from gridhelm.adapters.influx.syntax import identifier, literal
from gridhelm.adapters.sources.rows import Rows, mend_sums, to_samples
from gridhelm.adapters.text_file import printable, quote
from gridhelm.models.core.arrays import Floats, Ints
from gridhelm.models.core.errors import InputError, suggest
from gridhelm.models.core.samples import Samples
from gridhelm.models.core.spec import DAY, MINUTE
from gridhelm.models.core.timeline import iso
from gridhelm.models.core.units import Unit
from gridhelm.models.settings.influx import InfluxSource

MOST_ROWS = 20_000
MOST_BUCKETS = 100_000
MOST_TICKS = 1_000_000
FINEST_TICK_S = 10
LONGEST_QUERY = 4 * DAY  # of dense rows, so that a slow server still answers each request in time
NEIGHBOURS = 4
NEIGHBOURS_WITHIN = 130 * DAY  # enough to see that rows are monthly


@dataclass(frozen=True)
class _Selection:
    """The parts of a query that pick a source's points."""

    source: InfluxSource

    @property
    def field(self) -> str:
        return identifier(self.source.field)

    @property
    def measurement(self) -> str:
        return ".".join(identifier(name) for name in (self.source.retention_policy, self.source.measurement) if name)

    @property
    def tags(self) -> list[str]:
        return [f"{identifier(key)} = {literal(value)}" for key, value in self.source.tags.items()]

    def within(self, start: int, end: int) -> str:
        # Without an upper bound, a grouped query stops at the present and a forecast vanishes.
        return f"FROM {self.measurement} WHERE {' AND '.join([*self.tags, _span(start, end)])}"

    def __str__(self) -> str:
        return f"field {quote(self.source.field)} of measurement {quote(self.source.measurement)}"


def _span(start: int, end: int) -> str:
    return f"time >= {start}s AND time < {end}s"


def _slices(start: int, end: int, bucket: int) -> list[tuple[int, int]]:
    return list(pairwise([*range(start, end, max(LONGEST_QUERY // bucket, 1) * bucket), end]))


class Influx(Client):
    def read(self, source: InfluxSource, unit: Unit, start: int, end: int, step: int) -> Samples:
        """The samples that touch the span, in the model's unit. Dense rows are averaged over about `step`."""
        selection = _Selection(source)
        bucket = math.gcd(step, 15 * MINUTE)  # this divides local steps in every zone
        first, stop = self._with_neighbours(selection, start, end)
        rows = self._rows(selection, f"SELECT {selection.field} {selection.within(first, stop)} LIMIT {MOST_ROWS + 1}")
        if not len(rows.moments):
            return Samples()
        self._check_one_series(selection, first, stop)

        bucket *= -(-(max(stop, end) - int(rows.moments[0])) // (bucket * MOST_BUCKETS)) or 1
        first, stop = int(rows.moments[0]) // bucket * bucket, -(-stop // bucket) * bucket
        is_dense = _is_dense(rows.moments)
        if source.gaps == "hold" and (source.counter or not unit.per_row):
            edges = np.arange(first, max(stop, first + bucket) + 1, bucket)
            return self._held(selection, unit, edges, None if is_dense else rows).between(start, end)
        if is_dense:
            rows = self._aggregated(selection, unit, first, stop, bucket)
        return to_samples(rows, unit, source.counter, bucket if is_dense else step).between(start, end)

    def why_empty(self, source: InfluxSource) -> str:
        """A sentence for a source that gave no rows. InfluxDB itself answers a misspelt name with silence."""
        selection = _Selection(source)

        def lacks(name: str, statement: str, column: int = 0) -> str | None:
            known = [str(row[column]) for table in self.query(statement, source.database) for row in table.rows]
            return None if name in known else f"{quote(name)}. {printable(suggest(name, known))}"

        if missing := lacks(source.measurement, "SHOW MEASUREMENTS LIMIT 10000"):
            return f"Database {quote(source.database or self.settings.database)} has no measurement {missing}"
        subject = f"Measurement {quote(source.measurement)}"
        if missing := lacks(source.field, f"SHOW FIELD KEYS FROM {selection.measurement}"):
            return f"{subject} has no field {missing}"
        for key, value in source.tags.items():
            if missing := lacks(key, f"SHOW TAG KEYS FROM {selection.measurement}"):
                return f"{subject} has no tag {missing}"
            values = f"SHOW TAG VALUES FROM {selection.measurement} WITH KEY = {identifier(key)} LIMIT 10000"
            if missing := lacks(value, values, column=1):
                return f"{subject} has no {quote(key)} of {missing}"
        always = f"SELECT {selection.field} {selection.within(0, 2**33)}"
        oldest, newest = (self._rows(selection, f"{always} ORDER BY time {way} LIMIT 1") for way in ("ASC", "DESC"))
        if not len(oldest.moments) or not len(newest.moments):
            return f"{subject} has no point with this field and all these tags."
        return f"Its points run from {iso(oldest.moments[0])} to {iso(newest.moments[0])}."

    def _rows(self, selection: _Selection, statement: str, column: int = 1) -> Rows:
        return _as_rows(selection, self.query(statement, selection.source.database), column)

    def _with_neighbours(self, selection: _Selection, start: int, end: int) -> tuple[int, int]:
        """A wider span. A row from before the start may reach into it, and only its neighbours tell a row's length."""
        source, select = selection.source, f"SELECT {selection.field}"
        is_held = source.gaps == "hold"
        reach, count = (source.hold_for, 1) if is_held else (NEIGHBOURS_WITHIN, NEIGHBOURS)
        earlier = f"{select} {selection.within(max(start - reach, 0), start)} ORDER BY time DESC LIMIT {count}"
        later = f"{select} {selection.within(end, end + reach)} LIMIT {count}"
        after = np.empty(0, np.int64) if is_held else self._rows(selection, later).moments
        return int(self._rows(selection, earlier).moments.min(initial=start)), int(after.max(initial=end - 1)) + 1

    def _check_one_series(self, selection: _Selection, start: int, end: int) -> None:
        """InfluxDB merges all series that match. That suits a host that was renamed, but not two meters."""

        def moments(selector: str) -> dict[tuple[tuple[str, str], ...], int]:
            statement = f"SELECT {selector}({selection.field}) {selection.within(start, end)} GROUP BY *"
            tables = self.query(statement, selection.source.database)
            return {tuple(table.tags.items()): table.rows[0][0] for table in tables if table.rows}

        firsts = moments("first")
        lasts = moments("last") if len(firsts) > 1 else {}
        for earlier, later in pairwise(sorted(firsts, key=firsts.__getitem__)):
            if earlier in lasts and firsts[later] <= lasts[earlier]:
                key, one, other = next((a[0], a[1], b[1]) for a, b in zip(earlier, later, strict=True) if a != b)
                raise InputError(
                    f"{selection} has several series at the same time: its tag {quote(key)} is both "
                    f"{quote(one)} and {quote(other)}. Choose one under 'tags'."
                )

    def _aggregated(self, selection: _Selection, unit: Unit, start: int, end: int, bucket: int) -> Rows:
        """One row for each bucket that has any."""
        function = "first" if selection.source.counter else "sum" if unit.per_row else "mean"
        columns = f"{function}({selection.field}), count({selection.field})"
        tables = self._by_bucket(selection, columns, start, end, bucket)
        rows = _as_rows(selection, tables, 1)
        return mend_sums(rows, _as_rows(selection, tables, 2).values, bucket) if function == "sum" else rows

    def _by_bucket(self, selection: _Selection, columns: str, start: int, end: int, bucket: int) -> list[QueryResult]:
        statements = (
            f"SELECT {columns} {selection.within(*span)} GROUP BY time({bucket}s) fill(none)"
            for span in _slices(start, end, bucket)
        )
        return [table for statement in statements for table in self.query(statement, selection.source.database)]

    def _held(self, selection: _Selection, unit: Unit, edges: Ints, rows: Rows | None) -> Samples:
        """A series that is written on change, on regular steps. Without `rows`, the server does the weighing."""
        source, start, end, bucket = selection.source, int(edges[0]), int(edges[-1]), int(edges[1] - edges[0])
        is_dense = rows is None
        if rows is None:
            rows = _as_rows(selection, self._by_bucket(selection, f"last({selection.field})", start, end, bucket), 1)
            rows = Rows(rows.moments + bucket, rows.values)
        latest = np.searchsorted(rows.moments, edges, side="right") - 1
        is_alive = (latest >= 0) & (edges - rows.moments[latest] <= source.hold_for)
        if source.counter:
            totals = np.where(is_alive, rows.values[latest], np.nan)
            return to_samples(Rows(edges, totals), unit, True, bucket)
        if not is_dense:
            ends = np.minimum(np.append(rows.moments[1:], end), rows.moments + source.hold_for)
            return Samples.on(edges, Samples(rows.moments, ends, rows.values).mean_over(edges, 0.5) * unit.factor)
        means = self._time_weighted(selection, edges, rows.moments - bucket)
        return Samples.on(edges, np.where(is_alive[1:], means, np.nan) * unit.factor)

    def _time_weighted(self, selection: _Selection, edges: Ints, written: Ints) -> Floats:
        """A plain mean would weigh a minute of many changes like an hour of none. So the held value is sampled evenly.

        `written` has the starts of the buckets that hold a row.
        """
        start, end, bucket = int(edges[0]), int(edges[-1]), int(edges[1] - edges[0])
        finest = max(FINEST_TICK_S, (end - start) // MOST_TICKS)
        tick = next((size for size in range(finest, bucket) if bucket % size == 0), bucket)
        values = np.full(len(edges) - 1, np.nan)
        for first, stop in _slices(start, end, bucket):
            carried_from = int(written[written < first].max(initial=start))
            ticks = f"SELECT last({selection.field}) AS held {selection.within(carried_from, stop)}"
            means = self._rows(
                selection,
                f"SELECT mean(held) FROM ({ticks} GROUP BY time({tick}s) fill(previous)) "
                f"WHERE {_span(carried_from, stop)} GROUP BY time({bucket}s) fill(none)",
            )
            is_own = means.moments >= first
            values[(means.moments[is_own] - start) // bucket] = means.values[is_own]
        return values


def _as_rows(selection: _Selection, tables: list[QueryResult], column: int) -> Rows:
    rows: list[list[Any]] = [row for table in tables for row in table.rows if row[column] is not None]
    if text := next((row[column] for row in rows if isinstance(row[column], str)), None):
        raise InputError(f"{selection} holds text, such as {quote(text)}. Name a field that holds numbers.")
    moments = np.array([row[0] // 1000 for row in rows], dtype=np.int64)
    return Rows(moments, np.array([np.nan if row[column] == "" else row[column] for row in rows], dtype=float))


def _is_dense(moments: Ints) -> bool:
    spacing = np.diff(moments)
    return len(moments) > MOST_ROWS or (len(spacing) > 0 and (spacing.min() == 0 or np.median(spacing) < MINUTE))
