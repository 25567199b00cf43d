"""The cells of an .xlsx, .xls or .ods workbook, as text that can be read in one way only."""

import io
import pickle
import subprocess
import sys
import warnings
import zipfile
from collections.abc import Iterator
from datetime import date, datetime, time, timedelta
from pathlib import Path
from typing import Any

import openpyxl

from gridhelm.adapters.text_file import MEGABYTE
from gridhelm.models.core.errors import InputError

LARGEST_UNPACKED = 100 * MEGABYTE

_LONGEST_READ_S = 120
_DAY_ONE = date(1900, 1, 1)

NumberedRows = Iterator[tuple[int, tuple[str, ...]]]


def read_workbook(path: Path, content: bytes) -> Iterator[tuple[str, NumberedRows, bool]]:
    """Each sheet's name and rows, and whether its percentages cannot be told from fractions."""
    if not content.startswith(b"PK"):
        return _without_formats(path, content)
    try:
        parts = zipfile.ZipFile(io.BytesIO(content)).infolist()
    except (zipfile.BadZipFile, NotImplementedError, ValueError):
        raise _damaged(path) from None
    is_ods = {"mimetype", "content.xml"} <= {part.filename for part in parts}
    if not is_ods and not any(part.filename.startswith("xl/") and part.filename.endswith(".xml") for part in parts):
        raise InputError(f"{path}: this is an archive, but no workbook. Unpack it, or save it as .xlsx or CSV.")
    if sum(part.file_size for part in parts) > LARGEST_UNPACKED:
        limit = f"{LARGEST_UNPACKED // MEGABYTE} MB"
        raise InputError(f"{path}: unpacked, the workbook is larger than the limit of {limit}. Save its sheet as CSV.")
    return _without_formats(path, content) if is_ods else _xlsx(path, content)


def _without_formats(path: Path, content: bytes) -> Iterator[tuple[str, NumberedRows, bool]]:
    command = [sys.executable, "-P", str(Path(__file__).with_name("calamine_reader.py"))]
    try:
        done = subprocess.run(command, input=content, capture_output=True, check=True, timeout=_LONGEST_READ_S)
    except subprocess.SubprocessError:
        raise _damaged(path) from None
    for name, rows in pickle.loads(done.stdout):
        yield name, ((number, tuple(map(_text, row))) for number, row in enumerate(rows, 1)), True


def _xlsx(path: Path, content: bytes) -> Iterator[tuple[str, NumberedRows, bool]]:
    with warnings.catch_warnings(action="ignore"):  # about styles and extensions, which do not matter here
        try:
            sheets = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True).worksheets
        except Exception:  # openpyxl passes on whatever its parsers raise
            raise _damaged(path) from None
        for sheet in sheets:
            yield sheet.title, _rows(path, sheet), False


def _damaged(path: Path) -> InputError:
    return InputError(f"{path}: the workbook is damaged, locked or too large. Download it again, or save it as .xlsx.")


def _rows(path: Path, sheet: Any) -> NumberedRows:
    sheet.reset_dimensions()  # exporters often state them wrongly
    try:
        for number, cells in enumerate(sheet.iter_rows(), 1):
            yield number, tuple(map(_formatted, cells))
    except Exception:
        raise _damaged(path) from None


def _formatted(cell: Any) -> str:
    if type(cell.value) in (int, float) and "%" in cell.number_format and not {'"', "\\"} & set(cell.number_format):
        return f"{100 * cell.value:.15e}%"
    return _text(cell.value)


def _text(value: object) -> str:
    if type(value) is date:
        value = datetime.combine(value, time())
    if isinstance(value, time):
        value = datetime.combine(_DAY_ONE, value) - datetime.combine(_DAY_ONE, time())
    elif isinstance(value, datetime) and value.date() == _DAY_ONE:  # 24:00
        value = value - datetime.combine(_DAY_ONE, time()) + timedelta(days=1)
    if isinstance(value, timedelta):
        minutes, seconds = divmod(round(value.total_seconds()), 60)
        return f"{minutes // 60:02}:{minutes % 60:02}:{seconds:02}"
    if isinstance(value, datetime):  # times filled down a column drift by fractions of a second
        return (value + timedelta(seconds=0.5)).isoformat(" ", "seconds")
    if isinstance(value, float) and value.is_integer() and abs(value) < 1e16:
        return str(int(value))
    if isinstance(value, float):  # with an exponent, the point cannot be taken for a thousands mark
        return f"{value:.16e}"
    return "" if value is None else str(value)
