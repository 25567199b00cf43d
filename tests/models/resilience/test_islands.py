import pytest

from gridhelm.models.resilience import endurance_figures
from tests.models.resilience.cases import BATTERY, CRITICAL, GRID, Case, column, notice, rules

ORDINARY = {"type": "load", "demand": 20, "shed_price": 1}
DIESEL = {"type": "generator", "min_kw": 4, "max_kw": 20, "fuel_price": 0.35}
HALF_FULL = BATTERY | {"soc_initial_pct": 55, "soc_min_pct": 5, "soc_final_pct": 5, "discharge_efficiency": 0.9}
TRADER = GRID | {"export_price": "price"}


def requiring(**keys):
    return {"resilience": keys}


def endurance_h(assets, buses=(), states=(), **series):
    case = Case({"grid": GRID | {"outage": {}}, "load": CRITICAL, **assets}, buses=buses, price=[0.1] * 24, **series)
    return endurance_figures(case.problem(**dict(states)), case.solver)["endurance_h"]


@pytest.mark.parametrize(
    ("assets", "hours"),
    [
        ({}, 0),
        ({"battery": HALF_FULL, "ordinary": ORDINARY}, 4.5),
        ({"battery": HALF_FULL, "vital": ORDINARY | {"critical": True}}, 1.5),
        ({"battery": HALF_FULL | {"max_discharge_kw": 9}}, 0),
        ({"battery": HALF_FULL | {"soc_initial_pct": 1}}, 0),
        ({"battery": HALF_FULL, "diesel": DIESEL | {"max_kw": 6}}, 11.25),
        ({"diesel": DIESEL | {"daily_energy_kwh": 70}}, 7),
        ({"diesel": DIESEL}, 48),
    ],
)
def test_endurance_is_worked_by_hand(assets, hours):
    assert endurance_h(assets) == pytest.approx(hours, abs=0.01)


def test_endurance_counts_the_sun_to_come_but_no_unit_that_is_out_of_service():
    assets = {"battery": HALF_FULL, "pv": {"type": "renewable", "available": "sun"}, "diesel": DIESEL}
    sun = [0] * 4 + [20] * 2 + [0] * 18  # 45 kWh, and 2 h of sun that also stores 20 × 0.9
    assert endurance_h(assets, states={"diesel": {"available": False}}, sun=sun) == pytest.approx(8.3, abs=0.01)


def test_endurance_follows_critical_heat_through_a_heat_pump():
    pump = {"type": "converter", "input": "site", "bus": "heat", "efficiency": 3, "max_kw": 50}
    assets = {"battery": HALF_FULL, "pump": pump, "heating": {"type": "load", "bus": "heat", "demand": 15}}
    assert endurance_h(assets, {"heat": "heat"}) == pytest.approx(3, abs=0.01)


def test_only_a_site_that_cares_or_is_an_island_pays_for_the_figure():
    case = Case({"grid": GRID, "load": CRITICAL, "battery": HALF_FULL}, price=[0.1] * 4)
    assert endurance_figures(case.problem(), case.solver) == {}
    assert endurance_figures(case.problem(grid={"available": False}), case.solver) == {"endurance_h": 4.5}


def test_a_site_with_no_electric_grid_always_has_the_figure():
    gas = GRID | {"bus": "gas"}
    case = Case({"gas": gas, "load": CRITICAL, "battery": HALF_FULL}, buses={"gas": "gas"}, price=[0.1] * 4)
    assert endurance_figures(case.problem(), case.solver) == {"endurance_h": 4.5}


def test_autonomy_keeps_what_the_next_hours_need():
    assets = {"grid": TRADER, "load": CRITICAL | {"demand": "demand"}, "ordinary": ORDINARY}
    assets["battery"] = HALF_FULL | {"soc_initial_pct": 100, "max_charge_kw": 0}
    prices, demand = [0.6, 0.5, 0.4, 0.3, 0.2, 0.1], [9, 27, 18, 9, 9, 9]
    case = Case(assets, settings=requiring(autonomy="2h"), price=prices, demand=demand)
    # Beyond the plan its series repeat, so the last step needs 9 + 27 kWh, and the store cannot recharge.
    assert column(case.plan(), "battery", "soc_pct") == [55, 45, 45, 45, 45, 45]


