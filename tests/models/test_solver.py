"""The compiled model, its reuse, the search, and scenarios."""

from dataclasses import replace
from itertools import product

import numpy as np
import pyomo.environ as pyo
import pytest

from gridhelm.models.control.planning import checked_plan
from gridhelm.models.core.scenarios import Scenarios
from gridhelm.models.optimisation.highs import Limits
from gridhelm.models.optimisation.network import Network
from gridhelm.models.optimisation.program import InfeasibleError
from gridhelm.models.optimisation.solver import Solver
from gridhelm.models.settings.control import Risk
from tests.random_sites import random_series, random_site, random_states
from tests.sites import EXACT, MONDAY, battery, diesel, grid, load, power, problem_of, site_of

QUICK = Limits(exact=False, nodes=0)


def random_problem(site, seed, steps=6):
    start = MONDAY + 3600 * (seed * 5 % 24)
    problem = problem_of(site, random_series(seed, steps), start=start, **random_states(site, seed, start))
    return replace(problem, rolling=seed % 2 == 0)


@pytest.mark.parametrize("seed", range(20))
def test_any_site_in_any_state_gets_a_plan_that_passes_the_checker(seed):
    site, solver = random_site(seed), Solver()
    for turn in range(3):
        solution = solver.solve(random_problem(site, 100 * seed + turn), QUICK if turn else Limits(gap=1e-3))
        plan = checked_plan(solution)
        assert plan.cost == pytest.approx(solution.costs()[0], rel=1e-6, abs=1e-3)


def test_a_reused_model_gives_what_a_fresh_one_gives_even_after_a_failure():
    site, reused = random_site(3), Solver()
    hopeless = problem_of(site, random_series(0, 6) | {"demand": np.full(6, 1e4)})
    for seed in range(20):
        problem = random_problem(site, seed)
        if seed % 4 == 1:
            with pytest.raises(InfeasibleError):
                reused.solve(hopeless, allow_misses=False)
        if seed % 4 == 3:
            with pytest.raises(ValueError, match="not a number"):
                reused.solve(problem_of(site, random_series(0, 6) | {"price": np.full(6, np.nan)}))
        assert np.array_equal(reused.solve(problem, QUICK).values, Solver().solve(problem, QUICK).values)


def solve_with_pyomo(problem):
    """Pyomo's own writer and solver interface, with a binary for every exclusive pair."""
    network = Network(problem)
    model, declared = network.model, network.declared
    for parameters, of in declared.inputs:
        for parameter, value in zip(parameters, np.broadcast_to(of(problem), (1, len(parameters)))[0], strict=True):
            parameter.set_value(float(value))
    for variable in (variable for group, _, is_slack in declared.variables if is_slack for variable in group):
        variable.fix(0)
    model.sides, model.exclusion = pyo.VarList(within=pyo.Binary), pyo.ConstraintList()
    for first, second in (pair for pairs in declared.exclusive for pair in zip(*pairs, strict=True)):
        side = model.sides.add()
        model.exclusion.add(first <= first.ub * side)
        model.exclusion.add(second <= second.ub * (1 - side))
    model.cost = pyo.Objective(expr=sum(sum(part) for kind in ("money", "steering") for part in declared.costs[kind]))
    pyo.SolverFactory("appsi_highs").solve(model, options={"mip_rel_gap": 0})
    return pyo.value(model.cost)


@pytest.mark.parametrize("seed", range(4))
def test_the_compiled_model_has_the_optimum_that_pyomo_itself_finds(seed):
    unit = diesel(start_cost=3, min_up="2h", ramp_kw_per_h=50, daily_energy_kwh=200)
    assets = {
        "grid": grid(export_price={"series": "price", "scale": 1.2}, peak_price=0.5, max_export_kw=40),
        "load": load(shift={"max_pct": 20}),
        "battery": battery(charge_efficiency=0.9, soc_initial_pct=40),
        "diesel": unit,
    }
    series = {name: values for name, values in random_series(seed, 8).items() if name != "sun"}
    problem = problem_of(site_of(assets, tuple(series)), series, start=MONDAY + 20 * 3600)
    assert Solver().solve(problem, EXACT).objective == pytest.approx(solve_with_pyomo(problem), abs=1e-5)


@pytest.mark.parametrize("seed", range(3))
def test_the_search_finds_the_best_of_all_schedules_and_rounding_a_sound_one(seed):
    unit = diesel(start_cost=6, stop_cost=2, daily_energy_kwh=150, initial={"running": seed == 1})
    site, solver = site_of({"grid": grid(), "load": load(100), "diesel": unit}, ["price"]), Solver()
    prices = np.random.default_rng(seed).uniform(0.1, 0.7, 6)
    problem = problem_of(site, {"price": prices}, start=MONDAY + 21 * 3600)
    schedules = (np.array(running, dtype=float) for running in product((0, 1), repeat=6))
    best = min(solver.solve(problem.with_terms("diesel", running=running)).costs()[0] for running in schedules)
    assert solver.solve(problem, EXACT).costs()[0] == pytest.approx(best)
    rounded = solver.solve(problem, QUICK)
    assert best - 1e-6 <= checked_plan(rounded).cost <= 1.05 * best
    assert rounded.bound <= best * 1.001


def newsvendor(probability_of_need, risk=None):
    """Charge now at 0.2, or risk buying 40 kWh at 0.5 in the second hour."""
    site = site_of({"grid": grid(), "load": load(), "battery": battery(soc_final_pct=0)}, ["price", "demand"])
    problem = problem_of(site, {"price": [0.2, 0.5], "demand": [0, 0]})
    values = {"price": np.array([[0.2, 0.5]] * 2), "demand": np.array([[0.0, 0], [0, 40]])}
    scenarios = Scenarios(values, np.array([1 - probability_of_need, probability_of_need]), problem.scenarios.issued)
    return Solver().solve(replace(problem, scenarios=scenarios, risk=risk or Risk()), EXACT)


@pytest.mark.parametrize(("probability", "charge_kw"), [(0.35, 0), (0.45, 40)])
def test_all_scenarios_share_one_first_step(probability, charge_kw):
    solution = newsvendor(probability)
    assert [solution.outputs(row)["battery"]["power_kw"][0] for row in (0, 1)] == pytest.approx([-charge_kw] * 2)


def test_cvar_buys_cover_that_the_mean_would_not():
    assert power(newsvendor(0.2, Risk(weight=1, confidence=0.9)).plan, "battery")[0] == -40


def test_a_first_step_solved_from_the_last_basis_is_that_of_a_new_solve():
    assets = {"grid": grid(export_price=0.02), "load": load(), "battery": battery(soc_initial_pct=30)}
    site = site_of(assets, ["price", "demand"])

    def solved(first_kw):
        return Solver().solve(problem_of(site, {"price": [0.3, 0.5, 0.1], "demand": [first_kw, 18, 5]}), EXACT)

    firsts_kw = np.array([-20.0, 3, 25])
    variants = [outputs["battery"]["power_kw"][0] for outputs in solved(8).first_steps({"demand": firsts_kw})]
    assert variants == pytest.approx([power(solved(kw).plan, "battery")[0] for kw in firsts_kw])
    assert variants == pytest.approx([-20, 3, 12])
