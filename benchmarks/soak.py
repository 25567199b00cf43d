"""The daemon through many cycles with injected faults, beside a real broker and a real database.

    python -m benchmarks.soak [CYCLES]

The clock is simulated and moves five minutes at a time, also while the solver hangs. The devices share the daemon's
process, so its figures include theirs.

Resident memory moves by megabytes with what the allocator keeps in hand, and hides a slow leak for weeks. So the run
also counts what is in use: Python's blocks, and the bytes that glibc has given out. A leak of one object a cycle
shows in their growth, once the caches are full after some 2,500 cycles. The solver is spared in the run's second half,
so that one process lives through it.
"""

import ctypes
import gc
import logging
import math
import os
import random
import signal
import statistics
import sys
import tempfile
import time
from collections import Counter, defaultdict
from itertools import combinations
from pathlib import Path

import numpy as np
import psutil

from gridhelm.adapters.mqtt import session
from gridhelm.scheduler.daemon import Daemon, SimulatedClock
from tests.scheduler.daemon.reference import ROOT, Devices, at, make_site
from tests.servers import InfluxDB, Mosquitto, wait_for

STEP_S, STRIDE_S, VALID_FOR_S, DAY_S = 600, 300, 900, 86400
START = at("2026-10-05T00:00")  # so that a change of the clocks and a new month fall into the run
PARTS = 5
CYCLES_BETWEEN = {
    "malformed messages": 10,
    "override": 40,
    "silent battery": 100,
    "generator trip": 200,
    "solver crash": 400,
    "broker restart": 250,
    "database outage": 500,
    "solver hang": 1000,
    "clock set": 1000,
}


