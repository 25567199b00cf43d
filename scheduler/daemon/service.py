"""The shell around the control loop: the broker, the timers, the planner, systemd, and reloading."""

import logging
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack
from pathlib import Path
from types import TracebackType
from typing import Any, Self

from gridhelm.adapters.influx import Recorder
from gridhelm.adapters.state_store import lock_directory
from gridhelm.adapters.systemd import Notifier
from gridhelm.models.control.decision import Decision
from gridhelm.models.core.errors import InputError, ServiceError
from gridhelm.models.core.setpoints import Setpoint
from gridhelm.models.site import Site
from gridhelm.scheduler.daemon.broker import Broker
from gridhelm.scheduler.daemon.clock import Clock, SystemClock
from gridhelm.scheduler.daemon.control_loop import ControlLoop
from gridhelm.scheduler.daemon.cycles.planner import BackgroundPlanner
from gridhelm.scheduler.daemon.cycles.timetable import Timetable
from gridhelm.scheduler.daemon.feeds import FeedPoller
from gridhelm.scheduler.daemon.persistence import Checkpoint
from gridhelm.scheduler.dispatch.alarm import Alarm

log = logging.getLogger(__name__)

LONGEST_WAIT_S = 0.25
SHORTEST_TURN_S = 0.05
"""The time that is left between turns, however many messages come."""
CLOCK_STEP_S = 2
"""The wall clock counts as set when it has moved this much against the steady one."""


