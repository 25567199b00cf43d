"""The speed of a cycle, beside EMHASS, PyPSA and bare HiGHS. Run it on a quiet machine.

python -m benchmarks.speed [battery] [peers] [three] [thirty] [day-ahead] [daemon]

The peers are installed from PyPI, each into an environment of its own under .peers/.
"""

import json
import os
import resource
import subprocess
import sys
import time
import venv
from concurrent.futures import ProcessPoolExecutor
from functools import cache, partial
from multiprocessing import get_context
from pathlib import Path
from typing import NamedTuple
from unittest.mock import patch

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import numpy as np

from benchmarks.speed_sites import BATTERY, EXPORT_PRICE, microgrids, one_battery
from gridhelm.models.control.planning import plan_day_ahead
from gridhelm.models.core.spec import DAY, HOUR
from gridhelm.models.core.timeline import Timeline, iso
from gridhelm.models.optimisation.engine import Engine, Status
from gridhelm.models.optimisation.highs import Limits
from gridhelm.models.optimisation.solver import Solver
from gridhelm.scheduler.backtest import run_backtest
from gridhelm.scheduler.backtest.record import RecordedSeries
from gridhelm.scheduler.planning.controller import Controller

ROOT = Path(__file__).parents[1]
PEERS = {"emhass": "emhass==0.18.7", "pypsa": "pypsa==1.4.0"}
SAME_COST = 1e-3
CYCLES = 200
MICROGRID_CYCLES = 576
"""Six days, so that the daily commitments have their true share of the tail."""


class EnoughError(Exception):
    pass


class Took(NamedTuple):
    cpu_s: float
    wall_s: float


def timed(work, *arguments):
    cpu, wall = time.process_time(), time.perf_counter()
    result = work(*arguments)
    return Took(time.process_time() - cpu, time.perf_counter() - wall), result


def cycles(site, series, start, policy, count, *, between=None, solver=None, keeps=True):
    """The time, snapshot and decision of each cycle of a closed loop, with the reasons that the daemon publishes.

    Unless it `keeps` them, only the last decision is given: a daemon's garbage collector has no others to go through.
    """
    made, decide = [], Controller(site, policy, solver=solver).decide

    def noted(_, snapshot, memory):
        took, decision = timed(decide, snapshot, memory)
        if made and not keeps:
            made[-1] = (made[-1][0], None, None)
        made.append((took, snapshot, decision))
        if len(made) > count:
            raise EnoughError
        if between:
            between(len(made))
        return decision

    with patch.object(Controller, "decide", noted):
        try:
            run_backtest(site, series, start, start + 10 * DAY, policy)
        except EnoughError:
            return made[1:]  # the first builds the models and commits
    raise AssertionError("the series ran out")


def row(label, seconds, note=""):
    ms = 1000 * np.array(seconds)
    figures = (
        f"mean {ms.mean():7.1f}  median {np.median(ms):7.1f}  p99 {np.percentile(ms, 99):7.1f}  max {ms.max():7.1f}"
    )
    print(f"{label:56}{figures} ms  {len(ms):3} runs  {note}", flush=True)
    return ms


def rows(label, times, note=""):
    """Gives the CPU times and the wall times."""
    cpu_s, wall_s = zip(*times, strict=True)
    return row(f"{label}: CPU", cpu_s, note), row(f"{label}: wall", wall_s)


def our_rows(label, made):
    last = made[-1][2]
    size = f"{len(last.plan.timeline)} steps × {last.figures['scenarios']} scenarios"
    return rows(label, [took for took, _, _ in made], size)


def ratio(label, value, target=None):
    print(f"  {label}: {value:.2f}" + (f" (target: {target})" if target else ""), flush=True)


def peer(name, cases, scenarios=1):
    folder = ROOT / ".peers" / name
    python = folder / "bin" / "python"
    if not (folder / "installed").exists():
        venv.create(folder, with_pip=True)
        subprocess.run([python, "-m", "pip", "install", "--quiet", PEERS[name]], check=True, stderr=subprocess.DEVNULL)
        (folder / "installed").touch()
    given = json.dumps({"battery": BATTERY, "export_price": EXPORT_PRICE, "cases": cases, "scenarios": scenarios})
    script = Path(__file__).parent / "peers" / f"{name}_cycles.py"
    done = subprocess.run([python, script], input=given, capture_output=True, text=True)
    if done.returncode:
        raise SystemExit(done.stderr)
    answer = json.loads(done.stdout.splitlines()[-1])
    return answer["seconds"][1:], np.array(answer["costs"]), f"{answer['memory_mb']:.0f} MB"


def cases_of(made):
    """Each cycle's inputs, and the level at which we end: a peer that must end there too has the same optimum."""
    return [
        {
            "start": iso(snapshot.now),
            "load": decision.scenarios["load"].tolist(),
            "pv": decision.scenarios["pv"].tolist(),
            "price": (decision.scenarios["spot"] + 0.2).tolist(),
            "soc": [snapshot.assets["battery"].soc_pct / 100, decision.plan.assets["battery"]["soc_pct"][-1] / 100],
        }
        for _, snapshot, decision in made
    ]


