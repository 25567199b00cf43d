"""A file becomes rows of text cells, whatever its encoding, separator or container."""

import csv
import io
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import islice, zip_longest
from pathlib import Path

from gridhelm.adapters.tables.headings import calendar_columns
from gridhelm.adapters.tables.spelling import looks_like_time, read_stamp
from gridhelm.adapters.text_file import MEGABYTE, decode, quote
from gridhelm.models.core.errors import InputError

LARGEST_FILE = 50 * MEGABYTE
MOST_ROWS = 1_000_000
MOST_CELLS = 10_000_000
MOST_COLUMNS = 1000
LONGEST_LINE = 100_000
HEAD_ROWS = 300
"""The header and the first row of data must lie within these."""

_SEPARATORS = "\t;|,"  # a comma also stands in numbers and dates, so it comes last
_HTML_CELL = re.compile(r"</t[dh]>\s*<(t[dh]|/tr)\b", re.IGNORECASE)
_OTHER_FORMATS = {
    b"\x1f\x8b": "a compressed file. Unpack it",
    b"%PDF": "a PDF document. Export the data as CSV or .xlsx",
    b"PAR1": "a Parquet file. Export the data as CSV",
}


@dataclass(frozen=True, eq=False)
class Sheet:
    path: Path
    rows: list[Sequence[str]]
    lines: list[int]
    """Where each row stands in the file. Blank rows are left out."""
    separator: str = ""
    name: str | None = None
    """In a workbook."""
    is_turned: bool = False
    """The file's columns are the rows."""
    hides_percent: bool = False
    """A cell that shows 25 % is read as 0.25."""

    def __str__(self) -> str:
        return str(self.path) if self.name is None else f"{self.path}, sheet {quote(self.name)}"

    def error(self, line: int, message: str) -> InputError:
        return InputError(f"{self}, {self.place(line)}: {message}")

    def place(self, line: int) -> str:
        return f"{'column' if self.is_turned else 'line' if self.name is None else 'row'} {line}"


def read_sheets(path: Path, content: bytes) -> list[Sheet]:
    for signature, what in _OTHER_FORMATS.items():
        if content.startswith(signature):
            raise InputError(f"{path}: this is {what}.")
    if content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        from gridhelm.adapters.tables.workbook import read_workbook  # openpyxl is slow to import

        sheets = [
            Sheet(path, *_within_limits(path, rows), name=name, hides_percent=hides_percent)
            for name, rows, hides_percent in read_workbook(path, content)
        ]
    else:
        sheets = [_split(path, _checked_text(path, decode(content)))]
    if not any(sheet.rows for sheet in sheets):
        raise InputError(f"{path}: the file is empty. Export it again.")
    return [_upright(_unwrapped(sheet)) for sheet in sheets if sheet.rows]


def _checked_text(path: Path, text: str) -> str:
    if "\0" in text:
        line = text.count("\n", 0, text.index("\0")) + 1
        raise InputError(f"{path}, line {line}: this is not text, or the file is damaged. Export it as CSV or .xlsx.")
    is_markup = re.match(r"\s*<[!?a-zA-Z][^>,;\t]*>\s*<", text) or _HTML_CELL.search(text[:MEGABYTE])
    if is_markup or re.match(r"\s*(\{\s*\"|\[\s*[\[{])", text):
        what = "a web page or XML" if is_markup else "JSON"
        mend = (
            "Open it in a spreadsheet, and save it as .xlsx"
            if path.suffix.lower() == ".xls"
            else "Export the data as CSV or .xlsx"
        )
        raise InputError(f"{path}: this is {what}, not a table. {mend}.")
    check_size(path, text.count("\n") - HEAD_ROWS, 0)
    if long := re.search(rf"^[^\n]{{{LONGEST_LINE + 1}}}", text, re.MULTILINE):
        line = text.count("\n", 0, long.start()) + 1
        raise InputError(
            f"{path}, line {line}: this is too long, the limit being {LONGEST_LINE:,} characters. Mend it."
        )
    return text


def check_size(path: Path, rows: int, cells: int) -> None:
    if rows > MOST_ROWS or cells > MOST_CELLS:
        limit = f"{MOST_ROWS:,} rows" if rows > MOST_ROWS else f"{MOST_CELLS:,} cells"
        raise InputError(f"{path}: the file has more than the limit of {limit}. Export less, or use InfluxDB.")


def _within_limits(path: Path, numbered: Iterable[tuple[int, Sequence[str]]]) -> tuple[list[Sequence[str]], list[int]]:
    rows, lines, cells = [], [], 0
    for line, row in numbered:
        cells += len(row)
        check_size(path, line - HEAD_ROWS, cells)
        if any(row[MOST_COLUMNS:]):
            raise InputError(f"{path}: the table has more than the limit of {MOST_COLUMNS:,} columns. Export fewer.")
        if "".join(row).strip():
            rows.append(row)
            lines.append(line)
    return rows, lines


