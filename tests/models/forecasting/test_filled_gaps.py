"""A gap that an export has filled is learned as a gap, and real quiet days are learned as they are."""

import numpy as np
import pytest

from gridhelm.models.control.peaks.past_days import PastDays
from gridhelm.models.core.samples import Samples
from gridhelm.models.core.spec import DAY, HOUR
from gridhelm.models.core.timeline import Timeline
from gridhelm.models.forecasting import Forecaster
from gridhelm.models.forecasting.filled_gaps import without_filled_gaps
from tests.models.forecasting.worlds import NOW, World, ahead, site_with
from tests.sites import MONDAY, recorded, site_of, states_of


def restless(days, step=HOUR):
    world = World(days, step=step)
    return world, world.routine + 3 * world.noise(1)


def kept(world, values):
    return np.isin(world.starts, without_filled_gaps(Samples.on(world.edges, values)).starts)


@pytest.mark.parametrize("step", [HOUR, HOUR // 4])
@pytest.mark.parametrize(("first_kw", "last_kw"), [(12, 30), (30, 12), (25, 25)])
def test_three_days_on_a_straight_line_are_dropped_and_no_others(step, first_kw, last_kw):
    world, values = restless(14, step)
    is_filled = (world.starts >= NOW - 8 * DAY) & (world.starts < NOW - 5 * DAY)
    values[is_filled] = np.linspace(first_kw, last_kw, is_filled.sum()).round(2)
    assert np.array_equal(kept(world, values), ~is_filled)


@pytest.mark.parametrize("standby_kw", [0, 4])
def test_a_works_that_is_closed_for_three_days_was_measured(standby_kw):
    world, values = restless(14)
    values[100:172] = standby_kw
    assert kept(world, values).all()


def test_an_invented_series_may_be_all_straight_lines():
    world = World(14)
    assert kept(world, np.where(world.weekday < 5, 80.0, 30.0)).all()
    assert kept(world, np.linspace(10, 90, len(world.starts))).all()


@pytest.mark.parametrize("count", range(4))
def test_a_few_readings_are_kept(count):
    assert len(without_filled_gaps(Samples.on(HOUR * np.arange(count + 1), np.arange(count, dtype=float)))) == count


def test_the_forecast_after_a_filled_gap_is_that_after_an_open_one():
    world, values = restless(21)
    gap = (world.starts >= NOW - 15 * DAY) & (world.starts < NOW - 3 * DAY)
    filled, empty = (
        Forecaster(site_with("load")).central({"load": world.data(np.where(gap, kw, values))}, ahead(), NOW)
        for kw in (np.linspace(5, 60, len(values)), np.nan)
    )
    assert filled.values["load"] == pytest.approx(empty.values["load"])


def test_filled_days_say_nothing_of_the_peaks_to_come():
    assets = {
        "grid": {"type": "grid", "import_price": 0.1, "peak_price": 10},
        "load": {"type": "load", "demand": "load"},
    }
    site, values = site_of(assets, ["load"], measured=["load"]), restless(6)[1][: 6 * 24]
    values[48:96] = np.linspace(10, 20, 48)
    span = Timeline.regular(MONDAY, MONDAY + 6 * DAY, HOUR, site.zone)
    past = PastDays.of(site, "grid", {"load": recorded(actual=values)}, states_of(site), span)
    assert (past.days - MONDAY // DAY).tolist() == [0, 1, 4, 5]
