"""Plausible loads, renewables and prices, each with a day-ahead forecast beside the outcome."""

import csv
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import Literal

import numpy as np

from gridhelm.adapters.example_data.weather import KNOT_SPACING, Weather
from gridhelm.models.assets.renewable import WindTurbine
from gridhelm.models.core.arrays import Floats
from gridhelm.models.core.timeline import Timeline

Kind = Literal["homes", "offices", "industry", "heat", "pv", "irradiance", "wind", "wind_speed", "price"]

# Share of the peak at the hours 0, 2, ..., 22: on a working day, and at the weekend.
_DAILY_USE = {
    "homes": ((38, 31, 30, 50, 62, 52, 56, 52, 60, 92, 88, 60), (42, 33, 30, 34, 56, 68, 72, 62, 64, 92, 86, 62)),
    "offices": ((30, 29, 29, 40, 78, 93, 92, 91, 80, 54, 38, 32), (30, 29, 29, 30, 34, 39, 41, 40, 37, 34, 32, 30)),
    "industry": ((55, 54, 56, 80, 93, 94, 87, 93, 88, 78, 72, 60), (50, 49, 49, 54, 59, 61, 59, 58, 55, 53, 51, 50)),
    "heat": ((62, 62, 70, 100, 96, 86, 82, 82, 90, 96, 88, 70), (62, 62, 66, 80, 98, 92, 84, 84, 90, 96, 88, 72)),
    "price": ((48, 42, 43, 66, 88, 72, 64, 64, 76, 108, 100, 64), (47, 41, 39, 43, 52, 52, 49, 48, 58, 86, 82, 58)),
}


@dataclass(frozen=True)
class Profile:
    """`size` is the usual peak of a demand, the rating of `pv` and `wind`, the clear-sky peak of `irradiance`, and
    the long-run mean of `wind_speed` and `price`. The series comes out in the unit that `size` is given in."""

    kind: Kind
    size: float


@dataclass(frozen=True, eq=False)
class ExampleSeries:
    """The mean in each step."""

    forecast: Floats
    actual: Floats
    is_certain: bool = False
    """A day-ahead price is known in advance: its forecast is its outcome."""


def synthetic_series(
    timeline: Timeline, profiles: Mapping[str, Profile], *, seed: int = 0, latitude: float = 50
) -> dict[str, ExampleSeries]:
    """All series share one weather, so prices fall when it is sunny or windy, and errors are correlated.

    A value depends only on the seed, the series' name and the time: a longer span or a coarser step tells the
    same story.
    """
    first_knot = -(-timeline.start // KNOT_SPACING) * KNOT_SPACING
    cuts = np.union1d(timeline.edges, np.arange(first_knot, timeline.end, KNOT_SPACING))
    middles = (cuts[:-1] + cuts[1:]) // 2
    foreseen, real = (Weather(middles, timeline.zone, latitude, seed, is_outcome) for is_outcome in (False, True))

    def mean_by_step(name: str, weather: Weather) -> Floats:
        values = profiles[name].size * _shape(profiles[name].kind, name, weather)
        totals = np.add.reduceat(values * np.diff(cuts), np.searchsorted(cuts, timeline.starts))
        return np.asarray(totals / np.diff(timeline.edges))

    def example(name: str) -> ExampleSeries:
        forecast, is_certain = mean_by_step(name, foreseen), profiles[name].kind == "price"
        return ExampleSeries(forecast, forecast if is_certain else mean_by_step(name, real), is_certain)

    return {name: example(name) for name in profiles}


def write_series_csv(path: Path, timeline: Timeline, series: Mapping[str, ExampleSeries]) -> None:
    """Columns `time`, then `NAME` and `NAME_forecast` for each series; a price has only `NAME`."""
    columns: dict[str, Floats] = {}
    for name, values in series.items():
        columns[name] = values.actual
        if not values.is_certain:
            columns[f"{name}_forecast"] = values.forecast
    with path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(["time", *columns])
        for step, start in enumerate(timeline.starts.tolist()):
            moment = datetime.fromtimestamp(start, timeline.zone).isoformat()
            writer.writerow([moment, *(f"{round(values[step], 4) + 0.0:.6g}" for values in columns.values())])


def _shape(kind: Kind, name: str, weather: Weather) -> Floats:
    """The series at a size of 1."""
    match kind:
        case "pv":
            return 0.9 * weather.sunshine(name)
        case "irradiance":
            return weather.sunshine(name)
        case "wind_speed":
            return weather.wind(name)
        case "wind":
            return WindTurbine(speed=0, rated_kw=1, curve="quadratic").power_kw(7 * weather.wind(name))
        case "price":
            surplus = 0.95 * weather.sunshine("market") + 0.3 * weather.wind("market")
            return 1.8 * _daily_use(kind, weather) + 0.26 - surplus + 0.1 * weather.drift(name, 6)
        case "heat":
            need = 0.1 + 0.9 * np.maximum(16 - weather.celsius, 0) / 20  # hot water, and heating below 16 °C
            return need * _daily_use(kind, weather) * np.exp(0.04 * weather.surprise(name, 1))
        case _:
            habits = 0.03 * weather.trend(name, 12) - 0.06 * weather.summer
            error = 0.025 * weather.surprise("demand", 6) + 0.045 * weather.surprise(name, 2)
            return np.asarray(_daily_use(kind, weather) * np.exp(habits + error))


def _daily_use(kind: str, weather: Weather) -> Floats:
    working, weekend = (np.interp(weather.hour, range(0, 24, 2), day, period=24) / 100 for day in _DAILY_USE[kind])
    return np.where(weather.is_weekend, weekend, working)
