"""Devices that fail are noticed, reported and planned around at once."""

import pytest

from tests.scheduler.daemon.reference import DIESEL, LOAD, at

TWO_DIESELS = {"battery": None, "load": {"demand": 140}, "spare": DIESEL | {"fuel_price": 0.6}}
"""The grid gives only 100 kW, so one of them must run."""


def test_a_generator_that_fails_to_start_is_replaced_and_tried_again_later(rig_of):
    rig = rig_of(TWO_DIESELS, prepare=lambda devices: devices.stuck_kw.update(diesel=0))
    rig.run(150)
    assert (rig.told("diesel"), rig.told("spare"), rig.status["state"]) == (40, 0, "online")
    rig.run(30)
    assert "did not start within 3min" in rig.problems["failed_start"]
    assert (rig.told("diesel", "running"), rig.told("spare")) == (False, 40)
    rig.run_until("10:34")
    assert rig.snapshots[-1].assets["diesel"].available


def test_a_trip_is_answered_at_once_and_outranks_the_minimum_up_time(rig_of):
    rig = rig_of(TWO_DIESELS)
    rig.run(300)
    rig.devices.stuck_kw["diesel"] = 0
    rig.run(1)
    assert "stopped while it was told to run" in rig.problems["tripped"]
    assert (rig.told("diesel", "running"), rig.told("spare")) == (False, 40)
    rig.restart()
    assert "tripped" in rig.problems


def test_a_device_that_says_it_is_out_is_left_out_until_it_is_back(rig_of):
    rig = rig_of(TWO_DIESELS, prepare=lambda devices: devices.extra.update(diesel={"available": False}))
    assert (rig.told("diesel", "reason"), rig.told("spare"), rig.problems.keys()) == (
        "unavailable",
        40,
        {"unavailable"},
    )
    rig.override("diesel", 50)
    rig.devices.silent.add("diesel")
    rig.restart(down_s=1800)
    assert rig.told("diesel", "running") is False
    rig.devices.silent.clear()
    rig.devices.extra["diesel"] = {"available": True}
    rig.run(1)
    assert (rig.told("diesel"), rig.status["state"]) == (50, "online")


def test_a_store_that_ignores_its_setpoint_is_planned_around(rig_of):
    rig = rig_of({"load": {"demand": 140}}, soc_pct=90, prepare=lambda devices: devices.stuck_kw.update(battery=0))
    rig.override("diesel", {"running": False, "for": "2min"})
    rig.override("battery", 50)
    rig.run(240)
    assert "it reports 0 kW and was told 50 kW" in rig.problems["not_following"]
    assert (rig.told("battery"), rig.told("diesel")) == (0, 40)


def test_a_store_that_limits_itself_is_reported_and_kept(rig_of):
    rig = rig_of(soc_pct=80, prepare=lambda devices: devices.stuck_kw.update(battery=30))
    rig.override("battery", 50)
    rig.run(240)
    assert (rig.problems, rig.told("battery")) == (
        {"not_following": "battery: it reports 30 kW and was told 50 kW"},
        50,
    )


def test_a_generator_that_will_not_stop_is_counted_on_and_still_told_to(rig_of):
    rig = rig_of({"diesel": {"min_up": "0s"}})
    rig.devices.stuck_kw["diesel"] = 60
    rig.run(600)
    assert rig.problems["not_following"] == "diesel: it runs and was told to stop"
    assert (rig.plan["assets"]["diesel"]["power_kw"][0], rig.told("diesel", "running")) == (60, False)
    del rig.devices.stuck_kw["diesel"]
    rig.run(30)
    assert (rig.status["state"], rig.plan["assets"]["diesel"]["power_kw"][0]) == ("online", 0)
    assert [running for _, _, running in rig.devices.switches] == [True, False]


def test_in_a_grid_outage_the_least_critical_load_is_shed_first(rig_of):
    loads = {
        "load": {"demand": 30},
        "dairy": LOAD | {"demand": 60, "shed_price": 5},
        "sauna": LOAD | {"demand": 40, "shed_price": 1},
    }
    rig = rig_of(loads | {"battery": None})
    assert rig.told("sauna", "shed_kw") == 0
    rig.devices.extra["grid"] = {"available": False, "power_kw": 0}
    rig.run(1)
    assert rig.problems.keys() == {"outage"}
    assert [rig.told(name, "shed_kw") for name in loads] == [0, 0, pytest.approx(30)]
    assert (rig.told("diesel"), at(rig.plan["times"][0])) == (100, rig.now)
    assert "endurance_h" in rig.status


def test_an_outage_ends_an_economic_hold_before_any_plan_is_made(rig_of):
    rig = rig_of({"grid": {"import_price": 0.06}, "diesel": None}, soc_pct=80)
    rig.override("battery", 0)
    rig.solver_is_slow = True
    rig.devices.extra = {"grid": {"available": False, "power_kw": 0}, "load": {"power_kw": 0, "shed_kw": 20}}
    rig.devices.advance(1)
    rig.loop.turn(rig.now, [rig.report(name, report) for name, report in rig.devices.extra.items()])
    assert rig.told("battery") == 20


def test_shedding_for_want_of_supply_is_a_problem(rig_of):
    rig = rig_of({"load": {"demand": 120}, "battery": None, "diesel": None})
    assert rig.problems == {"shedding": "load: 20 kW is shed for want of supply"}
