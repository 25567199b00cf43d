"""The cells of an .xlsx workbook, as text that can be read in one way only."""

import io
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

_DAY_ONE = date(1900, 1, 1)

NumberedRows = Iterator[tuple[int, tuple[str, ...]]]


def read_workbook(path: Path, content: bytes) -> Iterator[tuple[str, NumberedRows]]:
    """Each sheet's name and rows."""
    try:
        parts = zipfile.ZipFile(io.BytesIO(content)).infolist()
    except zipfile.BadZipFile:
        raise _damaged(path) from None
    if not any(part.filename.startswith("xl/") and part.filename.endswith(".xml") for part in parts):
        raise InputError(f"{path}: this is an archive, but no .xlsx workbook. Unpack it, or save it as .xlsx or CSV.")
    if sum(part.file_size for part in parts) > LARGEST_UNPACKED:
        limit = f"{LARGEST_UNPACKED // MEGABYTE} MB"
        raise InputError(f"{path}: unpacked, the workbook is larger than the limit of {limit}. Save its sheet as CSV.")
    with warnings.catch_warnings(action="ignore"):  # about styles and extensions, which do not matter here
        try:
            sheets = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True).worksheets
        except Exception:  # openpyxl passes on whatever its parsers raise
            raise _damaged(path) from None
        for sheet in sheets:
            yield sheet.title, _rows(path, sheet)


def _damaged(path: Path) -> InputError:
    return InputError(f"{path}: the workbook is damaged or cut short. Download or save it again.")


def _rows(path: Path, sheet: Any) -> NumberedRows:
    sheet.reset_dimensions()  # exporters often state them wrongly
    try:
        for number, cells in enumerate(sheet.iter_rows(), 1):
            yield number, tuple(map(_text, cells))
    except Exception:
        raise _damaged(path) from None


def _text(cell: Any) -> str:
    value = cell.value
    if isinstance(value, time):
        value = datetime.combine(_DAY_ONE, value) - datetime.combine(_DAY_ONE, time())
    elif isinstance(value, datetime) and value.date() == _DAY_ONE:  # 24:00
        value = value - datetime.combine(_DAY_ONE, time()) + timedelta(days=1)
    if isinstance(value, timedelta):
        minutes, seconds = divmod(round(value.total_seconds()), 60)
        return f"{minutes // 60:02}:{minutes % 60:02}:{seconds:02}"
    if isinstance(value, datetime):  # times filled down a column drift by fractions of a second
        return (value + timedelta(seconds=0.5)).isoformat(" ", "seconds")
    if type(value) in (int, float) and "%" in cell.number_format and not {'"', "\\"} & set(cell.number_format):
        return f"{100 * value:.15e}%"
    if isinstance(value, float):  # with an exponent, the point cannot be taken for a thousands mark
        return f"{value:.16e}"
    return "" if value is None else str(value)
