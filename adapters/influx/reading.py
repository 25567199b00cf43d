"""Reads a series: row by row while the rows are few, and through the server's aggregates when they are many."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import islice, pairwise
from typing import Any

import numpy as np

from gridhelm.adapters.influx.client import Client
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
LONGEST_QUERY = 2 * DAY  # of dense rows: a slow server answers in time, and InfluxDB 3 Core allows three days
NEIGHBOURS = 4
NEIGHBOURS_WITHIN = 130 * DAY  # enough to see that rows are monthly

_Row = list[Any]


@dataclass(frozen=True)
class _Selection:
    """The parts of a query that pick a source's points."""

    source: InfluxSource
    has_flags: bool = False
    """InfluxQL can count booleans, but neither add nor average them."""

    @property
    def field(self) -> str:
        return identifier(self.source.field)

    @property
    def measurement(self) -> str:
        return ".".join(identifier(name) for name in (self.source.retention_policy, self.source.measurement) if name)

    @property
    def tags(self) -> list[str]:
        return [f"{identifier(key)} = {literal(value)}" for key, value in self.source.tags.items()]

    def within(self, span: Sequence[int], *conditions: str) -> str:
        # Without an upper bound, a grouped query stops at the present and a forecast vanishes.
        return f"FROM {self.measurement} WHERE {' AND '.join([*self.tags, _span(*span), *conditions])}"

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
        raw = self._first_rows(selection, first, stop, MOST_ROWS + 1)
        rows = _as_rows(selection, raw)
        if not len(rows.moments):
            return Samples()
        selection = replace(selection, has_flags=isinstance(raw[0][1], bool))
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
        oldest, newest = (self._moments(selection, 0, 2**33, 1, newest_first=way) for way in (False, True))
        if not len(oldest) or not len(newest):
            return f"{subject} has no point with this field and all these tags."
        return f"Its points run from {iso(oldest[0])} to {iso(newest[0])}."

    def _first_rows(
        self, selection: _Selection, start: int, end: int, count: int, *, newest_first: bool = False
    ) -> list[_Row]:
        def statement(*span: int) -> str:
            order = "DESC" if newest_first else "ASC"
            return f"SELECT {selection.field} {selection.within(span)} ORDER BY time {order} LIMIT {count}"

        tables = self.query_span(statement, start, end, selection.source.database, newest_first=newest_first)
        return list(islice((row for table in tables for row in table.rows), count))

    def _moments(self, selection: _Selection, start: int, end: int, count: int, *, newest_first: bool = False) -> Ints:
        return _as_rows(selection, self._first_rows(selection, start, end, count, newest_first=newest_first)).moments

    def _with_neighbours(self, selection: _Selection, start: int, end: int) -> tuple[int, int]:
        """A wider span. A row from before the start may reach into it, and only its neighbours tell a row's length."""
        is_held = selection.source.gaps == "hold"
        reach, count = (selection.source.hold_for, 1) if is_held else (NEIGHBOURS_WITHIN, NEIGHBOURS)
        before = self._moments(selection, max(start - reach, 0), start, count, newest_first=True)
        after = np.empty(0, np.int64) if is_held else self._moments(selection, end, end + reach, count)
        return int(before.min(initial=start)), int(after.max(initial=end - 1)) + 1

    def _check_one_series(self, selection: _Selection, start: int, end: int) -> None:
        """InfluxDB merges all series that match. That suits a host that was renamed, but not two meters."""

        def moments(selector: str) -> dict[tuple[tuple[str, str], ...], int]:
            def statement(*span: int) -> str:
                return f"SELECT {selector}({selection.field}) {selection.within(span)} GROUP BY *"

            # Where the span is asked in parts, the part that comes last has the say.
            tables = self.query_span(statement, start, end, selection.source.database, newest_first=selector == "first")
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
        field = selection.field

        def grouped(columns: str, *conditions: str) -> list[_Row]:
            return self._by_bucket(
                selection, lambda *span: f"{columns} {selection.within(span, *conditions)}", start, end, bucket
            )

        function = "first" if selection.source.counter else "sum" if unit.per_row else "mean"
        if selection.has_flags and function != "first":
            counts = _as_rows(selection, grouped(f"count({field})"))
            trues = _on(counts.moments, _as_rows(selection, grouped(f"count({field})", f"{field} = true")))
            rows = Rows(counts.moments, trues if function == "sum" else trues / counts.values)
        else:
            found = grouped(f"{function}({field}), count({field})")
            rows, counts = _as_rows(selection, found), _as_rows(selection, found, 2)
        return mend_sums(rows, counts.values, bucket) if function == "sum" else rows

    def _by_bucket(
        self, selection: _Selection, select: Callable[[int, int], str], start: int, end: int, bucket: int
    ) -> list[_Row]:
        """`select` gives what stands between SELECT and GROUP BY, for a span."""

        def statement(first: int, stop: int) -> str:
            return f"SELECT {select(first, stop)} GROUP BY time({bucket}s) fill(none)"

        return [
            row
            for span in _slices(start, end, bucket)
            for table in self.query_span(statement, *span, selection.source.database, bucket=bucket)
            for row in table.rows
        ]

    def _held(self, selection: _Selection, unit: Unit, edges: Ints, rows: Rows | None) -> Samples:
        """A series that is written on change, on regular steps. Without `rows`, the server does the weighing."""
        source, start, end, bucket = selection.source, int(edges[0]), int(edges[-1]), int(edges[1] - edges[0])
        is_dense = rows is None
        if rows is None:
            lasts = self._by_bucket(
                selection, lambda *span: f"last({selection.field}) {selection.within(span)}", start, end, bucket
            )
            rows = _as_rows(selection, lasts)
            rows = Rows(rows.moments + bucket, rows.values)
        latest = np.searchsorted(rows.moments, edges, side="right") - 1
        is_alive = (latest >= 0) & (edges - rows.moments[latest] <= source.hold_for)
        if source.counter:
            totals = np.where(is_alive, rows.values[latest], np.nan)
            return to_samples(Rows(edges, totals), unit, True, bucket)
        if not is_dense:
            ends = np.minimum(np.append(rows.moments[1:], end), rows.moments + source.hold_for)
            return Samples.on(edges, Samples(rows.moments, ends, rows.values).mean_over(edges, 0.5) * unit.factor)
        means = self._time_weighted(selection, edges, np.where(latest >= 0, rows.values[latest], np.nan)[:-1])
        return Samples.on(edges, np.where(is_alive[1:], means, np.nan) * unit.factor)

    def _time_weighted(self, selection: _Selection, edges: Ints, carried: Floats) -> Floats:
        """A plain mean would weigh a minute of many changes like an hour of none. So the held value is sampled evenly.

        `carried` has the value that stands at each bucket's start, which the server does not know at a query's start.
        """
        start, end, bucket = int(edges[0]), int(edges[-1]), int(edges[1] - edges[0])
        finest = max(FINEST_TICK_S, (end - start) // MOST_TICKS)
        tick = next((size for size in range(finest, bucket) if bucket % size == 0), bucket)

        def of_ticks(column: str, *conditions: str) -> list[_Row]:
            def select(*span: int) -> str:
                ticks = f"SELECT last({selection.field}) AS held {selection.within(span)} GROUP BY time({tick}s)"
                return f"{column} FROM ({ticks} fill(previous)) WHERE {' AND '.join([_span(*span), *conditions])}"

            return self._by_bucket(selection, select, start, end, bucket)

        if selection.has_flags:
            found = (
                _as_rows(selection, of_ticks("count(held)", "held = true")),
                _as_rows(selection, of_ticks("count(held)")),
            )
        else:
            both = of_ticks("sum(held), count(held)")
            found = _as_rows(selection, both), _as_rows(selection, both, 2)
        sums, counts = (_on(edges[:-1], rows) for rows in found)
        unseen = np.where(np.isnan(carried), 0, bucket // tick - counts)
        with np.errstate(invalid="ignore"):
            return np.asarray((sums + unseen * np.nan_to_num(carried)) / (counts + unseen))


def _on(moments: Ints, rows: Rows) -> Floats:
    """The rows' values at these moments, and zero where there is no row."""
    values = np.zeros(len(moments))
    values[np.isin(moments, rows.moments)] = rows.values[np.isin(rows.moments, moments)]
    return values


def _as_rows(selection: _Selection, found: Iterable[_Row], column: int = 1) -> Rows:
    rows = [row for row in found if row[column] is not None]
    if text := next((row[column] for row in rows if isinstance(row[column], str)), None):
        raise InputError(f"{selection} holds text, such as {quote(text)}. Name a field that holds numbers.")
    moments = np.array([row[0] // 1000 for row in rows], dtype=np.int64)
    return Rows(moments, np.array([np.nan if row[column] == "" else row[column] for row in rows], dtype=float))


def _is_dense(moments: Ints) -> bool:
    spacing = np.diff(moments)
    return len(moments) > MOST_ROWS or (len(spacing) > 0 and (spacing.min() == 0 or np.median(spacing) < MINUTE))
