"""Each asset's equations, on cases worked by hand."""

import numpy as np
import pytest

from tests.sites import MONDAY, battery, diesel, grid, load, moment, peak_set, plan_of, power, pv


def test_a_battery_buys_cheap_and_pays_for_its_losses():
    store = battery(charge_efficiency=0.9, discharge_efficiency=0.8, soc_final_pct=0, wear_price=0.01)
    plan = plan_of({"grid": grid(), "load": load(18), "battery": store}, {"price": [0.1, 0.5]})
    assert power(plan, "battery") == [-25, 18]
    assert power(plan, "battery", "soc_pct") == [22.5, 0]
    assert plan.cost == pytest.approx(43 * 0.1 + 18 * 0.01)


def test_a_store_loses_its_share_each_hour():
    store = battery(soc_initial_pct=80, loss_pct_per_h=50, max_discharge_kw=0, max_charge_kw=0)
    plan = plan_of({"grid": grid(0.1), "battery": store}, steps=2, step=7200)
    assert power(plan, "battery", "soc_pct") == [20, 5]


def test_a_line_loses_on_the_way_and_is_limited_at_the_sending_end():
    assets = {
        "grid": grid(0.1),
        "line": {"type": "line", "from": "far", "to": "main", "efficiency": 0.8, "max_kw": 50},
        "load": load(bus="far", shed_price=1),
    }
    plan = plan_of(assets, {"demand": [20, 60]}, buses={"main": "electricity", "far": "electricity"})
    assert power(plan, "line") == [-25, -50]
    assert power(plan, "load", "shed_kw") == [0, 20]


def test_a_generator_starts_only_where_that_repays_the_start():
    assets = {"grid": grid(), "load": load(100), "diesel": diesel(start_cost=25, stop_cost=5)}
    plan = plan_of(assets, {"price": [0.5, 0.0, 0.0, 0.0, 0.0, 0.5, 0.5, 0.0]})
    assert power(plan, "diesel") == [0, 0, 0, 0, 0, 100, 100, 0]
    assert plan.bill["starts"] == 30


def test_minimum_times_count_the_time_already_served():
    unit = diesel(min_up="3h", min_down="2h", initial={"running": True, "for": "1h"})
    plan = plan_of({"grid": grid(), "load": load(100), "diesel": unit}, {"price": [0, 0, 0, 0.31, 0, 0]})
    assert power(plan, "diesel") == [30, 30, 0, 0, 0, 0]


def test_a_generator_ramps_up_from_its_start_and_down_to_its_stop():
    assets = {"grid": grid(), "load": load(100), "diesel": diesel(ramp_kw_per_h=40)}
    plan = plan_of(assets, {"price": [1, 1, 1, 1, 1, -100]})
    assert power(plan, "diesel") == [40, 80, 100, 80, 40, 0]


def test_daily_energy_is_per_local_day_and_counts_what_was_used():
    assets = {"grid": grid(), "load": load(100), "diesel": diesel(daily_energy_kwh=130)}
    start = moment("2026-03-02T22:00+01:00")
    series = {"price": [0.9, 0.8, 0.7, 0.6]}
    plan = plan_of(assets, series, timezone="Europe/Berlin", start=start, diesel={"energy_today_kwh": 50})
    assert power(plan, "diesel") == [80, 0, 100, 30]


@pytest.mark.parametrize(("day", "hours"), [("2026-03-29T00:00+01:00", 23), ("2026-10-25T00:00+02:00", 25)])
def test_shifted_load_balances_over_a_day_of_any_length(day, hours):
    prices = np.linspace(0.5, 0.1, hours + 2)
    assets = {"grid": grid(), "load": load(100, shift={"max_pct": 20})}
    shift = power(plan_of(assets, {"price": prices}, timezone="Europe/Berlin", start=moment(day)), "load", "shift_kw")
    half = hours // 2
    assert shift == [-20] * half + [0] + [20] * half + [-20, 20]


def test_a_shift_that_costs_more_than_it_saves_is_not_made():
    assets = {"grid": grid(), "load": load(100, shift={"max_pct": 20, "price": 0.15})}
    assert power(plan_of(assets, {"price": [0.2, 0.1, 0.3, 0.2]}), "load", "shift_kw") == [0, 20, -20, 0]


def test_a_chp_gives_its_byproduct_and_vents_what_is_not_needed():
    buses = {"main": "electricity", "gas": "gas", "heat": {"carrier": "heat", "vent": True}}
    chp = {"type": "converter", "input": "gas", "max_kw": 40, "efficiency": 0.4, "byproducts": {"heat": 0.5}}
    assets = {
        "grid": grid(0.3),
        "gas": grid(0.05, bus="gas"),
        "chp": chp,
        "load": load(50),
        "rooms": load(10, bus="heat"),
    }
    plan = plan_of(assets, buses=buses, steps=1)
    assert (power(plan, "chp"), power(plan, "gas"), power(plan, "grid")) == ([40], [100], [10])
    assert not plan.violations