@cache
def battery():
    certain, uncertain = (cycles(*one_battery("15min"), policy, CYCLES) for policy in ("deterministic", "stochastic"))
    _, ours = our_rows("One battery, deterministic", certain)
    _, ours_stochastic = our_rows("One battery, stochastic", uncertain)
    our_rows("One battery, stochastic, hourly far steps", cycles(*one_battery("1h"), "stochastic", CYCLES))
    return certain, uncertain, ours.mean(), ours_stochastic.mean()


def peers():
    """By mean wall time."""
    certain, uncertain, ours, ours_stochastic = battery()
    means = {}
    for name, made in (("emhass", certain[::4]), ("pypsa", certain[::20])):
        seconds, costs, memory = peer(name, cases_of(made))
        apart = np.abs(costs - [decision.plan.cost for _, _, decision in made]).max()
        note = f"{memory}; costs within {apart:.1e} EUR of ours"
        means[name] = row(f"{PEERS[name]}, deterministic: wall", seconds, note).mean()
        if apart > SAME_COST * max(np.abs(costs).max(), 1):
            raise SystemExit(f"{name} found another optimum, so its time says nothing")
    seconds, _, memory = peer("pypsa", cases_of(uncertain[::20]), scenarios=5)
    theirs_stochastic = row(f"{PEERS['pypsa']}, 5 scenarios: wall", seconds, memory).mean()
    ratio("EMHASS / our deterministic cycle", means["emhass"] / ours, "10 or more")
    ratio("EMHASS / our stochastic cycle", means["emhass"] / ours_stochastic, "2 or more")
    ratio("PyPSA with 5 scenarios / our stochastic cycle", theirs_stochastic / ours_stochastic, "15 or more")


def corrective_programs(copies, day_ahead_step):
    """Those of a few cycles, whole, as they stand before anything is removed from them."""
    listings = []
    made = cycles(*microgrids(copies, day_ahead_step), "stochastic", 5, solver=Solver(listings.append))
    return [each.program for each in listings if any(each.timeline is cycle[2].plan.timeline for cycle in made)]


def cold_solve(program):
    highs = Engine()
    highs.load(program, integers=False)
    took, status = timed(highs.run)
    assert status == Status.kOptimal
    return took


def microgrid_cycles(copies, fine, own):
    """Cold solves are spread among the cycles, for a machine's speed drifts."""
    cold_fine, cold_own, label = [], [], f"{3 * copies} microgrids"

    def solve_cold(cycle):
        if cycle % 50 == 0:
            cold_fine.append(cold_solve(fine[len(cold_fine) % len(fine)]))
            cold_own.append(cold_solve(own[len(cold_own) % len(own)]))

    made = cycles(*microgrids(copies), "stochastic", MICROGRID_CYCLES, between=solve_cold, keeps=False)
    ours = our_rows(f"{label}, stochastic", made)
    colds = rows(f"{label}, cold HiGHS, 96 steps × 5", cold_fine), rows(f"{label}, cold HiGHS, 37 steps × 5", cold_own)
    for clock, cycle, fine_ms, own_ms in zip(("CPU", "wall"), ours, *colds, strict=True):
        ratio(f"Mean cycle / mean cold solve of 96 steps, {clock}", cycle.mean() / fine_ms.mean(), "0.8 or less")
        ratio(f"Mean cycle / mean cold solve of 37 steps, {clock}", cycle.mean() / own_ms.mean())
        ratio(f"99th percentile / median, {clock}", np.percentile(cycle, 99) / np.median(cycle), "5 or less")
    print(f"  Peak memory, with the cold solves: {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024:.0f} MB")


def networked(copies):
    """Each part has a process of its own, so that the memory is the closed loop's."""
    with ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as pool:
        fine, own = (pool.submit(corrective_programs, copies, step).result() for step in ("15min", "1h"))
        pool.submit(microgrid_cycles, copies, fine, own).result()


def day_ahead():
    site, series, start = microgrids(10)
    for day in range(3):
        timeline = Timeline.regular(start + day * DAY, start + (day + 1) * DAY, HOUR, site.zone)
        began = time.perf_counter()
        plan = plan_day_ahead(
            site, timeline, RecordedSeries(site, series, timeline).forecasts(), Limits(gap=0.01, time_s=60)
        )
        seconds, starts = time.perf_counter() - began, plan.bill["starts"]
        print(f"  Day-ahead, 30 microgrids: {plan.figures['gap']:.3%} from its bound in {seconds:.1f} s", end=" ")
        print(f"({starts:.0f} EUR of starts; target: 1 % in 60 s)", flush=True)


def daemon():
    for command in (["--help"], ["status", "--help"], ["override", "--help"]):
        seconds = []
        for _ in range(5):
            began = time.perf_counter()
            started = [sys.executable, "-X", "importtime", "-m", "gridhelm.scheduler.cli.main", *command]
            imports = subprocess.run(started, capture_output=True, text=True, check=True).stderr
            seconds.append(time.perf_counter() - began)
        heavy = [name for name in ("pyomo", "highspy", "scipy") if f" {name}\n" in imports]
        row(f"gridhelm {' '.join(command)}: wall", seconds, f"imports {', '.join(heavy) or 'no solver'}")
    subprocess.run([sys.executable, "-m", "benchmarks.daemon"], check=True)


if __name__ == "__main__":
    parts = {
        "battery": battery,
        "peers": peers,
        "three": partial(networked, 1),
        "thirty": partial(networked, 10),
        "day-ahead": day_ahead,
        "daemon": daemon,
    }
    for part in sys.argv[1:] or parts:
        parts[part]()
