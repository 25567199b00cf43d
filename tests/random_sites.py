"""Seeded sites of every asset type, with awkward prices and states."""

import numpy as np

from tests.sites import MONDAY, battery, diesel, grid, load, peak_set, pv, site_of

SERIES = ("price", "demand", "sun")


def random_site(seed, *, rules=False, **sections):
    random = np.random.default_rng(seed)

    def some(**keys):
        return {key: value for key, value in keys.items() if random.random() < 0.5}

    def machine():
        minimums = {"min_up": f"{random.integers(1, 4)}h", "min_down": f"{random.integers(30, 200)}min"}
        return some(start_cost=4, stop_cost=1, running_cost_per_h=2, ramp_kw_per_h=45, daily_energy_kwh=260, **minimums)

    selling = {"export_price": {"series": "price", "scale": 1.2, "offset": -0.05}, **some(max_export_kw=30)}
    chp = {"type": "converter", "input": "gas", "min_kw": 10, "max_kw": 40, "efficiency": 0.35}
    band = some(soc_min_pct=15, soc_max_pct=85, soc_final_pct=60, loss_pct_per_h=1, wear_price=0.02, min_charge_kw=5)
    assets = {
        "line": {"type": "line", "from": "main", "to": "far", "efficiency": 0.95, "max_kw": random.choice([20, 200])},
        "load": load(**some(shift={"max_pct": 25}, shed_price=2)),
        "gas": grid(0.06, bus="gas"),
        "boiler": {"type": "converter", "bus": "heat", "input": "gas", "max_kw": 60, "efficiency": 0.9},
        "rooms": load({"series": "demand", "scale": 0.5}, bus="heat"),
        "pv": pv(bus="far", **some(curtailable=False)),
        "battery": battery(bus="far", charge_efficiency=0.9, discharge_efficiency=0.95, soc_initial_pct=50, **band),
        **some(
            grid=grid(**some(max_import_kw=45, peak_price=3), **(selling if random.random() < 0.5 else {})),
            diesel=diesel(**machine()),
            chp=chp | {"byproducts": {"heat": 0.5}} | machine(),
            tank=battery(bus="heat", loss_pct_per_h=2),
        ),
    }
    buses = {"main": "electricity", "far": "electricity", "gas": "gas", "heat": {"carrier": "heat", **some(vent=True)}}
    assets = with_rules(assets, seed) if rules else assets
    return site_of(assets, SERIES, buses=buses, **sections)


def with_rules(assets, seed):
    """The devices' rules, and at times a second store and a second grid."""
    random = np.random.default_rng([seed, 1])

    def some(**keys):
        return {key: value for key, value in keys.items() if random.random() < 0.5}

    def table(default, value):
        return {"default": default, "periods": [{"from": "20:30", "to": "03:00", "value": value}]}

    def curve(*xs):
        return [[x, float(random.integers(10, 60))] for x in xs]

    def store():
        curves = {"charge_curve": curve(20, 70, 90), "discharge_curve": curve(0, 30, 60)}
        times = {"soc_min_pct": table(15, 45), "max_cycles_per_day": 0.6, "full_charge_every": "7h"}
        return some(grid_charging=False, grid_export=False, **curves, **times)

    fuel = [
        [kw, float(litres)] for kw, litres in zip((20, 50, 75, 100), random.integers(5, 30, 4).cumsum(), strict=True)
    ]
    added = {
        "battery": store(),
        "tank": store(),
        "diesel": some(fuel_curve=fuel, start_time="70min"),
        "chp": some(efficiency=table(0.35, 0.3), start_time="10min"),
        "boiler": some(efficiency=table(0.9, 0.7)),
    }
    more = some(spare=battery(soc_initial_pct=50, **store()), feeder=grid(0.25, bus="far", max_import_kw=15))
    return {name: keys | added.get(name, {}) for name, keys in assets.items()} | more


def random_series(seed, steps):
    random = np.random.default_rng(seed)
    sun = random.uniform(-60, 120, steps).clip(0)
    return {"price": random.normal(0.2, 0.25, steps), "demand": random.uniform(0, 90, steps), "sun": sun}


def random_states(site, seed, now=MONDAY):
    """Changes to the initial states, as telemetry might report them."""
    random = np.random.default_rng(seed)
    return {
        name: {
            "available": bool(random.random() > 0.15),
            "soc_pct": float(random.choice([0, 5, 50, 100])),
            "running": (running := bool(random.random() < 0.5)),
            "power_kw": running * random.uniform(0, 120),
            "switched_at": now - int(random.integers(0, 9000)),
            "energy_today_kwh": random.uniform(0, 300),
            "shifted_today_kwh": random.uniform(-80, 80),
            **peak_set(random.uniform(0, 60)),
        }
        for name in site.assets
    }
