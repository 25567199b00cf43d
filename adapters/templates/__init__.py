"""Site files to start from, each with generated series so that it works at once."""

import json
import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import date, timedelta
from pathlib import Path
from zoneinfo import ZoneInfo

from gridhelm.adapters.config.site_schema import site_schema
from gridhelm.adapters.example_data import (
    MICROGRIDS_PROFILES,
    MICROGRIDS_SITE,
    Profile,
    synthetic_series,
    write_series_csv,
)
from gridhelm.models.core.errors import InputError
from gridhelm.models.core.spec import MINUTE
from gridhelm.models.core.timeline import Timeline, midnight

ZONE = ZoneInfo("Europe/Berlin")
DAYS_BEFORE, DAYS_AFTER = 35, 14

_HERE = Path(__file__).parent
_SPOT = Profile("price", 110)
TEMPLATES = {
    "battery": (_HERE / "battery.yaml", {"spot": _SPOT, "load": Profile("offices", 80), "pv": Profile("pv", 150)}),
    "island": (
        _HERE / "island.yaml",
        {"load": Profile("homes", 300), "pv": Profile("pv", 400), "wind_speed": Profile("wind_speed", 6.5)},
    ),
    "microgrids": (MICROGRIDS_SITE, MICROGRIDS_PROFILES),
    "hub": (
        _HERE / "hub.yaml",
        {
            "spot": _SPOT,
            "load": Profile("industry", 500),
            "heat": Profile("heat", 700),
            "sun": Profile("irradiance", 950),
        },
    ),
    "us-commercial": (_HERE / "us-commercial.yaml", {"load": Profile("offices", 350)}),
    "germany": (_HERE / "germany.yaml", {"spot": _SPOT, "load": Profile("industry", 500)}),
    "norway": (_HERE / "norway.yaml", {"spot": Profile("price", 700), "load": Profile("homes", 7)}),
    "flanders": (_HERE / "flanders.yaml", {"spot": _SPOT, "load": Profile("homes", 4)}),
}
"""A JSON file of a template's name is its `rate.json`."""


def site_path(target: Path) -> Path:
    """The site file that a name of a file or of a folder means. It must be a new one."""
    return _new(target if target.suffix.lower() in (".yaml", ".yml") else target / "site.yaml")


def write_example(target: Path, template: str, around: date) -> list[Path]:
    """Writes the site file, its series and the schema, and gives their paths. No file is ever replaced."""
    site = site_path(target)
    series = _new(site.with_name("series.csv"))
    text, profiles = TEMPLATES[template][0].read_text(encoding="utf-8"), TEMPLATES[template][1]
    zone = ZoneInfo(re.findall(r"(?m)^timezone: (\S+)", text)[0])
    first, last = (midnight(around + timedelta(days=days), zone) for days in (-DAYS_BEFORE, DAYS_AFTER + 1))
    timeline, others = Timeline.regular(first, last, 15 * MINUTE, zone), {series: ""}
    if (rate := TEMPLATES[template][0].with_suffix(".json")).exists():
        others[_new(site.with_name("rate.json"))] = rate.read_text(encoding="utf-8")
    with _created(site, text, others) as written:
        write_series_csv(series, timeline, synthetic_series(timeline, profiles))
    return written


def write_own_site(target: Path, text: str) -> list[Path]:
    with _created(site_path(target), text, {}) as written:
        return written


def _new(path: Path) -> Path:
    if os.path.lexists(path):
        raise InputError(f"{path} exists, and is left as it is. Name a new folder: gridhelm init FOLDER.")
    return path


@contextmanager
def _created(site: Path, text: str, others: dict[Path, str]) -> Iterator[list[Path]]:
    """All the files, or none."""
    schema = site.with_name("site.schema.json")
    contents = {site: f"# yaml-language-server: $schema={schema.name}\n{text}", **others}
    if not os.path.lexists(schema):
        contents[schema] = json.dumps(site_schema(), indent=2) + "\n"
    written: list[Path] = []
    try:
        site.parent.mkdir(parents=True, exist_ok=True)
        for path, content in contents.items():
            with path.open("x", encoding="utf-8") as file:
                written.append(path)
                file.write(content)
        yield written
    except OSError as error:
        for path in written:
            path.unlink()
        raise InputError(
            f"{error.filename or site}: cannot be written: {error.strerror}. Name another folder."
        ) from None
