import csv
from datetime import date
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from gridhelm.adapters.example_data import Profile, synthetic_series, write_series_csv
from gridhelm.models.core.timeline import Timeline, midnight

BERLIN = ZoneInfo("Europe/Berlin")
PROFILES = {
    "load": Profile("offices", 100),
    "heat": Profile("heat", 100),
    "pv": Profile("pv", 50),
    "turbine": Profile("wind", 80),
    "speed": Profile("wind_speed", 7),
    "spot": Profile("price", 90),
}


def span(first, stop, step=900, zone=BERLIN):
    return Timeline.regular(*(midnight(date.fromisoformat(day), zone) for day in (first, stop)), step, zone)


@pytest.fixture(scope="module")
def year():
    timeline = span("2025-01-01", "2026-01-01", 3600)
    return timeline, synthetic_series(timeline, PROFILES)


def test_another_span_and_step_tell_the_same_story(year):
    timeline, hourly = year
    day = span("2025-10-26", "2025-10-27")
    first = timeline.index(day.start)
    for name, series in synthetic_series(day, PROFILES).items():
        assert series.actual.reshape(25, 4).mean(axis=1) == pytest.approx(hourly[name].actual[first : first + 25])


def test_the_seed_changes_the_weather():
    day = span("2025-06-01", "2025-06-02")
    one, other = (synthetic_series(day, PROFILES, seed=seed)["speed"].actual for seed in (1, 2))
    assert np.abs(one - other).mean() > 0.5


def test_sizes_mean_what_they_say(year):
    timeline, series = year
    assert series["speed"].actual.mean() == pytest.approx(7, rel=0.12)
    assert series["spot"].actual.mean() == pytest.approx(90, rel=0.12)
    assert series["turbine"].actual.max() == pytest.approx(80)
    assert 35 < series["pv"].actual.max() <= 50
    assert not series["pv"].actual[timeline.local_starts % 86400 == 0].any()
    assert all(series[name].actual.min() >= 0 for name in PROFILES if name != "spot")


@pytest.mark.parametrize("name", ["load", "heat", "pv", "speed"])
def test_forecasts_are_useful_and_their_errors_persist(year, name):
    series = year[1][name]
    error = series.actual - series.forecast
    assert 0.02 < error.std() / series.actual.std() < 0.5
    assert np.corrcoef(error[1:], error[:-1])[0, 1] > 0.5


def test_seasons_are_reversed_in_the_south():
    july = span("2025-07-01", "2025-08-01", 3600, ZoneInfo("Australia/Sydney"))
    north, south = (synthetic_series(july, PROFILES, latitude=latitude) for latitude in (45, -45))
    assert north["pv"].actual.mean() > 2 * south["pv"].actual.mean()
    assert south["heat"].actual.mean() > 2 * north["heat"].actual.mean()


def test_the_csv_has_forecasts_beside_outcomes(tmp_path):
    day = span("2025-03-30", "2025-03-31", 3600)
    series = synthetic_series(day, {name: PROFILES[name] for name in ("spot", "load")})
    write_series_csv(tmp_path / "series.csv", day, series)
    rows = list(csv.DictReader((tmp_path / "series.csv").read_text().splitlines()))
    assert list(rows[0]) == ["time", "spot", "load", "load_forecast"]
    assert [row["time"] for row in rows[1:3]] == ["2025-03-30T01:00:00+01:00", "2025-03-30T03:00:00+02:00"]
    assert [float(row["load_forecast"]) for row in rows] == pytest.approx(series["load"].forecast, abs=1e-3)
