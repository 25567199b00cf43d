"""Which carrier is electricity hangs neither on its name nor on the order of the site file."""

import json
from itertools import permutations

import pytest
from pydantic import ValidationError
from pytest import approx

from gridhelm.adapters.config.site_file import load_site
from gridhelm.adapters.mqtt.payloads import Fields, PayloadError
from gridhelm.models.control.planning import checked_plan
from gridhelm.models.forecasting.roles import roles_of
from gridhelm.models.optimisation.solver import Solver
from gridhelm.models.resilience.preparation import prepare
from gridhelm.scheduler.commissioning.wiring import check_wiring
from gridhelm.scheduler.daemon.orders.parsing import read_outage
from tests.sites import EXACT, battery, diesel, grid, load, power, problem_of, pv, site_of

HOUSE = {"grid": grid(1), "lights": load(10), "battery": battery(soc_initial_pct=100)}
GAS, STOVE, ROOMS = grid(0.1, bus="gas"), load(1, bus="gas"), load(5, bus="heat")
BOILER = {"type": "converter", "bus": "heat", "input": "gas", "efficiency": 0.9, "max_kw": 50}
HEAT_PUMP = BOILER | {"input": "main", "efficiency": 3}
TANK = battery(bus="heat")
DISTRICT_HEAT = HOUSE | {"mains": grid(0.1, bus="heat"), "rooms": ROOMS, "tank": TANK}
ORDERS = [dict(order) for order in permutations({"main": "power", "gas": "methane", "heat": "water"}.items())]


@pytest.mark.parametrize("buses", ORDERS[::2])
def test_autonomy_holds_whatever_the_carrier_is_called_and_wherever_it_stands(buses):
    assets = HOUSE | {"gas": GAS, "boiler": BOILER, "rooms": ROOMS}
    site, solver = site_of(assets, buses=buses, resilience={"autonomy": "4h"}), Solver()
    plan = checked_plan(solver.solve(prepare(problem_of(site, {}, steps=12), solver=solver), EXACT))
    assert min(power(plan, "battery", "soc_pct")) == approx(40, abs=1e-3)


@pytest.mark.parametrize(
    "assets",
    [
        HOUSE | {"gas": GAS, "stove": STOVE, "boiler": BOILER, "rooms": ROOMS, "tank": TANK},
        {"diesel": diesel(), "lights": load(10), "gas": GAS, "stove": STOVE},
        {"grid": grid(1), "pump": HEAT_PUMP, "rooms": ROOMS, "collector": pv(3, bus="heat"), "tank": TANK},
        DISTRICT_HEAT | {"grid": grid(1, outage={})},
    ],
    ids=["a hub", "an island that buys gas", "a heat pump", "an exposed grid"],
)
def test_the_structure_tells_which_is_electricity(assets):
    assert {site_of(assets, buses=buses).electric_carriers for buses in ORDERS} == {("power",)}


def test_check_says_what_was_inferred():
    site = site_of(HOUSE | {"gas": GAS}, buses={"gas": "methane", "main": "power"}, resilience={"autonomy": "1h"})
    (finding,) = check_wiring(site)
    assert "taken to be power. Say which is meant with 'resilience.carrier'" in finding.message


@pytest.mark.parametrize("wanted", [{"autonomy": "4h"}, {"spinning_reserve_pct": 10}, {"welfare": 0.9}])
def test_where_it_is_open_and_matters_loading_says_so_until_the_file_does(wanted, tmp_path, caplog):
    def loaded(resilience):
        head = {"version": 1, "name": "hub", "timezone": "UTC", "currency": "EUR", "buses": ORDERS[-1]}
        assets = {name: {"bus": "main"} | keys for name, keys in DISTRICT_HEAT.items()}
        (tmp_path / "site.yaml").write_text(json.dumps(head | {"assets": assets, "resilience": resilience}))
        return load_site(tmp_path / "site.yaml")

    assert list(loaded(wanted | {"carrier": "power"}).electric.grids) == ["grid"]
    assert caplog.text == ""
    assert list(loaded(wanted).electric.grids) == ["grid", "mains"]
    assert "could be power or water" in caplog.text


@pytest.mark.parametrize("buses", [ORDERS[0], ORDERS[-1]])
def test_where_it_is_open_autonomy_holds_for_every_candidate(buses):
    assets = DISTRICT_HEAT | {"tank": battery(bus="heat", soc_initial_pct=100)}
    site, solver = site_of(assets, buses=buses, resilience={"autonomy": "4h"}), Solver()
    plan = checked_plan(solver.solve(prepare(problem_of(site, {}, steps=24), solver=solver), EXACT))
    assert min(power(plan, "battery", "soc_pct")) == approx(40, abs=1e-3)
    assert min(power(plan, "tank", "soc_pct")) == approx(20, abs=1e-3)


def test_where_it_does_not_matter_the_file_is_read():
    assert site_of(DISTRICT_HEAT, buses=ORDERS[-1]).electric_carriers == ("power", "water")


def test_a_carrier_that_no_bus_has_is_refused():
    with pytest.raises(ValidationError, match=r"no bus carries 'powr'. Did you mean 'power'"):
        site_of(DISTRICT_HEAT, buses=ORDERS[0], resilience={"carrier": "powr"})


@pytest.mark.parametrize("order", [1, -1])
def test_a_series_that_drives_two_carriers_is_forecast_with_electricity(order):
    assets = dict([("rooms", load(bus="heat")), ("lights", load())][::order])
    site = site_of(assets, ["demand"], buses={"heat": "coolant", "main": "electricity"})
    assert roles_of(site)["demand"].carrier == "electricity"


def test_an_outage_that_names_no_connection_is_of_the_electricity_grid():
    def announced(assets):
        site = site_of(assets, buses=ORDERS[-1])
        return read_outage(site, Fields({"for": "1h"}, site.zone), "storm", 0).assets

    assert announced({"gas": GAS} | HOUSE) == ("grid",)
    with pytest.raises(PayloadError, match="does not say which carrier is electricity"):
        announced(DISTRICT_HEAT)
