from dataclasses import replace

import numpy as np
import pytest
from pydantic import ValidationError

from gridhelm.models.control.planning import checked_plan
from gridhelm.models.core.timeline import Timeline
from gridhelm.models.resilience import prepare
from gridhelm.models.resilience.hazards import Hazard, faults_per_h
from gridhelm.models.resilience.tree import MOST_BRANCHES, branches_of
from tests.models.resilience.cases import BATTERY, CRITICAL, GRID, START, Case, H, column, notice, rules

EXPOSED = GRID | {"outage": {"wind_speed": "wind", "exposure": 1, "repair": "1h", "storm_repair": "2h"}}
DIESEL = {"type": "generator", "min_kw": 4, "max_kw": 20, "fuel_price": 0.35}


def losing_at(price):
    return {"resilience": {"lost_energy_price": price}}


@pytest.mark.parametrize(
    ("wind", "strikes", "faults"),
    [(0, 0, 0), (10.9, 0, 0), (-30, -1, 0), (20, 0, 0.218), (0, 100, 0.7114), (20, 1, 0.9195), (0, 0.5, 0.35075)],
)
def test_fault_rates_follow_the_paper(wind, strikes, faults):
    assert faults_per_h(np.array(wind), np.array(strikes)) == pytest.approx(faults)


@pytest.mark.parametrize("grid", [GRID, EXPOSED])
def test_calm_weather_leaves_the_problem_untouched(grid):
    problem = Case({"grid": grid, "load": CRITICAL}, price=[0.1] * 4, wind=[3, 9, 10.9, 5]).problem()
    assert prepare(problem, [notice(5, 6), notice(-2, 0, 0.5), notice(0, 2, assets=("gone",))]) is problem


def test_the_probability_of_an_outage_is_that_of_the_rates_and_the_notices():
    case = Case({"grid": EXPOSED, "load": CRITICAL}, price=[0.1] * 4, wind=[0, 20, 20, 0])
    assert case.plan().figures["outage_probability"] == pytest.approx(1 - np.exp(-2 * 0.218))
    assert case.plan(notice(0, 4, 0.3)).figures["outage_probability"] == pytest.approx(1 - 0.7 * np.exp(-2 * 0.218))


def test_a_storm_warning_stands_even_if_the_corrected_forecast_is_lower():
    problem = Case({"grid": EXPOSED, "load": CRITICAL}, price=[0.1] * 3, wind=[20] * 3).problem()
    corrected = replace(problem.scenarios, values={**problem.scenarios.values, "wind": np.full((1, 3), 8.0)})
    assert prepare(replace(problem, scenarios=corrected)).scenario_count == 3


@pytest.mark.parametrize(("loss_price", "kept_kwh"), [(1.5, 0), (2.5, 20)])
def test_charge_is_held_back_exactly_where_the_expected_loss_justifies_it(loss_price, kept_kwh):
    # A kWh sold now earns 0.3 and later 0.1. An outage of 2 h comes with probability 0.1, so keeping it is worth
    # 0.9 × 0.1 + 0.1 × the loss price, which passes 0.3 at 2.1.
    grid = GRID | {"export_price": "price", "outage": {"storm_repair": "2h"}}
    assets = {"grid": grid, "load": CRITICAL, "battery": BATTERY | {"soc_initial_pct": 50, "max_charge_kw": 0}}
    case = Case(assets, settings=losing_at(loss_price), price=[0.3, 0.1, 0.1])
    assert column(case.plan(notice(0, 1, 0.1)), "battery", "soc_pct")[0] == kept_kwh


def test_no_decision_knows_when_the_outage_comes():
    # Prices swing every hour, so a plan that knew of one safe hour would empty the battery in it.
    assets = {"grid": EXPOSED | {"export_price": "price"}, "load": CRITICAL, "battery": BATTERY}
    case = Case(assets, settings=losing_at(50), price=[0.1, 0.3] * 6, wind=[0] * 3 + [15] * 5 + [0] * 4)
    solution = case.solve()
    levels = column(solution.plan, "battery", "soc_pct")
    assert levels[1::2] == [0, 20, 20, 20, 0, 0]
    onsets = solution.problem.shared_steps[1:].tolist()
    assert onsets == [3, 4, 5, 6, 7, 8]
    for scenario, onset in enumerate(onsets, start=1):
        branch = solution.outputs(scenario)
        assert branch["battery"]["soc_pct"][:onset] == pytest.approx(levels[:onset])
        assert branch["grid"]["power_kw"][onset : onset + 2].tolist() == [0, 0]
        assert branch["battery"]["power_kw"][onset : onset + 2] == pytest.approx([10, 10])


