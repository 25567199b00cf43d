"""Setpoints expire, degrade in order, stay steady, and give way to the meter."""

import random

import pytest

from gridhelm.scheduler.daemon.history import explain_moment
from tests.scheduler.daemon.reference import at, tariff

CHEAP_NOW = {"grid": {"import_price": tariff(0.45, ("10:00", "10:30", 0.06))}}


def test_a_setpoint_is_repeated_with_the_same_seq_and_a_later_expiry(rig_of):
    rig = rig_of()
    rig.run(30, stride=1)
    sent = rig.setpoints("diesel")
    assert [at(each["valid_until"]) - at("10:00") for each in sent] == [60, 70, 80, 90]
    assert len({each["seq"] for each in sent}) == 1
    rig.override("diesel", {"running": True})
    assert rig.told("diesel", "seq") > sent[0]["seq"]


def test_the_last_setpoint_of_a_killed_daemon_cannot_take_a_store_below_its_floor(rig_of):
    rig = rig_of(soc_pct=10.5)
    rig.override("battery", 50)
    assert 20 < rig.told("battery") <= 0.5 * 0.95 * 60
    rig.kill()
    rig.run(3600)
    assert 10 <= rig.devices.soc_pct["battery"] < 10.1


def test_without_new_plans_the_last_is_followed_for_a_while_and_then_the_safe_mode(rig_of):
    rig = rig_of(CHEAP_NOW, soc_pct=10, daemon={"keep_plan_for": "1h"})
    rig.solver_failure = "the solver is broken"
    rig.run_until("10:20")
    assert rig.told("battery", "power_kw", "source") == (-50, "plan")
    assert rig.status["state"] == "degraded"
    assert rig.problems == {
        "no_new_plan": "no plan could be made: the solver is broken. The last good plan is followed"
    }
    rig.run_until("10:31")
    assert rig.told("battery") >= 0
    rig.override("diesel", {"power_kw": 40, "for": "10min"})
    rig.run_until("11:16")
    assert rig.problems.keys() == {"safe_mode"}
    assert rig.told("battery", "power_kw", "source") == (0, "fallback")
    assert rig.told("diesel", "running", "source") == (True, "fallback")
    assert len(rig.snapshots) < 20  # retries back off

    rig.solver_failure = None
    rig.run_until("11:30")
    assert (rig.status["state"], rig.told("battery", "source")) == ("online", "plan")


def test_one_failed_cycle_is_made_up_for_within_the_step(rig_of):
    rig = rig_of()
    rig.solver_failure = "it crashed"
    rig.run_until("10:15")
    rig.solver_failure = None
    rig.run(15)
    assert (rig.status["state"], at(rig.status["planned_at"])) == ("online", at("10:15:15"))


def test_stopping_releases_each_device_but_stops_no_generator(rig_of):
    rig = rig_of(CHEAP_NOW)
    rig.override("diesel", 40)
    rig.stop()
    assert rig.told("battery", "power_kw", "source") == (0, "fallback")
    assert rig.told("diesel", "running", "power_kw", "source") == (True, 40, "fallback")


def test_paused_it_plans_and_explains_but_sends_nothing_even_after_a_restart(rig_of):
    rig = rig_of(CHEAP_NOW, soc_pct=10, paused=True)
    rig.restart()
    assert "paused" in rig.override("diesel", {"running": False})["reason"]
    rig.run_until("10:15")
    assert (rig.setpoints("battery"), at(rig.plan["times"][0]), rig.status["state"]) == ([], at("10:15"), "online")
    account = explain_moment(rig.state_dir, rig.now)
    assert (account["sent"], account["assets"]["battery"]["power_kw"]) == (False, -50)
    rig.order("command", '"resume"')
    assert rig.told("battery") == -50
    rig.order("command", "pause")
    count = len(rig.setpoints("battery"))
    rig.run(120)
    assert len(rig.setpoints("battery")) == count


