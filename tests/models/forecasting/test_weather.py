"""Weather inputs, roofs and standard loads, in worlds whose laws are known."""

from zoneinfo import ZoneInfo

import numpy as np
import pytest
from pydantic import ValidationError
from scipy.signal import lfilter

from gridhelm.models.core.issues import Issue, Revisions
from gridhelm.models.core.samples import Samples, SeriesData
from gridhelm.models.core.timeline import Timeline
from gridhelm.models.forecasting import Forecaster
from gridhelm.models.forecasting.roof import roof_power_kw
from gridhelm.models.forecasting.standard_load import standard_load_kw
from gridhelm.models.settings.computed import RoofSource, YearlySource
from gridhelm.models.site import Site

HOUR, DAY = 3600, 86400
EQUINOX = 1773964800  # 2026-03-20 00:00 UTC
NOW = EQUINOX
EDGES = np.arange(NOW - 30 * DAY, NOW + 2 * DAY + 1, HOUR)
HOURS = EDGES[:-1] % DAY // HOUR
TOMORROW = slice(30 * 24, 31 * 24)
DAYLIGHT = np.maximum(np.sin((HOURS - 5.5) * np.pi / 12), 0)
FILE = {"file": "a.csv", "column": "a"}
ROOF = {"roof": {"peak_kw": 10, "tilt": 30, "azimuth": 180}, "latitude": 0, "longitude": 0, "irradiance": "sun"}
UNITS = {"air": "°C", "sun": "kW/m2", "breeze": "m/s", "cloud": "fraction"}


def wandering(seed):
    return lfilter([0.3], [1, -0.95], np.random.default_rng(seed).normal(size=len(HOURS)))


WEATHER = {
    "air": 8 + 5 * wandering(1),
    "sun": DAYLIGHT * (0.5 + 0.2 * wandering(2)).clip(0.1, 0.9),
    "breeze": np.abs(7 + 3 * wandering(3)),
    "cloud": (0.5 + 0.25 * wandering(4)).clip(0, 1),
}
USUAL_LOAD = 20 + 5 * DAYLIGHT + np.random.default_rng(5).normal(0, 0.5, len(HOURS))
LAWS = {
    "air": ("load", USUAL_LOAD + 2 * np.maximum(18 - WEATHER["air"], 0)),
    "sun": ("renewable", 9 * WEATHER["sun"]),
    "cloud": ("renewable", 9 * DAYLIGHT * (1 - 0.7 * WEATHER["cloud"])),
    "breeze": ("renewable", 50 * ((WEATHER["breeze"] ** 3 - 27) / 1700).clip(0, 1)),
}


def site_of(kind, scale=1, step="1h", **keys):
    series = {name: {"unit": unit, "forecast": FILE} for name, unit in UNITS.items()}
    reference = {"demand" if kind == "load" else "available": {"series": "it", "scale": scale}}
    return Site.model_validate(
        {"version": 1, "name": "a", "timezone": "UTC", "currency": "EUR", "schedule": {"step": step}}
        | {"buses": {"main": "electricity"}, "assets": {"it": {"type": kind, "bus": "main", **reference}}}
        | {"series": series | {"it": {"unit": "kW", "actual": FILE} | keys}}
    )


def outlook(site, truth, given=None, weather=WEATHER, days=30):
    series = {name: SeriesData(Samples.on(EDGES, values)) for name, values in weather.items()}
    forecast = Samples() if given is None else Samples.on(EDGES, given)
    series["it"] = SeriesData(forecast, Samples.on(EDGES, truth).between(NOW - days * DAY, np.inf))
    timeline = Timeline.regular(NOW, NOW + DAY, HOUR, site.zone)
    return Forecaster(site).ensemble(series, timeline, NOW).outlooks[0]


def miss(outlook, truth):
    return np.abs(outlook.central - truth[TOMORROW]).mean()


@pytest.mark.parametrize(("scale", "step"), [(1, "1h"), (-1, "15min")])
@pytest.mark.parametrize("cause", LAWS)
def test_the_cause_is_found_among_the_inputs_and_halves_the_error(cause, scale, step):
    kind, truth = LAWS[cause]
    informed = outlook(site_of(kind, scale, step, weather=list(UNITS)), scale * truth)
    assert informed.weather[0] == cause
    assert miss(informed, truth) < miss(outlook(site_of(kind, scale, step), scale * truth), truth) / 2


@pytest.mark.parametrize("cause", LAWS)
def test_weather_that_does_not_help_changes_nothing(cause):
    kind, truth = LAWS[cause]
    informed = outlook(site_of(kind, weather=[name for name in UNITS if name != cause]), truth)
    assert informed.weather == ()
    assert (informed.central == outlook(site_of(kind), truth).central).all()


def test_an_input_must_improve_on_a_given_forecast():
    kind, truth = LAWS["air"]
    site = site_of(kind, weather=["air"], forecast=FILE)
    assert outlook(site, truth, given=truth + np.random.default_rng(6).normal(0, 1, len(truth))).weather == ()
    blind = outlook(site, truth, given=np.full(len(truth), 40.0))
    assert (blind.weather, blind.issued.tolist()) == (("air",), [40] * 24)


@pytest.mark.parametrize("cause", LAWS)
def test_a_weather_forecast_that_has_run_out_is_no_zero(cause):
    kind, truth = LAWS[cause]
    ended = {cause: np.where(EDGES[:-1] < NOW + 3 * HOUR, WEATHER[cause], np.nan)}
    plain = outlook(site_of(kind), truth)
    assert outlook(site_of(kind, weather=[cause]), truth, weather=ended).central.mean() == pytest.approx(
        plain.central.mean(), rel=0.3
    )
    assert (outlook(site_of(kind, weather=[cause]), truth, weather={}).central == plain.central).all()


