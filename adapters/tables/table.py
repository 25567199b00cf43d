"""Finds the table in a sheet: its header below any titles, the wanted column, and the wanted rows."""

import re
import unicodedata
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import islice

from gridhelm.adapters.tables.sheets import HEAD_ROWS, Sheet
from gridhelm.adapters.tables.spelling import looks_like_time, read_stamp
from gridhelm.adapters.text_file import printable, quote
from gridhelm.models.core.errors import InputError, suggest

SAMPLE_ROWS = 200
BRACKETED = re.compile(r"[(\[]([^()\[\]]*)[)\]]")

_SURELY_DATA = 10  # so many rows of a time and a number are no part of a title
_POSITION = re.compile(r"#([1-9]\d{0,3})")
_NUMBER = re.compile(r"[-+−(]?[€$£]? ?[.,]?\d[\d.,' \u00a0\u202f]*(e[-+]?\d+)?\D{0,10}", re.IGNORECASE)
_VALUE_COLUMNS = ("_value", "value", "state")
_CODE_PAGES = ("utf-8", "cp1250", "cp1251", "cp1253", "cp1254", "cp1257", "cp850", "mac_roman", "cp932", "gbk", "cp949")


@dataclass(frozen=True, eq=False)
class Table:
    sheet: Sheet
    titles: Sequence[Sequence[str]]
    """The rows above the header."""
    headings: Sequence[Sequence[str]]
    """The header, and the rows between it and the data, such as one of units."""
    rows: Sequence[Sequence[str]]
    lines: Sequence[int]
    _columns: dict[int, list[str]] = field(default_factory=dict, init=False)

    @cached_property
    def names(self) -> list[str]:
        if not self.headings:
            return [f"#{place + 1}" for place in range(max(map(len, self.rows[:SAMPLE_ROWS])))]
        header = [cell.strip() for cell in self.headings[0]]
        return header + [""] * (max(map(len, self.headings)) - len(header))

    def label(self, column: int) -> str:
        """All that the headings say of a column. In a header of two rows, its name may stand in the upper one."""
        above = [row for row in self.titles[-1:] if sum(map(bool, row)) > 1]
        labels = (" ".join(row[column].strip() for row in rows if column < len(row)) for rows in (self.headings, above))
        return next((label.strip() for label in labels if label.strip()), "")

    def name(self, column: int) -> str:
        return quote(self.names[column] or f"#{column + 1}")

    def cells(self, column: int) -> list[str]:
        if column not in self._columns:
            self._columns[column] = [row[column].strip() if column < len(row) else "" for row in self.rows]
        return self._columns[column]

    def sample(self, column: int) -> list[str]:
        """Filled cells from the start, and from all over."""
        rows = [*self.rows[:SAMPLE_ROWS], *self.rows[SAMPLE_ROWS :: len(self.rows) // SAMPLE_ROWS + 1]]
        return [cell for row in rows if column < len(row) and (cell := row[column].strip())]

    def error(self, row: int, message: str) -> InputError:
        return self.sheet.error(self.lines[row], message)

    def find(self, name: str, key: str) -> int:
        """The column that the source's `key` names."""
        position = _POSITION.fullmatch(name)
        found = _matches(name, self.names) or _matches(name, [self.label(place) for place in range(len(self.names))])
        if position and name not in self.names:
            found = [int(position[1]) - 1] if int(position[1]) <= len(self.names) else []
        if not found:
            names = [other for other in self.names if other]
            mend = suggest(name, names) if self.headings else f'There is no header: write {key}: "#2" for the second.'
            raise InputError(f"{self.sheet}: there is no column {quote(name)}. {printable(mend)[:1000]}")
        if any(self.cells(other) != self.cells(found[0]) for other in found[1:]):
            choices = " or ".join(f'"#{place + 1}"' for place in found[:5])
            raise InputError(f"{self.sheet}: several columns are named {quote(name)}. Set '{key}' to {choices}.")
        return found[0]

    def where(self, wanted: Mapping[str, str]) -> "Table":
        table = self
        for name, value in wanted.items():
            cells = table.cells(table.find(name, "where"))
            present = list(dict.fromkeys(cells))
            chosen = {present[place] for place in _matches(value, present, _LIKENESSES[:2])}
            if not chosen:
                mend = printable(suggest(value, present[:1000]))[:1000]
                raise InputError(f"{self.sheet}: no row has {quote(value)} in column {quote(name)}. {mend}")
            kept = [row for row, cell in enumerate(cells) if cell in chosen]
            table = replace(table, rows=[table.rows[row] for row in kept], lines=[table.lines[row] for row in kept])
        return table

    def as_long_table(self, name: str) -> tuple[str, dict[str, str]]:
        """Where series stand below each other, `name` may be one of them. Gives the column and its `where`."""
        values = next((found for column in _VALUE_COLUMNS if (found := _matches(column, self.names))), None)
        if values and not _matches(name, self.names):
            for place in range(len(self.names)):
                if place != values[0] and name in self.cells(place):
                    return f"#{values[0] + 1}", {f"#{place + 1}": name}
        return name, {}

    def check_shape(self, column: int) -> None:
        """Refuses what would put another column's values under the header."""
        width = len(self.names)
        while width > column + 1 and self.headings and not self.label(width - 1) and not self._is_filled(width - 1):
            width -= 1
        for place, row in enumerate(self.rows):
            if len(row) > width and "".join(row[width:]).strip() and any(map(looks_like_time, row)):
                raise self.error(
                    place,
                    f"this row has more cells than the header has names ({width}). If a number or a text holds "
                    f"{quote(self.sheet.separator or ' ')}, put it in quotes or save the file with another separator.",
                )
        name = self.names[column]
        for place, row in enumerate(self.rows):
            is_moved = name and name in row and name not in row[column : column + 1]
            if is_moved and not _is_data(row) and any(map(_is_data, self.rows[place + 1 : place + 3])):
                raise self.error(place, "a table with other columns begins here. Give it a file of its own.")

    def _is_filled(self, column: int) -> bool:
        return len(self.sample(column)) > min(len(self.rows), SAMPLE_ROWS) / 2


def find_table(sheets: list[Sheet], sheet_name: str | None, column: str) -> Table:
    if sheet_name is not None:
        path, names = sheets[0].path, [sheet.name or "" for sheet in sheets]
        if sheets[0].name is None:
            raise InputError(f"{path}: this is no workbook. Remove 'sheet'.")
        sheets = [sheets[place] for place in _matches(sheet_name, names, _LIKENESSES[:2])]
        if not sheets:
            raise InputError(f"{path}: no sheet {quote(sheet_name)} has data. {printable(suggest(sheet_name, names))}")
    tables = [_table_in(sheet, column) for sheet in sheets]
    filled = [table for table in tables if table.rows]
    if not filled:
        raise InputError(
            f"{tables[0].sheet}: none of the first {HEAD_ROWS} rows has a date and a value, such as "
            f"'2026-01-15 14:00,12.5'. The last of them is {quote(','.join(sheets[0].rows[:HEAD_ROWS][-1]))}."
        )
    fitting = [table for table in filled if _POSITION.fullmatch(column) or _matches(column, table.names)]
    if len(fitting) > 1:
        names = [quote(table.sheet.name) for table in fitting[:10]]
        raise InputError(f"{sheets[0].path}: column {quote(column)} is in sheets {', '.join(names)}. Set 'sheet'.")
    return fitting[0] if fitting else max(filled, key=lambda table: len(table.rows))


def _table_in(sheet: Sheet, column: str) -> Table:
    """The header is the last row above the data that names the column; failing that, the fullest."""
    data = list(islice((place for place, row in enumerate(sheet.rows[:HEAD_ROWS]) if _is_data(row)), _SURELY_DATA))
    head = sheet.rows[: data[-1] + 1 if len(data) == _SURELY_DATA else HEAD_ROWS]

    def is_timed(place: int) -> bool:
        return any(map(looks_like_time, head[place][:50]))

    naming = [place for place, row in enumerate(head) if place not in data and _is_header(row, column)]
    first = next((place for place in data if not naming or place > naming[0]), None)
    if first is None:  # there may be times without a single value
        first = next((place for place in range(naming[0] + 1, len(head)) if is_timed(place)), None) if naming else None
    if first is None:
        return Table(sheet, [], [], [], [])
    above = [place for place in naming if place < first] or [
        place for place in range(first) if not is_timed(place) and not head[place][0].startswith("#")
    ]
    if not above:
        return Table(sheet, head[:first], [], sheet.rows[first:], sheet.lines[first:])
    header = max(above, key=lambda place: (sum(bool(cell.strip()) for cell in head[place]), place * bool(naming)))
    body = next(place for place in range(header + 1, first + 1) if is_timed(place) or _has_digits_twice(head[place]))
    return Table(sheet, head[:header], head[header:body], sheet.rows[body:], sheet.lines[body:])


def _is_header(row: Sequence[str], column: str) -> bool:
    stamps = (read_stamp(cell.strip()) for cell in row)
    return bool(_matches(column, row)) and not any(stamp and stamp.date and stamp.clock is not None for stamp in stamps)


def _has_digits_twice(row: Sequence[str]) -> bool:
    return sum(cell.strip()[:1].isdigit() for cell in row) > 1


def _is_data(row: Sequence[str]) -> bool:
    cells = [cell.strip() for cell in row[:200]]
    numbers = [cell for cell in cells if _NUMBER.fullmatch(cell[:60]) and not read_stamp(cell)]
    if not numbers:
        return False
    if any(map(read_stamp, cells)):
        return True
    is_year = re.fullmatch(r"(19|20)\d\d", numbers[0])
    return len(numbers) > 3 if is_year else len(numbers) > 1 and any(map(looks_like_time, numbers))


def _folded(text: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", text).casefold().split())


def _letters(text: str) -> str:
    """Signs stay, for 'A+' and 'A-' are a meter's two directions."""
    return "".join(re.findall(r"[^\W_]|\+|-(?!\w)", _folded(text)))


_LIKENESSES: tuple[Callable[[str], str], ...] = (str.strip, _folded, _letters)


def _matches(name: str, cells: Sequence[str], likenesses: Sequence[Callable[[str], str]] = _LIKENESSES) -> list[int]:
    """The places of the cells that come closest to being `name`."""
    spellings = [name]
    for code_page in () if name.isascii() else _CODE_PAGES:  # a file does not say which it has, but the name does
        with suppress(UnicodeEncodeError):
            spellings.append(name.encode(code_page).decode("cp1252", errors="replace"))
    attempts = [(likeness, likeness(name)) for likeness in likenesses] + [(str.strip, one) for one in spellings[1:]]
    if _letters in likenesses:
        attempts.append((lambda cell: _letters(BRACKETED.sub("", cell)), _letters(name)))
    for likeness, wanted in attempts:
        if found := [
            place for place, cell in enumerate(cells) if likeness(cell[:300]) == wanted and (wanted or not name)
        ]:
            return found
    return []
