"""Writes series.csv: a year in steps of four hours, with the paper's power demand and generated heat and prices."""

from datetime import date
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from gridhelm.adapters.example_data import Profile, synthetic_series
from gridhelm.models.core.spec import HOUR
from gridhelm.models.core.timeline import Timeline, midnight

ZONE = ZoneInfo("UTC")
# Off-peak, mid and peak, for winter, spring, summer and autumn.
POWER_DEMAND_KW = np.array([(80, 100, 140), (110, 140, 170), (100, 160, 200), (100, 120, 190)])
PROFILES = {"heat_demand": Profile("heat", 380), "spot": Profile("price", 5.4)}


def year_of_series() -> pd.DataFrame:
    year = Timeline.regular(midnight(date(2025, 3, 1), ZONE), midnight(date(2026, 3, 1), ZONE), 4 * HOUR, ZONE)
    times = pd.to_datetime(year.starts, unit="s", utc=True)
    generated = synthetic_series(year, PROFILES)
    columns = {
        "power_demand": POWER_DEMAND_KW[times.month % 12 // 3, np.searchsorted([8, 20], times.hour, side="right")],
        "heat_demand": generated["heat_demand"].actual.clip(max=400).round().astype(int),
        "spot": generated["spot"].actual.round(2),
    }
    return pd.DataFrame(columns, pd.Index(times.strftime("%Y-%m-%dT%H:%MZ"), name="time"))


if __name__ == "__main__":
    year_of_series().to_csv(Path(__file__).with_name("series.csv"))
