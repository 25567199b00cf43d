"""Changes of the clocks, a wall clock that is set, and a solve that outlasts its interval."""

import threading
from collections import Counter
from datetime import UTC, datetime

import pytest

from gridhelm.scheduler.daemon import SystemClock
from gridhelm.scheduler.daemon.cycles.timetable import Timetable
from tests.scheduler.daemon.reference import ZONE, at, make_site, tariff

NIGHTLY = {"day_ahead": {"at": ["00:30", "02:30"]}}


@pytest.mark.parametrize(("eve", "counts"), [("2027-03-27", [96, 92, 96]), ("2027-10-30", [96, 100, 96])])
def test_the_trigger_fires_once_in_each_step_of_a_short_and_a_long_day(eve, counts):
    trigger, fired, previous = Timetable(make_site(schedule=NIGHTLY)), [], None
    now = datetime.fromtimestamp(at(f"{eve}T00:00") - 1, UTC)
    for _ in range(sum(counts)):
        now = previous = trigger.get_next_fire_time(previous, now)
        fired.append(now.astimezone(ZONE).date())
    assert list(Counter(fired).values()) == counts


@pytest.mark.parametrize(
    ("day", "expected"),
    [
        ("2027-03-28", ["00:30+01:00", "03:30+02:00"]),
        ("2027-03-29", ["00:30+02:00", "02:30+02:00"]),
        ("2027-10-31", ["00:30+02:00", "02:30+02:00"]),
    ],
)
def test_each_day_ahead_time_comes_once_in_those_nights(rig_of, day, expected):
    lasting = {"mqtt": {"valid_for": "1h"}, "daemon": {"stale_after": "1h"}}
    rig = rig_of({"battery": None}, start=f"{day}T00:00", schedule=NIGHTLY | {"step": "1h"}, **lasting)
    rig.run(5 * 3600, stride=900)
    assert [each.now for each in rig.snapshots if each.day_ahead_due] == [at(f"{day}T{clock}") for clock in expected]


def test_a_day_ahead_time_is_made_up_for_after_a_failure_or_a_stop(rig_of):
    rig = rig_of(start="13:59")
    rig.solver_failure = "it is broken"
    rig.run(60)
    rig.solver_failure = None
    rig.restart()
    assert rig.loop.decision.commitment_reason == "scheduled"
    rig.run_until("14:15")
    assert [each.day_ahead_due for each in rig.snapshots] == [False, True, True, False]


def test_apscheduler_rings_on_the_real_clock():
    class EverySecond(Timetable):
        def after(self, moment):
            return int(moment) + 1

    rung = threading.Event()
    cancel = SystemClock().start_timer(EverySecond(make_site()), rung.set)
    assert rung.wait(60)
    cancel()


@pytest.mark.parametrize("step_s", [-7200, 7200])
def test_when_the_clock_is_set_cycles_go_on_and_a_minimum_time_is_still_served(rig_of, step_s):
    rig = rig_of()
    rig.override("diesel", {"running": True, "for": "1min"})
    rig.run_until("10:20", stride=55)
    rig.devices.now += step_s
    rig.loop.shift_clock(step_s)
    rig.turn()
    assert (at(rig.plan["times"][0]), at(rig.told("diesel", "valid_until"))) == (rig.now, rig.now + 60)
    assert rig.status["state"] == "online"
    rig.run(3600, stride=55)
    assert [moment for moment, _, _ in rig.devices.switches] == [at("10:00"), at("11:00") + step_s]
    numbers = [each["seq"] for each in rig.setpoints("diesel")]
    assert numbers == sorted(numbers)


def test_a_start_with_the_clock_behind_the_saved_state(rig_of):
    rig = rig_of()
    rig.override("diesel", {"running": True, "for": "1min"})
    rig.run(120)
    seq = rig.told("diesel", "seq")
    rig.kill()
    rig.devices.now -= 86400
    rig.start()
    rig.turn()
    assert (at(rig.plan["times"][0]), at(rig.told("diesel", "valid_until"))) == (rig.now, rig.now + 60)
    assert rig.told("diesel", "running")
    assert rig.told("diesel", "seq") > seq


def test_a_solve_that_outlasts_two_steps_leaves_no_gap_and_one_cycle_to_catch_up(rig_of):
    rig = rig_of({"grid": {"import_price": tariff(0.45, ("10:30", "10:45", 0.06))}}, soc_pct=10)
    rig.solver_is_slow = True
    rig.run_until("10:46")
    expiries = [at(each["valid_until"]) for each in rig.setpoints("battery")]
    assert set(range(at("10:01"), at("10:47"), 30)) <= set(expiries)
    assert rig.devices.soc_pct["battery"] > 21  # the old plan's cheap step was used
    rig.solver_is_slow = False
    rig.turn()
    assert [each.now for each in rig.snapshots] == [at("10:00"), at("10:15"), at("10:46")]
