"""The rules of stores and engines in a plan: cases worked by hand, refusals, the checker, and random sites."""

from dataclasses import replace

import pytest
from pydantic import ValidationError

from gridhelm.models.checker.audit import Audit, Context
from gridhelm.models.control.planning import checked_plan
from gridhelm.models.core.spec import HOUR
from gridhelm.models.optimisation.highs import Limits
from gridhelm.models.optimisation.solver import Solver
from gridhelm.models.resilience.island import endurance_h
from tests.random_sites import random_series, random_site, random_states
from tests.sites import EXACT, MONDAY, battery, diesel, grid, load, moment, plan_of, power, problem_of, pv, site_of

HARD_RULES = {"charge_curve", "discharge_curve", "max_cycles_per_day", "grid_charging", "grid_export", "start_time_h"}
SOURCE = {"file": "unread.csv", "column": "x"}


def window(default, start, end, value):
    return {"default": default, "periods": [{"from": start, "to": end, "value": value}]}


def with_store(demand=50, **keys):
    return {"grid": grid(), "load": load(demand), "battery": battery(**{"soc_final_pct": 0} | keys)}


def solved(assets, series, **options):
    return Solver().solve(problem_of(site_of(assets, tuple(series)), series, **options), EXACT)


def test_a_store_charges_for_a_raised_minimum_and_spends_it_afterwards():
    plan = plan_of(with_store(soc_min_pct=window(0, "01:30", "03:00", 60)), {"price": [0.1, 0.3, 0.9, 0.5, 0.4]})
    assert power(plan, "battery", "soc_pct") == [50, 100, 60, 10, 0]


def test_a_minimum_out_of_reach_is_a_violation():
    plan = plan_of(with_store(soc_min_pct=window(0, "00:00", "02:00", 80), soc_initial_pct=0), {"price": [1, 1, 1]})
    assert [(each.rule, each.amount) for each in plan.violations] == [("soc_min_pct", pytest.approx(30))]


def test_a_minimum_and_an_efficiency_may_be_series():
    pump = {"type": "converter", "input": "main", "bus": "heat", "max_kw": 60, "efficiency": "cop"}
    tank = battery(bus="heat", soc_min_pct="reserve", soc_final_pct=0)
    series = {"cop": {"unit": "ratio", "forecast": SOURCE}, "reserve": {"unit": "%", "forecast": SOURCE}}
    assets = {"grid": grid(0.2), "pump": pump, "tank": tank, "rooms": load(10, bus="heat")}
    site = site_of(assets, series, buses={"main": "electricity", "heat": "heat"})
    plan = checked_plan(Solver().solve(problem_of(site, {"cop": [4, 2, 0], "reserve": [0, 0.25, 0]}), EXACT))
    assert power(plan, "pump") == [45, 0, 0]
    assert power(plan, "grid") == [11.25, 0, 0]


def test_a_store_behind_a_line_takes_only_what_the_meter_would_export():
    line = {"type": "line", "from": "main", "to": "far", "efficiency": 0.8, "max_kw": 200}
    assets = with_store(20, bus="far", grid_charging=False) | {"line": line, "pv": pv(bus="far")}
    buses = {"main": "electricity", "far": "electricity"}
    plan = plan_of(assets, {"price": [0.1, 0.1, 1, 1], "sun": [10, 35, 0, 0]}, buses=buses)
    assert power(plan, "battery")[:2] == [0, -10]


def test_a_store_may_charge_from_another_that_may_charge_from_the_grid():
    slow = battery(max_discharge_kw=20, soc_final_pct=0)
    assets = with_store("demand", grid_charging=False) | {"slow": slow}
    plan = plan_of(assets, {"price": [0.1, 0.5, 1], "demand": [0, 0, 60]})
    assert power(plan, "battery") == [0, -20, 20]


def test_a_store_does_not_carry_the_load_so_that_the_sun_can_be_sold():
    assets = with_store(20, grid_export=False, soc_initial_pct=100) | {"grid": grid(0.6, export_price=0.5), "pv": pv()}
    assert power(plan_of(assets, {"sun": [15, 50]}), "battery") == [5, 0]


@pytest.mark.parametrize(
    ("curve", "charged_kw"),
    [
        ([[0, 50], [100, 0]], [40, 24, 14.4]),
        ([[0, 50], [40, 10], [100, 10]], [33.3333, 11.1111, 10]),
    ],
)
def test_charging_follows_its_curve_at_the_mean_level(curve, charged_kw):
    solution = solved(with_store(charge_curve=curve), {"price": [0.1, 0.1, 0.1, 1, 1]})
    assert -solution.plan.assets["battery"]["power_kw"][:3] == pytest.approx(charged_kw, abs=1e-3)
    assert not Solver().solve(solution.problem, Limits(exact=False)).has_integers
    store = solution.problem.site.stores["battery"]
    assert store.curve_range_kw(0, 1)[0] == pytest.approx(-charged_kw[0], abs=1e-3)


def test_discharging_follows_its_curve():
    assets = with_store(discharge_curve=[[0, 0], [100, 50]], soc_initial_pct=100, max_charge_kw=0)
    assert power(plan_of(assets, {"price": [1, 0.9]}), "battery") == [40, 24]


