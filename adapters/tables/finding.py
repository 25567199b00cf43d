"""Finds the wanted table in a file: its sheet, its header below any titles, and its parts among stacked tables."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import islice

from gridhelm.adapters.tables.headings import calendar_columns, interval_columns, is_time
from gridhelm.adapters.tables.names import POSITION, SAME_TEXT, matches
from gridhelm.adapters.tables.sheets import HEAD_ROWS, Sheet, check_size
from gridhelm.adapters.tables.spelling import looks_like_time, read_stamp, read_yearless_stamp
from gridhelm.adapters.tables.table import STACKED, Table
from gridhelm.adapters.text_file import printable, quote
from gridhelm.models.core.errors import InputError, suggest

_SURELY_DATA = 10  # so many rows of a time and a number are no part of a title
_NUMBER = re.compile(r"[-+−(]?[€$£]? ?[.,]?\d[\d.,' \u00a0\u202f]*(e[-+]?\d+)?\D{0,10}", re.IGNORECASE)
_CELL_OF_DIGITS = re.compile(r"\t[ -]*\d")


def find_table(sheets: list[Sheet], sheet_name: str | None, column: str | None) -> Table:
    sheets = sheets if sheet_name is None else _named(sheets, sheet_name)
    filled = [stack for sheet in sheets if (stack := _stack(sheet, column))]
    if not filled:
        raise _no_table(sheets[0])
    fitting = [own for stack in filled if (own := _having(stack, column))]
    if column is None and len(fitting) > 1:  # a cover sheet may well have a date and a number
        fitting = [stack for stack in fitting if len(stack[0].rows) > 1] or fitting
    if len(fitting) > 1:
        what = "there are tables" if column is None else f"column {quote(column)} is"
        names = ", ".join(quote(stack[0].sheet.name) for stack in fitting[:10])
        raise InputError(f"{sheets[0].path}: {what} in sheets {names}. Set 'sheet'.")
    return _joined(fitting[0] if fitting else max(filled, key=lambda stack: len(stack[0].rows)))


def _no_table(sheet: Sheet) -> InputError:
    head, hint = sheet.rows[:HEAD_ROWS], ""
    for place, name in enumerate(head[0] if len(head) > 1 else ()):
        if name.strip() and not any("".join(row[place : place + 1]).strip() for row in head[1:]):
            hint = f" Column {quote(name)} is empty."
            hint += " If it holds formulas, open and save the workbook in a spreadsheet." * (sheet.name is not None)
            break
    return InputError(
        f"{sheet}: none of the first {HEAD_ROWS} rows has a date and a value, such as "
        f"'2026-01-15 14:00,12.5'. The last of them is {quote(','.join(head[-1]))}.{hint}"
    )


def _named(sheets: list[Sheet], name: str) -> list[Sheet]:
    path, names = sheets[0].path, [sheet.name or "" for sheet in sheets]
    if sheets[0].name is None:
        raise InputError(f"{path}: this is no workbook. Remove 'sheet'.")
    if not (places := matches(name, names, SAME_TEXT)):
        raise InputError(f"{path}: no sheet {quote(name)} has data. {printable(suggest(name, names))}")
    return [sheets[place] for place in places]


def _having(stack: list[Table], column: str | None) -> list[Table]:
    if column is None:
        return stack
    if POSITION.fullmatch(column):
        return [table for table in stack if table.names == stack[0].names]
    return [table for table in stack if matches(column, table.names)]


def _stack(sheet: Sheet, column: str | None) -> list[Table]:
    """The tables that stand below each other in a sheet."""
    first = _table_in(sheet, column)
    starts = list(_later_tables(first))
    tables = [replace(first, rows=first.rows[: starts[0]], lines=first.lines[: starts[0]]) if starts else first]
    for start, end in zip(starts, [*starts[1:], None], strict=False):
        part = replace(sheet, rows=list(first.rows[start:end]), lines=list(first.lines[start:end]))
        tables.append(replace(_table_in(part, column), sheet=sheet))
    return [table for table in tables if table.rows]


def _later_tables(table: Table) -> Iterator[int]:
    """The rows at which the titles or the header of another table begin."""
    rows, known, done = table.rows, set(table.names if table.headings else ()) - {""}, 0
    for place, row in enumerate(rows):
        if place <= done or row[0][:1].isdigit():
            continue
        if (
            _CELL_OF_DIGITS.search("\t" + "\t".join(row))
            and (  # a header may have a name such as 1.8.0
                known.isdisjoint(row) or [row] == table.headings[:1] or any(map(looks_like_time, row))
            )
        ):
            continue
        names = [cell.strip() for cell in row if cell.strip()]
        if len(names) < 2 or not (known.intersection(names) or any(map(is_time, names))):
            continue
        below = next((one for one in range(place + 1, min(place + 4, len(rows))) if _is_data(rows[one])), None)
        if below and (known.intersection(names) or len(names) >= sum(map(bool, rows[below]))):
            start = place
            while start > done + 1 and not any(map(looks_like_time, rows[start - 1][:50])):
                start -= 1
            yield start
            done = below


def _joined(stack: list[Table]) -> Table:
    """Stacked tables as one, with their columns matched by name."""
    if len(stack) == 1:
        return stack[0]

    def keys(table: Table) -> list[tuple[str, int]]:
        return [(name, table.names[:place].count(name)) for place, name in enumerate(table.names)]

    columns = list(dict.fromkeys(key for table in stack for key in keys(table)))
    check_size(stack[0].sheet.path, 0, len(columns) * sum(len(table.rows) for table in stack))
    rows: list[Sequence[str]] = []
    for number, table in enumerate(stack, 1):
        table.check_shape(0)
        cells = {key: table.cells(place) for place, key in enumerate(keys(table))}
        empty, source = [""] * len(table.rows), [f"table {number}"] * len(table.rows)
        rows += zip(*(cells.get(key, empty) for key in columns), source, strict=True)
    headings = [[*(name for name, _ in columns), STACKED], *stack[0].headings[1:]]
    return replace(stack[0], headings=headings, rows=rows, lines=[line for table in stack for line in table.lines])


def _table_in(sheet: Sheet, column: str | None) -> Table:
    """The header is the last row above the data that names the column; failing that, the fullest."""
    data = list(islice((place for place, row in enumerate(sheet.rows[:HEAD_ROWS]) if _is_data(row)), _SURELY_DATA))
    head = sheet.rows[: data[-1] + 1 if len(data) == _SURELY_DATA else HEAD_ROWS]

    def is_timed(place: int) -> bool:
        return any(map(looks_like_time, head[place][:50]))

    def below(header: int, body: int) -> Table:
        return Table(sheet, head[:header], head[header:body], sheet.rows[body:], sheet.lines[body:])

    # Rows of a month, a day and an hour have no cell that looks like a time, and a header of intervals has many.
    for place, row in enumerate(head[:-1]):
        has_date = any((stamp := read_stamp(cell.strip())) and stamp.date for cell in row[:50])
        if not has_date and ((not _has_digits_twice(row) and calendar_columns(row)) or _names_intervals(row)):
            body = next((one for one in range(place + 1, len(head)) if _has_digits_twice(head[one])), None)
            if body and body <= place + 3:
                return below(place, body)

    naming = [place for place, row in enumerate(head) if column and place not in data and _is_header(row, column)]
    first = next((place for place in data if not naming or place > naming[0]), None)
    if first is None:  # there may be times without a single value
        first = next((place for place in range(naming[0] + 1, len(head)) if is_timed(place)), None) if naming else None
    if first is None:
        return Table(sheet, [], [], [], [])
    if not naming:  # a title may have a date and a number too
        first = next((place for place in data if place + 1 in data), first)
    above = [place for place in naming if place < first] or [
        place for place in range(first) if not is_timed(place) and not head[place][0].startswith("#")
    ]
    if not above:
        return below(data[0], data[0])
    header = max(above, key=lambda place: (sum(bool(cell.strip()) for cell in head[place]), place * bool(naming)))
    if not naming and first - 1 in above and _is_full_header(head[first - 1], head[first]):
        header = first - 1
    return below(
        header, next(one for one in range(header + 1, first + 1) if is_timed(one) or _has_digits_twice(head[one]))
    )


def _names_intervals(row: Sequence[str]) -> bool:
    """Values may count up too, but not beside a date."""
    return any(
        found.kind != "number" or found.label or (found.keys[0] <= 1 and not any(map(looks_like_time, row)))
        for found in interval_columns(row)
    )


def _is_full_header(row: Sequence[str], data: Sequence[str]) -> bool:
    return any(map(is_time, row)) and sum(map(bool, row)) >= sum(map(bool, data))


def _is_header(row: Sequence[str], column: str) -> bool:
    stamps = (read_stamp(cell.strip()) for cell in row)
    return bool(matches(column, row)) and not any(stamp and stamp.date and stamp.clock is not None for stamp in stamps)


def _has_digits_twice(row: Sequence[str]) -> bool:
    return sum(cell.strip()[:1].isdigit() for cell in row) > 1


def _is_data(row: Sequence[str]) -> bool:
    cells = [cell.strip() for cell in row[:200]]
    numbers = [cell for cell in cells if _NUMBER.fullmatch(cell[:60]) and not read_stamp(cell)]
    if not numbers:
        return False
    if any(map(read_stamp, cells)) or any(map(read_yearless_stamp, cells[:10])):
        return True
    is_year = re.fullmatch(r"(19|20)\d\d", numbers[0])
    return len(numbers) > 3 if is_year else len(numbers) > 1 and any(map(looks_like_time, numbers))