def _split(path: Path, text: str) -> Sheet:
    separator = _separator(list(islice(filter(str.strip, io.StringIO(text[:MEGABYTE])), HEAD_ROWS)))
    check_size(path, 0, text.count(separator) if separator else 0)
    return Sheet(path, *_within_limits(path, _records(path, io.StringIO(text), separator)), separator)


def _separator(lines: list[str]) -> str:
    """The one that most often sets a time apart from other cells. None, where columns are aligned by spaces."""
    if lines and (declared := re.fullmatch(r'"?sep=(.)"?[,;\s]*', lines[0], re.IGNORECASE)):
        return declared[1] if declared[1] in _SEPARATORS else ""

    def timed_rows(separator: str) -> int:
        rows = (_cells(line[:10_000], separator) for line in lines)
        return sum(len(row) > 1 and any(map(looks_like_time, row[:10] + row[10:][-10:])) for row in rows)

    merits = {mark: timed_rows(mark) for mark in _SEPARATORS if any(mark in line for line in lines)}
    best = max(merits, key=merits.__getitem__, default="")
    if best and 2 * merits[best] < len(lines):  # a month, a day and an hour in columns do not look like a time
        headers = (mark for mark in merits for line in lines if calendar_columns(_cells(line[:10_000], mark)))
        if mark := next(headers, None):
            return mark
    return "" if not best or (2 * merits[best] < len(lines) and 2 * merits[best] < timed_rows("")) else best


def _cells(line: str, separator: str) -> list[str]:
    if separator:
        return next(csv.reader([line.replace("\n", " ")], delimiter=separator, skipinitialspace=True), [])
    line = line.strip()
    return re.split(r" {2,}" if "  " in line else r" (?!\d\d?:\d\d|[AaPp][Mm]\b)", line)


def _records(path: Path, lines: Iterable[str], separator: str) -> Iterator[tuple[int, Sequence[str]]]:
    # Tuples of text are soon ignored by the garbage collector, which makes a long file a third faster than lists.
    if not separator:
        yield from ((number, tuple(_cells(line, ""))) for number, line in enumerate(lines, 1))
        return
    reader, line = csv.reader(lines, delimiter=separator, skipinitialspace=True), 1
    try:
        for row in reader:
            if reader.line_num > line and _swallows_rows(row, separator):
                raise csv.Error
            yield line, tuple(row)
            line = reader.line_num + 1
    except csv.Error:
        raise InputError(f'{path}, line {line}: a quote (") is not closed. Close or remove it.') from None


def _swallows_rows(row: list[str], separator: str) -> bool:
    later_lines = (line for cell in row for line in cell.split("\n")[1:] if separator in line)
    return any(looks_like_time(cell) for line in later_lines for cell in line.split(separator))


def _upright(sheet: Sheet) -> Sheet:
    """Some exports have the times across the top, and a row for each series."""

    def dates(row: Sequence[str]) -> int:
        return sum(bool((stamp := read_stamp(cell.strip())) and stamp.date) for cell in row)

    top = next((place for place, row in enumerate(sheet.rows[:20]) if dates(row) >= 3), None)
    if top is None or any(map(dates, sheet.rows[top + 1 : HEAD_ROWS])):
        return sheet
    if top and (2 * dates(sheet.rows[top]) <= sum(map(bool, sheet.rows[top])) or len(sheet.rows) < top + 3):  # a title
        return sheet
    check_size(sheet.path, 0, len(sheet.rows) * max(map(len, sheet.rows)))
    rows: list[Sequence[str]] = list(zip_longest(*sheet.rows[top:], fillvalue=""))
    titles: list[Sequence[str]] = [(" ".join(row),) for row in sheet.rows[:top]]
    return replace(sheet, rows=titles + rows, lines=[0] * top + list(range(1, len(rows) + 1)), is_turned=True)


def _unwrapped(sheet: Sheet) -> Sheet:
    """A spreadsheet that expects another separator puts each line into one cell, and saves it so."""
    if any(any(row[1:]) for row in sheet.rows[:HEAD_ROWS]):
        return sheet
    separator = _separator([row[0] for row in sheet.rows[:HEAD_ROWS]])
    if not separator:
        return sheet
    texts = ((sheet.separator or ",").join(row).rstrip(sheet.separator)[:LONGEST_LINE] for row in sheet.rows)
    cells = (_cells(text, separator) for text in texts)
    rows, lines = _within_limits(sheet.path, zip(sheet.lines, cells, strict=True))
    return replace(sheet, rows=rows, lines=lines, separator=separator)
