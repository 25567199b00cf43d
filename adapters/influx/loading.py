"""Copies series from files into InfluxDB, and writes the site file that reads them from there."""

import io
import math
import os
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import date, timedelta
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import ValidationError
from ruamel.yaml import YAML
from ruamel.yaml.comments import CommentedMap

from gridhelm.adapters.config.yaml_file import resolve_path
from gridhelm.adapters.influx.client import Client
from gridhelm.adapters.influx.syntax import NANOSECONDS, line, series_key
from gridhelm.adapters.sources.reader import SeriesReader, Side
from gridhelm.adapters.text_file import decode
from gridhelm.models.core.errors import InputError
from gridhelm.models.core.samples import Samples
from gridhelm.models.core.spec import HOUR, MINUTE
from gridhelm.models.core.timeline import local_date
from gridhelm.models.settings.influx import InfluxSettings
from gridhelm.models.site import Site

MEASUREMENT = "gridhelm_series"
MOST_POINTS = 2_000_000


@dataclass(frozen=True)
class FileSeries:
    name: str
    side: Side
    samples: Samples
    """On regular steps, so that a reader finds the same lengths and gaps as the file had."""

    def tags(self, site: Site) -> dict[str, str]:
        return {"site": site.name, "series": self.name, "side": self.side}

    def source(self, site: Site) -> dict[str, Any]:
        return {"measurement": MEASUREMENT, "tags": self.tags(site)}


def destination(site: Site, url: str | None, database: str | None) -> InfluxSettings:
    if site.influx:
        if url or database:
            raise InputError(
                "The site file has an 'influx' section. Change that instead of giving --url or --database."
            )
        return site.influx
    if not database:
        raise InputError("The site file has no 'influx' section. Add one, or give --database and perhaps --url.")
    try:
        return InfluxSettings.model_validate({"database": database} | ({"url": url} if url else {}))
    except ValidationError as failure:
        error = failure.errors()[0]
        raise InputError(f"--{error['loc'][0]}: {error['msg'].removeprefix('Value error, ')}.") from None


def read_files(site: Site) -> list[FileSeries]:
    reader = SeriesReader(site)
    step = math.gcd(site.schedule.step, site.schedule.day_ahead.step, 15 * MINUTE)
    found = []
    for (name, side), source in reader.sources.items():
        if not source.file or not len(rows := reader.read(name, side, -np.inf, np.inf)):
            continue
        if (rows.ends[-1] - rows.starts[0]) // step > MOST_POINTS:
            raise InputError(f"series.{name}.{side}: it spans over {MOST_POINTS:,} steps. Shorten the file.")
        edges = np.arange(rows.starts[0] // step * step, rows.ends[-1] + step, step)
        if len(samples := Samples.on(edges, rows.mean_over(edges, min_coverage=0.5))):
            found.append(FileSeries(name, side, samples))
    return found


def choose_day(site: Site, series: Sequence[FileSeries], today: date, wanted: date | None) -> date:
    """Unless one is wanted: the last day on today's weekday that has a week after it, or else the first day."""
    first = local_date(max(one.samples.starts[0] for one in series), site.zone)
    last = local_date(min(one.samples.ends[-1] for one in series) - 1, site.zone)
    if wanted:
        if not any(
            local_date(one.samples.starts[0], site.zone) <= wanted <= local_date(one.samples.ends[-1] - 1, site.zone)
            for one in series
        ):
            shared = f" All have {first} to {last}." if first <= last else ""
            raise InputError(f"--day: no series has {wanted}.{shared}")
        return wanted
    if first > last:
        raise InputError("--to-today: the series have no day in common. Name one with --day.")
    latest = last - timedelta(weeks=1)
    return max(first, latest - timedelta(days=(latest - today).days % 7))


def write(site: Site, settings: InfluxSettings, series: Sequence[FileSeries], shift_s: int) -> None:
    def lines(one: FileSeries) -> Iterator[str]:
        # Values go back into the declared unit, so that only the source changes in the site file.
        unit, samples = site.series[one.name].conversion, one.samples
        values = samples.values / unit.factor * ((samples.ends - samples.starts) / HOUR if unit.per_row else 1)
        key = series_key(MEASUREMENT, one.tags(site))
        for start, value in zip(samples.starts.tolist(), values.tolist(), strict=True):
            yield line(key, {"value": float(f"{value:.12g}")}, (start + shift_s) * NANOSECONDS)

    client = Client(settings)
    try:
        client.ensure_database()
        for one in series:
            client.write(lines(one))
    finally:
        client.close()


class SiteCopy:
    """The site file with its comments and `${VARIABLES}` as written, but its file sources replaced."""

    def __init__(
        self, original: Path, path: Path, site: Site, settings: InfluxSettings, series: Sequence[FileSeries]
    ) -> None:
        yaml = YAML()
        yaml.preserve_quotes, yaml.width = True, 200
        document = yaml.load(decode(original.read_bytes()))
        for one in series:
            document["series"][one.name][one.side] = _on_one_line(one.source(site))
        if not site.influx:
            document["influx"] = _on_one_line({"url": settings.url, "database": settings.database})
        if path.absolute().parent != original.absolute().parent:
            feeds = (document["series"][name][side] for name, one in site.series.items() for side in one.feeds)
            for section in (document["influx"], document.get("mqtt") or {}, *feeds):
                for key, value in section.items():
                    if key.endswith("_file") and value and not str(value).startswith("${"):
                        section[key] = str(resolve_path(Path(value), original.absolute().parent))
        text = io.StringIO()
        yaml.dump(document, text)
        self._path, self._content = path, text.getvalue().encode()
        self._mode = original.stat().st_mode & 0o666 | 0o600  # it may hold a password

        if not path.absolute().parent.is_dir():
            raise InputError(f"--output: there is no folder {path.parent}. Create it first.")
        if path.exists() and not (path.is_file() and path.read_bytes() == self._content):
            raise InputError(f"--output: {path} exists already. Remove it, or choose another name.")

    def save(self) -> None:
        try:
            with open(self._path, "wb", opener=lambda name, flags: os.open(name, flags, self._mode)) as file:
                file.write(self._content)
        except OSError as error:
            raise InputError(f"--output: {self._path} cannot be written: {error.strerror}.") from None


def _on_one_line(mapping: dict[str, Any]) -> CommentedMap:
    node = CommentedMap(mapping)
    node.fa.set_flow_style()
    return node
