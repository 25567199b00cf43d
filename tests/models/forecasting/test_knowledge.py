"""A forecast rests on what was known at its moment, and on nothing else."""

from dataclasses import replace

import numpy as np
import pytest

from gridhelm.models.control.decision import HISTORY
from gridhelm.models.core.samples import SeriesData
from gridhelm.models.core.spec import DAY, HOUR
from gridhelm.models.forecasting import Forecaster
from tests.models.forecasting.worlds import FARM, NOW, World, ahead, at, same, site_with

SITE = site_with(*FARM, published="13:00")


def tripled(series, name, side, start, end=np.inf):
    samples = getattr(series[name], side)
    values = np.where((samples.starts >= start) & (samples.starts < end), 3 * samples.values + 1, samples.values)
    return series | {name: replace(series[name], **{side: replace(samples, values=values)})}


def fresh(series, now=NOW, method="learned"):
    return Forecaster(SITE).scenarios(series, ahead(now), now, 5, method)


@pytest.mark.parametrize("method", ["learned", "paper"])
@pytest.mark.parametrize("days", [1, 12])
def test_measurements_count_once_they_have_ended_and_not_before(days, method):
    series = changed = World(days).farm()
    now = NOW + 1200
    for name in ("load", "pv", "wind"):
        changed = tripled(changed, name, "actual", NOW)
    original = fresh(series, now, method)
    assert same(original, fresh(changed, now, method))
    assert not same(original, fresh(tripled(series, "load", "actual", NOW - HOUR), now, method))


def test_prices_count_once_they_are_published_and_not_before():
    series = World(12).farm()
    changed = tripled(series, "price", "forecast", at("2026-02-19 00:00"))
    before, after = at("2026-02-18 12:59"), at("2026-02-18 13:00")
    assert same(fresh(series, before), fresh(changed, before))
    assert fresh(changed, after).values["price"][0, -1] > 1


def test_history_beyond_the_daemons_window_changes_nothing():
    series = World(130).farm()
    window = {
        name: SeriesData(data.forecast.between(NOW - HISTORY, np.inf), data.actual.between(NOW - HISTORY, NOW))
        for name, data in series.items()
    }
    assert same(fresh(series), fresh(window))


@pytest.mark.parametrize("days", [1.5, 12])
def test_a_used_forecaster_answers_as_a_fresh_one_does(days):
    series = World(days).farm()
    mended = tripled(series, "load", "actual", NOW - 20 * HOUR, NOW - 19 * HOUR)
    reissued = tripled(series, "wind", "forecast", NOW - 20 * HOUR, NOW - 19 * HOUR)
    questions = [
        (series, ahead(), NOW, 5),
        (series, ahead(NOW + HOUR), NOW + HOUR, 5),
        (mended, ahead(NOW + HOUR), NOW + HOUR, 5),
        (reissued, ahead(NOW + HOUR), NOW + HOUR, 5),
        (series, ahead(NOW + 14 * HOUR), NOW, 3),
        (series, ahead(NOW + DAY, hours=200), NOW + DAY, 5),
        (series, ahead(), NOW, 5, "paper"),
        (series, ahead(), NOW, 5),
    ]
    used = Forecaster(SITE)
    for question in questions:
        answer = used.scenarios(*question)
        assert same(answer, Forecaster(SITE).scenarios(*question))
        for rows in (*answer.values.values(), *answer.issued.values(), answer.probabilities):
            rows[:] = -1  # a caller may do as it likes with the answer


def test_the_seed_chooses_the_draws():
    series = World(1).farm()
    other = Forecaster(site_with(*FARM, published="13:00", control={"seed": 1})).scenarios(series, ahead(), NOW, 5)
    assert np.array_equal(other.values["load"][0], fresh(series).values["load"][0])
    assert not np.array_equal(other.values["load"], fresh(series).values["load"])
