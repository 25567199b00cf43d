"""Sizing under the rules of devices."""

import pytest

from tests.models.studies.cases import candidate, generator, grid, history, load, make_site, sized, sizing_study, store

SUN = {"type": "renewable", "bus": "power", "available": "sun"}


@pytest.mark.parametrize(
    ("keys", "moved_kwh"),
    [
        ({}, 60),
        ({"max_cycles_per_day": 0.5}, 30),
        ({"grid_charging": False}, 12),
        ({"discharge_curve": [[0, 2], [100, 2]]}, 24),
        ({"soc_min_pct": {"default": 0, "periods": [{"from": "00:00", "to": "06:00", "value": 40}]}}, 36),
    ],
)
def test_a_store_moves_only_what_its_rules_allow(keys, moved_kwh):
    site = make_site({"grid": grid("spot"), "works": load(10), "pv": SUN})
    study = sizing_study({"battery": candidate(store(30, 5, **keys), 100, max_units=2)})
    design = sized(site, study, history(site, spot=[0.4, 0.1, 0.1, 0.1], sun=[0, 0, 12, 0])).design
    daily_cost = 0.4 * (60 - moved_kwh) + 0.1 * (120 + moved_kwh - 12)
    assert design.expected_cost == pytest.approx(100 * design.units["battery"] + 365 * daily_cost)


def test_a_generator_is_costed_at_the_best_point_of_its_fuel_curve():
    site = make_site({"grid": grid(1), "works": load(10)})
    unit = generator(20, 1, fuel_curve=[[0, 1], [10, 3], [20, 9]], start_time="10min")
    design = sized(site, sizing_study({"diesel": candidate(unit, 100, max_units=1)})).design
    assert design.expected_cost == pytest.approx(100 + 365 * 24 * 3)