def test_noise_in_the_state_of_charge_moves_no_setpoint_but_a_real_gain_does(rig_of):
    prices = tariff(0.45, ("11:00", "11:05", 0.06), ("10:00", "14:00", 0.2))
    rig = rig_of({"grid": {"import_price": prices}, "diesel": None}, schedule={"step": "5min", "horizon": "8h"})
    noise = random.Random(1)
    while rig.now < at("10:55"):
        rig.devices.extra["battery"] = {"soc_pct": rig.devices.soc_pct["battery"] + noise.uniform(-0.1, 0.1)}
        rig.run(60, stride=55)
    powers_kw = [each["power_kw"] for each in rig.setpoints("battery")]
    assert max(powers_kw) - min(powers_kw) < 1
    rig.run_until("11:00")
    assert rig.told("battery") == -50


def test_charging_gives_way_at_once_when_the_load_would_overload_the_connection(rig_of):
    rig = rig_of(CHEAP_NOW, soc_pct=10)
    assert rig.told("battery") == -50
    rig.devices.demand_kw["load"] = 80
    rig.run(1)
    assert (rig.told("battery"), rig.devices.power_kw("grid"), len(rig.snapshots)) == (-20, 100, 1)
    rig.run(90)
    assert len(rig.snapshots) == 2  # a deviation that is large and lasts is planned for, once
    rig.run(300)
    assert len(rig.snapshots) == 2
    rig.devices.demand_kw["load"] = 20
    rig.run(1)
    assert rig.told("battery") == -50


@pytest.mark.parametrize("slow", ["grid", "battery"])
def test_the_trim_counts_a_correction_once_when_one_report_lags(rig_of, slow):
    rig = rig_of(CHEAP_NOW, soc_pct=10)
    rig.devices.demand_kw["load"] = 80
    stale = {"grid": {"power_kw": 130}, "battery": {"power_kw": -50}}
    rig.devices.advance(1)
    rig.devices.silent = {slow}
    rig.turn(telemetry=[rig.report(slow, stale[slow])])
    rig.run(40, stride=1)
    assert [each["power_kw"] for each in rig.setpoints("battery")][1:] == [-20] * 5


def test_a_cycle_within_a_step_starts_now_and_uses_that_steps_price(rig_of):
    prices = tariff(0.5, ("12:00", "12:15", 0.1))
    rig = rig_of({"grid": {"import_price": prices}}, start="12:08", soc_pct=10)
    assert [at(moment) for moment in rig.plan["times"][:2]] == [at("12:08"), at("12:15")]
    assert rig.told("battery") == -50
    assert rig.plan["assets"]["battery"]["soc_pct"][0] == pytest.approx(10 + 0.95 * 50 * 7 / 60)


def test_a_store_found_below_its_band_is_charged_and_never_discharged(rig_of):
    rig = rig_of({"battery": {"soc_min_pct": 20}}, soc_pct=5)
    assert rig.told("battery", "power_kw", "reason") == (-50, "recover_soc")
    assert rig.override("battery", 10)["accepted"]
    assert rig.told("battery") <= 0


def test_paid_to_import_a_full_store_is_told_to_do_nothing(rig_of):
    rig = rig_of({"grid": {"import_price": -0.1, "export_price": -0.15}}, soc_pct=90, schedule={"horizon": "15min"})
    rig.run(60)
    assert rig.devices.soc_pct["battery"] <= 90
    assert rig.told("battery") >= 0


def test_todays_cost_and_saving_are_those_of_the_meters(rig_of):
    rig = rig_of(soc_pct=80)
    rig.override("battery", 5)
    rig.run_until("10:30")
    rig.restart(down_s=0)
    rig.run_until("11:00")
    assert rig.status["cost_today"] == pytest.approx(15 * 0.3, abs=0.01)
    assert rig.status["saving_today"] == pytest.approx(5 * 0.3, abs=0.01)
