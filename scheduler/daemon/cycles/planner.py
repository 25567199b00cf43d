"""One cycle's slow work: read the series, keep the inputs, and have the worker solve."""

import logging
import time
from collections.abc import Callable, Mapping
from concurrent.futures import Future, ThreadPoolExecutor, wait
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Protocol

from gridhelm.adapters.sources.reader import SeriesReader
from gridhelm.adapters.state_store import Archive
from gridhelm.adapters.state_store.archive import without_access
from gridhelm.models.control.decision import Decision, Memory, Snapshot
from gridhelm.models.core.errors import PlanningError
from gridhelm.models.core.samples import Samples
from gridhelm.models.site import Site
from gridhelm.scheduler.containment import Containment
from gridhelm.scheduler.daemon.cycles.series_cache import SeriesCache
from gridhelm.scheduler.daemon.cycles.worker import START_LIMIT_S, SolverWorker
from gridhelm.scheduler.dispatch.alarm import Alarm

log = logging.getLogger(__name__)

WORTH_A_RESTART_S = 5
"""An outdated solve that has run this long is killed. A shorter one is likely to end before a new worker starts."""
_CLOSE_S = 2


@dataclass(frozen=True, eq=False)
class CycleRequest:
    reason: str
    snapshot: Snapshot
    """Without its series."""
    memory: Memory
    metered: Mapping[str, Samples]
    """What telemetry has lately said of the series."""


@dataclass(frozen=True, eq=False)
class CycleOutcome:
    snapshot: Snapshot
    result: Decision | str
    """A text says why there is no decision."""
    cycle: int | None = None
    """Its number in the archive."""
    problems: tuple[Alarm, ...] = ()
    figures: Mapping[str, float] = field(default_factory=dict)


class CycleSolver(Protocol):
    def decide(self, snapshot: Snapshot, memory: Memory) -> Decision: ...


class Planner:
    def __init__(self, site: Site, state_dir: Path, solver: CycleSolver, reader: SeriesReader | None = None) -> None:
        self._site, self._public_site, self._solver = site, without_access(site), solver
        self._archive, self._reader = Archive(state_dir), reader or SeriesReader(site)
        self._contained = Containment()
        self._cache: SeriesCache | None = None

    def run(self, request: CycleRequest) -> CycleOutcome:
        began, now = time.monotonic(), request.snapshot.now
        self._cache = cache = self._cache or self._restored_cache()
        series = cache.read(now, request.metered, patient=request.reason in ("start", "schedule", "command"))
        snapshot = replace(request.snapshot, series=series)
        cycle = None
        with self._contained("archiving a cycle's inputs"):
            cycle = self._archive.begin(self._public_site, snapshot, request.memory, cache.issued)
        fetched = time.monotonic()
        result: Decision | str
        try:
            result = self._solver.decide(snapshot, request.memory)
        except PlanningError as error:
            result = str(error)
        solved = time.monotonic()
        if cycle is not None:
            with self._contained("archiving a cycle's result"):
                self._archive.finish(cycle, result)
        problems = list(cache.problems)
        for name in result.estimated if isinstance(result, Decision) else ():
            problems.append(Alarm("series", name, "its source has no forecast for now, so it is estimated"))
        if trouble := self._archive.failure or self._archive.damage:
            problems.append(Alarm("archive", None, trouble))
            self._archive.damage = None
        timings = {"cycle_s": time.monotonic() - began, "fetch_s": fetched - began, "solve_s": solved - fetched}
        return CycleOutcome(snapshot, result, cycle, tuple(problems), timings | {"series_age_s": cache.age_s(now)})

    def close(self) -> None:
        self._archive.close()

    def _restored_cache(self) -> SeriesCache:
        with self._contained("restoring the series from the archive"):
            return SeriesCache(self._site, self._reader, self._archive.latest())
        return SeriesCache(self._site, self._reader, None)


class BackgroundPlanner:
    """Runs a `Planner` and its worker on a thread of their own, so that the control loop never waits."""

    def __init__(self, site: Site, state_dir: Path, reader: SeriesReader, wake: Callable[[], None]) -> None:
        self.worker = worker = SolverWorker(site)
        self._planner, self._wake = Planner(site, state_dir, worker, reader), wake
        self._thread = ThreadPoolExecutor(1, "planner")
        self._running: Future[CycleOutcome] | None = None
        self._began = time.monotonic()
        reading_s = (site.influx.timeout if site.influx else 10) * 2 * (len(site.needed_series) + 1)
        self._longest_s = 2 * START_LIMIT_S + reading_s + 2 * site.daemon.solve_limit
        self._prepare()

    @property
    def is_ready(self) -> bool:
        """A cycle would start at once, and so on the freshest telemetry."""
        return self._running is None and self._preparing.done()

    @property
    def is_stuck(self) -> bool:
        """Past every time limit that should have ended the cycle."""
        return not self.is_ready and time.monotonic() - self._began > self._longest_s

    def start(self, request: CycleRequest) -> None:
        self._began = time.monotonic()
        self._running = self._thread.submit(self._run, request)
        self._running.add_done_callback(lambda _: self._wake())
        self._prepare()

    def abandon(self) -> None:
        if self._running and self.worker.solving_s > WORTH_A_RESTART_S:
            self.worker.kill("it was given up, because its inputs had changed")

    def outcome(self) -> CycleOutcome | None:
        if self._running is None or not self._running.done():
            return None
        finished, self._running = self._running, None
        return finished.result()

    def close(self) -> None:
        self.worker.kill("the daemon is stopping", for_good=True)
        self._thread.submit(self.worker.reap)
        wait([self._thread.submit(self._planner.close)], _CLOSE_S)  # longer only if a source does not answer
        self._thread.shutdown(wait=False)

    def _prepare(self) -> None:
        # If this fails, the next cycle tries again and reports it.
        self._preparing = self._thread.submit(self.worker.prepare)
        self._preparing.add_done_callback(lambda _: self._wake())

    def _run(self, request: CycleRequest) -> CycleOutcome:
        try:
            return self._planner.run(request)
        except Exception as error:
            log.exception("the cycle failed")
            return CycleOutcome(request.snapshot, f"the cycle failed: {error!r}")
