"""Writes the sites of docs/weather.md from public measurements, which that page names. Tariffs and batteries are ours.

python -m benchmarks.weather_sites FOLDER_WITH_THE_FILES
"""

import json
import sys
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.signal import lfilter

NIGHT_RATE = {"default": 0.35, "periods": [{"from": "00:00", "to": "06:00", "price": 0.2}]}


def errors(count, seed, hours=12):
    """With a deviation of 1, and lasting for some hours, as a forecast's do."""
    kept = np.exp(-1 / hours)
    return lfilter([(1 - kept**2) ** 0.5], [1, -kept], np.random.default_rng(seed).normal(size=count))


def hourly(path, time, **columns):
    table = pd.read_csv(path)
    table.index = pd.to_datetime(table[time], utc=True).rename("time")
    return pd.DataFrame({name: table[column] for name, column in columns.items()}).resample("1h").mean()


def write(folder, name, zone, table, series, assets, capacity_kwh):
    table.interpolate(limit=6).round(4).to_csv(folder / f"{name}.csv")
    battery = {"type": "storage", "capacity_kwh": capacity_kwh, "soc_initial_pct": 50}
    battery |= {f"max_{way}_kw": capacity_kwh / 2 for way in ("charge", "discharge")}
    battery |= {f"{way}_efficiency": 0.95 for way in ("charge", "discharge")}
    site = {"version": 1, "name": name, "timezone": zone, "currency": "EUR", "schedule": {"step": "1h"}}
    site |= {"series": series, "buses": {"main": "electricity"}}
    site["assets"] = {key: asset | {"bus": "main"} for key, asset in (assets | {"battery": battery}).items()}
    (folder / f"{name}.yaml").write_text(json.dumps(site, indent=1))


def column(name, key, unit, side="actual"):
    return {"unit": unit, side: {"file": f"{name}.csv", "column": key}}


def demand(folder, name, error_c):
    table = hourly(folder / "vic_elec.csv", "Time", load="Demand", air="Temperature")
    table["load"] /= 50
    table["air"] += error_c * errors(len(table), 1)
    series = {"load": column(name, "load", "kW") | {"weather": ["air"]}, "air": column(name, "air", "°C", "forecast")}
    grid = {"type": "grid", "import_price": NIGHT_RATE, "peak_price": 15}
    write(
        folder,
        name,
        "Australia/Melbourne",
        table,
        series,
        {"grid": grid, "load": {"type": "load", "demand": "load"}},
        150,
    )


def roof(folder, name, error):
    table = hourly(folder / "serf_east_psm3_data.csv", "measured_on", sun="ghi", clear="ghi_clear", air="temp_air")
    table["pv"] = hourly(folder / "serf_east_15min_ac_power.csv", "measured_on", pv="ac_power")["pv"].clip(lower=0)
    table["sun"] = (table["sun"] + error * table["clear"] * errors(len(table), 2, 6)).clip(0, table["clear"])
    plane = {"peak_kw": 6, "tilt": 45, "azimuth": 158}
    forecast = {"roof": plane, "latitude": 39.742, "longitude": -105.173, "irradiance": "sun", "temperature": "air"}
    series = {
        "pv": column(name, "pv", "W") | {"forecast": forecast},
        "sun": column(name, "sun", "W/m2", "forecast"),
        "air": column(name, "air", "°C", "forecast"),
    }
    assets = {
        "grid": {"type": "grid", "import_price": NIGHT_RATE, "export_price": 0.05},
        "load": {"type": "load", "demand": 1.3},
        "pv": {"type": "renewable", "available": "pv"},
    }
    write(folder, name, "America/Denver", table, series, assets, 15)


def wind(folder, name):
    table = hourly(folder / "demo_data.csv", "Timestamp", mast="Spd80mN")
    table["turbine"] = 100 * ((table["mast"] ** 3 - 27) / (12**3 - 27)).clip(0, 1)
    table["breeze"] = hourly(next(folder.glob("MERRA-2_NE*")), "DateTime", speed="WS50m_m/s")["speed"]
    series = {
        "turbine": column(name, "turbine", "kW") | {"weather": ["breeze"]},
        "breeze": column(name, "breeze", "m/s", "forecast"),
    }
    assets = {
        "grid": {"type": "grid", "import_price": NIGHT_RATE, "export_price": 0.05},
        "load": {"type": "load", "demand": 30},
        "turbine": {"type": "renewable", "available": "turbine"},
    }
    write(folder, name, "UTC", table[:"2017-06-30"], series, assets, 300)


def unrelated(folder, name):
    """This weather is of the right place and season, but its days are not those that were measured."""
    house, weather = (pd.read_csv(folder / f"{file}.csv") for file in ("Building_1", "weather"))
    columns = {
        "load": house.iloc[:, 7],
        "pv": house.iloc[:, 11] * 4e-3,
        "air": weather.iloc[:, 0],
        "sun": weather.iloc[:, 2],
    }
    table = pd.DataFrame(columns).set_index(
        pd.date_range("2016-08-01T07:00Z", periods=len(house), freq="h", name="time")
    )
    series = {key: column(name, key, "kW") | {"weather": ["air", "sun"]} for key in ("load", "pv")}
    series |= {"air": column(name, "air", "°C", "forecast"), "sun": column(name, "sun", "W/m2", "forecast")}
    assets = {
        "grid": {"type": "grid", "import_price": NIGHT_RATE, "export_price": 0.05},
        "load": {"type": "load", "demand": "load"},
        "pv": {"type": "renewable", "available": "pv"},
    }
    write(folder, name, "America/Los_Angeles", table, series, assets, 6.4)


if __name__ == "__main__":
    files = Path(sys.argv[1])
    demand(files, "demand", 0)
    demand(files, "demand-rough", 1.5)
    roof(files, "roof", 0)
    roof(files, "roof-rough", 0.2)
    wind(files, "wind")
    unrelated(files, "unrelated")
