"""What the paper's hub asks of the ordinary assets."""

import pytest

from tests.models.resilience.cases import BATTERY, CRITICAL, GRID, Case, column, rules


@pytest.mark.parametrize(
    ("keys", "power_kw"),
    [
        ({}, [-10, 10]),
        ({"min_discharge_kw": 15}, [0, 0]),
        ({"min_charge_kw": 15}, [-15, 10]),
        ({"min_charge_kw": 35}, [0, 0]),
        ({"charge_price": 0.19}, [-10, 10]),
        ({"charge_price": 0.21}, [0, 0]),
    ],
)
def test_minimum_powers_and_a_price_on_charging(keys, power_kw):
    plan = Case({"grid": GRID, "load": CRITICAL, "battery": BATTERY | keys}, price=[0.1, 0.3]).plan()
    assert column(plan, "battery") == power_kw
    assert plan.bill["wear"] == pytest.approx(-power_kw[0] * keys.get("charge_price", 0))


def test_the_quadratic_wind_curve():
    wind = {"speed": "wind", "rated_kw": 400, "cut_in_m_per_s": 4, "rated_m_per_s": 10, "cut_out_m_per_s": 22}
    assets = {"grid": GRID, "turbine": {"type": "renewable", "wind": wind | {"curve": "quadratic"}}}
    plan = Case(assets, price=[0.1] * 5, wind=[3, 7, 10, 22, 23]).plan()
    assert column(plan, "turbine", "available_kw") == [0, round(400 * 33 / 84, 4), 400, 400, 0]


@pytest.mark.parametrize(("supply_kw", "missed"), [(6, []), (5, ["shed_kw"])])
def test_lost_energy_costs_four_times_the_hour_and_shedding_past_the_cap_is_a_violation(supply_kw, missed):
    load = CRITICAL | {"shed_price": {"series": "price", "scale": 4}, "max_shed_pct": 40}
    plan = Case({"grid": GRID | {"max_import_kw": supply_kw}, "load": load}, price=[0.1, 0.3]).plan()
    assert (plan.bill["shedding"], rules(plan)) == (pytest.approx((10 - supply_kw) * 1.6), missed)
