"""What must not be forgotten between solves or in a restart, even with a damaged or a full disk."""

import resource
from contextlib import contextmanager

import pytest

from gridhelm.models.core.errors import InputError
from gridhelm.scheduler.daemon.history import explain_moment, replay_cycle
from tests.scheduler.daemon.reference import at, make_site, tariff

DEAR_AT_TEN = {"grid": {"import_price": tariff(0.3, ("10:00", "10:15", 5))}, "battery": None}


@contextmanager
def full_disk():
    """The kernel refuses each write to a file."""
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (0, limits[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)


@pytest.mark.parametrize("silent", [set(), {"diesel"}], ids=["measured", "unmeasured"])
def test_a_generator_serves_its_minimum_time_across_a_restart(rig_of, silent):
    rig = rig_of(DEAR_AT_TEN)
    rig.devices.silent = silent
    rig.run_until("10:20", stride=55)
    made_at = rig.loop.decision.memory.commitment.made_at
    rig.restart()
    assert rig.loop.decision.memory.commitment.made_at == made_at
    rig.run_until("11:15", stride=55)
    assert rig.devices.switches == [(at("10:00"), "diesel", True), (at("11:00"), "diesel", False)]


def test_a_start_that_takes_seconds_prolongs_the_run_by_seconds_and_not_by_a_step(rig_of):
    rig = rig_of(DEAR_AT_TEN, prepare=lambda devices: devices.stuck_kw.update(diesel=0))
    rig.run(20)
    rig.devices.stuck_kw.clear()
    rig.turn()
    rig.run_until("11:00", stride=55)
    rig.run(40, stride=10)
    assert rig.devices.switches == [(at("10:00:20"), "diesel", True), (at("11:00:20"), "diesel", False)]


def test_the_days_energy_and_shift_and_the_months_peak_outlast_a_restart(rig_of):
    rig = rig_of({"load": {"demand": 120, "shift": {"max_pct": 10}}, "battery": None, "grid": {"peak_price": 10}})
    rig.override("diesel", 40)
    rig.override("load", 10)
    rig.run_until("10:20")
    rig.restart(down_s=40)
    rig.run_until("10:30")
    states = rig.snapshots[-1].assets
    assert states["diesel"].energy_today_kwh == pytest.approx(20)
    assert states["load"].shifted_today_kwh == pytest.approx(5)
    assert states["grid"].tallies["peak_price"].peaks[0].kw == pytest.approx(90)


def test_the_last_good_plan_is_followed_after_a_restart_with_no_solver(rig_of):
    rig = rig_of({"grid": {"import_price": tariff(0.45, ("10:30", "10:45", 0.06))}}, soc_pct=10)
    rig.solver_failure = "it is broken"
    rig.restart(down_s=1900)
    assert rig.told("battery", "power_kw", "source") == (-50, "plan")


def test_a_plan_for_another_design_is_not_followed(rig_of):
    rig = rig_of()
    rig.solver_failure, rig.site = "it is broken", make_site({"battery": {"capacity_kwh": 10}})
    rig.restart()
    assert rig.told("battery", "source") == "fallback"


def overwrite(path, content):
    for companion in ("-wal", "-shm"):
        path.with_name(path.name + companion).unlink(missing_ok=True)
    path.write_bytes(content)


@pytest.mark.parametrize("damage", [lambda _: b"", lambda old: old[:100], lambda old: old[:4096] + b"\xa5" * len(old)])
def test_a_damaged_store_is_set_aside_and_its_spare_keeps_the_orders(rig_of, damage):
    rig = rig_of()
    rig.override("battery", -7)
    rig.kill()
    overwrite(rig.state_dir / "state.sqlite", damage((rig.state_dir / "state.sqlite").read_bytes()))
    rig.start()
    rig.turn()
    assert "set aside as state.damaged" in rig.problems["state_damaged"]
    assert (rig.state_dir / "state.damaged").exists()
    assert rig.told("battery") == -7


def test_with_every_file_lost_it_starts_from_telemetry_and_takes_no_minimum_time_as_served(rig_of):
    rig = rig_of(DEAR_AT_TEN)
    rig.run_until("10:30", stride=55)
    rig.kill()
    for path in rig.state_dir.glob("*.sqlite"):
        overwrite(path, b"not a database" * 100)
    rig.start()
    rig.turn()
    assert rig.problems.keys() == {"state_damaged", "archive"}
    rig.run_until("11:45", stride=55)
    assert rig.devices.switches == [(at("10:00"), "diesel", True), (at("11:30"), "diesel", False)]
    numbers = [each["seq"] for each in rig.setpoints("diesel")]
    assert (numbers, rig.status["state"]) == (sorted(numbers), "online")


def test_a_full_disk_stops_neither_control_nor_a_restart(rig_of):
    rig = rig_of()
    rig.override("diesel", {"running": False, "id": "before"})
    with full_disk():
        rig.restart()
        assert rig.told("diesel", "source") == "override"
        assert rig.override("battery", -7)["accepted"]
        rig.run_until("10:15")
        assert (rig.told("battery"), at(rig.plan["times"][0])) == (-7, at("10:15"))
        assert rig.problems.keys() == {"state_store", "archive"}
    rig.run_until("10:30")
    assert rig.status["state"] == "online"
    rig.restart()
    assert rig.told("battery") == -7


def test_a_past_moment_is_explained_and_its_cycle_replayed(rig_of):
    rig = rig_of({"grid": {"import_price": tariff(0.45, ("10:00", "10:30", 0.06))}}, soc_pct=10)
    rig.run_until("10:40", stride=55)
    rig.override("battery", 0)
    rig.stop()

    then = explain_moment(rig.state_dir, at("10:20:30"))
    battery = then["assets"]["battery"]
    assert (at(then["planned_at"]), battery["power_kw"], battery["reason"]) == (at("10:15"), -50, "charge_for_later")
    assert "The limit is max_charge_kw" in battery["explanation"]
    assert battery["energy_value"] == pytest.approx(0.45 * 0.95, abs=0.01)
    with pytest.raises(InputError, match="nothing from as early as"):
        explain_moment(rig.state_dir, at("09:00"))
    with pytest.raises(InputError, match="no daemon was running"):
        explain_moment(rig.state_dir, at("11:00"))

    replay = replay_cycle(rig.state_dir, at("10:20"))
    assert (replay["reproduced"], at(replay["time"])) == (True, at("10:15"))
    assert replay["setpoints"]["battery"]["power_kw"] == -50


def test_replay_tells_when_the_daemon_had_another_outcome(rig_of):
    rig = rig_of()
    rig.solver_failure = "it ran out of memory"
    rig.order("command", "replan")
    replay = replay_cycle(rig.state_dir, None)
    assert (replay["reproduced"], replay["differences"]) == (False, ["the daemon had no plan: it ran out of memory"])
    assert replay["plan"]["status"] == "optimal"


def test_old_cycles_are_dropped(rig_of):
    rig = rig_of(daemon={"keep_cycles_for": "20min"})
    rig.run_until("10:30", stride=55)
    assert replay_cycle(rig.state_dir, at("10:15"))["cycle"] == 2
    with pytest.raises(InputError, match="holds no cycle up to"):
        replay_cycle(rig.state_dir, at("10:14"))
    with pytest.raises(InputError, match="nothing from as early as"):
        explain_moment(rig.state_dir, at("10:05"))