def test_merged_branches_keep_the_whole_probability_and_the_nearest_onset():
    timeline = Timeline.regular(START, START + 24 * H, 900, Case({"grid": GRID}, price=[0]).site.zone)
    faults = np.append(np.linspace(1e-4, 0.02, 95), 0)
    branches = branches_of([Hazard(("grid",), faults, 4 * H)], timeline)
    assert len(branches) == MOST_BRANCHES
    assert branches[0].onset == 1
    assert sum(branch.probability for branch in branches) == pytest.approx(1 - np.exp(-faults.sum()))


@pytest.mark.parametrize(("probability", "running"), [(0.03, [0, 0, 0]), (0.06, [0, 1, 0])])
def test_a_generator_spins_only_if_the_dark_minutes_before_its_start_cost_more(probability, running):
    # Spinning costs 4 kW × 0.25 = 1 an hour. A fault costs 10 kW × 15 min × 10 = 25, so it pays from 0.04 faults on.
    case = Case({"grid": GRID, "load": CRITICAL, "diesel": DIESEL}, settings=losing_at(10), price=[0.1] * 3)
    assert column(case.plan(notice(1, 2, probability)), "diesel", "running") == running


def test_a_charged_battery_can_stand_in_for_a_spinning_generator():
    assets = {"grid": GRID, "load": CRITICAL, "diesel": DIESEL, "battery": BATTERY | {"soc_final_pct": 50}}
    plan = Case(assets, settings=losing_at(10), price=[0.1] * 3).plan(notice(1, 2, 0.3))
    assert column(plan, "diesel", "running") == [0, 0, 0]


def test_a_unit_that_ramps_slowly_is_loaded_ahead():
    slow = {"type": "generator", "max_kw": 20, "fuel_price": 0.35, "ramp_kw_per_h": 24}
    case = Case({"grid": GRID, "load": CRITICAL, "unit": slow}, settings=losing_at(10), price=[0.1] * 3)
    assert column(case.plan(notice(1, 2, 0.3)), "unit") == [0, 4, 0]  # it can add 6 kW in 15 min


def test_a_fault_frees_a_generator_that_is_committed_to_stand_still():
    case = Case({"grid": GRID, "load": CRITICAL, "diesel": DIESEL}, price=[0.1] * 3)
    problem = prepare(case.problem().with_terms("diesel", running=np.zeros(3)), [notice(0, 1, 0.5)])
    solution = case.solver.solve(problem)
    assert column(solution.plan, "diesel") == [0, 0, 0]
    assert solution.outputs(1)["diesel"]["power_kw"] == pytest.approx([0, 10, 10])


def test_an_outage_that_nothing_could_survive_is_no_violation_until_it_comes():
    pv = {"type": "renewable", "available": 30, "curtailable": False}
    job = {"type": "job", "max_kw": 50, "runs": [{"from": "02:00", "to": "04:00", "energy_kwh": 100}]}
    store = BATTERY | {"soc_final_pct": 100, "max_charge_kw": 25}
    for more in ({"pv": pv}, {"job": job}, {"battery": store}):
        case = Case({"grid": EXPOSED | {"export_price": 0}, "load": CRITICAL, **more}, price=[0.1] * 4, wind=[25] * 4)
        solution = case.solver.solve(prepare(case.problem()), allow_misses=False)
        assert checked_plan(solution).violations == ()


def test_a_job_is_done_before_the_storm_unless_there_is_time_after_it():
    def energy_by_hour(deadline):
        job = {"type": "job", "max_kw": 10, "runs": [{"from": "00:00", "to": deadline, "energy_kwh": 10}]}
        case = Case({"grid": EXPOSED, "job": job}, price=[0.2, 0.2, 0.1, *[0.15] * 5], wind=[0, 0, 20, 0, 0, 0, 0, 0])
        return column(case.plan(), "job")[:3]

    assert energy_by_hour("03:00") == [10, 0, 0]
    assert energy_by_hour("08:00") == [0, 0, 10]


