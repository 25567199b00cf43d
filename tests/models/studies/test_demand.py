"""Demand charges in studies. The site draws 30 kW from noon to 18:00 and 10 kW otherwise, and energy is free."""

import numpy as np
import pytest
from pytest import approx

from tests.models.studies.cases import (
    candidate,
    contracts_study,
    generator,
    grid,
    history,
    load,
    make_site,
    signed,
    sized,
    sizing_study,
)

DAY_KW = [10, 10, 30, 10]
MORNINGS = {"from": "06:00", "to": "12:00"}


def site_with(charge):
    return make_site({"grid": grid(0, demand_charges={"demand": charge}), "works": load("demand")})


@pytest.mark.parametrize(
    ("charge", "expected"),
    [
        ({"price": 1, "when": [MORNINGS]}, 12 * 10),
        ({"price": 1, "when": [MORNINGS | {"months": [1]}, {"months": [6, 7]}], "min_kw": 20}, 20 + 2 * 30),
        ({"price": 1, "interval": "12h"}, 12 * 20),
        ({"price": 1, "period": "day"}, 365 * 30),
        ({"price": 1, "period": "year"}, 30),
        ({"price": 1, "peaks": 3}, 12 * 30),
        ({"price": 1, "when": [MORNINGS, {"months": [12]}], "ratchet": {"pct": 50, "months": 2}}, 30 + 2 * 15 + 9 * 10),
        ({"tiers": [{"up_to_kw": 20, "price": 1}, {"price": 3}]}, 12 * 50),
        ({"tiers": [{"up_to_kw": 20, "price": 3}, {"price": 1}]}, 12 * 70),
        ({"bands": [{"up_to_kw": 20, "cost": 5}, {"up_to_kw": 40, "cost": 9}, {"cost": 20}]}, 12 * 9),
    ],
)
def test_a_year_of_a_charge_costs(charge, expected):
    site = site_with(charge)
    result = sized(site, sizing_study({"engine": candidate(generator(10, 0), 1e6)}), history(site, demand=DAY_KW))
    assert result.design.expected_cost == approx(expected)
    assert len(result.notes) == ("bands" in charge or expected == 12 * 70)


@pytest.mark.parametrize("method", ["benders", "extensive"])
def test_units_are_built_down_to_the_minimum_demand(method):
    site = site_with({"price": 1, "min_kw": 15})
    study = sizing_study({"engine": candidate(generator(5, 0), 50)})
    design = sized(site, study, history(site, demand=DAY_KW), method=method).design
    assert (design.units, design.expected_cost) == ({"engine": 3}, approx(3 * 50 + 12 * 15))


def test_a_contracts_study_cuts_its_days_at_a_charges_window():
    site = site_with({"price": 2, "when": [{"from": "12:00", "to": "18:00"}]})
    study = contracts_study({"base": {"price": 1, "max_kw": 5}})
    assert signed(site, study, history(site, demand=np.tile(DAY_KW, 10))).expected_cost == approx(60)
