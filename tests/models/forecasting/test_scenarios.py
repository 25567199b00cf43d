"""Scenarios from a site's own errors, and whether their bands hold."""

import numpy as np
import pytest

from gridhelm.models.core.spec import DAY, HOUR
from gridhelm.models.forecasting import Forecaster, assess
from tests.models.forecasting.worlds import FARM, NOW, World, ahead, at, site_with


def spread(result, name):
    rows = result.values[name]
    return np.sqrt(result.probabilities @ (rows - result.probabilities @ rows) ** 2)


def paths_of(series):
    return Forecaster(site_with(*series)).ensemble(series, ahead(), NOW).paths


@pytest.mark.parametrize("days", [2, 20])
@pytest.mark.parametrize("count", [1, 2, 8, 100])
def test_there_are_as_many_as_asked_for_and_their_mean_is_the_central_forecast(days, count):
    series, forecaster = World(days).farm(), Forecaster(site_with(*FARM))
    result = forecaster.scenarios(series, ahead(), NOW, count)
    assert result.probabilities.sum() == pytest.approx(1)
    for name, [central] in forecaster.central(series, ahead(), NOW).values.items():
        assert result.values[name].shape == (count, 24)
        assert np.array_equal(result.values[name][0], central)
        assert result.probabilities @ result.values[name] == pytest.approx(central, abs=0.05 * central.max())


def test_a_site_with_nothing_uncertain_needs_one_scenario():
    result = Forecaster(site_with("price")).scenarios({"price": World(9).farm()["price"]}, ahead(), NOW)
    assert result.probabilities.tolist() == [1]


def test_the_spread_is_that_of_the_sites_errors_and_grows_with_the_lead():
    world = World(50)
    paths = paths_of({"load": world.data(world.routine + 3 * world.noise(), world.routine)})["load"]
    assert paths[:, 0].std() == pytest.approx(3 * np.sqrt(1 - np.exp(-2 / 6)), rel=0.3)
    assert paths[:, 18:].std(axis=0).mean() == pytest.approx(3, rel=0.3)
    assert np.corrcoef(paths[:, 12], paths[:, 13])[0, 1] == pytest.approx(np.exp(-1 / 6), abs=0.1)


def test_gusty_hours_widen_the_next_step_more_than_the_next_day():
    world = World(30)
    errors, lately = world.noise(), (world.starts >= NOW - 8 * HOUR) & (world.starts < NOW)
    calm, rough = (
        paths_of({"wind": world.data(world.routine + np.where(lately, swing, errors), world.routine)})["wind"]
        for swing in (0, 3 * (-1) ** world.hour)
    )
    widening = rough.std(axis=0) / calm.std(axis=0)
    assert widening[0] > 1.5 * widening[-1] > 1.5


@pytest.mark.parametrize("correlation", [-0.9, 0, 0.9])
def test_series_err_together_as_they_did_in_the_past(correlation):
    world = World(50)
    first = world.noise(2)
    second = correlation * first + np.sqrt(1 - correlation**2) * world.noise(2)
    paths = paths_of({"load": world.data(50 + first), "annex": world.data(50 + second)})
    load, annex = (rows - rows.mean(axis=0) for rows in paths.values())
    assert np.corrcoef(load.ravel(), annex.ravel())[0, 1] == pytest.approx(correlation, abs=0.15)


def test_reduction_keeps_most_of_the_spread_of_the_days_energy():
    world = World(40)
    series = {"load": world.data(world.routine + 3 * world.noise(), world.routine)}
    result = Forecaster(site_with("load")).scenarios(series, ahead(), NOW, 8)
    kept = np.sqrt(np.cov(result.values["load"].sum(axis=1), aweights=result.probabilities, ddof=0))
    assert kept == pytest.approx(paths_of(series)["load"].sum(axis=1).std(), rel=0.25)


@pytest.mark.parametrize("days", [2, 20])
def test_no_scenario_has_sun_at_night_or_negative_supply(days):
    world = World(days)
    values = Forecaster(site_with(*FARM)).scenarios(world.farm(), ahead(), NOW, 20).values
    assert not values["pv"][:, world.during(world.sun, ahead()) == 0].any()
    assert min(values["pv"].min(), values["wind"].min()) >= 0


@pytest.mark.parametrize("days", [2, 20])
def test_the_first_steps_probes_run_from_low_net_load_to_high(days):
    result = Forecaster(site_with(*FARM)).scenarios(World(days).farm(), ahead(), NOW, 5)
    probes, central = result.first_step, {name: rows[0, 0] for name, rows in result.values.items()}
    net, middle = (values["load"] - values["pv"] - values["wind"] for values in (probes, central))
    assert net[0] < net[1] < middle < net[2] < net[3]
    assert probes["price"] == pytest.approx(central["price"])


@pytest.mark.parametrize("days", [1, 30])
def test_published_prices_are_certain_and_the_rest_are_estimated_with_a_spread(days):
    world = World(days)
    series = world.farm()
    result = Forecaster(site_with(*FARM, published="13:00")).scenarios(series, ahead(hours=38), NOW, 12)
    published = ahead(hours=38).starts < at("2026-02-19 00:00")
    assert np.allclose(result.values["price"][:, published], series["price"].forecast.mean_over(ahead(hours=14).edges))
    assert 0.015 < spread(result, "price")[~published].mean() < 0.06

    estimate, usual = result.values["price"][0, ~published], world.during(world.routine / 100, ahead(hours=38))
    assert np.corrcoef(estimate, usual[~published])[0, 1] > 0.8
    assert np.ptp(estimate) < 0.2  # flatter than the usual day, so that a store does not speculate on it


def test_negative_prices_are_estimated_as_negative():
    world = World(20)
    series = {"price": world.data(forecast=0.1 - 0.3 * world.sun)}
    result = Forecaster(site_with("price", published="13:00")).central(series, ahead(hours=38), NOW)
    assert result.values["price"][0, 26] < -0.1


def test_forecasts_beat_seasonal_naive_and_their_bands_hold():
    report = assess(site_with(*FARM), World(70).farm(), NOW - 50 * DAY, NOW, forecasts=240)
    assert set(report) == {"load", "pv", "wind"}
    for figures in report.values():
        assert figures["next_step"]["mae"] < 0.5 * figures["next_step"]["naive_mae"]
        assert figures["next_day"]["mae"] < 0.85 * figures["next_day"]["naive_mae"]
        assert figures["next_step"]["band_80_pct"] == pytest.approx(80, abs=8)
        assert figures["next_day"]["band_80_pct"] == pytest.approx(80, abs=6)


def test_an_assessment_worked_by_hand():
    world = World(6)
    rising = 100 + (world.starts - NOW) / HOUR / 4
    series = {"load": world.data(rising, rising + 12)}
    report = assess(site_with("load"), series, NOW - DAY, NOW, forecasts=5, method="paper")["load"]["next_day"]
    # The band is 1.28 × 10 % of the forecast either way, which is over 13 kW.
    assert report == pytest.approx({"mae": 12, "naive_mae": 6, "given_mae": 12, "band_80_pct": 100})
