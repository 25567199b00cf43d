"""Backtests keep the devices' rules although the forecasts are wrong."""

import numpy as np
import pytest

from gridhelm.models.core.spec import HOUR
from gridhelm.scheduler.backtest.run import run_backtest
from tests.random_sites import random_series, random_site
from tests.sites import MONDAY, battery, diesel, grid, load, recorded, site_of

SHORT = {"step": "1h", "horizon": "6h"}
HARD_RULES = {"charge_curve", "discharge_curve", "max_cycles_per_day", "grid_charging", "grid_export", "start_time_h"}
PRICES = np.tile([0.1, 0.1, 0.2, 0.5, 0.3, 0.1, 0.6, 0.4], 12)


def played(assets, policy="stochastic", hours=12):
    site = site_of(
        {"grid": grid(), "load": load()} | assets, ("price", "demand", "sun"), measured=("demand",), schedule=SHORT
    )
    demand_kw = np.full(96, 40)
    series = {
        "price": recorded(PRICES),
        "demand": recorded(demand_kw, np.where(np.arange(96) % 4 == 3, 70, demand_kw)),
        "sun": recorded(np.tile([0, 70], 48)),
    }
    return run_backtest(site, {name: series[name] for name in site.used_series}, MONDAY, MONDAY + hours * HOUR, policy)


@pytest.mark.parametrize("policy", ["stochastic", "hindsight"])
def test_a_store_that_never_pays_is_filled_all_the_same(policy):
    plan = played({"battery": battery(wear_price=0.35, loss_pct_per_h=5, full_charge_every="5h")}, policy)
    fulls = np.flatnonzero(plan.assets["battery"]["soc_pct"] > 99.95)
    assert np.diff([-1, *fulls, 12]).max() <= 5
    assert not plan.violations


@pytest.mark.parametrize(("every", "full_after_h", "is_late"), [("1h", 5, True), ("6h", 6, False)])
def test_a_full_charge_raises_no_peak_that_it_can_avoid(every, full_after_h, is_late):
    """Beside 40 kW of load, and 70 kW in the fourth hour, the peak so far leaves 30 kW to fill 100 kWh."""
    connection = grid(demand_charges={"peak": {"price": 10, "initial_kw": 70}})
    plan = played({"grid": connection, "battery": battery(soc_initial_pct=0, full_charge_every=every)}, hours=6)
    assert plan.assets["grid"]["power_kw"].max() == pytest.approx(70)
    assert plan.assets["battery"]["soc_pct"][:full_after_h].max() == pytest.approx(100)
    assert bool(plan.violations) == is_late


def test_the_trim_leaves_a_store_enough_for_a_raised_minimum():
    minimum = {"default": 0, "periods": [{"from": "04:00", "to": "05:00", "value": 50}]}
    store = battery(soc_min_pct=minimum, soc_initial_pct=100, grid_charging=False)
    plan = played({"battery": store | {"max_discharge_kw": 80, "capacity_kwh": 120}}, hours=6)
    assert plan.assets["battery"]["soc_pct"][4] == pytest.approx(50, abs=1e-3)


def test_a_slow_unit_runs_in_the_hours_that_were_foreseen():
    plan = played({"diesel": diesel(fuel_price=0.45, start_time="20min")}, hours=8)
    assert plan.assets["diesel"]["running"].tolist() == [0, 0, 0, 1, 0, 0, 1, 0]


@pytest.mark.parametrize(("seed", "policy"), [(1, "stochastic"), (2, "rule"), (4, "hindsight")])
def test_any_site_keeps_its_rules(seed, policy):
    site = random_site(seed, rules=True, schedule=SHORT | {"horizon": "3h"}, measured=["demand", "sun"])
    start, errors = MONDAY + 18 * HOUR, np.random.default_rng(seed).uniform(0.7, 1.3, 60)
    series = {
        name: recorded(values, None if name == "price" else values * errors, start=start)
        for name, values in random_series(seed, 60).items()
    }
    plan = run_backtest(site, series, start, start + 8 * HOUR, policy)
    assert not HARD_RULES & {violation.rule for violation in plan.violations}
