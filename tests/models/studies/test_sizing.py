"""Designs that can be worked by hand. A kW that runs all year gives 8,760 kWh."""

import numpy as np
import pytest
from pytest import approx

from gridhelm.models.control.planning import plan_day_ahead
from gridhelm.models.core.errors import InputError
from gridhelm.models.optimisation.highs import Limits
from gridhelm.models.studies.building import built_assets
from gridhelm.models.studies.representative_days import representative_days
from tests.models.studies.cases import (
    candidate,
    generator,
    given,
    grid,
    history,
    load,
    make_site,
    sized,
    sizing_study,
    store,
)

both_methods = pytest.mark.parametrize("method", ["benders", "extensive"])
PV = {"type": "renewable", "bus": "power", "available": "sun"}


@both_methods
def test_a_unit_is_built_only_if_its_own_use_pays(method):
    # Two units save 8,760 each. A third would run at half load and save 4,380.
    site = make_site({"grid": grid(0.2), "works": load(25)})
    design = sized(site, sizing_study({"engine": candidate(generator(10, 0.1), 5000)}), method=method).design
    assert design.units == {"engine": 2}
    assert design.expected_cost == approx(10_000 + 8760 * (20 * 0.1 + 5 * 0.2))
    assert design.energy_kwh == approx({"grid": 43_800, "works": 219_000, "engine": 175_200})


def test_operation_and_fixed_costs_are_discounted_and_life_that_is_left_is_credited():
    site = make_site({"grid": grid(0.2), "works": load(10)})
    engine = candidate(generator(10, 0.1), 20_000, life_years=20, fixed_cost_per_year=500)
    design = sized(site, sizing_study({"engine": engine}, years=10, discount_rate_pct=5)).design
    assert design.expected_cost == approx(20_000 - 10_000 / 1.05**10 + 7.912 * (8760 + 500), rel=1e-4)


def test_days_count_by_their_weights():
    site = make_site({"grid": grid(0.1), "works": load("demand")})
    days = [{"day": "2025-01-01", "weight": 0.8}, {"day": "2025-01-02", "weight": 0.2}]
    study = sizing_study({"engine": candidate(generator(10, 1), 1)}, days=days)
    result = sized(site, study, history(site, 24, demand=[10, 60]))
    assert result.design.expected_cost == approx(8760 * 0.1 * (0.8 * 10 + 0.2 * 60))
    assert result.days == approx({"2025-01-01": 292, "2025-01-02": 73})


@both_methods
def test_a_larger_beta_trades_expected_cost_for_cvar(method):
    # A kW from the engine costs 0.13 a kWh for certain; from the grid 0.05 or 0.15.
    site = make_site({"grid": grid("spot"), "works": load(10)})

    def design(weight):
        candidates = {"engine": candidate(generator(10, 0), 0.13 * 87_600)}
        study = sizing_study(
            candidates, scenarios=given("spot", 0.05, 0.15), risk={"weight": weight, "confidence": 0.5}
        )
        return sized(site, study, history(site, 24, spot=[0.1]), method=method).design

    neutral, cautious = design(1.4), design(1.6)
    assert (neutral.units, neutral.expected_cost, neutral.cvar) == ({"engine": 0}, approx(8760), approx(13_140))
    assert (cautious.units, cautious.expected_cost, cautious.cvar) == ({"engine": 1}, approx(11_388), approx(11_388))
    assert cautious.objective == approx(2.6 * 11_388)


def test_external_costs_raise_the_renewable_share():
    # A unit of PV gives 21,900 kWh: 2,190 of private cost, and 1,095 of CO₂ and 219 of other harm.
    site = make_site({"grid": grid(0.1, co2_kg_per_kwh=0.5), "works": load(10)}, control={"co2_price": 0.1})
    pv = candidate(PV, 3000, external={"investment": 400})
    study = sizing_study({"pv": pv}, external_prices={"grid": 0.01})
    result = sized(site, study, history(site, sun=[0, 5, 5, 0]), variations=True)
    counted, ignored = result.design, result.without_external
    assert (counted.units, counted.renewable_share, counted.emissions_kg) == ({"pv": 2}, 0.5, approx(21_900))
    assert (counted.private_cost, counted.external_cost) == approx((6000 + 4380, 800 + 2190 + 438))
    assert counted.expected_cost == approx(counted.private_cost + counted.external_cost)
    assert (ignored.units, ignored.renewable_share) == ({"pv": 0}, 0)
    assert (ignored.expected_cost, ignored.external_cost) == approx((8760, 4380 + 876))


@both_methods
@pytest.mark.parametrize(("lost", "units", "lost_kwh"), [({"shed_price": 1}, 2, 2190), ({}, 3, 0)])
def test_load_is_lost_only_at_its_price(method, lost, units, lost_kwh):
    site = make_site({"works": load("demand", **lost)})
    study = sizing_study({"engine": candidate(generator(10, 0.1), 5000)})
    design = sized(site, study, history(site, demand=[20, 20, 21, 20]), method=method).design
    assert (design.units, design.lost_kwh) == ({"engine": units}, {"works": approx(lost_kwh)})


@both_methods
def test_a_demand_that_no_design_meets_is_named(method):
    site = make_site({"works": load(100), "halls": load(5, "heat"), "district": grid(0.1, "heat")})
    with pytest.raises(InputError, match=r"whatever is chosen, 'works' cannot be served.*shed_price"):
        sized(site, sizing_study({"engine": candidate(generator(10, 0.1), 5000)}), method=method)