class Soak:
    def __init__(self, daemon, clock, link, broker, database):
        self.daemon, self.clock, self.link, self.broker, self.database = daemon, clock, link, broker, database
        self.devices, self.chance = Devices(daemon.site, START), random.Random(0)
        self.cycles, self.faults, self.mends = 0, Counter(), defaultdict(list)
        self.told_at, self.longest_gap_s, self.longest_turn_s = {}, 0, 0
        turn = daemon._turn

        def timed_turn():
            began = time.thread_time()
            turn()
            self.longest_turn_s = max(self.longest_turn_s, time.thread_time() - began)

        daemon._turn = timed_turn

    def stride(self, messages=(), *, waits_for_plan=True):
        daemon, link = self.daemon, self.link
        self.devices.advance(STRIDE_S)
        self.clock.advance(STRIDE_S)
        self.devices.demand_kw["load"] = demand_kw(self.clock.now()) + self.chance.uniform(-2, 2)
        messages = [*self.devices.reports(), *messages]
        heard, sent, received = daemon._broker.received + len(messages), daemon.setpoints_sent, link.inbox.count
        for topic, payload in messages:
            link.publish(topic, payload)
        if waits_for_plan:
            daemon.settle(heard)
        else:
            wait_for(lambda: daemon._broker.received >= heard)
            daemon._turn()
        assert link.wait(60, lambda: link.inbox.count - received >= daemon.setpoints_sent - sent)
        for message in link.receive():
            self.devices.tell(message.topic, message.payload)
            gap_s = self.clock.now() - self.told_at.get(message.topic, math.inf)
            self.longest_gap_s, self.told_at[message.topic] = max(self.longest_gap_s, gap_s), self.clock.now()

    def cycle(self, *, spares_solver):
        self.cycles += 1
        for mend in self.mends.pop(self.cycles, ()):
            mend()
        for fault, between in CYCLES_BETWEEN.items():
            if self.chance.random() < 1 / between and not (spares_solver and fault.startswith("solver")):
                self.faults[fault] += 1
                getattr(self, fault.replace(" ", "_"))()
        self.stride()
        while self.clock.now() % STEP_S:
            self.stride()

    def malformed_messages(self):
        topics = (f"{ROOT}/asset/battery/telemetry", f"{ROOT}/asset/{self.cycles}/override/set", f"{ROOT}/command")
        self.stride([(topic, self.chance.choice(["{", "[" * 9999, '{"soc_pct": NaN}'])) for topic in topics])

    def override(self):
        asset, power_kw = self.chance.choice([("battery", -50), ("battery", 20), ("diesel", 40)])
        self.stride([(f"{ROOT}/asset/{asset}/override/set", f'{{"power_kw": {power_kw}, "id": {self.cycles}}}')])

    def silent_battery(self):
        self.devices.silent.add("battery")
        self.mends[self.cycles + 6].append(self.devices.silent.clear)

    def generator_trip(self):
        self.stride([(f"{ROOT}/asset/diesel/override/set", "40")])
        self.stride()
        self.devices.stuck_kw["diesel"] = 0
        self.mends[self.cycles + 3].append(self.devices.stuck_kw.clear)

    def solver_crash(self):
        os.kill(self._freeze_a_solve(), signal.SIGKILL)

    def solver_hang(self):
        self._freeze_a_solve()
        for _ in range(10):
            self.stride(waits_for_plan=False)

    def _freeze_a_solve(self):
        planner = self.daemon._planner
        self.stride()
        wait_for(lambda: planner.is_ready, timeout=600)
        os.kill(pid := self.daemon.worker_pid, signal.SIGSTOP)
        self.stride([(f"{ROOT}/command", "replan")], waits_for_plan=False)
        wait_for(lambda: planner.worker.solving_s)
        return pid

    def broker_restart(self):
        links = (self.link, self.daemon._broker.control, self.daemon._broker.meters)
        self.broker.kill()
        wait_for(lambda: not any(link.connected for link in links))
        for _ in range(5):
            self.devices.advance(STRIDE_S)
            self.clock.advance(STRIDE_S)
            self.daemon.settle()
        self.broker.start()
        wait_for(lambda: all(link.connected for link in links))
        self.told_at = dict.fromkeys(self.told_at, self.clock.now())

    def database_outage(self):
        self.database.stop()
        self.mends[self.cycles + 24].append(self.database.start)

    def clock_set(self):
        step_s = self.chance.choice([-3600, 3600])
        self.clock.set(self.clock.now() + step_s)
        self.devices.now += step_s
        self.told_at = {topic: moment + step_s for topic, moment in self.told_at.items()}

    def usage(self):
        this, state_dir = psutil.Process(), self.daemon._state_dir
        wait_for(lambda: self.daemon._planner.is_ready, timeout=600)
        sys._clear_type_cache()  # it keeps up to 4,096 names alive
        gc.collect()
        sizes = (path.stat().st_size for path in state_dir.glob("*.sqlite*"))
        spooled = sum(entry.stat().st_size for entry in _entries(state_dir / "influx"))
        return {
            "daemon MB": this.memory_info().rss / 1e6,
            "heap in use MB": heap_in_use() / 1e6,
            "Python blocks": sys.getallocatedblocks(),
            "worker MB": psutil.Process(self.daemon.worker_pid).memory_info().rss / 1e6,
            "threads": this.num_threads(),
            "descriptors": this.num_fds(),
            "state MB": (sum(sizes) + spooled) / 1e6,
        }


class _HeapFigures(ctypes.Structure):
    """glibc's `struct mallinfo2`."""

    _fields_ = [
        ("_", ctypes.c_size_t * 4),
        ("mapped", ctypes.c_size_t),
        ("__", ctypes.c_size_t * 2),
        ("used", ctypes.c_size_t),
        ("___", ctypes.c_size_t * 2),
    ]


def heap_in_use():
    """In bytes. It holds NumPy's arrays, SQLite's caches, and Python's larger objects."""
    mallinfo2 = ctypes.CDLL(None).mallinfo2
    mallinfo2.restype = _HeapFigures
    figures = mallinfo2()
    return figures.used + figures.mapped


