"""The paths for peaks: what followed the past moments that were like the present."""

import numpy as np
import pytest

from gridhelm.models.core.spec import DAY
from gridhelm.models.forecasting import Forecaster
from tests.models.forecasting.worlds import World, ahead, at, site_with


def mean_kw(world, now, load_kw):
    series = {"load": world.data(load_kw)}
    ensemble = Forecaster(site_with("load")).scenarios(series, ahead(now, 16), now, 1, keeps_ensemble=True).ensemble
    return ensemble.probabilities @ ensemble.values["load"]


def works(world, is_busy):
    return np.where(is_busy & (world.hour >= 7) & (world.hour < 17), 100.0, 10.0)


@pytest.mark.parametrize("day", ["2026-03-31", "2026-10-27"])
def test_the_routine_keeps_to_the_clock_after_it_has_changed(day):
    def expected_kw(now):
        world = World(40, now)
        return mean_kw(world, now, works(world, is_busy=True))

    assert expected_kw(at(f"{day}T03:00")) == pytest.approx(expected_kw(at("2026-06-09T03:00")), abs=2)


@pytest.mark.parametrize(("is_busy_today", "kw"), [(True, 100), (False, 10)])
def test_a_works_that_has_started_or_not_goes_on_as_it_did_on_such_days(is_busy_today, kw):
    now = at("2026-06-10T10:00")
    world = World(40, now)
    day = (world.starts - at("2026-06-10T00:00")) // DAY
    is_busy = np.where(day == 0, is_busy_today, (world.rng.random(50) < 0.5)[day])
    assert mean_kw(world, now, works(world, is_busy))[4] == pytest.approx(kw, abs=10)
