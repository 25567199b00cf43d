"""Series files, read as people save them."""

from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from models.errors import InputError
from models.samples import Samples
from models.settings.file_source import FileSource
from models.units import Unit


class SeriesFiles:
    def __init__(self, zone: ZoneInfo) -> None:
        self._cache: dict[object, Samples] = {}

    def read(self, source: FileSource, unit: Unit) -> Samples:
        if not source.file.is_file():
            raise InputError(f"{source.file}: there is no such file.")
        key = (source.file, source.column, source.file.stat().st_mtime_ns)
        if key not in self._cache:
            table = pd.read_csv(source.file, index_col=0)
            starts = pd.to_datetime(table.index, utc=True).as_unit("s").to_numpy("datetime64[s]").astype(np.int64)
            edges = np.append(starts, 2 * starts[-1] - starts[-2] if len(starts) > 1 else starts[0] + 3600)
            values = table[source.column].to_numpy(float) * unit.factor
            self._cache[key] = Samples.on(edges, values * 3600 / np.diff(edges) if unit.per_row else values)
        return self._cache[key]
