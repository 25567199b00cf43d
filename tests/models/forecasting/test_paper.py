"""The paper's method: Monte Carlo paths from three distributions, reduced by k-means."""

import numpy as np
import pytest
from scipy import stats

from gridhelm.models.forecasting import Forecaster
from gridhelm.models.forecasting.distributions import PATHS, Distribution, correlated_scores, from_scores, sample_paths
from gridhelm.models.forecasting.monte_carlo import MonteCarlo
from gridhelm.models.forecasting.reduction import COUNTS, davies_bouldin, reduce_paths
from gridhelm.models.forecasting.roles import roles_of
from tests.models.forecasting.worlds import NOW, World, ahead, site_with

QUANTILES = np.array([0.01, 0.2, 0.5, 0.8, 0.99])


@pytest.mark.parametrize(
    ("distribution", "law"),
    [
        (Distribution.NORMAL, stats.norm(100, 10)),
        (Distribution.BETA, stats.beta(2, 5, scale=800)),
        (Distribution.WEIBULL, stats.weibull_min(2, scale=8)),
    ],
)
def test_each_distribution_is_fitted_to_a_mean_and_a_deviation(distribution, law):
    scores = stats.norm.ppf(QUANTILES)[:, None]
    values = from_scores(scores, np.array([law.mean()]), np.array([law.std()]), distribution, ceiling=800)
    assert values[:, 0] == pytest.approx(law.ppf(QUANTILES), rel=0.03)


@pytest.mark.parametrize("distribution", [Distribution.BETA, Distribution.WEIBULL])
def test_no_sun_and_no_wind_stay_so(distribution):
    assert not from_scores(np.array([[-3.0], [3.0]]), np.zeros(1), np.ones(1), distribution).any()


@pytest.mark.parametrize("distribution", Distribution)
def test_paths_have_the_profiles_mean_and_the_deviation_asked_for(distribution):
    profile = np.array([4.0, 10, 6])
    paths = sample_paths(profile, np.ones(3), distribution, 0.1, np.random.default_rng(0))
    assert paths.shape == (3000, 3)
    assert paths.mean(axis=0) == pytest.approx(profile, rel=0.01)
    assert paths.std(axis=0) == pytest.approx(0.1 * profile, rel=0.06)


def test_errors_are_correlated_by_the_time_between_them():
    hours = np.array([0, 0.25, 1, 6, 24])
    scores = correlated_scores(hours, PATHS, np.random.default_rng(0))
    assert np.cov(scores.T)[0] == pytest.approx(np.exp(-hours / 6), abs=0.07)


def test_a_site_draws_3000_paths_in_which_series_of_one_kind_are_correlated():
    draws = MonteCarlo(roles_of(site_with("load", "annex", "pv")), seed=0)
    load, annex, pv = (draws.scores(name, slice(None), ahead(step=900)) for name in ("load", "annex", "pv"))
    assert load.shape == (3000, 96)
    assert load.std(axis=0) == pytest.approx(1, abs=0.06)
    assert np.corrcoef([load[:, 40], annex[:, 40], pv[:, 40]])[0, 1:] == pytest.approx([0.4, 0], abs=0.06)


def test_each_cluster_is_its_nearest_member_with_the_clusters_probability():
    paths = np.array([[0.0], [1], [5], [100], [104], [105]])
    reduction = reduce_paths(paths, 2, weights=np.array([1.0, 1, 1, 5, 1, 1]))
    assert paths[reduction.members, 0].tolist() == [1, 100]
    assert reduction.probabilities == pytest.approx([0.3, 0.7])


def test_the_davies_bouldin_index_worked_by_hand():
    points, labels = np.array([[-1.0], [1], [8], [12], [30]]), np.array([0, 0, 1, 1, 2])
    assert davies_bouldin(points, labels, np.full(5, 0.2)) == pytest.approx((3 / 10 + 3 / 10 + 2 / 20) / 3)


@pytest.mark.parametrize("groups", [3, 5, 8])
def test_the_index_finds_how_many_groups_there_are(groups):
    rng = np.random.default_rng(groups)
    paths = np.repeat(rng.normal(0, 10, (groups, 6)), 50, axis=0) + rng.normal(0, 0.5, (groups * 50, 6))
    assert reduce_paths(paths).probabilities == pytest.approx([1 / groups] * groups)


def test_equal_paths_make_one_cluster():
    assert reduce_paths(np.ones((20, 3)), 5).probabilities == pytest.approx([1])


@pytest.mark.parametrize(("name", "deviation"), [("load", 0.1), ("pv", 0.25), ("speed", 0.25)])
def test_the_papers_scenarios_ignore_past_errors_and_do_not_collapse_to_the_mean(name, deviation):
    world = World(20)
    given = 8 * (world.sun if name == "pv" else np.ones(len(world.sun)))
    series = {name: world.data(given / 2, given)}
    result = Forecaster(site_with(name)).scenarios(series, ahead(), NOW, method="paper")
    rows, forecast = result.values[name], world.during(given, ahead())
    assert len(rows) - 1 in COUNTS
    assert result.probabilities @ rows == pytest.approx(forecast, abs=0.05)
    morning = rows[:, :4].sum(axis=1) / forecast[:4].sum()
    assert 0.4 * deviation < np.sqrt(result.probabilities @ (morning - 1) ** 2) < 1.2 * deviation