def test_each_line_has_its_own_risk():
    assets = {"grid": GRID}
    for side, exposure in (("east", 1), ("west", 0)):
        line = {"type": "line", "from": "site", "to": side, "efficiency": 1, "max_kw": 200}
        assets[f"{side}_line"] = line | {"outage": {"wind_speed": "wind", "exposure": exposure, "storm_repair": "2h"}}
        assets[f"{side}_load"] = CRITICAL | {"bus": side}
        assets[f"{side}_battery"] = BATTERY | {"bus": side, "wear_price": 0.01}
    buses = dict.fromkeys(("east", "west"), "electricity")
    plan = Case(assets, buses=buses, price=[0.1] * 6, wind=[0, 0, 20, 0, 0, 0]).plan()
    assert [column(plan, f"{side}_battery", "soc_pct")[1] for side in buses] == [20, 0]


def test_a_planned_outage_is_bridged_and_takes_every_step_that_it_touches():
    assets = {"grid": GRID, "load": CRITICAL, "battery": BATTERY | {"wear_price": 0.01}}
    plan = Case(assets, price=[0.1] * 4).plan(notice(1.5, 2.1))
    assert column(plan, "grid") == [30, 0, 0, 10]
    assert "outage_probability" not in plan.figures
    assert rules(Case({"grid": GRID, "load": CRITICAL}, price=[0.1] * 4).plan(notice(1, 2))) == ["shed_kw"]


@pytest.mark.parametrize(
    ("grid", "wind", "notices", "hours_out"),
    [(EXPOSED, 0, (), 1), (EXPOSED, 11.5, (), 2), (GRID, 0, (notice(-1, 3),), 3), (GRID, 0, (), 6)],
)
def test_a_lost_connection_is_expected_back_when_something_says_so(grid, wind, notices, hours_out):
    case = Case({"grid": grid, "load": CRITICAL}, price=[0.1] * 6, wind=[wind] + [0] * 5)
    assert column(case.plan(*notices, grid={"available": False}), "grid") == [0] * hours_out + [10] * (6 - hours_out)


def test_an_island_keeps_energy_for_a_repair_that_overruns():
    ordinary = {"type": "load", "demand": 10, "shed_price": 0.5}
    assets = {"grid": EXPOSED, "load": CRITICAL, "ordinary": ordinary, "battery": BATTERY | {"soc_initial_pct": 25}}
    plan = Case(assets, settings=losing_at(10), price=[0.1] * 4, wind=[0] * 4).plan(grid={"available": False})
    assert column(plan, "ordinary", "shed_kw")[0] == 5  # 10 kWh for this hour, and 10 in case of another


def test_forecast_scenarios_stay_beside_the_branches():
    case = Case({"grid": GRID, "load": CRITICAL | {"demand": "demand"}}, price=[0.1] * 3, demand=[10] * 3)
    problem = case.problem()
    values = {"price": np.full((3, 3), 0.1), "demand": np.array([[10.0, 10, 10], [10, 5, 5], [10, 15, 15]])}
    futures = replace(problem.scenarios, values=values, probabilities=np.array([0.02, 0.49, 0.49]))
    prepared = prepare(replace(problem, scenarios=futures), [notice(0, 1, 0.2)])
    assert prepared.scenarios.probabilities == pytest.approx([0.4, 0.2, 0.2, 0.2])
    assert case.solver.solve(prepared).costs()[:3] == pytest.approx([3, 2, 4])


@pytest.mark.parametrize(
    ("settings", "outage", "message"),
    [
        ({"welfare": 95}, {}, "such as 0.95"),
        ({"welfare": True}, {}, "such as 0.95"),
        ({"welfare": "best"}, {}, "'compromise'"),
        ({"autonomy": "30d"}, {}, "between 1min and 7d"),
        ({}, {"repair": 0}, "between 1min and 7d"),
        ({}, {"wind_speed": "price"}, "needs a wind speed"),
    ],
)
def test_wrong_settings_are_refused(settings, outage, message):
    with pytest.raises(ValidationError, match=message):
        Case({"grid": GRID | {"outage": outage}}, settings={"resilience": settings}, price=[0.1])