class Daemon:
    """Enter it, and then either `run` it in real time, or advance a `SimulatedClock` and let it `settle`.

    Leaving it releases the devices.
    """

    def __init__(self, site: Site, state_dir: Path, clock: Clock | None = None, *, paused: bool = False) -> None:
        self.site, self._state_dir, self._clock = site, state_dir, clock or SystemClock()
        self._starts_paused = paused
        self._wake, self._cycle_due = threading.Event(), threading.Event()
        self._notifier = Notifier()
        self._is_stopping = False
        self._next_site: Callable[[], Site] | None = None
        self._loading: Future[Site] | None = None
        self._refused_site: str | None = None
        self._lasting, self._for_site = ExitStack(), ExitStack()
        self._is_releasing = True

    def __enter__(self) -> Self:
        with ExitStack() as stack:
            stack.enter_context(lock_directory(self._state_dir))
            self._loader = stack.enter_context(ThreadPoolExecutor(1, "loader"))
            self._broker = Broker(self.site, self._wake)
            stack.callback(lambda: self._broker.close())
            self._open(paused=self._starts_paused)
            self._broker.start()
            self._lasting = stack.pop_all()
        self._loop.events.event(self._loop.now, "start", f"'{self.site.name}', with its state in {self._state_dir}")
        return self

    def __exit__(self, kind: object, error: BaseException | None, trace: TracebackType | None) -> None:
        self._notifier.stopping()
        reason = "it failed" if isinstance(error, Exception) else "it was stopped"
        with self._lasting:
            self._lasting.callback(self._broker.say_offline, reason)
            self._loop.events.event(self._loop.now, "stop", f"{reason}, and releases the devices")
            self._for_site.close()

    @property
    def status(self) -> dict[str, Any]:
        return self._loop.reporter.status

    @property
    def decision(self) -> Decision | None:
        return self._loop.decision

    @property
    def setpoints(self) -> dict[str, Setpoint]:
        return self._loop.dispatcher.setpoints

    @property
    def setpoints_sent(self) -> int:
        return self._loop.publisher.setpoints_sent

    @property
    def worker_pid(self) -> int | None:
        return self._planner.worker.pid

    def stop(self) -> None:
        """Ends `run`. Safe in a signal handler, as is `reload`."""
        self._is_stopping = True

    def reload(self, load: Callable[[], Site]) -> None:
        """Goes on with the site that `load` gives, or with the present one if it raises an InputError."""
        self._next_site = load

    def run(self) -> None:
        self._notifier.ready()
        watchdog_s, fed_at, shown = self._notifier.watchdog_interval_s, -float("inf"), None
        while not self._is_stopping:
            self._wake.clear()
            self._turn()
            # The watchdog is fed by a loop that turns, and only while cycles come to an end.
            if watchdog_s and time.monotonic() - fed_at >= watchdog_s / 2 and not self._planner.is_stuck:
                fed_at = time.monotonic()
                self._notifier.watchdog()
            if shown is not self.status:
                shown = self.status
                words = [shown["state"], "paused" * shown["paused"], *(each["message"] for each in shown["problems"])]
                self._notifier.status("; ".join(filter(None, words)))
            time.sleep(SHORTEST_TURN_S)
            self._wake.wait(LONGEST_WAIT_S)

    def connect(self, timeout_s: float = 60) -> None:
        """Waits until the daemon has subscribed, or has failed to."""
        if not self._broker.control.wait(timeout_s, lambda: self._broker.has_tried):
            raise ServiceError("the broker does not answer")

    def settle(self, received: int = 0, timeout_s: float = 600) -> None:
        """Does all that is due at the clock's present time, once so many messages have come since the start."""
        self.connect()
        if not self._broker.control.wait(timeout_s, lambda: self._broker.received >= received):
            raise ServiceError(f"only {self._broker.received} of {received} messages have reached the daemon")
        while True:
            self._wake.clear()
            self._turn()
            if not (self._loop.cycles.is_busy(self._loop.now) or self._loading or self._feeds.is_busy):
                break
            self._wake.wait(LONGEST_WAIT_S)
        self._broker.control.flush(timeout_s)

    def _open(self, checkpoint: Checkpoint | None = None, *, paused: bool = False) -> None:
        site, (now, steady) = self.site, self._clock.read()
        with ExitStack() as stack:
            recorder = Recorder(site, self._state_dir / "influx")
            stack.callback(recorder.close)
            self._feeds = FeedPoller(site, self._state_dir, recorder, self._wake.set)
            stack.callback(self._feeds.close)
            self._planner = BackgroundPlanner(site, self._state_dir, self._feeds.reader, self._wake.set)
            stack.callback(self._planner.close)
            loop = ControlLoop(site, self._state_dir, self._broker.control, recorder, now, checkpoint, paused=paused)
            self._loop = loop
            stack.callback(lambda: loop.close(self._now(), release=self._is_releasing))
            self._cancel_timer = self._clock.start_timer(Timetable(site), self._on_timer)
            stack.callback(lambda: self._cancel_timer())
            self._for_site = stack.pop_all()
        self._clock_offset, self._is_releasing = now - steady, True
        self._connection: int | None = None

    def _on_timer(self) -> None:
        self._cycle_due.set()
        self._wake.set()

    def _now(self) -> float:
        now, steady = self._clock.read()
        step_s, self._clock_offset = now - steady - self._clock_offset, now - steady
        if abs(step_s) >= CLOCK_STEP_S:
            self._loop.shift_clock(step_s)
            # APScheduler would sleep on towards a time that has lost its meaning.
            self._cancel_timer()
            self._cancel_timer = self._clock.start_timer(Timetable(self.site), self._on_timer)
        return now

    def _turn(self) -> None:
        self._follow_reload()
        loop, broker, planner = self._loop, self._broker, self._planner
        if self._cycle_due.is_set():
            self._cycle_due.clear()
            loop.cycles.request("schedule")
        now = self._now()
        if (connection := broker.connection) != self._connection:
            self._connection = connection
            if connection is None:
                loop.disconnected()
            else:
                loop.connected(now)
        is_starting = self._feeds.is_starting
        if self._feeds.poll(now):
            loop.cycles.request("feed")
        loop.reporter.feeds = self._feeds.status
        loop.turn(now, broker.meters.receive(), broker.control.receive(), planner.outcome(), self._problems())
        if loop.cycles.outdated:
            planner.abandon()
        if planner.is_ready and not is_starting and (request := loop.request()):
            planner.start(request)

    def _problems(self) -> Iterator[Alarm]:
        if trouble := self._broker.problem:
            yield Alarm("broker", None, trouble)
        yield from self._feeds.problems()
        if self._refused_site:
            yield Alarm(
                "site_file", None, f"the site file was not reloaded, and the old one stays: {self._refused_site}"
            )

    def _follow_reload(self) -> None:
        if self._next_site and not self._loading:
            load, self._next_site = self._next_site, None
            self._notifier.reloading()
            self._loading = self._loader.submit(load)
            self._loading.add_done_callback(lambda _: self._wake.set())
        if not (self._loading and self._loading.done()):
            return
        loaded, self._loading = self._loading, None
        try:
            site = loaded.result()
            if site.name != self.site.name:
                raise InputError(f"the name has changed to '{site.name}', which takes a restart.")
            broker = self._broker if self._broker.fits(site) else Broker(site, self._wake)
        except Exception as error:
            if not isinstance(error, InputError):
                log.exception("the site file could not be read")
            self._refused_site = str(error)
        else:
            self._change_to(site, broker)
        self._notifier.ready()

    def _change_to(self, site: Site, broker: Broker) -> None:
        """The new control loop starts from what the old one would save, and the leases run on."""
        self._is_releasing = is_moving = not self._broker.is_seen_by_devices_of(site)
        self._for_site.close()
        if is_moving:
            self._broker.say_offline("it has moved to another broker or prefix")
        if broker is not self._broker:
            self._broker.close()
            self._broker = broker
            broker.start()
        self.site, self._refused_site = site, None
        self._open(self._loop.checkpoint())
        self._loop.events.event(self._loop.now, "reload", "the site file was read again")