@both_methods
def test_a_surplus_that_cannot_be_curtailed_limits_the_design(method):
    site = make_site({"grid": grid(0.2), "works": load(12)})
    study = sizing_study({"pv": candidate(PV | {"curtailable": False}, 1)})
    assert sized(site, study, history(site, sun=[0, 5, 5, 0]), method=method).design.units == {"pv": 2}


def test_no_whole_number_may_fit_where_a_fraction_would():
    site = make_site({"works": load(12)})
    study = sizing_study({"pv": candidate(PV | {"available": 5, "curtailable": False}, 1)})
    with pytest.raises(InputError, match="no whole numbers"):
        sized(site, study)


def test_a_store_ends_each_day_where_it_began():
    # It is full at midnight, for the dear hours come first.
    site = make_site({"grid": grid("spot"), "works": load(10)})
    study = sizing_study({"battery": candidate(store(30, 5, discharge_efficiency=0.8, soc_initial_pct=0), 1000)})
    design = sized(site, study, history(site, spot=[0.4, 0.1, 0.1, 0.1])).design
    assert design.units == {"battery": 3}
    assert design.expected_cost == approx(3000 + 365 * 0.1 * (180 + 60 / 0.8))


@pytest.mark.parametrize(
    ("window", "cost_a_day"), [({}, 60 * 0.1 + 30 * 0.2), ({"from": "18:00", "to": "06:00"}, 60 * 0.2 + 30 * 0.3)]
)
def test_flexible_demand_falls_in_the_cheapest_hours_once_a_day(window, cost_a_day):
    job = {"type": "job", "bus": "power", "max_kw": 10, "runs": [{"energy_kwh": 90, **window}]}
    site = make_site({"grid": grid("spot"), "pumps": job})
    study = sizing_study({"engine": candidate(generator(10, 1), 1)})
    design = sized(site, study, history(site, spot=[0.2, 0.1, 0.4, 0.3])).design
    assert (design.expected_cost, design.external_cost) == (approx(365 * cost_a_day), 0)


def test_the_peak_is_charged_once_a_month_on_the_days_nearest_to_it():
    site = make_site({"grid": grid(0, peak_price=10), "works": load("demand")})
    demand = np.zeros(182)
    demand[[0, 1, 181]] = 30, 20, 10
    days = [{"day": day, "weight": 1} for day in ("2025-01-01", "2025-01-02", "2025-07-01")]
    study = sizing_study({"engine": candidate(generator(10, 1), 1)}, days=days)
    # April and October are as near to January as to July.
    assert sized(site, study, history(site, 24, demand=demand)).design.expected_cost == approx(10 * (7 * 30 + 5 * 10))


def test_export_above_the_import_price_is_no_source_of_free_money():
    site = make_site({"grid": grid(0.1, export_price=0.3, max_export_kw=500), "works": load(10)})
    result = sized(site, sizing_study({"engine": candidate(generator(10, 1), 1)}))
    assert result.design.expected_cost == approx(8760)
    assert "100.0% of the time 'grid' pays more for export" in result.notes[0]


def test_a_design_at_its_limit_is_pointed_out():
    site = make_site({"grid": grid(0.2), "works": load(100)})
    assert sized(site, sizing_study({"engine": candidate(generator(10, 0.1), 1)})).notes == [
        "At max_units, where more might pay: engine."
    ]


def test_the_built_site_costs_in_a_plan_what_the_study_said():
    assets = {"grid": grid("spot"), "gas": grid(0.04, "gas"), "works": load(200), "halls": load(50, "heat")}
    chp = {"type": "converter", "bus": "power", "input": "gas", "efficiency": 0.3, "byproducts": {"heat": 0.5}}
    units = {
        "chp": chp | {"max_kw": 15, "daily_energy_kwh": 360, "initial": {"running": True, "power_kw": 15}},
        "engine": generator(10, 0.15, min_kw=10),
        "roof": PV | {"available": {"series": "sun", "offset": 1}, "max_kw": 5.5},
        "field": PV,
        "river": PV | {"available": 2},
        "panels": {"type": "renewable", "bus": "power", "solar": {"irradiance": 0.5, "area_m2": 10, "efficiency": 0.2}},
        "turbine": {"type": "renewable", "bus": "power", "wind": {"speed": "wind", "rated_kw": 9}},
        "battery": store(27, 5, charge_efficiency=0.9),
    }
    site, counts = make_site(assets), dict.fromkeys(units, 3)
    study = sizing_study({name: candidate(unit, 0, 3, min_units=3) for name, unit in units.items()})
    series = history(site, spot=[0.1, 0.4, 0.2, 0.3], sun=[0, 5, 3, 0], wind=[2, 6, 9, 14])
    built = built_assets(study, counts)
    assert [name for name in built if name.startswith("engine")] == ["engine_1", "engine_2", "engine_3"]
    assert built_assets(study, {"engine": 1, "chp": 0}).keys() == {"engine"}

    (day,) = representative_days(study, study.extend(site), series).days
    plan = plan_day_ahead(make_site(assets | built), day.timeline, day.series, Limits(0))
    assert plan.violations == ()
    assert 365 * plan.cost == approx(sized(site, study, series).design.expected_cost)


def test_an_external_price_may_be_a_series_of_its_own():
    site = make_site({"grid": grid(0.1), "works": load(10)})
    study = sizing_study({"engine": candidate(generator(10, 1), 1)}, external_prices={"grid": "gas"})
    assert study.series_names(study.extend(site)) == ["gas"]
    assert sized(site, study, history(site, gas=[0, 0.2, 0, 0])).design.external_cost == approx(365 * 60 * 0.2)
