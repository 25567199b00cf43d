"""A column's numbers, with any decimal and thousands marks, placeholders, and units beside them."""

import re
import unicodedata
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from gridhelm.adapters.tables.spelling import read_stamp
from gridhelm.adapters.tables.table import Table
from gridhelm.adapters.text_file import quote
from gridhelm.models.core.arrays import Flags, Floats
from gridhelm.models.core.units import Quantity, Unit, written_unit

LARGEST = 1e12

_PLACEHOLDER = re.compile(
    r"[-–—−.?*]*|#[\w/ ]+[!?]?|n[./]? ?[aevd]\.?|k\. ?a\.|[-+]?nan|<na>|\\n|null|none|nil|missing|no data|"
    r"unavailable|unknown|undefined",
    re.IGNORECASE,
)
_CURRENCY = r"[€$£¥]|[A-Z]{3}|kr\.?|zł"
_NUMBER = re.compile(
    rf"(?P<sign>[-+(]?) ?(?:(?:{_CURRENCY}) ?(?P<inner>-?))?(?P<digits>[.,]?\d(?:[\d.,' ]*\d)?[.,]?)"
    r"(?P<exponent>[eE][-+]?\d{1,3})?(?P<after>-(?= |$))? ?(?P<unit>(?!.*\d{4})[^\d\s()][^()]*)?(?P<closing>\)?)"
)
_UNDER_MARK = {
    mark: re.compile(rf"(\d*|[1-9]\d{{0,2}}([{other}' ]\d{{3}})+|[1-9]\d?(,\d\d)+,\d{{3}})([{mark}]\d*)?")
    for mark, other in (".,", ",.")
}
_EITHER_WAY = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
_SIGNS = str.maketrans("−–\u2019", "--'")
_NINES = (-999, -999.9, -999.99, -9999, -9999.9, -9999.99, -99999, -999999)


class _Number(NamedTuple):
    """A cell's value if the decimal mark is a point, and if it is a comma. NaN where it cannot be."""

    point: float
    comma: float
    unit: str = ""

    def under(self, mark: str) -> float:
        return self.point if mark == "." else self.comma


def is_placeholder(cell: str) -> bool:
    return bool(_PLACEHOLDER.fullmatch(cell))


def is_number(cell: str) -> bool:
    return _read_number(cell) is not None


def is_zero(cell: str) -> bool:
    number = _read_number(cell)
    return number is not None and 0 in (number.point, number.comma)


def holds_numbers(table: Table, column: int) -> bool:
    cells = [cell for cell in table.sample(column)[:100] if not is_placeholder(cell)]
    return sum(is_number(cell) and not read_stamp(cell) for cell in cells) > len(cells) / 2


def read_numbers(table: Table, column: int, rows: Flags, decimal: str | None, unit: Unit, notes: list[str]) -> Floats:
    """The column's values in `unit`. NaN for a placeholder, and outside `rows`."""
    cells = [cell if wanted else "" for cell, wanted in zip(table.cells(column), rows.tolist(), strict=True)]
    values = _plain_numbers(cells, decimal)
    if values is None:
        values = _any_numbers(table, column, cells, decimal, unit)
    if (huge := np.abs(values) > LARGEST).any():
        row = int(huge.argmax())
        raise table.error(row, f"{quote(cells[row])} in column {table.name(column)} is too large. Mend or empty it.")
    for nines in _NINES:
        if (marked := values == nines).any() and not (values[~marked] < nines / 10).any() and not marked.all():
            notes.append(f"{nines:g} is taken for a missing value, in {marked.sum()} rows.")
            values[marked] = np.nan
    return values


def _plain_numbers(cells: list[str], decimal: str | None) -> Floats | None:
    """The quick way, for a column with one kind of mark that is clearly the decimal one."""
    text = "".join(cells)
    mark = "," if "," in text else "."
    if "_" in text or (mark == "," and "." in text) or decimal not in (None, mark):
        return None
    is_clear = decimal or mark not in text or any(mark in cell and not _EITHER_WAY.fullmatch(cell) for cell in cells)
    if is_clear:
        with suppress(ValueError):
            return np.array([cell.replace(",", ".") or "nan" for cell in cells], dtype=float)
    return None


