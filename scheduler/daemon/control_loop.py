"""One turn of the control loop: receive, dispatch, save, and only then publish. It never waits."""

import math
from collections.abc import Iterable, Mapping
from pathlib import Path

from gridhelm.adapters.influx import Recorder
from gridhelm.adapters.mqtt import Message
from gridhelm.models.assets import Generator, Grid, Line, Load, Renewable
from gridhelm.models.control.decision import Decision, Memory, Snapshot
from gridhelm.models.core.setpoints import Setpoint
from gridhelm.models.core.spec import MINUTE, format_duration
from gridhelm.models.site import Site
from gridhelm.scheduler.daemon.cycles.derating import Derating
from gridhelm.scheduler.daemon.cycles.deviation import ForecastDeviation
from gridhelm.scheduler.daemon.cycles.planner import CycleOutcome, CycleRequest
from gridhelm.scheduler.daemon.cycles.queue import CycleQueue
from gridhelm.scheduler.daemon.cycles.timetable import next_day_ahead
from gridhelm.scheduler.daemon.orders.handler import OrderHandler
from gridhelm.scheduler.daemon.persistence import (
    ActivePlan,
    Checkpoint,
    Persistence,
    SavedState,
    asset_types,
    site_digest,
)
from gridhelm.scheduler.daemon.publisher import MessageSink, Publisher
from gridhelm.scheduler.daemon.status.alarms import Alarm
from gridhelm.scheduler.daemon.status.daily_cost import DailyCost
from gridhelm.scheduler.daemon.status.reporting import OperatingState, Reporter
from gridhelm.scheduler.dispatch.dispatcher import GRACE_S, Dispatcher, DispatchInputs
from gridhelm.scheduler.dispatch.leases import SAVE_S, Lease, Leases
from gridhelm.scheduler.dispatch.plant_monitor import PlantMonitor
from gridhelm.scheduler.dispatch.safety import on_the_step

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
        self._site, self._site_digest, self._recorder = site, site_digest(site), recorder
        self._persistence = Persistence(state_dir)
        found, active_plan = checkpoint or self._persistence.load()
        saved = (found or SavedState(site=site.name, at=now)).fitted_to(site)
        self.now = max(now, saved.at)
        self.cycles, self.publisher = CycleQueue(), Publisher(site, sink)
        self._monitor = monitor = PlantMonitor(site, saved, recorder, self.now)
        self._leases = Leases(site, saved.leases, saved.seq)
        self._dispatcher = Dispatcher(
            site, monitor.telemetry, active_plan if active_plan and active_plan.design == self._site_digest else None
        )
        self.reporter = Reporter(site, self.publisher, recorder, self._persistence, self._dispatcher, monitor)
        self.events = self.reporter.events
        self._orders = OrderHandler(
            site, saved.orders, saved.paused or paused, monitor.estimator, monitor.supervisor, self.events
        )
        self._daily_cost = DailyCost(site, saved.totals, monitor.estimator.states, self.now)
        self._deviation = ForecastDeviation(site)
        self._day_ahead_at = saved.day_ahead_at or math.inf
        self._is_connected = self._all_due = False
        self._unsaved_plan: ActivePlan | None = None
        self._saved_at, self._saved_essentials = -math.inf, object()
        self._plant_status: object = None
        self._derating = Derating(site)
        self.setpoints: dict[str, Setpoint] = {}
        self.decision: Decision | None = None
        if saved.at > now:
            self.shift_clock(now - saved.at)
        if self._persistence.was_damaged:
            monitor.estimator.assume_just_switched()
        self._orders.review(now, site_is_new=True)
        if self._dispatcher.active_plan:
            self.publisher.plan(self._dispatcher.active_plan)

    def connected(self, now: float) -> None:
        self.disconnected()
        self._is_connected = self._all_due = True
        self._monitor.listening_since = now
        self.publisher.resend_retained()

    def disconnected(self) -> None:
        if self._is_connected:
            self._leases.shorten(UNSURE_OF_DELIVERY_S)
        self._is_connected = False

    def shift_clock(self, seconds: float) -> None:
        """The wall clock was set. Durations are kept, and operators' orders stay where they are on the clock."""
        self._settle_daily_cost()
        self.now += seconds
        self._monitor.shift_clock(seconds)
        self._leases.shift_clock(seconds)
        self._daily_cost = DailyCost(self._site, self._daily_cost.totals, self._monitor.estimator.states, self.now)
        self._all_due, self._saved_at = True, -math.inf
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
        """`problems` are those that only the shell can see."""
        is_new_minute = now // MINUTE > self.now // MINUTE
        now = self._advance(now)
        self._receive(telemetry, orders)
        inputs = self._update_plant_status()
        if outcome and self._finish_cycle(outcome):
            inputs = self._inputs()
        self.setpoints = self._dispatcher.setpoints(inputs)
        self._send(self._leases.renew(self.setpoints, now, all_due=self._all_due) if self._is_sending else {})
        self._all_due = False
        if is_new_minute:
            self._settle_daily_cost()
            self.publisher.orders(self._orders.book, self._monitor.estimator.states)
        self.reporter.report(
            self._operating_state(), [*problems, *self._monitor.problems(self._leases.in_force(now), now)]
        )

    def request(self) -> CycleRequest | None:
        """The inputs of a cycle, if one is to start now."""
        if not (reason := self.cycles.start(self.now)):
            return None
        now, active_plan, orders = self.now, self._dispatcher.active_plan, self._orders.book.orders
        inputs = self._inputs()
        stuck_overrides = [
            pin for name, pin in self._monitor.supervisor.stuck_overrides(now).items() if name not in inputs.overrides
        ]
        is_due = now >= self._day_ahead_at
        states = on_the_step(self._site, inputs.states)
        self._derating.note_cycle(states, now)
        snapshot = Snapshot(int(now), {}, states, (*orders.overrides, *stuck_overrides), orders.outages, is_due)
        memory = active_plan.memory if active_plan and active_plan.plan.timeline.start <= now else Memory()
        return CycleRequest(reason, snapshot, memory, self._monitor.metering.samples())

    def checkpoint(self) -> Checkpoint:
        """For a successor, which then does not depend on the disk."""
        return self._saved(), self._dispatcher.active_plan

    def close(self, now: float, *, release: bool) -> None:
        """Without `release`, a successor takes over at once."""
        try:
            now = self._advance(now)
            self._settle_daily_cost()
            if release and self._is_sending:
                self.setpoints = self._dispatcher.release(self._inputs())
                self._send(self._leases.renew(self.setpoints, now, all_due=True))
                self.reporter.note(self._operating_state())
            self._save(spare=True)
        finally:
            self._persistence.close()

    @property
    def _is_sending(self) -> bool:
        return self._is_connected and not self._orders.paused

    def _advance(self, now: float) -> float:
        now = max(now, self.now)
        self._daily_cost.add(self._monitor.estimator.flows, now - self.now)
        self._deviation.advance(now - self.now)
        self._monitor.metering.advance(self.now, now)
        self._monitor.estimator.advance(now)
        self._day_ahead_at = min(self._day_ahead_at, next_day_ahead(self._site, now))
        self.now = now
        return now

    def _receive(self, telemetry: Iterable[Message], orders: Iterable[Message]) -> None:
        handler, active_plan, before = self._orders, self._dispatcher.active_plan, self._orders.book.orders
        for message in telemetry:
            with self.events.contained(message.topic, self.now):
                self._monitor.receive(message, self.now)
        for message in orders:
            with self.events.contained(message.topic, self.now):
                handler.receive(message, self.now, active_plan.plan if active_plan else None)
        handler.review(self.now)
        if handler.book.orders.model_copy(update={"seen": before.seen}) != before:
            self.cycles.request("order", outdates=True)
        if handler.wants_plan:
            handler.wants_plan = False
            self.cycles.request("command")

    def _update_plant_status(self) -> DispatchInputs:
        """Takes in what was received, and asks for a new plan if the last one did not allow for it."""
        monitor, active_plan, leases = self._monitor, self._dispatcher.active_plan, self._leases.in_force(self.now)
        self._observe()
        monitor.review(leases, self.now)
        if self._deviation.observe(active_plan.plan if active_plan else None, monitor.telemetry, self.now):
            self.cycles.request("deviation")
        if self._dispatcher.overdue_s(self.now) > GRACE_S and not (self.cycles.running or self.cycles.failure):
            self.cycles.request("schedule")  # the timer did not fire, as after the machine was suspended
        inputs = self._inputs()
        before, self._plant_status = self._plant_status, self._plant_status_of(inputs)
        if self._plant_status != before:
            self.cycles.request("plant", outdates=True)
        elif self._derating.calls_for_plan(inputs.states, self.now):
            self.cycles.request("plant")
        return inputs

    def _observe(self) -> None:
        active_plan, step, planned_kw = self._dispatcher.active_plan, self._dispatcher.step(self.now), {}
        if active_plan and step is not None:
            for name, asset in self._site.assets.items():
                if isinstance(asset, Grid | Line | Load | Renewable):
                    planned_kw[name] = float(active_plan.plan.assets[name]["power_kw"][step])
        self._monitor.estimator.observe(self._monitor.telemetry, self._leases.in_force(self.now), planned_kw)

    def _inputs(self) -> DispatchInputs:
        now, monitor, leases = self.now, self._monitor, self._leases.in_force(self.now)
        return DispatchInputs(
            now=now,
            states=monitor.states(leases, now),
            overrides=self._orders.book.active_overrides(now),
            leases=leases,
            unheeded={name: fault.ignored for name, fault in monitor.supervisor.faults.items() if fault.ignored},
            unmeasured=monitor.unmeasured(now),
            awaited=monitor.awaited(leases, now),
            is_failing=self.cycles.failure is not None,
        )

    def _plant_status_of(self, inputs: DispatchInputs) -> object:
        out = [name for name, state in inputs.states.items() if not state.available]
        units = self._site.of_type(Generator).items()
        running = [name for name, unit in units if unit.is_switched and inputs.states[name].running]
        return out, running, sorted(inputs.unheeded), inputs.overrides

    def _finish_cycle(self, outcome: CycleOutcome) -> bool:
        """Whether the outcome counts."""
        result, now = outcome.result, self.now
        if not self.cycles.finish(now, result if isinstance(result, str) else None):
            return False
        figures = {}
        if isinstance(result, Decision):
            self._settle_daily_cost()
            self.decision, self._unsaved_plan = (
                result,
                ActivePlan.of(result, outcome.snapshot, outcome.cycle, self._site_digest),
            )
            self._dispatcher.active_plan = self._unsaved_plan
            figures = self._unsaved_plan.figures | self._deviation.close()
            self._recorder.plan(result.plan, "corrective", now)
            if outcome.snapshot.day_ahead_due:
                self._day_ahead_at = next_day_ahead(self._site, outcome.snapshot.now)
            if result.day_ahead:
                self._recorder.plan(result.day_ahead, "day_ahead", now)
                self.events.event(now, "commitment", f"a day-ahead plan was made ({result.commitment_reason})")
        self.reporter.cycle(outcome, figures)
        return True

    def _send(self, due: Mapping[str, Lease]) -> None:
        """Whatever a restart must know is on disk before a device or an operator hears of it."""
        now, active_plan = self.now, self._unsaved_plan
        if any(lease.changed_at == now for lease in due.values()):
            self._observe()
            self._plant_status = self._plant_status_of(self._inputs())
        essentials = (
            self._orders.book.orders,
            self._orders.paused,
            dict(self._monitor.supervisor.faults),
            self._plant_status,
        )
        is_essential = active_plan is not None or essentials != self._saved_essentials
        if is_essential or now - self._saved_at >= SAVE_S or due.keys() & self._site.of_type(Generator).keys():
            self._saved_essentials = essentials
            self._save(spare=is_essential)
        self.publisher.setpoints(due)
        self._recorder.setpoints({name: lease.setpoint for name, lease in due.items()}, now)
        for topic, reply in self._orders.replies():
            self.publisher.reply(topic, reply)
        if is_essential:
            self.publisher.orders(self._orders.book, self._monitor.estimator.states)
        if active_plan:
            self.publisher.plan(active_plan)
        self.publisher.poll(now)

    def _save(self, *, spare: bool) -> None:
        self._persistence.save(self._saved(), self._unsaved_plan, spare=spare)
        self._saved_at, self._unsaved_plan = self.now, None

    def _saved(self) -> SavedState:
        return SavedState(
            site=self._site.name,
            at=self.now,
            types=asset_types(self._site),
            states=self._monitor.estimator.states,
            beliefs=self._monitor.telemetry.measurements,
            leases=self._leases.last,
            seq=self._leases.seq,
            faults=self._monitor.supervisor.faults,
            orders=self._orders.book.orders,
            paused=self._orders.paused,
            day_ahead_at=self._day_ahead_at,
            totals=self._daily_cost.totals,
        )

    def _operating_state(self) -> OperatingState:
        paused, failure = self._orders.paused, self.cycles.failure
        return OperatingState(self.now, self.setpoints, paused, self._is_sending, failure, self._daily_cost.figures())

    def _settle_daily_cost(self) -> None:
        active_plan = self._dispatcher.active_plan
        self._daily_cost.close(active_plan.plan if active_plan else None, self._monitor.estimator.states, self.now)
