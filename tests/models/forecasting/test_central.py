"""The central forecast: what it learns, and what it does with little or broken data."""

from zoneinfo import ZoneInfo

import numpy as np
import pytest

from gridhelm.models.core.errors import PlanningError
from gridhelm.models.core.samples import Samples, SeriesData
from gridhelm.models.core.spec import DAY, HOUR
from gridhelm.models.core.timeline import Timeline
from gridhelm.models.forecasting import Forecaster
from tests.models.forecasting.worlds import FARM, NOW, World, ahead, at, site_with


def central(name, data, now=NOW, hours=24, **site):
    return Forecaster(site_with(name, **site)).central({name: data}, ahead(now, hours), now).values[name][0]


def test_one_reading_is_enough_to_start():
    world = World(1 / 24)
    assert central("load", world.data(np.full(len(world.starts), 7.0))) == pytest.approx(7)


def test_the_first_morning_expects_a_noon_and_a_night():
    world = World(10 / 24)
    forecast = central("pv", world.data(30 * world.sun))
    assert 15 < forecast[2] < 45
    assert not forecast[10:19].any()


@pytest.mark.parametrize(("days", "error_kw"), [(1, 2.5), (3, 0.5), (14, 0.1)])
def test_a_daily_routine_is_learned_better_with_each_day(days, error_kw):
    world = World(days)
    errors = central("load", world.data(world.routine)) - world.during(world.routine, ahead())
    assert np.abs(errors).mean() < error_kw


def test_weekends_are_told_from_working_days():
    friday = at("2026-02-20 00:00")
    world = World(35, friday)
    office = 10 + 40 * ((world.weekday < 5) & (world.hour >= 8) & (world.hour < 17))
    forecast = central("load", world.data(office + 0.0), friday, hours=48)
    assert forecast[[3, 12, 36]] == pytest.approx([10, 50, 10], abs=4)


@pytest.mark.parametrize("day", ["2026-03-29", "2026-03-30", "2026-10-25", "2026-10-26"])
def test_people_follow_the_clock_when_it_changes_and_the_sun_does_not(day):
    now = at(f"{day} 00:00")
    world = World(21, now)
    for name, values in {"load": 5.0 + 20 * (world.hour == 7), "pv": 30 * world.sun}.items():
        assert central(name, world.data(values), now) == pytest.approx(world.during(values, ahead(now)), abs=1)


def test_the_latest_error_counts_for_the_next_hours_and_fades():
    world = World(30)
    actual = world.routine + 3 * world.noise()
    usual, high = (central("load", world.data(actual + extra * (world.starts == NOW - HOUR))) for extra in (0, 4))
    assert 2.5 < (high - usual)[0] < 4
    assert abs(high - usual)[20] < 1


def test_a_given_forecast_loses_its_bias_but_is_reported_as_issued():
    world = World(21)
    actual = world.routine + 5 * world.noise()
    series = {"load": world.data(actual, actual - 4)}
    forecaster = Forecaster(site_with("load"))
    learned, paper = (forecaster.central(series, ahead(), NOW, method) for method in ("learned", "paper"))
    assert learned.values["load"][0] == pytest.approx(world.during(actual, ahead()), abs=0.2)
    assert learned.issued["load"] == pytest.approx(world.during(actual - 4, ahead()))
    assert paper.values["load"][0] == pytest.approx(learned.issued["load"])


def test_a_forecast_that_is_always_an_hour_late_is_moved():
    world = World(30)
    wind = 50 + 10 * np.convolve(world.noise(3), np.ones(4) / 4, "same")
    late, came = np.roll(wind, 1), world.during(wind, ahead())
    errors = central("wind", world.data(wind, late)) - came
    assert np.abs(errors).mean() < 0.6 * np.abs(world.during(late, ahead()) - came).mean()


@pytest.mark.parametrize("measured", [True, False])
@pytest.mark.parametrize("hours_left", [-30, 6])
def test_a_forecast_that_runs_out_is_carried_on(hours_left, measured):
    world = World(14)
    given = np.where(world.starts < NOW + hours_left * HOUR, world.routine, np.nan)
    series = {"load": world.data(world.routine if measured else None, given)}
    result = Forecaster(site_with("load")).central(series, ahead(), NOW)
    assert result.values["load"][0] == pytest.approx(world.during(world.routine, ahead()), abs=0.5)
    assert result.estimated == (("load",) if hours_left < 0 else ())


