"""Series files, read as people save them.

`sheets` makes rows of text, `table` finds the header and the column, `times` and `numbers` read the cells, and
`column` makes samples of them. Each decides from the whole file, and refuses what the file leaves open.
"""

from collections.abc import Iterable
from pathlib import Path
from zoneinfo import ZoneInfo

from gridhelm.adapters.tables.column import ParsedColumn, read_column
from gridhelm.adapters.tables.sheets import read_sheets
from gridhelm.adapters.tables.table import find_table
from gridhelm.adapters.tables.times import Times, read_times
from gridhelm.models.core.errors import InputError
from gridhelm.models.core.units import Unit
from gridhelm.models.settings.file_source import FileSource

__all__ = ["ParsedColumn", "SeriesFiles"]

Request = tuple[FileSource, Unit]


class SeriesFiles:
    """Parses a file once for all the series in it, and again only when it changes. Only samples are kept."""

    def __init__(self, zone: ZoneInfo, expected: Iterable[Request] = ()) -> None:
        self._zone = zone
        self._expected = list(expected)
        self._results: dict[Path, tuple[object, dict[str, ParsedColumn | str]]] = {}

    def read(self, source: FileSource, unit: Unit) -> ParsedColumn:
        key, version = repr((source, unit)), _version(source.file)
        read_at, results = self._results.get(source.file, (None, {}))
        if version is None or version != read_at or key not in results:
            file = _File(source.file, self._zone)
            requests = {repr(one): one for one in [*self._expected, (source, unit)] if one[0].file == source.file}
            results = {name: file.try_read(*request) for name, request in requests.items()}
            self._results[source.file] = version, results
        if isinstance(result := results[key], str):
            raise InputError(result)
        return result


def _version(path: Path) -> tuple[int, ...] | None:
    try:
        status = path.stat()
    except (OSError, ValueError):
        return None
    return status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns


class _File:
    def __init__(self, path: Path, zone: ZoneInfo) -> None:
        self._sheets, self._zone = read_sheets(path), zone
        self._times: dict[str, Times] = {}

    def try_read(self, source: FileSource, unit: Unit) -> ParsedColumn | str:
        """One column's fault must not keep the others from being read."""
        try:
            return self._read(source, unit)
        except InputError as error:
            return str(error)

    def _read(self, source: FileSource, unit: Unit) -> ParsedColumn:
        table = find_table(self._sheets, source.sheet, source.column)
        name, implied = table.as_long_table(source.column)
        column = table.find(name, "column")
        table.check_shape(column)
        table = table.where(source.where | implied)
        settings = source.model_dump(exclude={"column", "decimal", "gaps", "hold_for"})
        key = repr((table.sheet.name, table.lines[0], table.headings, implied, settings))
        if key not in self._times:
            self._times[key] = read_times(table, source, self._zone)
        return read_column(table, column, self._times[key], source, unit)