def _any_numbers(table: Table, column: int, cells: list[str], decimal: str | None, unit: Unit) -> Floats:
    def refuse(cell: str, why: str) -> Exception:
        return table.error(cells.index(cell), f"{quote(cell)} in column {table.name(column)} {why}")

    numbers: dict[str, _Number] = {}
    for cell in dict.fromkeys(cells):
        if number := _read_number(cell):
            numbers[cell] = number
        elif not is_placeholder(cell):
            raise refuse(cell, "is no number. Write a number, or leave the cell empty if the value is missing.")

    doubtful = [cell for cell, number in numbers.items() if abs(number.point - number.comma) > 0]
    mark = decimal or (_decimal_mark(table, numbers, doubtful) if doubtful else ".")
    if mark is None:
        point, comma, _ = numbers[doubtful[0]]
        mend = """Set decimal: "." or decimal: "," on the source."""
        raise refuse(doubtful[0], f"may be {min(point, comma, key=abs):g} or {max(point, comma, key=abs):g}. {mend}")

    values = {}
    for cell, number in numbers.items():
        value, otherwise = number[:2] if mark == "." else number[1::-1]
        if np.isnan(value) and decimal:
            raise refuse(cell, f"does not have the decimal mark '{decimal}'. Mend the cell, or the source's 'decimal'.")
        factor = _factor(number.unit, unit)
        if factor is None:
            raise refuse(cell, "does not fit the series' 'unit'. Mend that, or export the numbers unformatted.")
        values[cell] = (otherwise if np.isnan(value) else value) * factor
    return np.array([values.get(cell, np.nan) for cell in cells])


def _read_number(cell: str) -> _Number | None:
    text = cell if cell.isascii() else unicodedata.normalize("NFKC", cell).translate(_SIGNS)
    parts = _NUMBER.fullmatch(text.strip("=\"'")) if len(text) < 80 else None
    if not parts or (parts["sign"] == "(") != bool(parts["closing"]):
        return None
    sign = "-" if parts["sign"] in ("-", "(") or parts["inner"] or parts["after"] else ""
    digits, exponent = parts["digits"], parts["exponent"] or ""

    def under(mark: str) -> float:
        written = digits.replace(",", mark).replace(".", mark) if exponent else digits
        if not _UNDER_MARK[mark].fullmatch(written) or written.count(mark) > 1:
            return np.nan
        return float(sign + re.sub(rf"[^\d{mark}]", "", written).replace(",", ".") + exponent)

    number = _Number(under("."), under(","), parts["unit"] or "")
    return None if np.isnan(number.point) and np.isnan(number.comma) else number


def _marks_shown(numbers: list[_Number | None]) -> set[str]:
    known = [number for number in numbers if number]
    return {"." if np.isnan(one.comma) else "," for one in known if np.isnan(one.point) or np.isnan(one.comma)}


def _decimal_mark(table: Table, numbers: dict[str, _Number], doubtful: list[str]) -> str | None:
    """What cells such as 1.234 mean: the column's other cells tell, or else the other columns."""
    marks = _marks_shown(list(numbers.values()))
    if not marks:
        others = (cell for place in range(min(len(table.names), 100)) for cell in table.sample(place))
        marks = _marks_shown([_read_number(cell) for cell in others])
        if not marks and table.sheet.separator == "," and not any("," in cell for cell in doubtful):
            marks = {"."}
        return marks.pop() if len(marks) == 1 else None
    if len(marks) > 1:
        return None
    mark = marks.pop()
    # One 1.234 typed among numbers like 1,5 is no thousand.
    grouped = [abs(numbers[cell].under(mark)) for cell in doubtful if mark not in cell]
    sure = [abs(numbers[cell].under(mark)) for cell in numbers.keys() - set(doubtful)]
    return None if grouped and min(grouped) > 100 * max(sure) else mark


def _factor(written: str, unit: Unit) -> float | None:
    """Dashboards write 980 W in one row and 1.02 kW in the next."""
    if not written or (
        unit.quantity == Quantity.PRICE and re.fullmatch(_CURRENCY, written) and not written_unit(written)
    ):
        return 1
    found = written_unit(written)
    return (
        found.factor / unit.factor
        if found and (found.quantity, found.per_row) == (unit.quantity, unit.per_row)
        else None
    )
