"""Writes the 60 commercial sites of docs/backtests.md, which names the data. Tariffs and batteries are ours.

python -m benchmarks.peak_sites FOLDER_WITH_THE_FILES
"""

import json
import sys
from pathlib import Path

import numpy as np
import pandas as pd

LOADS = ("G0-A", "G0-M", "G1-A", "G1-B", "G1-C", "G2-A", "G3-A", "G3-H", "G3-M", "G4-A", "G4-B", "G4-H", "G4-M")
LOADS += ("G5-A", "G6-A", "L0-A", "L1-A", "L2-A", "mv_comm", "mv_urban")
HOLIDAYS = ("01-01", "03-25", "03-28", "05-01", "05-05", "05-16", "10-03", "12-25", "12-26")
TARIFF = {"default": 0.1, "periods": [{"from": "16:00", "to": "21:00", "price": 0.16}]}
TIMES = pd.date_range("2015-12-31T23:00Z", periods=366 * 96, freq="15min", name="time")
PEAK_KW = 300


def sunny_roof(folder, year):
    """Its logger kept summer time. A missing value is that of five days before, or of ten, and so on."""
    table = pd.read_parquet(folder / "system_50_ac_power_2_full_DST.parquet")
    clock = pd.DatetimeIndex(table["measured_on"]).tz_localize(None)
    power = pd.Series(table["ac_power_2"].to_numpy(), clock.tz_localize("America/Denver", "NaT", "NaT"))
    power = power[power.index.notna()].reindex(pd.date_range(f"{year}-01-01T07:00Z", periods=len(TIMES), freq="15min"))
    return power.groupby(np.arange(len(TIMES)) % (5 * 96)).ffill().fillna(0).clip(lower=0).to_numpy()


def write(folder, name, columns, capacity_kwh):
    pd.DataFrame(columns, TIMES).round(2).to_csv(folder / f"{name}.csv")
    battery = {"type": "storage", "capacity_kwh": capacity_kwh, "soc_initial_pct": 100, "wear_price": 0.03}
    for way in ("charge", "discharge"):
        battery |= {f"max_{way}_kw": capacity_kwh / 2, f"{way}_efficiency": 0.94}
    assets = {"grid": {"type": "grid", "import_price": TARIFF, "export_price": 0.03, "peak_price": 20}}
    assets |= {"load": {"type": "load", "demand": "load"}, "battery": battery}
    assets |= {"pv": {"type": "renewable", "available": "pv"}} if "pv" in columns else {}
    site = {"version": 1, "name": name, "timezone": "Europe/Berlin", "currency": "EUR", "schedule": {"step": "15min"}}
    site |= {"holidays": {"dates": [f"2016-{day}" for day in HOLIDAYS]}, "buses": {"main": "electricity"}}
    site["series"] = {key: {"unit": "kW", "actual": {"file": f"{name}.csv", "column": key}} for key in columns}
    site["assets"] = {key: asset | {"bus": "main"} for key, asset in assets.items()}
    (folder / f"{name}.yaml").write_text(json.dumps(site, indent=1))


def main(folder):
    loads = pd.read_csv(folder / "LoadProfile.csv", sep=";", usecols=[f"{name}_pload" for name in LOADS])
    cloudy = pd.read_csv(folder / "RESProfile.csv", sep=";").filter(like="PV").to_numpy().T
    sunny = [sunny_roof(folder, year) for year in (2012, 2013)]
    random = np.random.default_rng(0)
    for place, name in enumerate(LOADS):
        load = loads[f"{name}_pload"].to_numpy()
        for roof, pv in {"none": None, "sunny": sunny[place % 2], "cloudy": cloudy[place % len(cloudy)]}.items():
            columns = {"load": PEAK_KW * load / load.max()}
            if pv is not None:
                columns["pv"] = random.uniform(60, 130) * pv / np.quantile(pv, 0.999)
            write(folder, f"{name.lower()}-{roof}", columns, int(random.integers(80, 200)))


if __name__ == "__main__":
    main(Path(sys.argv[1]))
