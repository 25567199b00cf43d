"""Invented rates in the Utility Rate Database's format, and sites on them."""

import json
from datetime import UTC, datetime, timedelta

import numpy as np


def hours(period_of=lambda month, hour: 0):
    return [[int(period_of(month, hour)) for hour in range(24)] for month in range(1, 13)]


def rate(*periods, weekday=None, **fields):
    """Each period is a price, or a list of tiers."""
    structure = [tiers if isinstance(tiers, list) else [{"rate": tiers, "unit": "kWh"}] for tiers in periods]
    schedules = {"energyweekdayschedule": weekday or hours(), "energyweekendschedule": hours()}
    return {"name": "Invented", "energyratestructure": structure, **schedules, **fields}


def flat_demand(*periods, months=(0,) * 12):
    structure = [tiers if isinstance(tiers, list) else [{"rate": tiers}] for tiers in periods]
    return {"flatdemandstructure": structure, "flatdemandmonths": list(months)}


def random_rate(seed):
    """Seasons, times of use, and tiers of each unit, as far as SAM can bill them too."""
    rng = np.random.default_rng(seed)
    summer, (opens, closes) = range(rng.integers(4, 7), rng.integers(8, 12)), sorted(rng.choice(25, 2, replace=False))
    by_time = rng.random() < 0.7

    def schedule(is_weekday):
        return hours(lambda month, hour: 2 * (month in summer) + (by_time and is_weekday and opens <= hour < closes))

    def tiers(limits, price, **more):
        ends = [{"max": float(limit)} for limit in limits] + [{}]
        return [
            {"rate": round(price * rng.uniform(0.3, 1), 5), "adj": round(price / 20, 5)} | more | end for end in ends
        ]

    unit, size = [("kWh", 60_000), ("kWh daily", 2000), ("kWh/kW", 300), ("kWh/kW daily", 10)][rng.integers(4)]
    kwh, kw = (np.cumsum(rng.uniform(0.3, 1, rng.integers(3)) * each).round(1) for each in (size, 200))
    document = {
        "energyratestructure": [tiers(kwh, 0.2, unit=unit) for _ in range(4)],
        "energyweekdayschedule": schedule(True),
        "energyweekendschedule": schedule(False),
    }
    if rng.random() < 0.7:
        document |= flat_demand(tiers(kw, 15), tiers(kw, 20), months=[int(month in summer) for month in range(1, 13)])
    if rng.random() < 0.6:
        document |= {"demandweekdayschedule": schedule(True), "demandweekendschedule": schedule(False)}
        document["demandratestructure"] = [tiers(kw, 12 * (period % 2)) for period in range(4)]
    return document


def write_meter(path, start, values_kw, minutes=60):
    """`start` is a day in UTC. A None is left out."""
    first = datetime.fromisoformat(start).replace(tzinfo=UTC)
    rows = (
        f"{(first + timedelta(minutes=minutes * row)).isoformat()},{kw}\n"
        for row, kw in enumerate(values_kw)
        if kw is not None
    )
    path.write_text("time,kw\n" + "".join(rows))


def write_site(folder, document, *, tariff=None, grid=None, assets=None, **sections):
    """A load that follows meter.csv, on a grid with the rate."""
    (folder / "rate.json").write_text(document if isinstance(document, str) else json.dumps(document))
    connection = {"type": "grid", "bus": "main", "tariff": {"urdb": "rate.json", **(tariff or {})}, **(grid or {})}
    site = {
        "version": 1,
        "name": "test",
        "timezone": "UTC",
        "currency": "USD",
        "schedule": {"step": "1h"},
        "series": {"meter": {"unit": "kW", "actual": {"file": "meter.csv", "column": "kw"}}},
        "buses": {"main": "electricity"},
        "assets": {"grid": connection, "works": {"type": "load", "bus": "main", "demand": "meter"}, **(assets or {})},
    }
    (folder / "site.yaml").write_text(json.dumps(site | sections, indent=1))
    return folder / "site.yaml"
