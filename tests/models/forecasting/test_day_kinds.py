"""Holidays, a site's own working week, and rotas."""

import numpy as np
import pytest

from gridhelm.models.core.spec import DAY
from gridhelm.models.forecasting import Forecaster
from tests.models.forecasting.worlds import World, ahead, at, site_with

MIDNIGHT = at("2026-02-18 00:00")  # a Wednesday


def forecast_at_noon(is_open, days_later=0, **keys):
    """Of a load that is 100 kW from 08:00 to 17:00 on the days for which `is_open(day, weekday)`, and else 20 kW."""
    now = MIDNIGHT + days_later * DAY
    world = World(49, now)
    works = is_open((world.starts - MIDNIGHT) // DAY, world.weekday) & (world.hour >= 8) & (world.hour < 17)
    series = {"load": world.data(20 + 80 * works + 2 * world.noise(1))}
    return Forecaster(site_with("load", **keys)).central(series, ahead(now), now).values["load"][0, 12]


def test_a_holiday_is_forecast_like_a_sunday():
    def weekdays(_, weekday):
        return weekday < 5

    assert forecast_at_noon(weekdays) == pytest.approx(100, abs=8)
    assert forecast_at_noon(weekdays, holidays={"dates": ["2026-02-18"]}) == pytest.approx(20, abs=12)


@pytest.mark.parametrize(("days_later", "kw"), [(3, 100), (5, 20), (6, 100)])
def test_a_week_from_tuesday_to_saturday_is_learned(days_later, kw):
    forecast_kw = forecast_at_noon(lambda _, weekday: np.isin(weekday, range(1, 6)), days_later)
    assert forecast_kw == pytest.approx(kw, abs=8)


@pytest.mark.parametrize(("days_later", "kw"), [(0, 100), (4, 20)])
def test_the_first_day_on_and_the_first_day_off_of_a_rota_are_foreseen(days_later, kw):
    assert forecast_at_noon(lambda day, _: day % 8 < 4, days_later) == pytest.approx(kw, abs=20)