@pytest.mark.parametrize("cause", LAWS)
def test_what_is_measured_later_is_not_used(cause):
    kind, truth = LAWS[cause]
    site, changed = site_of(kind, weather=[cause]), np.where(EDGES[:-1] < NOW, truth, 0)
    assert (outlook(site, truth).central == outlook(site, changed).central).all()


def test_a_roof_learns_its_morning_shade_and_its_true_size():
    described = 10 * WEATHER["sun"]
    truth = 0.8 * described * np.where(HOURS < 10, 0.4, 1) * (1 + 0.03 * wandering(7))
    site = site_of("renewable", forecast=ROOF)
    misses = [miss(outlook(site, truth, described, days=days), truth) for days in (0, 2, 14)]
    assert misses[0] == pytest.approx(np.abs(described - truth)[TOMORROW].mean())
    assert misses[1] < 0.7 * misses[0]
    assert misses[2] < 0.15 * misses[0]


def test_a_standard_load_gives_way_to_what_is_measured():
    site, truth = site_of("load", forecast={"yearly_kwh": 8766, "shape": "flat"}), USUAL_LOAD
    given = np.ones(len(truth))
    assert outlook(site, truth, given, days=0).central.tolist() == [1] * 24
    assert miss(outlook(site, truth, given, days=0.5), truth) < 0.7 * 21
    assert (outlook(site, truth, given, days=3).central == outlook(site_of("load"), truth, days=3).central).all()


@pytest.mark.parametrize(("shape", "busiest"), [("home", range(18, 21)), ("business", range(9, 16))])
def test_a_standard_load_takes_its_yearly_energy_by_the_local_clock(shape, busiest):
    hours = EQUINOX - 9 * HOUR + HOUR * np.arange(7 * 24)  # from Friday's midnight in Tokyo
    power_kw = standard_load_kw(YearlySource(yearly_kwh=8766, shape=shape), hours, ZoneInfo("Asia/Tokyo"))
    assert power_kw.mean() == pytest.approx(1)
    assert power_kw[:24].argmax() in busiest
    assert (power_kw[24:48].sum() > power_kw[:24].sum()) == (shape == "home")


def roof_kw(irradiance=0.9, air_c=25, **keys):
    """At the equator and the equinox, in the quarters from 06:00 to 18:00."""
    edges = np.arange(EQUINOX + 6 * HOUR, EQUINOX + 18 * HOUR + 1, 900)
    sun = Samples.on(edges[::4], irradiance * np.sin((np.arange(12) + 0.5) * np.pi / 12))
    return roof_power_kw(RoofSource(**ROOF | keys), sun, np.full(48, air_c), edges)


def test_a_flat_roof_at_noon_worked_by_hand():
    """892 W/m² warm the cells to 25 + 892 / (25 + 6.84) = 53 °C: 8.92 kW × (1 − 28 × 0.37 %) × 0.86 = 6.88 kW."""
    assert roof_kw(roof={"peak_kw": 10, "tilt": 0, "azimuth": 0})[24:28].mean() == pytest.approx(6.88, rel=0.01)
    assert roof_kw(air_c=5).sum() / roof_kw().sum() == pytest.approx(1.08, abs=0.005)


def test_planes_face_by_the_compass_and_add_up():
    east, west = ({"peak_kw": 5, "tilt": 40, "azimuth": azimuth} for azimuth in (90, 270))
    assert roof_kw(roof=east)[:24].sum() > 2 * roof_kw(roof=east)[24:].sum()
    assert roof_kw(roof=[east, west]) == pytest.approx(roof_kw(roof=east) + roof_kw(roof=west))
    assert (np.diff(roof_kw()[:20]) > 0).all()  # no stairs within an hour


def test_too_much_light_under_a_low_sun_gives_no_more_than_the_rating():
    wall = {"peak_kw": 10, "tilt": 90, "azimuth": 180}
    assert roof_kw(0.2, air_c=0, roof=wall, latitude=84).max() < 8


def test_a_gap_in_the_irradiance_is_a_gap_in_the_yield():
    assert np.isnan(roof_kw(np.where(np.arange(12) == 3, np.nan, 0.9))).tolist() == [12 <= k < 16 for k in range(48)]


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"weather": ["aire"]}, "Did you mean 'air'?"),
        ({"weather": ["it"]}, "no other series"),
        ({"forecast": ROOF | {"irradiance": "air"}}, "needs an irradiance"),
        ({"actual": ROOF}, "no measurement"),
        ({"unit": "EUR/kWh", "weather": ["air"]}, "can be an input for a power"),
    ],
)
def test_inputs_that_cannot_serve(keys, words):
    with pytest.raises(ValidationError, match=words):
        site_of("renewable", **keys)


def test_revisions_of_another_resolution():
    hour = Samples.on(np.array([0, 3600]), np.array([1.0]))
    quarter = Samples.on(np.array([900, 1800]), np.array([5.0]))
    assert hour.overlaid(quarter).values.tolist() == [1, 5, 1]
    revisions = Revisions.of([Issue(-20, hour), Issue(-10, quarter)], np.array([0, 1800, 3600]))
    assert [revisions.known_at(now, 0, 3600).values.tolist() for now in (-30, -20, -10)] == [[], [1, 1], [3, 1]]