def test_autonomy_counts_a_generator_and_keeps_its_fuel():
    diesel = DIESEL | {"max_kw": 6, "min_kw": 0, "fuel_price": 0, "daily_energy_kwh": 30}
    assets = {"grid": TRADER, "load": CRITICAL, "diesel": diesel, "battery": BATTERY | {"soc_initial_pct": 50}}
    plan = Case(assets, settings=requiring(autonomy="3h"), price=[0.4, 0.3, 0.2, 0.1]).plan()
    assert column(plan, "battery", "soc_pct") == [12] * 4
    assert column(plan, "diesel") == [6, 6, 0, 0]
    assert plan.violations == ()


def test_autonomy_that_is_out_of_reach_is_a_violation_with_its_size():
    assets = {"grid": GRID, "load": CRITICAL, "battery": BATTERY}
    plan = Case(assets, settings=requiring(autonomy="12h"), price=[0.1] * 3).plan()
    assert column(plan, "battery", "soc_pct") == [100] * 3
    assert [v.message for v in plan.violations] == ["s lacks up to 20 kWh to last 12h as an island"]


def test_in_an_outage_the_reserve_goes_to_critical_loads_alone():
    assets = {"grid": GRID, "load": CRITICAL, "ordinary": ORDINARY, "battery": BATTERY | {"soc_initial_pct": 30}}
    plan = Case(assets, settings=requiring(autonomy="3h"), price=[0.1] * 3).plan(notice(0, 2))
    assert (column(plan, "load"), column(plan, "ordinary")) == ([10] * 3, [0, 0, 20])
    assert column(plan, "battery", "soc_pct") == [20, 10, 30]
    assert rules(plan) == ["autonomy_kwh"]


@pytest.mark.parametrize(("reserve_pct", "second_runs"), [(10, [0, 0, 0]), (20, [0, 1, 0])])
def test_spinning_reserve_starts_a_second_unit_only_in_the_island(reserve_pct, second_runs):
    assets = {"grid": GRID, "load": CRITICAL | {"demand": 18}, "first": DIESEL, "second": DIESEL | {"fuel_price": 0.5}}
    plan = Case(assets, settings=requiring(spinning_reserve_pct=reserve_pct), price=[0.1] * 3).plan(notice(1, 2))
    assert (column(plan, "first", "running"), column(plan, "second", "running")) == ([0, 1, 0], second_runs)


def test_a_store_is_reserve_only_with_the_energy_to_keep_it_up():
    assets = {"load": CRITICAL | {"demand": 20}, "diesel": DIESEL | {"fuel_price": "price"}}
    assets["battery"] = BATTERY | {"soc_initial_pct": 2}
    plan = Case(assets, settings=requiring(spinning_reserve_pct=20), price=[0.3]).plan()
    # 4 kW for 15 min: a discharge of x frees x at the diesel, and leaves 2 − x kWh, which give 4·(2 − x) kW.
    assert column(plan, "battery") == [pytest.approx(4 / 3, abs=1e-3)]


def test_reserve_does_not_cross_a_full_line_and_its_lack_is_listed():
    line = {"type": "line", "from": "site", "to": "far", "efficiency": 1, "max_kw": 11}
    assets = {"grid": GRID, "line": line, "load": CRITICAL | {"bus": "far"}}
    case = Case(assets, settings=requiring(spinning_reserve_pct=30), buses={"far": "electricity"}, price=[0.1])
    plan = case.plan()
    assert column(plan, "load") == [10]
    assert [(v.rule, round(v.amount, 4)) for v in plan.violations] == [("spinning_reserve_kw", 2)]
