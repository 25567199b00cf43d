"""Times the reading of series files:  python -m benchmarks.series_files"""

import resource
import tempfile
import time
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np

from gridhelm.adapters.tables import SeriesFiles
from gridhelm.adapters.tables.sheets import MOST_ROWS
from gridhelm.models.core.units import parse_unit
from gridhelm.models.settings.file_source import FileSource


def measure(title: str, rows: int, columns: int, step_s: int, marks: str = ",.") -> None:
    names = [f"meter{column}" for column in range(columns)]
    values = np.random.default_rng(0).uniform(0, 2000, (rows, columns))
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "series.csv")
        with path.open("w") as file:
            print("time", *names, sep=marks[0], file=file)
            for moment, row in zip(np.datetime64("2025-01-01", "s") + step_s * np.arange(rows), values, strict=True):
                print(f"{moment}Z", *(f"{value:.2f}".replace(".", marks[1]) for value in row), sep=marks[0], file=file)
        requests = [(FileSource(file=path, column=name), parse_unit("kW")) for name in names]
        files, began = SeriesFiles(ZoneInfo("UTC"), requests), time.process_time()
        assert all(len(files.read(*request).samples) == rows for request in requests)
    peak_mb = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss // 1024
    print(f"{title}: {time.process_time() - began:.2f} s of CPU, process peak {peak_mb} MB")


if __name__ == "__main__":
    measure("A year of quarter-hours, six columns", 35_040, 6, 900)
    measure("The same with decimal commas", 35_040, 6, 900, ";,")
    measure("A million rows, one column", MOST_ROWS, 1, 60)
