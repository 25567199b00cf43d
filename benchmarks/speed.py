"""The speed of a cycle, beside EMHASS, PyPSA and bare HiGHS. Run it on a quiet machine.

python -m benchmarks.speed [battery] [microgrids] [daemon]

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
from dataclasses import replace
from multiprocessing import get_context
from pathlib import Path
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
from gridhelm.models.optimisation.stacking import stack
from gridhelm.models.optimisation.template import Template
from gridhelm.scheduler.backtest import run_backtest
from gridhelm.scheduler.backtest.record import RecordedSeries
from gridhelm.scheduler.planning.controller import Controller

ROOT = Path(__file__).parents[1]
PEERS = {"emhass": "emhass==0.18.7", "pypsa": "pypsa==1.4.0"}
SAME_COST = 1e-3


class EnoughError(Exception):
    pass


def cycles(site, series, start, policy, count):
    """The seconds, snapshot and decision of each cycle of a closed loop, with the reasons that the daemon publishes."""
    made, controller = [], Controller(site, policy)
    decide = controller.decide

    def timed(_, snapshot, memory):
        began = time.perf_counter()
        decision = decide(snapshot, memory)
        made.append((time.perf_counter() - began, snapshot, decision))
        if len(made) > count:
            raise EnoughError
        return decision

    with patch.object(Controller, "decide", timed):
        try:
            run_backtest(site, series, start, start + 5 * DAY, policy)
        except EnoughError:
            return made[1:]  # the first builds the models and commits
    raise AssertionError("the series ran out")


def row(label, seconds, note=""):
    median, slow = 1000 * np.median(seconds), 1000 * np.percentile(seconds, 99)
    print(f"{label:58}{median:9.1f} ms median {slow:9.1f} ms p99   {len(seconds):4} runs  {note}", flush=True)
    return median


def our_row(label, made):
    last = made[-1][2]
    size = f"{len(last.plan.timeline)} steps × {last.figures['scenarios']} scenarios"
    return row(label, [seconds for seconds, _, _ in made], size)


def ratio(label, value, target):
    print(f"  {label}: {value:.2f} (target: {target})", flush=True)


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


def battery():
    certain, uncertain = (cycles(*one_battery("15min"), policy, 200) for policy in ("deterministic", "stochastic"))
    ours = our_row("One battery, deterministic", certain)
    ours_stochastic = our_row("One battery, stochastic", uncertain)
    our_row("One battery, stochastic, default day-ahead step", cycles(*one_battery("1h"), "stochastic", 200))
    medians = {}
    for name, made in (("emhass", certain[::4]), ("pypsa", certain[::20])):
        seconds, costs, memory = peer(name, cases_of(made))
        apart = np.abs(costs - [decision.plan.cost for _, _, decision in made]).max()
        medians[name] = row(f"{PEERS[name]}, deterministic", seconds, f"{memory}; costs within {apart:.1e} EUR of ours")
        if apart > SAME_COST * max(np.abs(costs).max(), 1):
            raise SystemExit(f"{name} found another optimum, so its time says nothing")
    seconds, _, memory = peer("pypsa", cases_of(uncertain[::20]), scenarios=5)
    theirs_stochastic = row(f"{PEERS['pypsa']}, 5 scenarios", seconds, memory)
    ratio("EMHASS / our deterministic cycle", medians["emhass"] / ours, "10 or more")
    ratio("EMHASS / our stochastic cycle", medians["emhass"] / ours_stochastic, "2 or more")
    ratio("PyPSA with 5 scenarios / our stochastic cycle", theirs_stochastic / ours_stochastic, "15 or more")


def cold_highs_seconds():
    """The corrective programs of 5 scenarios × 96 steps, each handed whole to a new HiGHS with its defaults."""
    problems, solve = [], Solver.solve

    def noted(solver, problem, *arguments, **keywords):
        problems.append(problem)
        return solve(solver, problem, *arguments, **keywords)

    with patch.object(Solver, "solve", noted):
        cycles(*microgrids(1, "15min"), "stochastic", 10)
    seconds = []
    for problem in (problem for problem in problems if (problem.scenario_count, len(problem.timeline)) == (5, 96)):
        template = Template(problem)
        stacked, highs = stack(problem, template, template.numbers(problem)), Engine()
        upper = np.where(stacked.spread(template.is_slack), 0, stacked.program.upper)
        highs.load(replace(stacked.program, upper=upper), integers=False)
        began = time.perf_counter()
        highs.run()
        seconds.append(time.perf_counter() - began)
        assert highs.getModelStatus() == Status.kOptimal
    return seconds


def microgrid_cycles(copies, count):
    """In a process of its own, so that its memory is its own."""
    made = cycles(*microgrids(copies), "stochastic", count)
    median = our_row(f"{3 * copies} microgrids, stochastic", made)
    return median, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024


def networked():
    measured = []
    for copies, count in ((1, 200), (10, 30)):
        with ProcessPoolExecutor(1, get_context("spawn")) as pool:
            measured.append(pool.submit(microgrid_cycles, copies, count).result())
    (three, three_mb), (thirty, thirty_mb) = measured
    cold = row("Cold HiGHS, 3 microgrids, 5 scenarios × 96 steps", cold_highs_seconds())
    ratio("Our cycle / cold HiGHS", three / cold, "2 or less")
    ratio("Time, thirty / three", thirty / three, "15 or less")
    ratio(f"Peak memory, thirty / three ({thirty_mb:.0f} / {three_mb:.0f} MB)", thirty_mb / three_mb, "10 or less")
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
        row(f"gridhelm {' '.join(command)}", seconds, f"imports {', '.join(heavy) or 'no solver'}")
    subprocess.run([sys.executable, "-m", "benchmarks.daemon"], check=True)


if __name__ == "__main__":
    parts = {"battery": battery, "microgrids": networked, "daemon": daemon}
    for part in sys.argv[1:] or parts:
        parts[part]()
