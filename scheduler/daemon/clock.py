"""The daemon's clock: the machine's, or one that a simulation moves."""

import time
from collections.abc import Callable
from datetime import UTC
from typing import Protocol

from apscheduler.schedulers.background import BackgroundScheduler

from gridhelm.scheduler.daemon.cycles.timetable import Timetable

Cancel = Callable[[], None]


class Clock(Protocol):
    def read(self) -> tuple[float, float]:
        """Seconds since the epoch, and seconds on a clock that is never set."""

    def start_timer(self, timetable: Timetable, callback: Callable[[], None]) -> Cancel:
        """Calls back at each of the timetable's moments, from any thread."""


class SystemClock:
    def read(self) -> tuple[float, float]:
        return time.time(), time.monotonic()

    def start_timer(self, timetable: Timetable, callback: Callable[[], None]) -> Cancel:
        scheduler = BackgroundScheduler(timezone=UTC)
        # By default APScheduler drops a run that is a second late.
        scheduler.add_job(callback, timetable, misfire_grace_time=None, coalesce=True)
        scheduler.start()
        return lambda: scheduler.shutdown(wait=False)


class SimulatedClock:
    """Stands still until it is advanced. With `Daemon.settle`, a simulation runs as fast as the machine allows."""

    def __init__(self, start: float) -> None:
        self._reading = start, 0.0
        self._timers: dict[Timetable, Callable[[], None]] = {}

    def read(self) -> tuple[float, float]:
        return self._reading

    def now(self) -> float:
        return self._reading[0]

    def advance(self, seconds: float) -> None:
        before, steady = self._reading
        self._reading = before + seconds, steady + seconds
        for timetable, callback in list(self._timers.items()):
            if timetable.after(before) <= before + seconds:
                callback()

    def set(self, moment: float) -> None:
        """Steps the wall clock, as a time server may. No time passes."""
        self._reading = moment, self._reading[1]

    def start_timer(self, timetable: Timetable, callback: Callable[[], None]) -> Cancel:
        self._timers[timetable] = callback
        return lambda: self._timers.__delitem__(timetable)
