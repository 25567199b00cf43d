import json
import sys
import time
from datetime import date, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from gridhelm.adapters.config.site_file import load_site
from gridhelm.adapters.sources.reader import SeriesReader
from gridhelm.models.core.timeline import iso, local_date, midnight
from gridhelm.scheduler.cli.main import main

ZONE = ZoneInfo("Europe/Berlin")
FIRST_DAY = date(2025, 10, 20)  # three weeks, with a day of 25 hours
START, END = midnight(FIRST_DAY, ZONE), midnight(FIRST_DAY + timedelta(weeks=3), ZONE)
SITE = """\
# The yard.
version: 1
name: yard
timezone: Europe/Berlin
currency: EUR
series:
  spot: {unit: EUR/MWh, forecast: {file: hours.csv, column: spot}}
  demand:
    unit: Wh  # in each hour
    forecast: {file: hours.csv, column: expected}
    actual: {file: hours.csv, column: metered}
buses: {site: electricity}
assets:
  grid: {type: grid, bus: site, import_price: spot}
  offices: {type: load, bus: site, demand: demand}
"""


@pytest.fixture
def site_file(tmp_path):
    rows = [
        f"{iso(moment)},{hour - 40},{1000 + hour},{'' if hour == 30 else 2000 + hour}"
        for hour, moment in enumerate(range(START, END, 3600))
    ]
    (tmp_path / "hours.csv").write_text("\n".join(["time,spot,expected,metered", *rows]))
    (tmp_path / "site.yaml").write_text(SITE)
    return tmp_path / "site.yaml"


@pytest.fixture
def load(site_file, monkeypatch, capsys):
    """Runs the command, and gives its exit status and what it printed."""

    def load(*arguments):
        monkeypatch.setattr(sys, "argv", ["gridhelm", "load", str(site_file), *map(str, arguments)])
        with pytest.raises(SystemExit) as stop:
            main()
        return stop.value.code, "".join(capsys.readouterr())

    return load


def quarters(site_file, start, end):
    series = SeriesReader(load_site(site_file)).read_all(start, end)
    edges = np.arange(start, end + 1, 900)
    sides = series["spot"].forecast, series["demand"].forecast, series["demand"].actual
    return np.array([samples.mean_over(edges) for samples in sides])


def test_the_copy_of_the_site_reads_from_influxdb_what_the_original_read_from_files(influxdb, load, site_file):
    copy = site_file.with_name("copy.yaml")
    for _ in range(2):  # it can be repeated
        status, printed = load("--url", influxdb.url, "--database", "new one", "--output", copy)
        assert status == 0, printed
    assert "demand.actual: 2016 points" in printed
    assert "# in each hour" in copy.read_text()
    assert "hours.csv" not in copy.read_text()

    original = quarters(site_file, START, END)
    assert np.isnan(original).sum() == 4
    np.testing.assert_allclose(quarters(copy, START, END), original)


@pytest.mark.parametrize("day", [None, FIRST_DAY + timedelta(days=2)])
def test_series_are_moved_to_today(influxdb, load, site_file, monkeypatch, day):
    monkeypatch.setattr(time, "time", lambda: midnight(date(2027, 7, 7), ZONE) + 5)
    today, copy = local_date(time.time(), ZONE), site_file.with_name("copy.yaml")
    site_file.write_text(f"{SITE}influx: {json.dumps(influxdb.settings)}\n")
    status, printed = load("--to-today", "--output", copy, "--json", *(["--day", day] if day else []))
    assert status == 0, printed

    moved = today - timedelta(days=json.loads(printed)["moved_days"])
    assert moved == (day or date(2025, 10, 29))  # a Wednesday too, with a week of data after it
    now, then = midnight(today, ZONE), midnight(moved, ZONE)
    np.testing.assert_allclose(quarters(copy, now, now + 86400), quarters(site_file, then, then + 86400))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--day", "2025-10-21"], "Give both, or neither"),
        (["--to-today", "--day", "2024-01-01"], "no series has 2024-01-01. All have 2025-10-20 to 2025-11-09"),
        (["--output", "site.yaml"], "exists already"),
        (["--output", "absent/site.yaml"], "there is no folder"),
        (["--database", "other"], "Change that instead"),
    ],
)
def test_a_wrong_request_writes_nothing(influxdb, load, site_file, monkeypatch, arguments, message):
    monkeypatch.chdir(site_file.parent)
    site_file.write_text(text := f"{SITE}influx: {json.dumps(influxdb.settings)}\n")
    status, printed = load(*arguments)
    assert status == 2
    assert message in printed
    assert site_file.read_text() == text
    assert influxdb.query("SHOW MEASUREMENTS") == []


def test_a_server_that_is_down_is_a_plain_error(influxdb, load, site_file):
    influxdb.kill()
    status, printed = load("--url", influxdb.url, "--database", "energy", "--output", site_file.with_name("copy.yaml"))
    assert status == 1
    assert printed.startswith(f"error: InfluxDB at {influxdb.url} cannot be reached")
    assert not site_file.with_name("copy.yaml").exists()
