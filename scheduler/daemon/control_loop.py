"""One turn of the daemon: receive, dispatch, save, and only then publish. It is given the time and never waits."""

import math
from collections.abc import Iterable, Mapping
from pathlib import Path

from gridhelm.adapters.influx import Recorder
from gridhelm.adapters.mqtt import Message
from gridhelm.adapters.mqtt.home_assistant import BIRTH
from gridhelm.models.control.decision import Decision, Memory, Snapshot
from gridhelm.models.core.spec import MINUTE, format_duration
from gridhelm.models.site import Site
from gridhelm.scheduler.containment import Containment
from gridhelm.scheduler.daemon.cycles.metering import SeriesMeter
from gridhelm.scheduler.daemon.cycles.planner import CycleOutcome, CycleRequest
from gridhelm.scheduler.daemon.cycles.queue import CycleQueue
from gridhelm.scheduler.daemon.cycles.timetable import next_day_ahead
from gridhelm.scheduler.daemon.orders.handler import OrderHandler
from gridhelm.scheduler.daemon.peaks.tracker import PeakTracker
from gridhelm.scheduler.daemon.persistence import (
    Checkpoint,
    Persistence,
    SavedPlan,
    SavedState,
    asset_types,
    site_digest,
)
from gridhelm.scheduler.daemon.publisher import MessageSink, Publisher
from gridhelm.scheduler.daemon.receiver import Receiver
from gridhelm.scheduler.daemon.status.daily_cost import DailyCost
from gridhelm.scheduler.daemon.status.reporting import OperatingState, Reporter
from gridhelm.scheduler.dispatch.alarm import Alarm
from gridhelm.scheduler.dispatch.dispatcher import Dispatcher
from gridhelm.scheduler.dispatch.leases import SAVE_S, Lease
from gridhelm.scheduler.dispatch.plan_follower import GRACE_S, ActivePlan
from gridhelm.scheduler.dispatch.process_image import ProcessImage
from gridhelm.scheduler.dispatch.replanning import Replanning

UNSURE_OF_DELIVERY_S = 20
"""A dead connection is noticed within this."""


