"""Writes meter.csv and invoice.txt: an invented utility's export of a generated load, and its bill for February.

The invoice is worked out here, with none of gridhelm's tariff code, so that `gridhelm bill` can be held against it.
"""

from datetime import date
from pathlib import Path
from zoneinfo import ZoneInfo

import pandas as pd

from gridhelm.adapters.example_data import Profile, synthetic_series
from gridhelm.models.core.spec import HOUR
from gridhelm.models.core.timeline import Timeline, midnight

ZONE = ZoneInfo("Europe/Dublin")
DAY_PRICE, NIGHT_PRICE, DEMAND_PRICE, STANDING_CHARGE = 0.26, 0.15, 12.0, 45.0


def readings_kwh() -> pd.Series:
    span = Timeline.regular(midnight(date(2026, 1, 1), ZONE), midnight(date(2026, 3, 1), ZONE), HOUR // 2, ZONE)
    load_kw = synthetic_series(span, {"load": Profile("offices", 120)})["load"].actual
    return pd.Series(load_kw / 2, pd.to_datetime(span.starts, unit="s", utc=True).tz_convert(ZONE)).round(1)


def export(kwh: pd.Series) -> str:
    """A row for each day, and a column for each half hour, which is named by its end."""
    ends = [f"{half // 2:02}:{half % 2 * 30:02}" for half in range(1, 49)]
    days = pd.Index(kwh.index[::48].strftime("%d/%m/%Y"), name="Date")
    table = pd.DataFrame(kwh.to_numpy().reshape(-1, 48), days, ends)
    return "Half-hourly consumption (kWh)\n\n" + table.to_csv(lineterminator="\n")


def invoice(kwh: pd.Series) -> str:
    is_day = (kwh.index.hour >= 8) & (kwh.index.hour < 23)
    charges = {
        "Day energy, 08:00 to 23:00": (kwh[is_day].sum(), "kWh", DAY_PRICE),
        "Night energy": (kwh[~is_day].sum(), "kWh", NIGHT_PRICE),
        "Maximum demand, 30 minutes": (2 * kwh.max(), "kW", DEMAND_PRICE),
        "Standing charge": (1, "month", STANDING_CHARGE),
    }
    lines = [
        f"{name:27}{amount:9,.1f} {unit:5} at {price:5.2f}{amount * price:10,.2f}"
        for name, (amount, unit, price) in charges.items()
    ]
    total = sum(amount * price for amount, _, price in charges.values())
    return "\n".join(["Electricity, 1 to 28 February 2026", *lines, f"{'Total before VAT, EUR':51}{total:10,.2f}\n"])


if __name__ == "__main__":
    readings = readings_kwh()
    Path(__file__).with_name("meter.csv").write_text(export(readings))
    Path(__file__).with_name("invoice.txt").write_text(invoice(readings["2026-02":]))
