"""A series in a file."""

import math
from zoneinfo import ZoneInfo

from gridhelm.adapters.sources.source import HOLD_MEND, Source, local
from gridhelm.adapters.tables import SeriesFiles
from gridhelm.adapters.text_file import quote
from gridhelm.models.core.samples import Samples
from gridhelm.models.core.units import Unit
from gridhelm.models.settings.file_source import FileSource


class FileColumn(Source):
    def __init__(self, spec: FileSource, unit: Unit, files: SeriesFiles, zone: ZoneInfo) -> None:
        self._spec, self._unit, self._files, self._zone = spec, unit, files, zone
        self.file = spec.file

    def __str__(self) -> str:
        return f"{self.file}, column {quote(self._spec.column)},"

    def read(self, start: float, end: float) -> Samples:
        return self._files.read(self._spec, self._unit).samples.between(start, end)

    def why_missing(self, start: float, end: float, has_some: bool) -> str:
        whole = self.read(-math.inf, math.inf)
        first, last = whole.starts[0], whole.ends[-1]
        mend = (
            [HOLD_MEND, *self.notes()] if first < end and start < last else ["Choose a span within that, or add rows."]
        )
        return " ".join([f"It runs from {local(first, self._zone)} to {local(last, self._zone)}.", *mend])

    def notes(self) -> tuple[str, ...]:
        return self._files.read(self._spec, self._unit).notes
