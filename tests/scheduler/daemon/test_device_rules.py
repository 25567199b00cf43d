"""The daemon keeps the devices' rules, against devices that keep none themselves."""

import pytest

from tests.scheduler.daemon.reference import at, tariff

DEAR_NOW = {"grid": {"import_price": tariff(0.1, ("10:00", "13:00", 0.45))}}
SLOW_DIESEL = {
    "grid": {"import_price": tariff(0.2, ("11:00", "13:00", 2))},
    "load": {"demand": 60},
    "battery": None,
    "diesel": {"start_time": "20min"},
}


def test_a_slow_unit_is_told_ahead_and_not_blamed_meanwhile(rig_of):
    rig = rig_of(SLOW_DIESEL)
    rig.devices.stuck_kw["diesel"] = 0
    rig.run_until("10:39:30")
    assert not rig.told("diesel", "running")
    told_before = len(rig.setpoints("diesel"))
    rig.run_until("10:50")
    assert rig.told("diesel", "reason") == "starting"
    rig.run_until("11:00")
    assert {each["running"] for each in rig.setpoints("diesel")[told_before:]} == {True}
    del rig.devices.stuck_kw["diesel"]
    rig.run_until("11:20")
    assert (rig.problems, rig.told("diesel")) == ({}, pytest.approx(60))


def test_a_unit_that_never_starts_is_blamed_after_its_time(rig_of):
    rig = rig_of(SLOW_DIESEL)
    rig.devices.stuck_kw["diesel"] = 0
    rig.run_until("11:10")
    assert "failed_start" in rig.problems


@pytest.mark.parametrize(
    ("keys", "ordered_kw", "told_kw"),
    [
        ({"grid_charging": False}, -30, 0),
        ({"grid_export": False}, 50, 20),
        ({"charge_curve": [[0, 10], [100, 10]]}, -30, -10),
        ({"max_cycles_per_day": 0}, 30, 0),
        ({"soc_min_pct": {"default": 10, "periods": [{"from": "09:00", "to": "12:00", "value": 50}]}}, 30, 0),
    ],
)
def test_an_override_does_not_beat_a_rule(rig_of, keys, ordered_kw, told_kw):
    rig = rig_of({"battery": keys, "diesel": None})
    rig.override("battery", ordered_kw)
    rig.run(120, stride=5)
    assert rig.told("battery") == pytest.approx(told_kw, abs=0.5)
    assert "not_following" not in rig.problems


def test_a_store_that_may_not_export_follows_a_falling_load(rig_of):
    rig = rig_of(DEAR_NOW | {"battery": {"grid_export": False}}, soc_pct=90)
    rig.devices.demand_kw["load"] = 5
    rig.run(30, stride=1)
    assert rig.devices.power_kw("grid") == pytest.approx(0, abs=0.2)


def test_the_days_cycles_outlive_a_restart(rig_of):
    rig = rig_of(DEAR_NOW | {"battery": {"max_cycles_per_day": 0.1}}, soc_pct=90)
    rig.override("battery", 20)
    rig.run_until("10:20")
    rig.restart()
    rig.run_until("10:55")
    assert 9.5 < 0.95 * (90 - rig.devices.soc_pct["battery"]) <= 10.01


def test_the_date_of_the_full_charge_outlives_a_restart(rig_of):
    rig = rig_of({"battery": {"full_charge_every": "2h"}, "diesel": None})
    rig.run_until("10:30")
    rig.restart()
    assert rig.snapshots[-1].assets["battery"].full_at == at("10:00")
    rig.run_until("12:00")
    assert at("10:30") < rig.snapshots[-1].assets["battery"].full_at <= at("12:00")
