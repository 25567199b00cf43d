"""A table: its header, its rows, and the columns and rows that a source asks for."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

from gridhelm.adapters.tables.names import POSITION, SAME_TEXT, matches
from gridhelm.adapters.tables.sheets import Sheet
from gridhelm.adapters.tables.spelling import looks_like_time
from gridhelm.adapters.text_file import printable, quote
from gridhelm.models.core.errors import InputError, suggest

SAMPLE_ROWS = 200
STACKED = "stacked"
"""The column that is added to tell which of several stacked tables a row is from."""

_VALUE_COLUMNS = ("_value", "value", "state")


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
        position = POSITION.fullmatch(name)
        found = matches(name, self.names) or matches(name, [self.label(place) for place in range(len(self.names))])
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

    def only(self, rows: Sequence[int]) -> "Table":
        return replace(self, rows=[self.rows[row] for row in rows], lines=[self.lines[row] for row in rows])

    def rows_with(self, name: str, value: str) -> list[int]:
        cells = self.cells(self.find(name, "where"))
        present = list(dict.fromkeys(cells))
        chosen = {present[place] for place in matches(value, present, SAME_TEXT)}
        if not chosen:
            mend = printable(suggest(value, present[:1000]))[:1000]
            raise InputError(f"{self.sheet}: no row has {quote(value)} in column {quote(name)}. {mend}")
        spellings = {" ".join(cell.split()) for cell in chosen}  # some rows may have no-break spaces
        chosen = {cell for cell in present if " ".join(cell.split()) in spellings}
        return [row for row, cell in enumerate(cells) if cell in chosen]

    def where(self, wanted: Mapping[str, Sequence[str]]) -> "Table":
        """The rows that have one of the values in each of the columns."""
        table = self
        for name, values in wanted.items():
            table = table.only(sorted({row for value in values for row in table.rows_with(name, value)}))
        return table

    def as_long_table(self, names: Sequence[str]) -> tuple[Sequence[str], dict[str, Sequence[str]]]:
        """Where series stand below each other, `names` may be some of them. Gives the columns and their `where`."""
        values = next((found for column in _VALUE_COLUMNS if (found := matches(column, self.names))), None)
        if values and names and not matches(names[0], self.names):
            for place in range(len(self.names)):
                if place != values[0] and names[0] in self.cells(place):
                    return [f"#{values[0] + 1}"], {f"#{place + 1}": names}
        return names, {}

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

    def _is_filled(self, column: int) -> bool:
        return len(self.sample(column)) > min(len(self.rows), SAMPLE_ROWS) / 2
