"""Rounding, the warm start, and export that is priced above import."""

from dataclasses import replace

import numpy as np
import pytest

from gridhelm.models.control.decision import Snapshot
from gridhelm.models.control.horizon import commitment_timeline
from gridhelm.models.control.planning import checked_plan
from gridhelm.models.core.scenarios import Scenarios
from gridhelm.models.optimisation import solver as solver_module
from gridhelm.models.optimisation.engine import Engine
from gridhelm.models.optimisation.highs import Limits
from gridhelm.models.optimisation.price_takers import PriceTakers
from gridhelm.models.optimisation.program import InfeasibleError
from gridhelm.models.optimisation.relaxation import Relaxation
from gridhelm.models.optimisation.solver import Solver
from tests.models.test_solver import solve_with_pyomo
from tests.sites import EXACT, MONDAY, battery, diesel, grid, load, problem_of, site_of

QUICK = Limits(exact=False, nodes=0)


@pytest.fixture
def iterations(monkeypatch):
    """Those of each run of HiGHS, which unlike its time are the same on any machine."""
    counts, run = [], Engine.run

    def counted(engine):
        status = run(engine)
        counts.append(engine.getInfo().simplex_iteration_count)
        return status

    monkeypatch.setattr(Engine, "run", counted)
    return counts


def test_many_units_are_rounded_in_no_more_solves_than_a_few(iterations):
    prices = 0.2 + 0.3 * np.sin(np.arange(24) * np.pi / 24) ** 4
    units = {
        f"diesel{index}": diesel(min_kw=40, start_cost=5, min_up="2h", daily_energy_kwh=250 + 10 * index)
        for index in range(12)
    }
    problem = problem_of(site_of({"grid": grid(), "load": load(2000), **units}, ["price"]), {"price": prices})
    rounded = Solver().solve(problem, replace(QUICK, gap=2e-3))
    assert len(iterations) < 24
    assert checked_plan(rounded).violations == ()
    assert rounded.bound < rounded.objective < 1.002 * rounded.bound


def many_units(count, demand_kw):
    prices = np.tile(0.2 + 0.3 * np.sin(np.arange(24) * np.pi / 24) ** 4, 2)
    keys = {"min_kw": 40, "start_cost": 5, "min_up": "2h", "ramp_kw_per_h": 70}
    units = {f"diesel{index}": diesel(daily_energy_kwh=450 + 10 * index, **keys) for index in range(count)}
    assets = {"grid": grid(), "load": load(demand_kw), "battery": battery(charge_efficiency=0.9), **units}
    return problem_of(site_of(assets, ["price"]), {"price": prices})


def test_a_move_gains_no_more_than_at_unchanged_prices(monkeypatch):
    most_gain, gains = PriceTakers.most_gain, []

    def compared(takers, standing, owner, integers):
        whole = takers._whole.of_another(takers._whole.program)
        whole.bound(np.flatnonzero(whole.program.is_integer), integers, integers)
        try:
            true_gain = standing.objective - whole.optimum()
        except InfeasibleError:
            true_gain = -np.inf
        gains.append((true_gain, most_gain(takers, standing, owner, integers)))
        return gains[-1][1]

    monkeypatch.setattr(PriceTakers, "most_gain", compared)
    Solver().solve(many_units(3, 130), replace(QUICK, gap=0, nodes=1, searches_from=1))
    true_gains, bounds = np.array(gains).T
    assert (true_gains <= bounds + 1e-5).all()
    assert np.isfinite(true_gains).sum() > 10
    assert (true_gains > 1).any()
    assert (np.isfinite(bounds) & (bounds < -1)).any()


def test_a_large_program_that_starts_from_its_parts_needs_few_iterations_as_a_whole(iterations, monkeypatch):
    problem = many_units(30, 5000)
    warm = Solver().solve(problem, QUICK)
    as_a_whole = iterations[1 + 30]
    iterations.clear()
    monkeypatch.setattr(PriceTakers, "starting_basis", lambda _: None)
    assert Solver().solve(problem, QUICK).bound == pytest.approx(warm.bound, rel=1e-9)
    assert as_a_whole < iterations[0] / 10


def test_a_large_island_which_has_no_prices_without_its_units_is_solved_from_cold():
    units = {f"diesel{index}": diesel(start_cost=5, fuel_price=0.3 + index / 100) for index in range(30)}
    problem = problem_of(site_of({"load": load(), **units}, ["demand"]), {"demand": np.full(48, 200)})
    assert checked_plan(Solver().solve(problem, QUICK)).cost == pytest.approx(2 * 5 + 48 * 100 * (0.3 + 0.31))


