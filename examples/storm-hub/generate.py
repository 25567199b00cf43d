"""Writes series.csv beside this file: twelve made-up days, with a storm and an outage on 2026-01-15."""

from datetime import date, time
from pathlib import Path
from zoneinfo import ZoneInfo

from gridhelm.adapters.example_data import ExampleSeries, write_series_csv
from gridhelm.adapters.example_data.storms import Storm, hub_series
from gridhelm.models.core.spec import HOUR
from gridhelm.models.core.timeline import Timeline, local_moment, midnight

ZONE = ZoneInfo("America/New_York")


def on_the_day(hour: int) -> int:
    return local_moment(date(2026, 1, 15), time(hour), ZONE)


def write(path: Path) -> None:
    timeline = Timeline.regular(midnight(date(2026, 1, 8), ZONE), midnight(date(2026, 1, 20), ZONE), HOUR, ZONE)
    forecast = Storm(on_the_day(13), peak_m_per_s=25, width_h=3, strikes_per_h=40)
    outcome = Storm(on_the_day(13), peak_m_per_s=27, width_h=3.2, strikes_per_h=55)
    is_out = timeline.overlap(on_the_day(13), on_the_day(19))
    series = hub_series(timeline, (forecast, outcome)) | {"grid_out": ExampleSeries(is_out, is_out, is_certain=True)}
    write_series_csv(path, timeline, series)


if __name__ == "__main__":
    write(Path(__file__).with_name("series.csv"))
