"""The simulated plant obeys physics before it obeys setpoints."""

import random

import pytest

from gridhelm.adapters.simulator.plant import Plant, readings_of
from gridhelm.models.core.setpoints import Setpoint
from tests.sites import MONDAY, battery, diesel, grid, load, pv, site_of, states_of


def response(assets, setpoints=None, buses=None, **states):
    site = site_of(assets, buses=buses)
    sent = {name: Setpoint(**keys) for name, keys in (setpoints or {}).items()}
    plan = Plant(site).respond(sent, states_of(site, **states), {}, MONDAY, MONDAY + 3600)
    return {name: round(reading.power_kw, 4) for name, reading in readings_of(site, plan).items()}


@pytest.mark.parametrize(("soc_pct", "given_kw"), [(0, 0), (10, 9), (80, 30)])
def test_a_battery_gives_only_what_it_holds(soc_pct, given_kw):
    assets = {"grid": grid(0.2), "load": load(40), "battery": battery(discharge_efficiency=0.9)}
    powers = response(assets, {"battery": {"power_kw": 30}}, battery={"soc_pct": soc_pct})
    assert powers == {"grid": 40 - given_kw, "load": 40, "battery": given_kw}


def test_a_surplus_is_exported_to_the_limit_and_then_curtailed():
    assets = {"grid": grid(0.2, export_price=0.1, max_export_kw=15), "load": load(10), "pv": pv(60)}
    assert response(assets) == {"grid": -15, "load": 10, "pv": 25}
    assert response(assets, {"pv": {"power_kw": 12}})["grid"] == -2


def test_a_generator_ramps_towards_its_setpoint():
    assets = {"grid": grid(0.2), "load": load(100), "diesel": diesel(ramp_kw_per_h=20)}
    order = {"diesel": {"power_kw": 100, "running": True}}
    assert response(assets, order, diesel={"running": True, "power_kw": 50})["diesel"] == 70


def test_left_alone_generators_run_only_for_need_and_cheapest_first():
    units = {"dear": diesel(min_kw=0, fuel_price=0.2), "cheap": diesel(min_kw=0, fuel_price=0.1)}
    assets = {"grid": grid(0.9, max_import_kw=50), "load": load(170), **units}
    assert response(assets) == {"grid": 50, "load": 170, "dear": 20, "cheap": 100}


def test_left_alone_a_generator_serves_out_its_minimum_time():
    assets = {"grid": grid(0.1), "load": load(50), "diesel": diesel(min_up="2h")}
    running = {"running": True, "power_kw": 30}
    assert response(assets, diesel=running | {"switched_at": MONDAY - 3600})["diesel"] == 30
    assert response(assets, diesel=running | {"switched_at": MONDAY - 7200})["diesel"] == 0


def test_in_an_outage_the_least_critical_load_is_lost():
    assets = {"grid": grid(0.2), "ward": load(30), "sauna": load(30, shed_price=1), "pv": pv(40)}
    assert response(assets, grid={"available": False}) == {"grid": 0, "ward": 30, "sauna": 10, "pv": 40}


def test_a_boiler_follows_the_demand_instead_of_venting():
    buses = {"main": {"carrier": "heat", "vent": True}, "gas": "gas"}
    boiler = {"type": "converter", "input": "gas", "max_kw": 100, "efficiency": 0.8}
    assets = {"gas": grid(0.1, bus="gas"), "boiler": boiler, "rooms": load(40)}
    assert response(assets, {"boiler": {"power_kw": 70, "running": True}}, buses) == {
        "gas": 50,
        "boiler": 40,
        "rooms": 40,
    }


def test_the_power_flow_answers_as_the_solver_would_or_not_at_all():
    def line(start, end):
        return {"type": "line", "from": start, "to": end, "efficiency": 0.9, "max_kw": 70}

    store = battery(bus="end", soc_min_pct=10, loss_pct_per_h=1, charge_efficiency=0.9, min_discharge_kw=5)
    assets = {
        "grid": grid(0.2, max_import_kw=90, export_price=0.1, max_export_kw=40),
        "trunk": line("main", "far"),
        "spur": line("end", "far"),
        "load": load(bus="far", shift={"max_pct": 20}),
        "pv": pv(bus="end"),
        "battery": store,
        "diesel": diesel(ramp_kw_per_h=40, daily_energy_kwh=200),
    }
    site = site_of(assets, ("demand", "sun"), buses=dict.fromkeys(("main", "far", "end"), "electricity"))
    quick, exact, chance, answered = Plant(site), Plant(site), random.Random(1), 0
    exact._power_flow._applies = False
    for _ in range(80):
        running = chance.random() < 0.3
        told_kw = {
            "battery": chance.uniform(-55, 55),
            "pv": chance.uniform(0, 80),
            "diesel": running * chance.uniform(30, 80),
        }
        setpoints = {name: Setpoint(power_kw=kw) for name, kw in told_kw.items()}
        setpoints["load"] = Setpoint(power_kw=0, shift_kw=chance.uniform(-5, 5))
        unit = {"running": running, "power_kw": 35 * running, "energy_today_kwh": chance.uniform(0, 180)}
        states = states_of(site, battery={"soc_pct": chance.choice([5, 10, 50, 50, 60, 95])}, diesel=unit)
        step = setpoints, states, {"demand": chance.uniform(0, 90), "sun": chance.uniform(0, 60)}, MONDAY, MONDAY + 3600
        found, expected = quick.respond(*step), exact.respond(*step)
        answered += "marginal_price" not in found.buses["main"]
        for name, reading in readings_of(site, expected).items():
            assert dict(readings_of(site, found)[name]) == pytest.approx(dict(reading), abs=1e-4)
    assert 15 < answered < 65