def growth(samples, cycles_between):
    """Per 1,000 cycles of the run's second half, by the median slope, which a spool in an outage does not move."""
    pairs = combinations(range(len(samples) // 2, len(samples)), 2)
    return 1000 * statistics.median((samples[b] - samples[a]) / (b - a) for a, b in pairs) / cycles_between


def _entries(folder):
    """The files that are still there when they are looked at."""
    for entry in os.scandir(folder) if folder.exists() else ():
        try:
            entry.stat()
        except FileNotFoundError:
            continue
        yield entry


def demand_kw(moment):
    return 25 + 10 * math.sin(2 * math.pi * moment / DAY_S)


def write_series(database, cycles):
    chance = random.Random(1)
    moments = range(START - 56 * DAY_S, START + 2 * cycles * STEP_S + 5 * DAY_S, 3600)
    prices = (0.3 + 0.15 * math.sin(4 * math.pi * moment / DAY_S) + chance.uniform(-0.05, 0.05) for moment in moments)
    database.write(f"series spot={price},load={demand_kw(t)} {t}" for t, price in zip(moments, prices, strict=True))


def main(cycles):
    logging.disable(logging.WARNING)
    with (
        tempfile.TemporaryDirectory() as scratch,
        Mosquitto(Path(scratch, "broker")) as broker,
        InfluxDB(Path(scratch, "database")) as database,
    ):
        write_series(database, cycles)
        site = make_site(
            {"grid": {"import_price": "spot"}, "load": {"demand": "load"}},
            series={
                name: {"unit": unit, "forecast": {"measurement": "series", "field": name}}
                for name, unit in (("spot", "EUR/kWh"), ("load", "kW"))
            },
            schedule={"step": f"{STEP_S}s", "horizon": "2h"},
            control={"scenarios": 3},
            daemon={"solve_limit": "20s", "stale_after": "11min", "follow_within": "11min"},
            influx=database.settings,
            mqtt={"port": broker.port, "repeat": f"{STRIDE_S}s", "valid_for": f"{VALID_FOR_S}s"},
        )
        clock = SimulatedClock(START)
        with (
            Daemon(site, Path(scratch, "state"), clock) as daemon,
            session(site.mqtt, [f"{ROOT}/asset/+/setpoint"], 60) as link,
        ):
            daemon.connect()
            soak, every = Soak(daemon, clock, link, broker, database), max(cycles // 100, 1)
            # In an array, as a growing list of figures would itself look like a leak.
            samples = np.zeros(cycles // every, [(key, float) for key in soak.usage()])
            for part in range(1, PARTS + 1):
                most = Counter()
                while soak.cycles < cycles * part // PARTS:
                    soak.cycle(spares_solver=soak.cycles >= cycles // 2)
                    if soak.cycles % every == 0:
                        usage = soak.usage()
                        samples[soak.cycles // every - 1] = tuple(usage.values())
                        most |= Counter(usage)
                    if soak.cycles % 250 == 0:
                        print(f"{soak.cycles} of {cycles}", file=sys.stderr)
                figures = ", ".join(f"{key} {round(value, 2):g}" for key, value in most.items())
                print(f"to cycle {soak.cycles}, at most: {figures}", flush=True)
            for key in ("daemon MB", "heap in use MB", "Python blocks", "worker MB"):
                print(f"growth of {key} per 1,000 cycles, in the second half: {growth(samples[key], every):+.2f}")
            print(f"faults: {dict(soak.faults)}")
            print(f"simulated days: {(clock.now() - START) / DAY_S:.1f}; state at the end: {daemon.status['state']}")
            print(f"longest gap in a device's setpoints: {soak.longest_gap_s:g} s, of {VALID_FOR_S} s allowed")
            print(f"longest turn of the control loop: {1000 * soak.longest_turn_s:.0f} ms of CPU")
    return soak.longest_gap_s <= VALID_FOR_S


if __name__ == "__main__":
    sys.exit(not main(int(sys.argv[1]) if len(sys.argv) > 1 else 10_000))
