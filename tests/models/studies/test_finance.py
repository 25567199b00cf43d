import numpy as np
import pytest
from pytest import approx

from gridhelm.models.settings.control import Risk
from gridhelm.models.studies.finance import ownership_factor, present_value_factor, risk_figures


def test_the_papers_factor_for_ten_years_at_five_per_cent():
    assert present_value_factor(0.05, 10) == approx(7.912, abs=5e-4)
    assert present_value_factor(0, 10) == 10


def test_the_papers_objective_from_its_cost_and_cvar():
    expected, tail = 143_265_845, 148_116_379
    costs = np.array([tail, (expected - 0.1 * tail) / 0.9])
    figures = risk_figures(costs, np.array([0.1, 0.9]), Risk(weight=0.25, confidence=0.9))
    assert figures == approx({"expected_cost": expected, "cvar": tail, "objective": 180_294_939}, abs=1)


@pytest.mark.parametrize("seed", range(5))
def test_cvar_is_the_least_of_threshold_plus_mean_excess(seed):
    chance = np.random.default_rng(seed)
    costs, probabilities, confidence = chance.normal(0, 50, 9), chance.dirichlet(np.ones(9)), chance.uniform(0.1, 0.99)
    least = min(edge + probabilities @ np.maximum(costs - edge, 0) / (1 - confidence) for edge in costs)
    assert risk_figures(costs, probabilities, Risk(confidence=confidence))["cvar"] == approx(least)


def test_life_beyond_the_horizon_is_credited_as_in_the_paper():
    end_of_life = -(1 - 0.1) * (25 - 10) / 25 + (0.04 - 0.1) / 1.05**15
    assert ownership_factor(0.05, 10, 25, salvage=0.1, disposal=0.04) == approx(1 + end_of_life / 1.05**10)


def test_what_wears_out_is_bought_again():
    assert ownership_factor(0.1, 10, 5, salvage=0, disposal=0) == approx(1 + 1.1**-5)
    assert ownership_factor(0, 10, 4, salvage=0, disposal=0) == approx(2.5)
    assert ownership_factor(0, 10, 10, salvage=0.1, disposal=0.3) == approx(1.2)
