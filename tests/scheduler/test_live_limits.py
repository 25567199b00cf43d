"""The controller plans with the limits that a store reports."""

import numpy as np
import pytest

from gridhelm.models.control.decision import Memory, Snapshot
from gridhelm.models.core.spec import HOUR
from gridhelm.models.core.state import OutageNotice
from gridhelm.scheduler.planning.controller import Controller
from tests.sites import MONDAY, battery, grid, load, recorded, site_of, states_of

CHEAP_THEN_DEAR = np.tile([0.1, 0.11] + [0.6] * 22, 4)


def decide(prices=CHEAP_THEN_DEAR, *, locked=False, outages=(), **state):
    assets = {"grid": grid(), "load": load(60), "battery": battery(soc_final_pct=0)}
    site = site_of(assets, ("price",), schedule={"step": "15min", "lock_storage_mode": locked})
    snapshot = Snapshot(MONDAY, {"price": recorded(prices)}, states_of(site, MONDAY, battery=state), outages=outages)
    return Controller(site).decide(snapshot, Memory())


def powers_kw(decision):
    return decision.plan.assets["battery"]["power_kw"]


@pytest.mark.parametrize("locked", [False, True])
def test_a_limit_holds_for_the_next_hour_only(locked):
    decision = decide(locked=locked, soc_pct=0, max_charge_kw=10)
    assert powers_kw(decision)[:8] == pytest.approx([-10] * 4 + [-50] * 4)
    assert "It reports that it can take only 10 kW." in decision.setpoints["battery"].explanation


def test_a_limit_on_discharge_holds_when_a_storm_is_weighed():
    storm = OutageNotice(id="n", assets=("grid",), start=MONDAY + 6 * HOUR, end=MONDAY + 8 * HOUR, probability=0.3)
    decision = decide(np.tile([0.9] + [0.1] * 23, 4), outages=(storm,), soc_pct=100, max_discharge_kw=20)
    assert powers_kw(decision)[:4] == pytest.approx([20] * 4)


def test_a_limit_above_the_rating_changes_nothing():
    generous = decide(soc_pct=0, max_charge_kw=80, max_discharge_kw=80)
    assert powers_kw(generous).tolist() == powers_kw(decide(soc_pct=0)).tolist()


@pytest.mark.parametrize(("limit_kw", "endurance_h"), [(None, 2.5), (45, 2.5), (30, 0)])
def test_endurance_counts_on_no_more_than_the_store_says_it_can_give(limit_kw, endurance_h):
    site = site_of({"grid": grid(0.2), "load": load(40), "battery": battery()})
    states = states_of(site, grid={"available": False}, battery={"soc_pct": 100, "max_discharge_kw": limit_kw})
    assert Controller(site).decide(Snapshot(MONDAY, {}, states), Memory()).figures["endurance_h"] == endurance_h
