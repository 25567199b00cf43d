"""A series in a file."""

from zoneinfo import ZoneInfo

from gridhelm.adapters.sources.source import HOLD_MEND, Source, local
from gridhelm.adapters.tables import SeriesFiles
from gridhelm.adapters.text_file import quote
from gridhelm.models.core.samples import Samples
from gridhelm.models.core.spec import format_duration
from gridhelm.models.core.units import Unit
from gridhelm.models.settings.file_source import FileSource


class FileColumn(Source):
    def __init__(self, spec: FileSource, unit: Unit, files: SeriesFiles, zone: ZoneInfo) -> None:
        self._spec, self._unit, self._files, self._zone = spec, unit, files, zone
        self.file = spec.file

    def __str__(self) -> str:
        columns = " + ".join(map(quote, self._spec.columns))
        return f"{self.file}, column {columns}," if columns else str(self.file)

    def read(self, start: float, end: float) -> Samples:
        return self._files.read(self._spec, self._unit).between(start, end)

    def why_missing(self, start: float, end: float, has_some: bool) -> str:
        parsed = self._files.read(self._spec, self._unit)
        if parsed.typical_year:
            return " ".join(["Add the missing rows.", *parsed.notes])
        first, last = parsed.samples.starts[0], parsed.samples.ends[-1]
        is_within = first < end and start < last
        mend = [HOLD_MEND if is_within else "Choose a span within that, or add rows."]
        if parsed.hold_for and first < end:
            limit = format_duration(parsed.hold_for)
            held = f"A value stands for at most 'hold_for', which is {limit}: raise that if it stood longer."
            mend = [held, "A cell such as 'unavailable' ends it too." if is_within else mend[0]]
        extent = f"It runs from {local(first, self._zone)} to {local(last, self._zone)}."
        return " ".join([extent, *mend, *(parsed.notes if is_within else ())])

    def notes(self) -> tuple[str, ...]:
        return self._files.read(self._spec, self._unit).notes