def test_cycles_are_counted_by_the_local_day_even_if_it_has_25_hours():
    assets, start = with_store(max_cycles_per_day=0.5, soc_initial_pct=100), moment("2026-10-25T00:00+02:00")
    prices = {"price": [0.1] * 23 + [1, 0.9, 0.8]}
    plan = plan_of(assets, prices, timezone="Europe/Berlin", start=start, battery={"energy_today_kwh": 20})
    assert power(plan, "battery")[23:] == [30, 0, 50]


@pytest.mark.parametrize(
    ("curve", "output_kw", "cost"),
    [([[30, 10], [60, 16], [100, 40]], 60, 16 + 20 * 0.4), ([[30, 20], [60, 29], [100, 31]], 80, 30)],
)
def test_fuel_is_paid_by_the_curve_whatever_its_shape(curve, output_kw, cost):
    plan = plan_of({"grid": grid(0.4), "load": load(80), "diesel": diesel(fuel_price=1, fuel_curve=curve)}, steps=1)
    assert (power(plan, "diesel"), plan.cost) == ([output_kw], pytest.approx(cost))


@pytest.mark.parametrize(
    ("state", "running"),
    [({}, [0, 0, 1]), ({"ready_at": MONDAY + HOUR}, [0, 1, 1]), ({"running": True, "power_kw": 50}, [1, 1, 1])],
)
def test_a_plan_waits_for_a_cold_unit(state, running):
    assets = {"grid": grid(1), "load": load(50), "diesel": diesel(start_time="90min")}
    assert power(plan_of(assets, steps=3, diesel=state), "diesel", "running") == running


@pytest.mark.parametrize(("soc_pct", "lasts_h"), [(5, 0.1), (10, 48)])
def test_a_store_must_bridge_the_start_of_an_islands_generator(soc_pct, lasts_h):
    site = site_of(with_store() | {"grid": grid(0.2), "diesel": diesel(start_time="10min")})
    assert endurance_h(problem_of(site, {}, steps=2, battery={"soc_pct": soc_pct}), Solver()) == lasts_h


@pytest.mark.parametrize(
    ("asset", "cause"),
    [
        (battery(soc_min_pct=window(0, "01:00", "02:00", 95), soc_max_pct=90), "must not exceed soc_max_pct"),
        (battery(soc_min_pct=window(0, "01:00", "02:00", -5)), "between 0 and 100"),
        (battery(charge_curve=[[80, 50], [20, 10]]), "must rise"),
        (battery(charge_curve=[[0.8, 50], [1, 10]]), "in per cent"),
        (battery(discharge_curve=[[0, 1], [100, 4]], min_discharge_kw=5), "could never discharge"),
        (battery(charge_curve=[[50, 50], [90, 0]], full_charge_every="7d"), "can never be full"),
        (diesel(fuel_curve=[[30, 10], [80, 20]]), "Add the fuel at full load"),
        (diesel(fuel_curve=[[30, 0.4], [100, 0.3]]), "per hour, not per kWh"),
        (diesel(type="converter", input="gas", efficiency=0.4, fuel_curve=[[0, 0], [100, 9]]), "fuel is its input"),
        (diesel(type="converter", input="gas", efficiency=window(3, "01:00", "02:00", 0)), "above 0"),
    ],
)
def test_contradictory_keys_are_refused_with_their_cause(asset, cause):
    with pytest.raises(ValidationError, match=cause):
        site_of({"unit": asset}, buses={"main": "electricity", "gas": "gas"})


@pytest.mark.parametrize(
    ("keys", "rule", "amount"),
    [
        ({"soc_min_pct": window(0, "01:00", "02:00", 30)}, "soc_min_pct", 30),
        ({"grid_charging": False}, "grid_charging", 50),
        ({"grid_export": False}, "grid_export", 40),
        ({"charge_curve": [[0, 50], [100, 10]]}, "charge_curve", 10),
        ({"discharge_curve": [[0, 10], [100, 50]]}, "discharge_curve", 30),
        ({"max_cycles_per_day": 0.2}, "max_cycles_per_day", 0.3),
        ({"full_charge_every": "1h"}, "full_charge_every_h", 1),
    ],
)
def test_the_checker_finds_each_rule_broken_by_a_plan_made_without_it(keys, rule, amount):
    selling = {"grid": grid(export_price="price")}
    solution = solved(with_store(10) | selling, {"price": [0.1, 1]})
    ruled = site_of(with_store(10, **keys) | selling, ("price",))
    audit = Audit(ruled, solution.plan, Context(solution.problem.states, {}, rolling=True))
    assert [(each.rule, each.amount) for each in audit.violations] == [(rule, pytest.approx(amount))]


@pytest.mark.parametrize("seed", range(8))
def test_any_site_with_rules_gets_a_plan_that_keeps_them_and_costs_what_the_model_says(seed):
    site, solver = random_site(seed, rules=True), Solver()
    for turn, limits in enumerate((Limits(gap=1e-3), Limits(exact=False, nodes=0))):
        start, case = MONDAY + (18 + 3 * turn) * HOUR, 100 * seed + turn
        problem = problem_of(site, random_series(case, 6), start=start, **random_states(site, case, start))
        solution = solver.solve(replace(problem, rolling=bool(turn)), limits)
        plan = checked_plan(solution)
        assert not HARD_RULES & {violation.rule for violation in plan.violations}
        assert plan.cost == pytest.approx(solution.costs()[0], rel=1e-6, abs=1e-3)
