"""Series files, read as people save them.

`sheets` makes rows of text, `finding` finds the table in them, `times` and `numbers` read the cells, and `column` makes
samples of them. `day_rows` first unfolds a table with a row for each day. NEM12 and Green Button XML need none of
this, and give `channels`. Each decides from the whole file, and refuses what the file leaves open.
"""

from collections.abc import Iterable
from pathlib import Path
from zoneinfo import ZoneInfo

from gridhelm.adapters.tables.channels import MeterChannel, read_channels
from gridhelm.adapters.tables.checks import check_one_unit
from gridhelm.adapters.tables.column import read_columns
from gridhelm.adapters.tables.day_rows import unfold_days
from gridhelm.adapters.tables.finding import find_table
from gridhelm.adapters.tables.green_button import is_green_button, read_green_button
from gridhelm.adapters.tables.headings import is_quality, words
from gridhelm.adapters.tables.nem12 import is_nem, read_nem12
from gridhelm.adapters.tables.numbers import holds_numbers
from gridhelm.adapters.tables.parsed import ParsedColumn
from gridhelm.adapters.tables.sheets import LARGEST_FILE, Sheet, read_sheets
from gridhelm.adapters.tables.table import Table
from gridhelm.adapters.tables.times import Times, read_times
from gridhelm.adapters.text_file import decode, read_bytes
from gridhelm.models.core.errors import InputError
from gridhelm.models.core.units import Unit
from gridhelm.models.settings.file_source import FileSource

__all__ = ["ParsedColumn", "SeriesFiles"]

Request = tuple[FileSource, Unit]

_is_identifier = words(r"id|no|nr|\w*n[ou]mm?[bm]?er|serial|index|ean|mpan|mprn|nmi|pod|cups|account|duration|version")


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
        content, self._zone = read_bytes(path, LARGEST_FILE), zone
        self._sheets: list[Sheet] = []
        self._channels: list[MeterChannel] = []
        if is_green_button(content):
            self._channels = read_green_button(path, decode(content))
        else:
            self._sheets = read_sheets(path, content)
        self._times: dict[str, Times] = {}

    def try_read(self, source: FileSource, unit: Unit) -> ParsedColumn | str:
        """One column's fault must not keep the others from being read."""
        try:
            return self._read(source, unit)
        except InputError as error:
            return str(error)

    def _read(self, source: FileSource, unit: Unit) -> ParsedColumn:
        if not self._sheets:
            return read_channels(self._channels, source, unit)
        if is_nem(self._sheets[0]):
            return read_channels(read_nem12(self._sheets[0], source.timezone, self._zone), source, unit)
        table = find_table(self._sheets, source.sheet, next(iter(source.columns), None))
        names, implied = table.as_long_table(source.columns)
        where = {**source.wanted, **implied}
        chosen = table.where(where)
        check_one_unit(chosen)
        if unfolded := unfold_days(chosen, source, self._zone):
            days, times = unfolded
            return read_columns(days, [len(days.names) - 1], where, times, source, unit)
        columns = list(dict.fromkeys(table.find(name, "column") for name in names))
        table.check_shape(max(columns, default=0))
        settings = source.model_dump(exclude={"column", "decimal", "hold_for"})
        key = repr((table.sheet.name, chosen.lines[0], len(chosen.lines), table.headings, implied, settings))
        if key not in self._times:
            self._times[key] = read_times(chosen, source, self._zone)
        times = self._times[key]
        return read_columns(chosen, columns or [_only_column(chosen, times)], where, times, source, unit)


def _describes_rows(name: str) -> bool:
    """Home Assistant's values stand under 'state'."""
    return _is_identifier(name) or is_quality(name.replace("state", ""))


def _only_column(table: Table, times: Times) -> int:
    names = table.names
    numeric = [place for place in range(len(names)) if place not in times.columns and holds_numbers(table, place)]
    found = [place for place in numeric if not _describes_rows(names[place])]
    found = [place for place in found if names[place]] or found  # an index has no name
    if len(found) == 1:
        return found[0]
    choices = " or ".join(f"column: {table.name(place)}" for place in (found or numeric)[:20])
    mend = f"Set {choices}. A list of columns adds them up." if choices else "Name it with 'column'."
    raise InputError(f"{table.sheet}: {'several columns have' if found else 'no column seems to have'} values. {mend}")
