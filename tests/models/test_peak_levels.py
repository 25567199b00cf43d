"""What holds of the levels, the reserve and the charging limit on any site, under any tariff."""

import numpy as np
import pytest

from gridhelm.models.control.decision import Snapshot
from gridhelm.models.control.horizon import corrective_timeline
from gridhelm.models.control.peaks.connections import shaved_grids
from gridhelm.models.control.peaks.shaver import PeakShaver
from gridhelm.models.core.spec import DAY, HOUR
from gridhelm.models.forecasting import Forecaster
from gridhelm.models.optimisation.problem import Problem
from tests.models.tariffs.test_random_tariffs import random_case
from tests.random_sites import random_series, random_site
from tests.sites import MONDAY, recorded, states_of


def snapshot_of(site, now, seed):
    """With no, little or enough history, which has gaps."""
    days = (0, 1, 3, 9)[seed % 4]
    rows, start = random_series(seed, 24 * (days + 4)), now - now % HOUR - days * DAY
    measured = np.where(np.arange(len(rows["demand"])) % 41 == 7, np.nan, rows["demand"])[: 24 * days]
    series = {name: recorded(row, measured if name == "demand" else None, start=start) for name, row in rows.items()}
    return Snapshot(now, series, states_of(site, now), ends_at=now + 5 * HOUR if seed % 5 == 0 else None)


def inputs_of(site, snapshot, shaver):
    timeline = corrective_timeline(site, snapshot)
    scenarios = Forecaster(site).scenarios(snapshot.series, timeline, snapshot.now, 1, keeps_ensemble=True)
    problem = shaver.added_to(Problem(site, timeline, scenarios, snapshot.assets, rolling=True), snapshot)
    return {key.split(":", 2)[2]: values for key, values in problem.extra.items()}, timeline


def check(site, now, seed):
    snapshot = snapshot_of(site, now, seed)
    inputs, timeline = inputs_of(site, snapshot, PeakShaver(site, "grid"))
    assert all((values >= 0).all() for values in inputs.values())
    assert all(np.isfinite(values).all() for word, values in inputs.items() if word != "charging")
    for charge in site.grids["grid"].on_demand(site.facts):
        tallies, level_kw = snapshot.assets["grid"].tallies, inputs[f"level:{charge.name}"][0]
        free_kw = charge.free_kw(charge.tally_at(tallies, now), now)
        if level_kw and charge.counted_steps(timeline, tallies)[0]:
            assert free_kw - 1e-6 <= level_kw >= inputs["charging"][0] - 1e-6


@pytest.mark.parametrize("seed", range(12))
def test_under_any_tariff_a_level_is_above_what_is_paid_for_and_stores_charge_below_it(seed):
    random, site, eve = random_case(seed)
    check(site, eve + 60 * int(random.integers(2 * 24 * 60)), seed)


@pytest.mark.parametrize("seed", [seed for seed in range(30) if shaved_grids(random_site(seed, rules=True))])
def test_and_so_on_any_site(seed):
    check(random_site(seed, rules=True), MONDAY + seed * HOUR, seed)


def test_what_was_asked_before_changes_nothing():
    _, site, eve = random_case(3)
    used, later = PeakShaver(site, "grid"), snapshot_of(site, eve + 9 * HOUR, 3)
    inputs_of(site, snapshot_of(site, eve + HOUR, 7), used)
    again, fresh = (inputs_of(site, later, shaver)[0] for shaver in (used, PeakShaver(site, "grid")))
    assert all(np.array_equal(again[word], values) for word, values in fresh.items())