def test_only_the_rise_of_the_months_peak_is_paid_and_each_month_has_its_own():
    assets = {"grid": grid(0, peak_price=10), "load": load()}
    start = moment("2026-03-31T22:00+00:00")
    plan = plan_of(assets, {"demand": [50, 70, 30, 20]}, start=start, grid=peak_set(60))
    assert plan.bill["peak"] == pytest.approx(10 * 10 + 30 * 10)


def test_a_battery_levels_the_peak():
    assets = {"grid": grid(0.1, peak_price=10), "load": load(), "battery": battery(soc_final_pct=0)}
    assert power(plan_of(assets, {"demand": [10, 10, 70]}), "grid") == [30, 30, 30]


@pytest.mark.parametrize(
    ("turbine", "expected"), [({}, [0, 50, 100, 0]), ({"curve": "quadratic"}, [0, 100 * (7.5**2 - 9) / 135, 100, 0])]
)
def test_wind_power_follows_its_curve(turbine, expected):
    for speed, power_kw in zip([2, 7.5, 20, 26], expected, strict=True):
        wind = {"type": "renewable", "wind": {"speed": speed, "rated_kw": 100, **turbine}}
        plan = plan_of({"grid": grid(0.2, export_price=0.1), "wind": wind}, steps=1)
        assert power(plan, "wind") == pytest.approx([power_kw], abs=1e-3)


class TestNegativeAndInvertedPrices:
    def test_a_full_battery_does_not_burn_energy_for_pay(self):
        store = battery(soc_initial_pct=90, soc_max_pct=90, charge_efficiency=0.95, discharge_efficiency=0.95)
        plan = plan_of({"grid": grid(-0.1, export_price=-0.15), "load": load(20), "battery": store}, steps=1)
        assert (power(plan, "battery"), power(plan, "grid")) == ([0], [20])

    def test_nothing_is_imported_just_to_be_exported(self):
        plan = plan_of({"grid": grid(0.05, export_price=0.08), "load": load(20)}, steps=1)
        assert plan.cost == pytest.approx(1)

    def test_pv_is_curtailed_as_far_as_each_price_calls_for(self):
        assets = {"grid": grid(export_price="sell_price"), "load": load(20), "pv": pv(50)}
        plan = plan_of(assets, {"price": [0.2, 0.2, -0.1], "sell_price": [0.05, -0.05, -0.2]})
        assert power(plan, "pv") == [50, 20, 0]


class TestTheEndOfTheHorizon:
    def test_leftover_energy_is_not_dumped(self):
        assets = {"grid": grid(0.3, export_price=0.05), "battery": battery(soc_initial_pct=50)}
        assert power(plan_of(assets, steps=4), "battery") == [0] * 4

    def test_nor_is_it_hoarded(self):
        assets = {"grid": grid(0.3, export_price=0.05), "load": load(10), "battery": battery(soc_initial_pct=50)}
        assert power(plan_of(assets, steps=4), "battery") == [10] * 4

    def test_with_a_final_level_it_has_no_value(self):
        assets = {"grid": grid(0.3, export_price=0.05), "battery": battery(soc_initial_pct=50, soc_final_pct=20)}
        assert plan_of(assets, steps=4).cost == pytest.approx(-30 * 0.05)


class TestRealityOutsideTheBounds:
    def rules(self, plan):
        return [(miss.asset, miss.rule, round(miss.amount, 3)) for miss in plan.violations]

    def test_a_store_below_its_band_returns_at_once_whatever_the_price(self):
        assets = {"grid": grid(), "battery": battery(soc_min_pct=20, max_charge_kw=10)}
        plan = plan_of(assets, {"price": [5, 5, 0.1]}, battery={"soc_pct": 5})
        assert power(plan, "battery", "soc_pct")[:2] == [15, 20]
        assert self.rules(plan) == [("battery", "soc_min_pct", 5)]

    def test_a_store_above_its_band_with_nowhere_to_go_stays(self):
        plan = plan_of({"grid": grid(-1), "battery": battery(soc_max_pct=90)}, steps=2, battery={"soc_pct": 100})
        assert power(plan, "battery") == [0, 0]
        assert self.rules(plan) == [("battery", "soc_max_pct", 10)]

    def test_an_unreachable_target_is_approached(self):
        plan = plan_of({"grid": grid(0.2), "battery": battery(soc_final_pct=90)}, steps=1, step=1800)
        assert self.rules(plan) == [("battery", "soc_final_pct", 65)]

    def test_the_least_critical_load_goes_first(self):
        assets = {"grid": grid(0.2, max_import_kw=50), "ward": load(60), "sauna": load(30, shed_price=9)}
        plan = plan_of(assets, steps=1)
        assert power(plan, "sauna") == [0]
        assert self.rules(plan) == [("ward", "shed_kw", 10)]

    def test_a_surplus_that_nothing_can_take_is_named(self):
        plan = plan_of({"grid": grid(0.2), "load": load(20), "pv": pv(80, curtailable=False)}, steps=1)
        assert self.rules(plan) == [("main", "surplus", 60)]
        assert plan.violations[0].start == MONDAY
