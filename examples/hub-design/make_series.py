"""Writes series.csv: each season's mean working day and mean weekend day of a generated year."""

from datetime import date, timedelta
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from gridhelm.adapters.example_data import Profile, synthetic_series
from gridhelm.models.core.spec import HOUR
from gridhelm.models.core.timeline import Timeline, midnight

ZONE = ZoneInfo("Europe/Berlin")
FRIDAYS = (date(2025, 1, 17), date(2025, 4, 11), date(2025, 7, 18), date(2025, 10, 17))
GAS_EUR_PER_MWH = (52, 45, 42, 47)
PROFILES = {
    "power_demand": Profile("industry", 5000),
    "heat_demand": Profile("heat", 6500),
    "wind_speed": Profile("wind_speed", 6.9),
    "irradiance": Profile("irradiance", 1000),
    "spot": Profile("price", 95),
}


def typical_days() -> pd.DataFrame:
    year = Timeline.regular(midnight(date(2025, 1, 1), ZONE), midnight(date(2026, 1, 1), ZONE), HOUR, ZONE)
    times = pd.to_datetime(year.starts, unit="s", utc=True).tz_convert(ZONE)
    table = pd.DataFrame({name: series.actual for name, series in synthetic_series(year, PROFILES).items()}, times)
    means = table.groupby([times.month % 12 // 3, times.day_of_week // 5, times.hour]).mean()
    means["gas_price"] = np.repeat(GAS_EUR_PER_MWH, 48)
    days = (friday + timedelta(days=later) for friday in FRIDAYS for later in (0, 1))
    stamps = [moment.isoformat() for day in days for moment in pd.date_range(day, periods=24, freq="h", tz=ZONE)]
    return means.set_axis(pd.Index(stamps, name="time")).round(1)


if __name__ == "__main__":
    typical_days().to_csv(Path(__file__).with_name("series.csv"))