@pytest.mark.parametrize("gap", ["scattered", "every night", "last three days", "all but the first week"])
def test_a_gap_is_not_read_as_zero(gap):
    world = World(40)
    missing = {
        "scattered": world.rng.random(len(world.starts)) < 0.5,
        "every night": world.hour < 6,
        "last three days": world.starts >= NOW - 3 * DAY,
        "all but the first week": world.starts >= NOW - 33 * DAY,
    }[gap]
    actual = np.where(missing, np.nan, 50 + world.noise())
    assert central("load", world.data(actual)) == pytest.approx(50, abs=3)


def test_one_absurd_reading_does_not_spoil_the_days_after_it():
    world = World(21)
    actual = world.routine + world.noise()
    spoiled = np.where(world.starts == NOW - 2 * DAY, 65535, actual)
    assert central("load", world.data(spoiled)) == pytest.approx(central("load", world.data(actual)), abs=3)


def test_a_load_of_which_nothing_is_known_is_not_zero():
    battery = {"type": "storage", "capacity_kwh": 120, "max_charge_kw": 50, "max_discharge_kw": 50}
    assert central("load", SeriesData(), assets={"battery": battery}) == pytest.approx(10)


def test_a_price_of_which_nothing_is_known_is_an_error():
    with pytest.raises(PlanningError, match="nothing is known of the price series 'price'"):
        central("price", SeriesData())


def test_a_meter_that_counts_backwards_gives_the_same_forecast():
    world = World(10)
    pv = 30 * world.sun * np.clip(0.6 + 0.25 * world.noise(), 0.05, 1)
    backwards = {"pv": {"type": "renewable", "available": {"series": "pv", "scale": -1}}}
    assert central("pv", world.data(-pv), assets=backwards) == pytest.approx(-central("pv", world.data(pv)))


def test_long_steps_hold_the_mean_of_short_ones():
    series = World(14, step=900).farm()
    forecaster = Forecaster(site_with(*FARM, step="15min"))
    short, long = (forecaster.central(series, ahead(step=step), NOW).values for step in (900, 2 * HOUR))
    for name in FARM:
        assert long[name][0] == pytest.approx(short[name][0].reshape(-1, 8).mean(axis=1), rel=0.05, abs=0.5)


def ragged(rng, now, ahead_s):
    """Samples of any length and size, in any part of the past, with or without gaps."""
    step = int(rng.choice([300, 900, 1000, HOUR, 6 * HOUR, DAY]))
    end = now + int(rng.choice([ahead_s, ahead_s, 0, -HOUR, -3 * DAY, -70 * DAY]))
    edges = end - step * np.arange(int(rng.choice([0, 1, 5, 30, 200, 1500])), -1, -1)
    noise = rng.random(len(edges) - 1)
    values = rng.choice([0 * noise, 1 + 0 * noise, noise, noise - 0.5, -noise, noise > 0.98]) * rng.choice([1e-3, 1e4])
    return Samples.on(edges, np.where(rng.random(len(noise)) < rng.choice([0, 0, 0.1, 0.9]), np.nan, values))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("seed", range(40))
def test_any_data_give_finite_scenarios_of_a_sane_size(seed):
    rng = np.random.default_rng(seed)
    zone = ZoneInfo(str(rng.choice(["Europe/Berlin", "Asia/Kathmandu", "America/Santiago", "Australia/Lord_Howe"])))
    now = at(str(rng.choice(["2026-03-28", "2026-04-04", "2026-09-05", "2026-10-24"]))) + int(rng.integers(3 * DAY))
    step, names = int(rng.choice([300, 900, 1200, HOUR, 4 * HOUR, DAY])), (*FARM, "speed")
    series = {name: SeriesData(ragged(rng, now, DAY), ragged(rng, now, 0)) for name in names}
    if not series["price"].forecast:
        series["price"] = SeriesData(Samples.on(np.array([now - DAY, now]), np.array([0.2])))
    timeline = Timeline.aligned(now, now + step * int(rng.choice([1, 14])), step, zone)
    site = site_with(*names, step=f"{step // 60}min", zone=zone)

    result = Forecaster(site).scenarios(series, timeline, now, 4, str(rng.choice(["learned", "learned", "paper"])))

    assert result.probabilities.sum() == pytest.approx(1)
    assert (result.probabilities > 0).all()
    for name, data in series.items():
        seen = np.concatenate([data.forecast.values, data.actual.values])
        values = np.append(result.values[name], result.first_step[name])
        assert result.values[name].shape == (4, len(timeline))
        assert np.abs(values).max() <= 20 * np.abs(seen).max(initial=1)
        assert values.min() >= 0 or seen.min() < 0
