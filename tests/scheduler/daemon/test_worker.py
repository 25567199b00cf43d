"""A solver that crashes or hangs, and a daemon that runs for long, with a real worker on a simulated clock."""

import os
import signal
import threading

import highspy
import psutil
import pytest

from gridhelm.models.core.errors import InputError
from gridhelm.models.optimisation import search
from gridhelm.scheduler.daemon import Daemon, SimulatedClock
from gridhelm.scheduler.daemon.cycles import worker
from tests.scheduler.daemon.live import Bystander, mqtt_section
from tests.scheduler.daemon.reference import at, make_site
from tests.servers import wait_for

LOAD_ALONE = {"battery": None, "diesel": None, "load": {"shift": {"max_pct": 50}}}


def problems(daemon):
    return [problem["message"] for problem in daemon.status["problems"]]


def test_a_crash_or_a_hang_costs_one_cycle_and_holds_up_no_override(tmp_path, mosquitto):
    clock, site = SimulatedClock(at("10:00")), make_site(LOAD_ALONE, mqtt=mqtt_section(mosquitto))
    with Bystander(mosquitto) as broker, Daemon(site, tmp_path, clock) as daemon:
        broker.ready()
        daemon.settle()
        frozen = psutil.Process(daemon.worker_pid)
        frozen.suspend()
        clock.advance(900)
        cycle = threading.Thread(target=daemon.settle)
        cycle.start()
        wait_for(lambda: daemon._planner.worker.solving_s, "the solve")
        assert broker.override("load", {"shift_kw": -5, "for": "10s"})["accepted"]
        broker.told("load", shift_kw=-5)
        assert frozen.status() == "stopped"
        cycle.join()  # the solve is outdated, so it is not waited for
        assert (frozen.is_running(), problems(daemon), daemon.decision.plan.timeline.start) == (False, [], at("10:15"))

        clock.advance(10)
        daemon.settle()
        os.kill(daemon.worker_pid, signal.SIGSTOP)
        clock.advance(890)
        cycle = threading.Thread(target=daemon.settle)
        cycle.start()
        wait_for(lambda: daemon._planner.worker.solving_s, "the solve")
        os.kill(daemon.worker_pid, signal.SIGKILL)
        cycle.join()
        assert problems(daemon) == [
            "no plan could be made: the solver's process died with status -9. The last good plan is followed"
        ]
        clock.advance(15)
        daemon.settle()
        assert (problems(daemon), daemon.decision.plan.timeline.start) == ([], at("10:30:15"))


def test_the_best_plan_so_far_is_used_when_the_search_runs_out_of_time(rig_of, monkeypatch):
    cut_short = []

    class Hurried(search.Engine):
        """Stops each search at its first solution, and blames the clock."""

        def run(self):
            self.setOptionValue("mip_max_improving_sols", 1)
            return super().run()

        def getModelStatus(self):
            if highspy.HighsVarType.kInteger not in self.getLp().integrality_:
                return super().getModelStatus()
            cut_short.append(self)
            return highspy.HighsModelStatus.kTimeLimit

    monkeypatch.setattr(search, "Engine", Hurried)
    # Rounding alone would settle so small a site, with no search.
    monkeypatch.setattr("gridhelm.models.optimisation.highs.is_within", lambda *_: False)
    rig = rig_of({"load": {"demand": 110}, "battery": None, "diesel": {"start_cost": 5, "running_cost_per_h": 20}})
    assert cut_short
    assert (rig.status["state"], rig.told("diesel", "running", "source"), rig.plan["violations"]) == (
        "online",
        (True, "plan"),
        [],
    )
    assert rig.told("diesel") >= 30


def test_a_solver_that_never_answers_is_killed_at_twice_its_limit():
    solver = worker.SolverWorker(make_site(LOAD_ALONE, daemon={"solve_limit": "1s"}))
    solver.prepare()
    frozen = psutil.Process(solver.pid)
    frozen.suspend()
    with pytest.raises(worker.PlanningError, match="no answer in 2s"):
        solver.decide(b"more than a socket holds" * 100_000, None)
    assert not frozen.is_running()


def test_workers_are_replaced_a_set_clock_is_noticed_and_nothing_is_left_behind(tmp_path, mosquitto, monkeypatch):
    monkeypatch.setattr(worker, "CYCLES_PER_WORKER", 12)
    clock, site = SimulatedClock(at("10:00")), make_site(LOAD_ALONE, mqtt=mqtt_section(mosquitto))
    this, threads = psutil.Process(), set(threading.enumerate())
    children, usage, pids = set(this.children()), set(), set()
    with Daemon(site, tmp_path, clock) as daemon:
        for cycle in range(18):
            daemon.settle()
            assert daemon.decision.plan.timeline.start == clock.now()
            pids.add(daemon.worker_pid)
            if cycle in (3, 17):
                usage.add(
                    (len(this.children()), len([each for each in this.open_files() if str(tmp_path) in each.path]))
                )
            if cycle == 5:
                clock.set(at("07:30"))
            else:
                clock.advance(900)
        with pytest.raises(InputError, match="another daemon"), Daemon(site, tmp_path, clock):
            pass
    assert (len(pids - {None}), len(usage)) == (2, 1)
    wait_for(lambda: set(threading.enumerate()) <= threads and set(this.children()) <= children, "all to end")
    assert not [each for each in this.open_files() if str(tmp_path) in each.path]


def test_the_watchdog_starves_when_a_cycle_never_ends(tmp_path, mosquitto, monkeypatch):
    daemon = Daemon(make_site(LOAD_ALONE, mqtt=mqtt_section(mosquitto)), tmp_path)
    fed, turns, release = [], [], threading.Event()
    monkeypatch.setattr(worker.SolverWorker, "prepare", lambda _: release.wait())
    daemon._notifier.watchdog_interval_s, daemon._notifier.watchdog = 1e-6, lambda: fed.append(len(turns))
    turn = daemon._turn

    def counted_turn():
        turns.append(turn())
        if len(turns) == 3:
            daemon._planner._longest_s = 0
        if len(turns) == 6:
            release.set()
            daemon.stop()

    daemon._turn = counted_turn
    with daemon:
        daemon.run()
    assert fed[:2] == [1, 2]
    assert not {3, 4, 5} & set(fed)