class ControlLoop:
    def __init__(
        self,
        site: Site,
        state_dir: Path,
        sink: MessageSink,
        recorder: Recorder,
        now: float,
        checkpoint: Checkpoint | None = None,
        *,
        paused: bool = False,
    ) -> None:
        self._site, self._design, self._recorder, self._contained = site, site_digest(site), recorder, Containment()
        self._persistence = Persistence(state_dir)
        found, saved_plan = checkpoint or self._persistence.load()
        saved = (found or SavedState(site=site.name, at=now)).fitted_to(site, now)
        self.dispatcher = Dispatcher(site, saved, max(now, saved.at))
        self._estimator, monitor = self.dispatcher.monitor.estimator, self.dispatcher.monitor
        self._receiver, self.publisher = Receiver(site, monitor.telemetry), Publisher(site, sink)
        self.cycles, self._replanning, self._series_meter = CycleQueue(), Replanning(site), SeriesMeter(site)
        self.reporter = Reporter(site, self.publisher, recorder, self._persistence, self.dispatcher, self._contained)
        self.events = self.reporter.events
        self.peaks = PeakTracker(site, saved.tallies, self._estimator, recorder, self.events)
        self._orders = OrderHandler(site, saved.orders, saved.paused or paused, monitor, self.peaks, self.events)
        self._daily_cost = DailyCost(site, saved.totals, self._estimator.states, self.now)
        self._day_ahead_at = saved.day_ahead_at or math.inf
        self._is_connected = self._is_plan_new = False
        self._saved_at, self._saved_essentials = -math.inf, object()
        self._plan: SavedPlan | None = None
        self.decision: Decision | None = None
        if saved_plan and saved_plan.design == self._design:
            self._follow(saved_plan)
            self._publish_plan()
        if saved.at > now:
            self.shift_clock(now - saved.at)
        if self._persistence.was_damaged:
            self._estimator.assume_just_switched()
        self._orders.review(now, site_is_new=True)

    @property
    def now(self) -> float:
        return self.dispatcher.now

    def connected(self, now: float) -> None:
        self.disconnected()
        self._is_connected, self.dispatcher.monitor.listening_since = True, now
        self.dispatcher.leases.resend_all()
        self.publisher.resend_retained()

    def disconnected(self) -> None:
        if self._is_connected:
            self.dispatcher.leases.shorten(UNSURE_OF_DELIVERY_S)
        self._is_connected = False

    def shift_clock(self, seconds: float) -> None:
        """The wall clock was set. Durations are kept, and operators' orders stay where they are on the clock."""
        self._settle_daily_cost()
        self.dispatcher.shift_clock(seconds)
        self._series_meter.forget()
        self._daily_cost = DailyCost(self._site, self._daily_cost.totals, self._estimator.states, self.now)
        self._saved_at = -math.inf
        self.cycles.request("clock", outdates=True)
        way = "forward" if seconds > 0 else "back"
        self.events.event(self.now, "clock", f"the clock was set {way} by {format_duration(round(abs(seconds)))}")

    def turn(
        self,
        now: float,
        telemetry: Iterable[Message] = (),
        orders: Iterable[Message] = (),
        outcome: CycleOutcome | None = None,
        problems: Iterable[Alarm] = (),
    ) -> None:
        """`problems` are those that only the service can see."""
        dispatcher, is_new_minute = self.dispatcher, now // MINUTE > self.now // MINUTE
        now = self._advance(now)
        self._receive(telemetry, orders)
        image, overrides = dispatcher.scan(), self._orders.book.active_overrides(now)
        self._request_cycles(image)
        if outcome:
            self._finish_cycle(outcome)
        due = dispatcher.dispatch(image, overrides, sends=self._is_sending)
        if any(lease.changed_at == now for lease in due.values()):
            self._replanning.accept(image := dispatcher.image(), overrides)
        self._send(due)
        if is_new_minute:
            self._settle_daily_cost()
            self._publish_orders()
            with self._contained("recording the peaks"):
                self.peaks.record(now)
        with self._contained("reporting"):
            self.reporter.report(
                self._operating_state(), [*problems, *self._receiver.problems(image), *self.peaks.problems()]
            )

    def request(self) -> CycleRequest | None:
        """The inputs of a cycle, if one is to start now."""
        if not (reason := self.cycles.start(self.now)):
            return None
        now, book, states = self.now, self._orders.book, self._replanning.begin_cycle(self.dispatcher.image())
        stuck = self.dispatcher.monitor.supervisor.stuck_overrides(now, but=book.active_overrides(now))
        overrides, is_due = (*book.orders.overrides, *stuck), now >= self._day_ahead_at
        snapshot = Snapshot(int(now), {}, states, overrides, book.orders.outages, is_due)
        memory = self._plan.memory if self._plan and self._plan.plan.timeline.start <= now else Memory()
        return CycleRequest(reason, snapshot, memory, self._series_meter.samples())

    def checkpoint(self) -> Checkpoint:
        """For a successor, which then does not depend on the disk."""
        return self._saved(), self._plan

    def close(self, now: float, *, release: bool) -> None:
        """Without `release`, a successor takes over at once."""
        try:
            self._advance(now)
            self._settle_daily_cost()
            if release and self._is_sending:
                self._send(self.dispatcher.release())
                self.reporter.note(self._operating_state())
            self._save(spare=True)
        finally:
            self.peaks.close()
            self._persistence.close()

    @property
    def _is_sending(self) -> bool:
        return self._is_connected and not self._orders.paused

    def _advance(self, now: float) -> float:
        now = max(now, self.now)
        with self._contained("adding up today's flows"):
            self._daily_cost.add(self._estimator.flows, now - self.now)
        self._replanning.deviation.advance(now - self.now)
        self._series_meter.advance(self.now, now)
        self.dispatcher.advance(now)
        self._day_ahead_at = min(self._day_ahead_at, next_day_ahead(self._site, now))
        return now

    def _receive(self, telemetry: Iterable[Message], orders: Iterable[Message]) -> None:
        handler, before, peaks_revision = self._orders, self._orders.book.orders, self.peaks.revision
        for message in telemetry:
            with self.events.handling(message.topic, self.now):
                if message == BIRTH:
                    self.publisher.announce(self.now)
                for accepted in self._receiver.receive(message, self.now):
                    self._recorder.telemetry(*accepted)
        for message in orders:
            with self.events.handling(message.topic, self.now):
                handler.receive(message, self.now, self.dispatcher.follower.plan)
        handler.review(self.now)
        with self._contained("rebuilding the peaks"):
            self.peaks.follow_rebuild(self.now)
        if self.peaks.revision != peaks_revision:
            self.cycles.request("peak", outdates=True)
        if handler.book.orders.model_copy(update={"seen": before.seen}) != before:
            self.cycles.request("order", outdates=True)
        if handler.wants_plan:
            handler.wants_plan = False
            self.cycles.request("command")

    def _request_cycles(self, image: ProcessImage) -> None:
        cycles, now = self.cycles, self.now
        self._series_meter.observe(image.readings, self.dispatcher.leases.in_force(now))
        if self.dispatcher.follower.overdue_s(now) > GRACE_S and not (cycles.running or cycles.failure):
            cycles.request("schedule")  # the timer did not fire, as after the machine was suspended
        overrides = self._orders.book.active_overrides(now)
        for trigger in self._replanning.triggers(image, overrides, self.dispatcher.follower.plan):
            cycles.request(trigger.reason, outdates=trigger.outdates)

    def _finish_cycle(self, outcome: CycleOutcome) -> None:
        result, now, figures = outcome.result, self.now, {}
        if not self.cycles.finish(now, result if isinstance(result, str) else None):
            return
        self.dispatcher.follower.is_planning_failing = self.cycles.failure is not None
        if isinstance(result, Decision):
            self._settle_daily_cost()
            self._follow(plan := SavedPlan.of(result, outcome.snapshot, outcome.cycle, self._design))
            self.decision, self._is_plan_new = result, True
            figures = plan.figures | self._replanning.deviation.close()
            if outcome.snapshot.day_ahead_due:
                self._day_ahead_at = next_day_ahead(self._site, outcome.snapshot.now)
        with self._contained("recording a cycle"):
            self.reporter.cycle(outcome, figures, now)

    def _follow(self, saved: SavedPlan) -> None:
        self._plan = saved
        self.dispatcher.follower.follow(ActivePlan(saved.plan, saved.setpoints, saved.overrides))

    def _send(self, due: Mapping[str, Lease]) -> None:
        """Whatever a restart must know is on disk before a device or an operator learns of it."""
        now, orders, is_plan_new = self.now, self._orders, self._is_plan_new
        faults = dict(self.dispatcher.monitor.supervisor.faults)
        essentials = orders.book.orders, orders.paused, faults, self._replanning.plant_status, self.peaks.revision
        is_essential = is_plan_new or essentials != self._saved_essentials
        if is_essential or now - self._saved_at >= SAVE_S or due.keys() & self._site.dispatchables.keys():
            self._saved_essentials = essentials
            self._save(spare=is_essential)
        self.publisher.setpoints(due)
        self.publisher.poll(now)
        with self._contained("recording the setpoints"):
            self._recorder.setpoints({name: lease.setpoint for name, lease in due.items()}, now)
        for topic, reply in orders.replies():
            self.publisher.reply(topic, reply)
        if is_essential:
            self._publish_orders()
        if is_plan_new:
            self._publish_plan()

    def _publish_orders(self) -> None:
        with self._contained("publishing the orders"):
            self.publisher.orders(self._orders.book, self._estimator.states)

    def _publish_plan(self) -> None:
        with self._contained("publishing the plan"):
            if self._plan:
                self.publisher.plan(self._plan)

    def _save(self, *, spare: bool) -> None:
        with self._contained("saving the state"):
            self._persistence.save(self._saved(), self._plan if self._is_plan_new else None, spare=spare)
        self._saved_at, self._is_plan_new = self.now, False

    def _saved(self) -> SavedState:
        return SavedState(
            **dict(self.dispatcher.state()),
            site=self._site.name,
            types=asset_types(self._site),
            orders=self._orders.book.orders,
            paused=self._orders.paused,
            day_ahead_at=self._day_ahead_at,
            totals=self._daily_cost.totals,
            tallies=self.peaks.saved,
        )

    def _operating_state(self) -> OperatingState:
        paused, failure = self._orders.paused, self.cycles.failure
        return OperatingState(
            self.now, self._plan, paused, self._is_sending, failure, self._daily_cost.figures(), self.peaks
        )

    def _settle_daily_cost(self) -> None:
        with self._contained("pricing today's flows"):
            self._daily_cost.close(self.dispatcher.follower.plan, self._estimator.states, self.now)
