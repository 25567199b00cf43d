"""Measurements that are stale, absurd or in the wrong unit are not believed."""

import pytest

from gridhelm.models.core.timeline import iso
from tests.scheduler.daemon.reference import at


def silence(*names):
    return lambda devices: devices.silent.update(names)


@pytest.mark.parametrize(
    ("payload", "complaint"),
    [
        ('{"soc_pct": NaN}', "soc_pct: "),
        ('{"soc_pct": 1e999}', "soc_pct: "),
        ('{"soc_pct": "80"}', "not a finite number"),
        ('{"soc_pct": 0}', "jumped from 80 to 0"),
        ('{"soc_pct": 0.8}', "jumped from 80 to 0.8"),
        ('{"soc_pct": 800}', "outside 0 to 100"),
        ('{"power_kw": 20000}', "Is it in W?"),
        (f'{{"soc_pct": 79, "time": "{iso(at("04:00"))}"}}', "6h old"),
        (f'{{"soc_pct": 79, "time": "{iso(at("11:00"))}"}}', "1h ahead"),
        ('{"soc": 79}', "none of the keys"),
        ("79", "a JSON object"),
    ],
)
def test_a_bad_reading_is_reported_and_changes_nothing(rig_of, payload, complaint):
    rig = rig_of(soc_pct=80)
    told = rig.told("battery")
    rig.devices.silent.add("battery")
    rig.turn(telemetry=[rig.report("battery", payload)])
    rig.order("command", "replan")
    assert complaint in rig.problems["bad_telemetry"]
    assert (rig.snapshots[-1].assets["battery"].soc_pct, rig.told("battery")) == (80, told)
    rig.devices.silent.clear()
    rig.run(30)
    assert rig.status["state"] == "online"


def test_a_state_of_charge_that_jumps_and_stays_is_a_recalibration(rig_of):
    rig = rig_of(soc_pct=80)
    rig.devices.soc_pct["battery"] = 40
    rig.run(30, stride=10)
    assert rig.status["assets"]["battery"]["soc_pct"] > 75
    rig.run_until("10:15")
    assert rig.snapshots[-1].assets["battery"].soc_pct == rig.devices.soc_pct["battery"]


def test_a_retained_reading_counts_only_with_a_recent_time(rig_of):
    rig = rig_of(prepare=silence("battery"))
    rig.turn(telemetry=[rig.report("battery", {"soc_pct": 70}, retained=True)])
    rig.turn(telemetry=[rig.report("battery", {"soc_pct": 70, "time": iso(at("04:00"))}, retained=True)])
    rig.run(10)
    assert rig.told("battery", "power_kw", "source") == (0, "fallback")
    assert rig.problems.keys() == {"no_telemetry"}
    rig.turn(telemetry=[rig.report("battery", {"soc_pct": 0, "time": iso(rig.now - 20)}, retained=True)])
    assert rig.snapshots[-1].assets["battery"].soc_pct == 0  # a value like any other
    assert rig.told("battery", "reason") == "recover_soc"


def test_a_short_silence_is_bridged_and_a_long_one_idles_the_store(rig_of):
    rig = rig_of(soc_pct=80)
    rig.override("battery", 19)
    rig.devices.silent.add("battery")
    rig.run_until("10:15")
    assert rig.snapshots[-1].assets["battery"].soc_pct == pytest.approx(75)
    assert (rig.told("battery"), rig.problems.keys()) == (19, {"stale_telemetry"})
    rig.run_until("10:18")
    assert (rig.told("battery", "power_kw", "source"), rig.problems.keys()) == ((0, "fallback"), {"no_telemetry"})
    rig.devices.silent.clear()
    rig.run(1)
    assert (rig.told("battery"), rig.status["state"]) == (19, "online")


def test_a_store_whose_power_contradicts_its_charge_is_taken_out(rig_of):
    rig = rig_of(soc_pct=50)
    rig.override("battery", 50)
    rig.devices.stuck_kw["battery"], rig.devices.extra["battery"] = -50, {"power_kw": 50}
    rig.run(420)
    assert "discharge must be positive" in rig.problems["reversed_sign"]
    assert rig.told("battery", "power_kw", "reason") == (0, "unavailable")


def test_after_a_long_stop_an_overridden_store_is_heard_before_it_is_told_anything(rig_of):
    rig = rig_of()
    rig.override("battery", 5)
    rig.devices.silent.add("battery")
    count = len(rig.setpoints("battery"))
    rig.restart(down_s=70)
    rig.run(10)
    assert (len(rig.setpoints("battery")), rig.status["state"]) == (count, "online")
    rig.devices.silent.clear()
    rig.run(1)
    assert rig.told("battery", "power_kw", "source") == (5, "override")


def test_a_generator_is_heard_before_it_is_told_to_stop(rig_of):
    def running_unheard(devices):
        devices.stuck_kw["diesel"] = 40
        devices.silent.add("diesel")

    rig = rig_of(prepare=running_unheard)
    rig.run(3, stride=1)
    assert (len(rig.setpoints("load")), rig.setpoints("diesel")) == (1, [])
    rig.devices.silent.clear()
    rig.run(1)
    assert {each["running"] for each in rig.setpoints("diesel")} == {True}


def test_the_trim_does_not_steer_by_a_meter_that_says_it_does_not_know(rig_of):
    rig = rig_of({"grid": {"max_import_kw": 25}, "diesel": None}, soc_pct=80)
    planned_kw = rig.told("battery")
    rig.devices.demand_kw["load"] = 60
    rig.run(10, stride=1)
    assert rig.told("battery") > planned_kw + 10
    rig.solver_is_slow = True
    rig.devices.extra["grid"], rig.devices.demand_kw["load"] = {"power_kw": None}, 20
    rig.run(1)
    assert rig.told("battery", "power_kw", "source") == (planned_kw, "plan")
    rig.devices.extra, rig.devices.demand_kw["load"] = {}, 60
    rig.run(10, stride=1)
    assert rig.told("battery") > planned_kw + 10


def test_a_store_that_knows_nothing_is_bridged_by_its_setpoint_and_keeps_its_limit(rig_of):
    rig = rig_of(soc_pct=80)
    rig.override("battery", 38)
    rig.devices.extra["battery"] = {"max_discharge_kw": 19, "power_kw": 0}
    rig.run(3, stride=1)
    rig.devices.extra["battery"] = dict.fromkeys(["power_kw", "soc_pct", "max_discharge_kw"])
    rig.run(60, stride=1)
    assert rig.told("battery") == 19
    believed_pct = rig.loop.dispatcher.monitor.levels_pct(rig.now)["battery"]
    assert believed_pct == pytest.approx(rig.devices.soc_pct["battery"], abs=0.02)


def test_failed_reads_do_not_hide_a_device_that_does_not_follow(rig_of):
    rig = rig_of(soc_pct=80)
    rig.override("battery", 40)
    rig.devices.stuck_kw["battery"] = 0
    for turn in range(16):
        rig.devices.extra["battery"] = {"power_kw": None, "soc_pct": None} if turn % 2 else {}
        rig.run(15)
    assert "not_following" in rig.problems
