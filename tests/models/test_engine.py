"""What HiGHS refuses is an error, and its other users in the process are left alone."""

import highspy
import pytest

from gridhelm.models.core.errors import PlanningError
from gridhelm.models.optimisation.engine import Engine
from gridhelm.models.optimisation.solver import Solver
from tests.sites import EXACT, battery, diesel, grid, load, problem_of, site_of


def solves_with(threads):
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    highs.setOptionValue("threads", threads)
    highs.addVar(0, 1)
    return highs.run() == highspy.HighsStatus.kOk


def test_the_callers_own_solves_may_use_any_number_of_threads_before_and_after_ours():
    site = site_of({"grid": grid(), "load": load(100), "diesel": diesel(start_cost=6, fuel_price=0.3)}, ["price"])
    problem = problem_of(site, {"price": [0.2, 0.2]})
    assert solves_with(threads=3)
    assert Solver().solve(problem, EXACT).costs()[0] == pytest.approx(40)
    assert solves_with(threads=2)
    highspy.Highs.resetGlobalScheduler(True)


def test_a_refused_model_is_not_taken_for_a_solved_one():
    site = site_of({"grid": grid(), "load": load(100), "battery": battery(discharge_efficiency=1e-16)}, ["price"])
    with pytest.raises(PlanningError, match="refused the model"):
        Solver().solve(problem_of(site, {"price": [0.2, 0.2]}), EXACT)


def test_a_misspelt_option_is_not_ignored():
    with pytest.raises(PlanningError, match="refused an option"):
        Engine(time_limt=1)
