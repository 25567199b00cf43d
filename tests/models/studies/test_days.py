"""Representative days, and the scenarios that are drawn around them."""

from datetime import date

import numpy as np
import pytest
from pytest import approx

from gridhelm.adapters.example_data import Profile, synthetic_series
from gridhelm.models.core.errors import InputError
from gridhelm.models.core.timeline import Timeline, midnight
from gridhelm.models.studies.representative_days import representative_days
from gridhelm.models.studies.scenarios import scenarios_of
from tests.models.studies.cases import candidate, given, grid, history, load, make_site, sizing_study

TURBINE = {"type": "renewable", "bus": "power", "wind": {"speed": "wind", "rated_kw": 100, "curve": "cubic"}}
CANDIDATES = {"turbine": candidate(TURBINE, 1)}
YEAR = {"first_day": "2025-01-01", "last_day": "2025-12-31"}


def calendar_of(site, series, **days):
    study = sizing_study(CANDIDATES, days=days)
    return representative_days(study, study.extend(site), series)


def test_three_kinds_of_day_are_found_with_their_counts():
    site = make_site({"grid": grid("spot")})
    kinds = np.array([[1, 1, 1, 1], [1, 5, 5, 1], [9, 2, 2, 9]])[np.repeat([0, 1, 2], [200, 100, 65])]
    calendar = calendar_of(site, history(site, spot=kinds, wind=np.ones(1460)), **YEAR, count=8)
    assert {day.series["spot"][1]: day.weight for day in calendar.days} == approx({1: 200, 5: 100, 2: 65})
    assert sum(month.weight for month in calendar.months) == 12
    assert calendar.notes == ()


@pytest.mark.parametrize("seed", range(2))
def test_eight_days_keep_a_years_totals_and_its_peaks(seed):
    site = make_site(
        {"grid": grid("spot"), "works": load("demand"), "halls": load("heat", "heat")},
        step="1h",
        timezone="Europe/Berlin",
    )
    year = Timeline.regular(*(midnight(date(each, 1, 1), site.zone) for each in (2025, 2026)), 3600, site.zone)
    kinds = {"demand": "industry", "heat": "heat", "wind": "wind_speed", "spot": "price"}
    made = synthetic_series(year, {name: Profile(kind, 7) for name, kind in kinds.items()}, seed=seed)
    series = {name: values.actual for name, values in made.items()}
    days = calendar_of(site, history(site, 1, **series), **YEAR).days
    power_kw = sizing_study(CANDIDATES).candidates["turbine"].unit.wind.power_kw

    assert len(days) == 8
    assert sum(day.weight for day in days) == approx(365)
    for name, values in series.items():
        amount = power_kw if name == "wind" else np.asarray
        assert sum(day.weight * amount(day.series[name]).sum() for day in days) == approx(
            amount(values).sum(), rel=0.03
        )
    for name in ("demand", "heat"):
        assert max(day.series[name].max() for day in days) == approx(series[name].max())


def test_a_tariff_tells_weekdays_from_weekends():
    tariff = {"default": 0.1, "periods": [{"days": ["sat", "sun"], "price": 0.05}]}
    site = make_site({"grid": grid(tariff)})
    days = calendar_of(site, history(site, 24, wind=np.ones(365)), **YEAR).days
    assert {day.date.weekday() >= 5: day.weight for day in days} == approx({False: 261, True: 104})


def test_days_without_data_are_left_out_and_told():
    site = make_site({"grid": grid(0.1)})
    calendar = calendar_of(site, history(site, 24, wind=np.arange(300) % 12), **YEAR)
    assert calendar.notes == (
        "65 of 365 days lack data and were left out.",
        "Days from only 10 of the 12 months stand for the whole year.",
    )
    assert sum(month.weight for month in calendar.months) == approx(12)


def test_too_little_data_is_refused():
    site = make_site({"grid": grid("spot")})
    series = history(site, 24, spot=np.ones(365), wind=np.ones(100))
    with pytest.raises(InputError, match=r"series.wind: .* missing on 265 days from 2025-04-11 to 2025-12-31"):
        calendar_of(site, series, **YEAR)
    with pytest.raises(InputError, match=r"series.wind: .* missing on 2025-06-01\."):
        representative_days(sizing_study(CANDIDATES, days=[{"day": "2025-06-01", "weight": 1}]), site, series)


def drawn(samples=0, **keys):
    site = make_site({"grid": grid("spot"), "works": load("demand")})
    study = sizing_study(CANDIDATES, days=[{"day": f"2025-01-0{day}", "weight": 1} for day in (1, 2)], **keys)
    series = history(site, 24, spot=[0.1, 0.2], demand=[10, 10], wind=[6.93, 6.93])
    return scenarios_of(study, study.extend(site), representative_days(study, site, series).days, samples)


def test_wind_follows_the_papers_weibull_distribution():
    speeds = drawn(scenarios=10_000, uncertainty={"wind": {"std_pct": 57}}).days[0]["wind"]
    assert (speeds > 12).mean() == approx(np.exp(-((12 / 7.8) ** 1.84)), abs=0.01)
    assert speeds.mean() == approx(6.93, rel=0.02)


def test_a_level_moves_all_days_of_a_scenario_and_keeps_the_mean():
    first, second = (day["spot"] for day in drawn(scenarios=10_000, uncertainty={"spot": {"level_std_pct": 30}}).days)
    assert second == approx(2 * first)
    assert (first.mean(), first.std()) == approx((0.1, 0.03), rel=0.03)


def test_a_price_may_turn_negative_but_not_a_demand():
    wild = {"std_pct": 100}
    day = drawn(scenarios=50, uncertainty={"spot": wild, "demand": wild}).days[0]
    assert day["spot"].min() < 0 == day["demand"].min()


def test_draws_depend_on_the_seed_and_not_on_other_series():
    def spot(seed, **others):
        return drawn(seed=seed, uncertainty={**others, "spot": {"std_pct": 10}}).days[0]["spot"]

    assert (spot(1) == spot(1, demand={"std_pct": 5})).all()
    assert (spot(1) != spot(2)).all()


def test_a_thousand_samples_are_reduced_to_thirty_with_their_clusters_probabilities():
    scenarios = drawn(1000, scenarios=30, uncertainty={"spot": {"level_std_pct": 30}})
    prices = scenarios.days[0]["spot"][:, 0]
    assert len(scenarios) == 30
    assert np.ptp(scenarios.probabilities) > 0.01
    assert scenarios.probabilities @ prices == approx(0.1, rel=0.03)
    assert (scenarios.probabilities @ (prices - 0.1) ** 2) ** 0.5 == approx(0.03, rel=0.1)


def test_given_scenarios_replace_only_what_they_name():
    day = drawn(scenarios=given("spot", 0.5, {"series": "spot", "scale": 3})).days[1]
    assert (day["spot"][:, 0], day["demand"][:, 0]) == (approx([0.5, 0.6]), approx([10, 10]))


def test_without_uncertainty_there_is_one_scenario():
    assert len(drawn(scenarios=300)) == 1
