"""Leftover energy is worth no more than what it costs to replace in time."""

import numpy as np
import pytest

from gridhelm.models.control.planning import plan_day_ahead
from gridhelm.models.core.timeline import Timeline
from tests.sites import EXACT, MONDAY, battery, grid, load, site_of


def planned(cheap_hours, *, days=1, demand_kw=1, **store):
    """At 0.1 in the cheap hours of each day, and else at 0.4. The store holds 100 kWh, and starts empty."""
    keys = {"capacity_kwh": 100, "max_charge_kw": 50, "soc_initial_pct": 0, "soc_final_pct": None} | store
    site = site_of({"grid": grid(), "load": load(demand_kw), "battery": battery(**keys)}, ["price"])
    timeline = Timeline.regular(MONDAY, MONDAY + days * 86400, 3600, site.zone)
    prices = np.where(np.isin(np.arange(24 * days) % 24, cheap_hours), 0.1, 0.4)
    return plan_day_ahead(site, timeline, {"price": prices}, EXACT)


def left_kwh(plan):
    return plan.assets["battery"]["soc_pct"][-1]


@pytest.mark.parametrize("first", [0, 3, 12, 22])
def test_a_store_keeps_what_is_needed_until_the_next_cheap_window(first):
    assert left_kwh(planned([first, first + 1])) == pytest.approx(first, abs=1e-4)


def test_losses_are_kept_too():
    assert left_kwh(planned([4, 5], discharge_efficiency=0.8, charge_efficiency=0.9)) == pytest.approx(4 / 0.8)


def test_a_longer_plan_ends_likewise():
    assert left_kwh(planned([3, 4], days=3)) == pytest.approx(3)


def test_what_the_window_cannot_replace_is_not_given_up_cheaply():
    """It refills 10 kWh of the 23 that the dear hours need. So 13 are worth more than buying at 0.1, and no more."""
    assert left_kwh(planned([23], max_charge_kw=10, soc_initial_pct=100)) == pytest.approx(100 - 24)
    assert left_kwh(planned([0], max_charge_kw=10, soc_initial_pct=30)) == pytest.approx(13)
