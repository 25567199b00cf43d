"""Fuzzes the readers of series files:  python -m benchmarks.fuzz_files [CPU_SECONDS [SEED]]

An undamaged file must give its values back. A damaged one must be refused, or give well-formed samples.
"""

import random
import sys
import tempfile
import time
import traceback
import warnings
from collections import Counter
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np

from benchmarks.file_layouts import LAYOUTS, Readings
from gridhelm.adapters.tables import SeriesFiles
from gridhelm.models.core.errors import InputError
from gridhelm.models.core.samples import Samples
from gridhelm.models.core.units import parse_unit
from gridhelm.models.settings.file_source import FileSource

_INSERTS = [*'0129,;.:-+/" \t\nTZe#²٣<>&', "", "", "24:00", "29.02.", "1e999", "nan", "300,", "9" * 30, "</entry>"]
_HOURS = [(day, hour) for day in (27, 28) for hour in range(24)]
_OTHERS: list[tuple[str, dict[str, object]]] = [
    ("Month,Day,Hour,AC\n" + "".join(f"2,{day},{hour},{hour}.5\n" for day, hour in _HOURS), {}),
    ("Time,AC\n" + "".join(f"02/{day} {hour + 1}:00,{hour}\n" for day, hour in _HOURS), {"timezone": "Europe/Rome"}),
    (
        "entity_id,state,last_changed\n"
        + "".join(f"a,{day}{hour:02},2026-02-{day}T{hour:02}:00:00Z\n" for day, hour in _HOURS),
        {"column": "a", "counter": True},
    ),
]


def damaged(text: str, chance: random.Random) -> str:
    for _ in range(chance.randint(1, 3)):
        lines = text.split("\n")
        line, kind = chance.randrange(min(len(lines), chance.choice([4, 10**6]))), chance.randrange(8)
        if kind == 0:
            del lines[line : line + chance.choice([1, 5, 10**6])]
        elif kind == 1:
            lines.insert(line, chance.choice(lines))
        else:
            place = chance.randrange(min(len(lines[line]), chance.choice([30, 10**6])) + 1)
            lines[line] = (
                lines[line][:place] + chance.choice(_INSERTS) + lines[line][place + chance.choice([0, 1, 9, 999]) :]
            )
        text = "\n".join(lines)
    return text


def read(path: Path, text: str, keys: dict[str, object], zone: ZoneInfo) -> Samples:
    path.write_text(text, encoding="utf-8")
    parsed = SeriesFiles(zone).read(FileSource.model_validate({"file": path, **keys}), parse_unit("kWh"))
    samples = parsed.between(1.7e9, 1.9e9) if parsed.typical_year else parsed.samples
    assert (samples.starts < samples.ends).all() and (samples.ends[:-1] <= samples.starts[1:]).all()
    assert np.isfinite(samples.values).all()
    return samples


def main(seconds: float = 60, first_seed: float = 0) -> int:
    warnings.simplefilter("error", RuntimeWarning)
    outcomes, faults, seed = Counter[str](), dict[str, int](), int(first_seed)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "series.csv")
        while time.process_time() < seconds:
            chance = random.Random(seed := seed + 1)
            data, layout = Readings.drawn(chance), chance.choice(LAYOUTS)
            text, keys = layout(data, chance)
            try:
                found = read(path, text, keys, data.zone).mean_over(data.edges)
                assert np.allclose(found * data.step / 3600, data.values), layout.__name__
                outcomes["round trips"] += 1
                for text, keys in [(text, keys), (text, keys), (text, {}), chance.choice(_OTHERS)]:  # noqa: B020
                    try:
                        read(path, damaged(text, chance), keys, data.zone)
                        outcomes["damaged and read"] += 1
                    except InputError:
                        outcomes["damaged and refused"] += 1
            except Exception as error:
                where = [
                    frame
                    for frame in traceback.extract_tb(error.__traceback__)
                    if "site-packages" not in frame.filename
                ]
                place = f"{type(error).__name__} at {Path(where[-1].filename).name}:{where[-1].lineno}"
                if faults.setdefault(place, seed) == seed:
                    print(f"seed {seed}, {layout.__name__}: {place}: {error}")
                outcomes["faults"] += 1
    print(dict(outcomes))
    return bool(faults)


if __name__ == "__main__":
    sys.exit(main(*map(float, sys.argv[1:])))
