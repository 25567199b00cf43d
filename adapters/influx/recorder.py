"""Writes what the daemon plans, orders and sees to InfluxDB, without ever holding it up."""

import logging
import threading
import time
from collections.abc import Callable, Mapping
from pathlib import Path

from gridhelm.adapters.influx.client import Client, InfluxError, PointsRefused
from gridhelm.adapters.influx.feed_points import FEED_MEASUREMENT, feed_points
from gridhelm.adapters.influx.plans import PlanPoints
from gridhelm.adapters.influx.spool import Spool
from gridhelm.adapters.influx.syntax import NANOSECONDS, FieldValue, line, series_key
from gridhelm.models.core.issues import Issue
from gridhelm.models.core.plan import Plan
from gridhelm.models.core.setpoints import Setpoint
from gridhelm.models.core.state import Reading
from gridhelm.models.site import Site

log = logging.getLogger(__name__)

FLUSH_S = 1.0
LONGEST_RETRY_S = 15.0
CLOSE_S = 3.0
LOSS_REPORTED_S = 900.0
MOST_QUEUED_POINTS = 50_000
MOST_QUEUED_PLANS = 200


class Recorder:
    """Callers only queue. One thread moves the queue to a spool on disk, and the spool to the server.

    Without an `influx` section in the site file, it does nothing.
    """

    def __init__(self, site: Site, buffer_dir: Path, *, flush_s: float = FLUSH_S) -> None:
        self._site, self._flush_s = site, flush_s
        self._spool = Spool(buffer_dir)
        self._plan_points = PlanPoints(site, buffer_dir / "plans.json")
        self._queue_lock, self._spooling_lock = threading.Lock(), threading.Lock()
        self._points: dict[tuple[str, int], dict[str, FieldValue]] = {}
        self._plans: list[tuple[Plan, str, float]] = []
        self._last_event_ns = 0
        self._outage: str | None = None
        self._loss: tuple[float, str] | None = None
        self._closing = threading.Event()
        self._is_closed = False
        self._thread = None
        if site.influx:
            self._thread = threading.Thread(target=self._run, args=[Client(site.influx)], name="recorder", daemon=True)
            self._thread.start()

    def plan(self, plan: Plan, stage: str, now: float) -> None:
        """`stage` is `day_ahead` or `corrective`."""
        with self._queue_lock:
            if self._thread:
                self._plans.append((plan, stage, now))
                del self._plans[:-MOST_QUEUED_PLANS]

    def setpoints(self, setpoints: Mapping[str, Setpoint], now: float) -> None:
        for asset, setpoint in setpoints.items():
            self._queue("gridhelm_setpoint", asset, int(now) * NANOSECONDS, setpoint.model_dump(exclude={"band"}))

    def telemetry(self, asset: str, reading: Reading, moment: float) -> None:
        """Readings within one second become one point."""
        self._queue("gridhelm_telemetry", asset, int(moment) * NANOSECONDS, reading.model_dump(exclude_none=True))

    def cycle(self, now: float, status: str, fields: Mapping[str, FieldValue]) -> None:
        # Alerts need a number.
        figures = {**fields, "status": status, "degraded": status == "degraded"}
        self._queue("gridhelm_cycle", None, int(now) * NANOSECONDS, figures)

    def demand(self, grid: str, charge: str, now: float, fields: Mapping[str, FieldValue]) -> None:
        self._queue("gridhelm_demand", grid, round(now * 1000) * (NANOSECONDS // 1000), fields, charge=charge)

    def event(self, now: float, kind: str, text: str, asset: str | None = None) -> None:
        with self._queue_lock:
            # Points at one time merge, so the events of one second are counted off in nanoseconds.
            is_same_second = self._last_event_ns // NANOSECONDS == int(now)
            self._last_event_ns = nanoseconds = self._last_event_ns + 1 if is_same_second else round(now * NANOSECONDS)
        self._queue("gridhelm_event", asset, nanoseconds, {"kind": kind, "text": text})

    def feed(self, series: str, side: str, feed: str, issue: Issue) -> None:
        for nanoseconds, fields in feed_points(issue) if self._thread else ():
            self._queue(FEED_MEASUREMENT, None, nanoseconds, fields, series=series, side=side, feed=feed)

    def feed_health(self, series: str, side: str, now: float, fields: Mapping[str, FieldValue]) -> None:
        self._queue("gridhelm_feed_health", None, int(now) * NANOSECONDS, fields, series=series, side=side)

    @property
    def problem(self) -> str | None:
        """A sentence for the operator, while points are held up or shortly after some were lost."""
        loss, outage = self._loss, self._outage
        if outage and self._spool.disk_error:
            outage += f" Points wait in memory, as the disk refuses them: {self._spool.disk_error}."
        recent_loss = loss[1] if loss and time.monotonic() - loss[0] < LOSS_REPORTED_S else None
        return " ".join(filter(None, [outage, recent_loss])) or None

    def close(self) -> None:
        """Takes a few seconds at most. What the server has not taken by then waits on disk for the next start."""
        if self._thread:
            self._closing.set()
            self._thread.join(CLOSE_S)
            self._is_closed = True  # a thread that is still waiting for the server leaves the spool to our successor
            self._guarded(self._spool_queue)

    def _queue(
        self, measurement: str, asset: str | None, nanoseconds: int, fields: Mapping[str, FieldValue], **tags: str
    ) -> None:
        if not self._thread:
            return
        place = series_key(measurement, {"site": self._site.name, "asset": asset, **tags}), nanoseconds
        with self._queue_lock:
            if len(self._points) < MOST_QUEUED_POINTS:
                self._points.setdefault(place, {}).update(fields)
                return
        self._note_loss("Points came faster than they could be stored, and some were dropped.")

    def _run(self, client: Client) -> None:
        delay, next_try = self._flush_s, 0.0
        is_last = False
        while not is_last:
            is_last = self._closing.wait(self._flush_s)
            self._guarded(self._spool_queue)
            if is_last or time.monotonic() >= next_try:
                self._guarded(lambda: self._send(client))
                delay = min(2 * delay, LONGEST_RETRY_S) if self._outage else 0.5 * self._flush_s
                next_try = time.monotonic() + delay
        client.close()

    def _guarded(self, work: Callable[[], None]) -> None:
        try:
            work()
        except Exception as error:
            log.exception("recording failed")
            self._note_loss(f"Some points could not be recorded ({type(error).__name__}).")

    def _spool_queue(self) -> None:
        with self._spooling_lock:
            with self._queue_lock:
                points, plans, self._points, self._plans = self._points, self._plans, {}, []
            self._add([line(key, fields, nanoseconds) for (key, nanoseconds), fields in points.items()])
            for plan in plans:
                self._add(self._plan_points.lines(*plan))

    def _add(self, lines: list[str]) -> None:
        losses = self._spool.losses
        if lines := list(filter(None, lines)):
            self._spool.add(lines)
        if self._spool.losses > losses:
            self._note_loss("The buffer of points for InfluxDB is full, and the oldest were dropped.")

    def _send(self, client: Client) -> None:
        """Stops in time to spool what has come in meanwhile."""
        deadline = time.monotonic() + CLOSE_S / 2
        while not self._is_closed and time.monotonic() < deadline and (oldest := self._spool.oldest()):
            segment, lines = oldest
            try:
                client.write(lines)
            except PointsRefused as error:
                self._note_loss(str(error))
            except InfluxError as error:
                if not self._outage:
                    log.warning("points are being buffered: %s", error)
                self._outage = str(error)
                return
            self._spool.remove(segment)
            if self._outage:
                log.info("InfluxDB takes points again")
                self._outage = None

    def _note_loss(self, text: str) -> None:
        if not self._loss or time.monotonic() - self._loss[0] > 60:
            log.warning("%s", text)
            self._loss = time.monotonic(), text