def test_the_central_scenarios_basis_saves_most_iterations_and_changes_no_optimum(iterations, monkeypatch):
    random = np.random.default_rng(0)
    site = site_of({"grid": grid(), "load": load(), "battery": battery(charge_efficiency=0.9)}, ["price", "demand"])
    problem = problem_of(site, {"price": random.uniform(0.1, 0.5, 24), "demand": np.full(24, 30)})
    values = {name: np.tile(rows, (10, 1)) for name, rows in problem.scenarios.values.items()}
    values["demand"][1:, 1:] += random.normal(0, 3, (9, 23))
    problem = replace(problem, scenarios=Scenarios(values, np.full(10, 0.1), problem.scenarios.issued))
    warm = Solver().solve(problem, QUICK).objective
    monkeypatch.setattr(solver_module, "central_basis", lambda *_: None)
    assert Solver().solve(problem, QUICK).objective == pytest.approx(warm, rel=1e-9)
    assert sum(iterations[:-1]) < iterations[-1] / 2


def test_a_first_step_that_needs_no_pivot_is_the_one_that_a_run_gives(iterations, monkeypatch):
    assets = {
        "grid": grid(export_price=0.02, max_export_kw=10),
        "load": load(),
        "pv": {"type": "renewable", "available": "sun"},
        "battery": battery(charge_efficiency=0.9, soc_initial_pct=30),
    }
    site, solver, random = site_of(assets, ["price", "demand", "sun"]), Solver(), np.random.default_rng(0)
    variants = {"demand": random.uniform(15, 25, 6), "sun": np.array([0, 2, 5, 40, 45, 150.0])}
    series = [
        {"price": random.uniform(0.1, 0.5, 6), "demand": np.full(6, 20), "sun": np.full(6, sun_kw)}
        for sun_kw in (0, 0, 10, 50)
    ]

    def first_steps():
        solutions = (solver.solve(problem_of(site, each), QUICK) for each in series)
        outputs = [each for solution in solutions for each in solution.first_steps(variants)]
        return np.array([[each[name]["power_kw"][0] for name in assets] for each in outputs])

    quick, runs = first_steps(), len(iterations)
    monkeypatch.setattr(Relaxation, "without_pivots", lambda *_: None)
    assert quick == pytest.approx(first_steps(), abs=1e-6)
    assert runs <= len(iterations) - runs - 8


def test_a_days_commitments_have_two_numbers_of_steps_and_hold_only_whole_hours_far_out():
    site = site_of({"grid": grid(0.3), "load": load(10)}, schedule={"step": "15min"})
    counts = set()
    for now in range(MONDAY, MONDAY + 86400, 900):
        timeline = commitment_timeline(site, Snapshot(now, {}, {}))
        counts.add(len(timeline))
        next_commitment = MONDAY + (14 if now < MONDAY + 14 * 3600 else 38) * 3600
        assert set(timeline.hours[17:][timeline.starts[17:] <= next_commitment + 86400]) == {1}
    assert counts == {60, 70}


def trading(demand_kw, prices, **store):
    assets = {
        "grid": grid(export_price=0.3, max_import_kw=1000, max_export_kw=1000),
        "load": load(),
        "battery": battery(charge_efficiency=0.95, discharge_efficiency=0.95, soc_final_pct=0, **store),
    }
    problem = problem_of(site_of(assets, ["price", "demand"]), {"price": prices, "demand": demand_kw})
    return replace(problem, breaks_ties=False)


@pytest.mark.parametrize("seed", range(2))
def test_with_export_above_import_the_best_of_all_turns_is_found(seed):
    random = np.random.default_rng(seed)
    problem = trading(random.uniform(-20, 30, 14), random.uniform(0.1, 0.35, 14))
    found, best = Solver().solve(problem, EXACT), solve_with_pyomo(problem)
    assert (checked_plan(found).cost, found.bound) == pytest.approx((best, best), abs=1e-4)


def test_with_export_above_import_a_week_has_a_close_bound_without_any_search():
    random = np.random.default_rng(0)
    problem = trading(random.uniform(0, 10, 168), np.full(168, 0.1), capacity_kwh=1000)
    found = Solver().solve(problem, Limits(trading_time_s=0))
    assert checked_plan(found).cost == pytest.approx(found.objective)
    assert found.bound <= found.objective < 0
    assert found.gap < 0.03
