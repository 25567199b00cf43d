"""Small studies, with their series in memory."""

from datetime import date

import numpy as np

from gridhelm.models.core.samples import Samples, SeriesData
from gridhelm.models.core.timeline import midnight
from gridhelm.models.optimisation.highs import Limits
from gridhelm.models.site import Site
from gridhelm.models.studies.contracts import choose_volumes, contracts_case
from gridhelm.models.studies.contracts_study import ContractsStudy
from gridhelm.models.studies.sizing import size, sizing_case
from gridhelm.models.studies.sizing_study import SizingStudy

UNITS = {"demand": "kW", "heat": "kW", "sun": "kW", "spot": "EUR/kWh", "gas": "EUR/kWh", "wind": "m/s", "co2": "kg/kWh"}
FIRST_DAY = date(2025, 1, 1)


def make_site(assets, *, step="6h", timezone="UTC", buses=None, **sections):
    series = {name: {"unit": unit, "actual": {"file": "unread.csv", "column": name}} for name, unit in UNITS.items()}
    header = {"version": 1, "name": "hub", "timezone": timezone, "currency": "EUR", "series": series}
    buses = buses or {"power": "electricity", "gas": "gas", "heat": {"carrier": "heat", "vent": True}}
    schedule = {"step": step, "day_ahead": {"step": step}}
    return Site.model_validate(header | {"schedule": schedule, "buses": buses, "assets": assets} | sections)


def history(site, step_h=6, first_day=FIRST_DAY, **series):
    """Each series in equal steps from the first day's midnight."""

    def samples(values):
        edges = midnight(first_day, site.zone) + 3600 * step_h * np.arange(len(values) + 1)
        return Samples.on(edges, np.array(values, dtype=float))

    return {name: SeriesData(actual=samples(np.ravel(values))) for name, values in series.items()}


def grid(price, bus="power", **keys):
    return {"type": "grid", "bus": bus, "import_price": price, **keys}


def load(demand, bus="power", **keys):
    return {"type": "load", "bus": bus, "demand": demand, **keys}


def generator(max_kw, fuel_price, **keys):
    return {"type": "generator", "bus": "power", "max_kw": max_kw, "fuel_price": fuel_price, **keys}


def store(capacity_kwh, max_kw, bus="power", **keys):
    ratings = {"capacity_kwh": capacity_kwh, "max_charge_kw": max_kw, "max_discharge_kw": max_kw}
    return {"type": "storage", "bus": bus, **ratings, **keys}


def candidate(unit, investment, max_units=5, **keys):
    """By default it lasts as long as the study, so that it costs its investment and no more."""
    return {"unit": unit, "investment": investment, "max_units": max_units, "life_years": 1, **keys}


def sizing_study(candidates, **keys):
    """One year without discounting, on one day."""
    plain = {"years": 1, "discount_rate_pct": 0, "days": [{"day": FIRST_DAY, "weight": 1}]}
    return SizingStudy.model_validate({"version": 1, "site": "site.yaml", "candidates": candidates} | plain | keys)


def sized(site, study, series=None, **options):
    study.check_against(site)
    return size(study, sizing_case(study, site, series or {}), **{"gap": 0} | options)


def contracts_study(offers, **keys):
    """Ten days in one season and one period."""
    plain = {"first_day": FIRST_DAY, "last_day": date(2025, 1, 10), "periods": []}
    offers = {name: {"grid": "grid", **offer} for name, offer in offers.items()}
    return ContractsStudy.model_validate({"version": 1, "site": "site.yaml", "offers": offers} | plain | keys)


def signed(site, study, series=None):
    study.check_against(site)
    return choose_volumes(study, contracts_case(study, site, series or {}), Limits(gap=1e-7))


def given(name, *values):
    """Equally likely scenarios of one series."""
    return [{"probability": 1 / len(values), "series": {name: value}} for value in values]


def random_hub(seed, scenarios=6, most=4):
    """A site, a study and its series. Odd seeds may lose no load, and so need feasibility cuts."""
    chance = np.random.default_rng(seed)

    def near(value):
        return float(value * chance.uniform(0.6, 1.4))

    lost = {} if seed % 2 else {"shed_price": near(2)}
    site = make_site(
        {
            "grid": grid("spot", max_import_kw=near(70), peak_price=near(6) * (seed % 3), co2_kg_per_kwh=0.4),
            "gas": grid("gas", "gas", co2_kg_per_kwh=0.2),
            "works": load("demand", **lost),
            "halls": load("heat", "heat", **lost),
            "pumps": {"type": "job", "bus": "power", "max_kw": 40, "runs": [{"energy_kwh": near(200)}]},
        },
        control={"co2_price": near(0.05)},
    )
    burner = {"type": "converter", "input": "gas", "max_kw": 80}
    units = {
        "chp": (burner | {"bus": "power", "efficiency": 0.35, "byproducts": {"heat": 0.5}}, 110_000),
        "boiler": (burner | {"bus": "heat", "efficiency": 0.9}, 10_000),
        "wind": ({"type": "renewable", "bus": "power", "wind": {"speed": "wind", "rated_kw": 40}}, 110_000),
        "battery": (store(120, 30, charge_efficiency=0.9, soc_min_pct=10, loss_pct_per_h=0.1), 18_000),
    }
    study = sizing_study(
        {name: candidate(unit, near(price), most, life_years=near(12)) for name, (unit, price) in units.items()},
        years=10,
        discount_rate_pct=5,
        days=[{"day": "2025-01-01", "weight": near(1)}, {"day": "2025-01-02", "weight": 1}],
        scenarios=scenarios,
        seed=seed,
        risk={"weight": [0, 0.25, 2][seed % 3], "confidence": 0.7},
        uncertainty={
            "demand": {"std_pct": 10},
            "heat": {"std_pct": 10},
            "wind": {"std_pct": 40},
            "spot": {"std_pct": 20, "level_std_pct": 20},
            "gas": {"level_std_pct": 40},
        },
    )
    means = {"demand": 100, "heat": 120, "wind": 7, "spot": 0.18, "gas": 0.05}
    return site, study, history(site, **{name: [near(mean) for _ in range(8)] for name, mean in means.items()})
