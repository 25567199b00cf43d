"""One turn of the control loop: hear, decide, save, and only then speak. It is given the time and never waits."""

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
from gridhelm.scheduler.daemon.persistence import ActivePlan, Memories, Persistence, SavedState, asset_types, design_of
from gridhelm.scheduler.daemon.publisher import Outlet, Publisher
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
        outlet: Outlet,
        recorder: Recorder,
        now: float,
        memories: Memories | None = None,
        *,
        paused: bool = False,
    ) -> None:
        self._site, self._design, self._recorder = site, design_of(site), recorder
        self._keeper = Persistence(state_dir)
        found, course = memories or self._keeper.load()
        saved = (found or SavedState(site=site.name, at=now)).fitted_to(site)
        self.now = max(now, saved.at)
        self.agenda, self.publisher = CycleQueue(), Publisher(site, outlet)
        self._watch = watch = PlantMonitor(site, saved, recorder, self.now)
        self._leases = Leases(site, saved.leases, saved.seq)
        self._steering = Dispatcher(site, watch.telemetry, course if course and course.design == self._design else None)
        self.reporter = Reporter(site, self.publisher, recorder, self._keeper, self._steering, watch)
        self.logbook = self.reporter.logbook
        self._desk = OrderHandler(
            site, saved.orders, saved.paused or paused, watch.ledger, watch.supervisor, self.logbook
        )
        self._takings = DailyCost(site, saved.totals, watch.ledger.states, self.now)
        self._surprise = ForecastDeviation(site)
        self._day_ahead_at = saved.day_ahead_at or math.inf
        self._is_connected = self._all_due = False
        self._unsaved_course: ActivePlan | None = None
        self._saved_at, self._saved_essentials = -math.inf, object()
        self._circumstances: object = None
        self._derating = Derating(site)
        self.setpoints: dict[str, Setpoint] = {}
        self.decision: Decision | None = None
        if saved.at > now:
            self.skip(now - saved.at)
        if self._keeper.was_damaged:
            watch.ledger.assume_just_switched()
        self._desk.review(now, site_is_new=True)
        if self._steering.course:
            self.publisher.plan(self._steering.course)

    def connected(self, now: float) -> None:
        self.disconnected()
        self._is_connected = self._all_due = True
        self._watch.listening_since = now
        self.publisher.greet()

    def disconnected(self) -> None:
        if self._is_connected:
            self._leases.shorten(UNSURE_OF_DELIVERY_S)
        self._is_connected = False

    def skip(self, seconds: float) -> None:
        """The wall clock was set. Durations are kept, and operators' orders stay where they are on the clock."""
        self._close_takings()
        self.now += seconds
        self._watch.skip(seconds)
        self._leases.skip(seconds)
        self._takings = DailyCost(self._site, self._takings.totals, self._watch.ledger.states, self.now)
        self._all_due, self._saved_at = True, -math.inf
        self.agenda.request("clock", outdates=True)
        way = "forward" if seconds > 0 else "back"
        self.logbook.event(self.now, "clock", f"the clock was set {way} by {format_duration(round(abs(seconds)))}")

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
        self._hear(telemetry, orders)
        conditions = self._assess()
        if outcome and self._conclude(outcome):
            conditions = self._conditions()
        self.setpoints = self._steering.setpoints(conditions)
        self._send(self._leases.renew(self.setpoints, now, all_due=self._all_due) if self._is_sending else {})
        self._all_due = False
        if is_new_minute:
            self._close_takings()
            self.publisher.orders(self._desk.book, self._watch.ledger.states)
        self.reporter.report(self._stance(), [*problems, *self._watch.problems(self._leases.in_force(now), now)])

    def request(self) -> CycleRequest | None:
        """The inputs of a cycle, if one is to start now."""
        if not (reason := self.agenda.start(self.now)):
            return None
        now, course, orders = self.now, self._steering.course, self._desk.book.orders
        conditions = self._conditions()
        pins = [pin for name, pin in self._watch.supervisor.pins(now).items() if name not in conditions.overrides]
        is_due = now >= self._day_ahead_at
        states = on_the_step(self._site, conditions.states)
        self._derating.note_cycle(states, now)
        snapshot = Snapshot(int(now), {}, states, (*orders.overrides, *pins), orders.outages, is_due)
        memory = course.memory if course and course.plan.timeline.start <= now else Memory()
        return CycleRequest(reason, snapshot, memory, self._watch.metering.samples())

    def memories(self) -> Memories:
        """For a successor, which then does not depend on the disk."""
        return self._saved(), self._steering.course

    def close(self, now: float, *, release: bool) -> None:
        """Without `release`, a successor takes over at once."""
        try:
            now = self._advance(now)
            self._close_takings()
            if release and self._is_sending:
                self.setpoints = self._steering.parting(self._conditions())
                self._send(self._leases.renew(self.setpoints, now, all_due=True))
                self.reporter.note(self._stance())
            self._save(spare=True)
        finally:
            self._keeper.close()

    @property
    def _is_sending(self) -> bool:
        return self._is_connected and not self._desk.paused

    def _advance(self, now: float) -> float:
        now = max(now, self.now)
        self._takings.add(self._watch.ledger.flows, now - self.now)
        self._surprise.advance(now - self.now)
        self._watch.metering.advance(self.now, now)
        self._watch.ledger.advance(now)
        self._day_ahead_at = min(self._day_ahead_at, next_day_ahead(self._site, now))
        self.now = now
        return now

    def _hear(self, telemetry: Iterable[Message], orders: Iterable[Message]) -> None:
        desk, course, before = self._desk, self._steering.course, self._desk.book.orders
        for message in telemetry:
            with self.logbook.guarding(message.topic, self.now):
                self._watch.hear(message, self.now)
        for message in orders:
            with self.logbook.guarding(message.topic, self.now):
                desk.hear(message, self.now, course.plan if course else None)
        desk.review(self.now)
        if desk.book.orders.model_copy(update={"seen": before.seen}) != before:
            self.agenda.request("order", outdates=True)
        if desk.wants_plan:
            desk.wants_plan = False
            self.agenda.request("command")

    def _assess(self) -> DispatchInputs:
        """Takes in what was heard, and asks for a new plan if the last one did not allow for it."""
        watch, course, leases = self._watch, self._steering.course, self._leases.in_force(self.now)
        self._observe()
        watch.review(leases, self.now)
        if self._surprise.observe(course.plan if course else None, watch.telemetry, self.now):
            self.agenda.request("deviation")
        if self._steering.overdue_s(self.now) > GRACE_S and not (self.agenda.running or self.agenda.failure):
            self.agenda.request("schedule")  # the alarm did not ring, as after the machine was suspended
        conditions = self._conditions()
        before, self._circumstances = self._circumstances, self._circumstances_of(conditions)
        if self._circumstances != before:
            self.agenda.request("plant", outdates=True)
        elif self._derating.calls_for_plan(conditions.states, self.now):
            self.agenda.request("plant")
        return conditions

    def _observe(self) -> None:
        course, step, planned_kw = self._steering.course, self._steering.step(self.now), {}
        if course and step is not None:
            for name, asset in self._site.assets.items():
                if isinstance(asset, Grid | Line | Load | Renewable):
                    planned_kw[name] = float(course.plan.assets[name]["power_kw"][step])
        self._watch.ledger.observe(self._watch.telemetry, self._leases.in_force(self.now), planned_kw)

    def _conditions(self) -> DispatchInputs:
        now, watch, leases = self.now, self._watch, self._leases.in_force(self.now)
        return DispatchInputs(
            now=now,
            states=watch.states(leases, now),
            overrides=self._desk.book.active_overrides(now),
            leases=leases,
            insisted={name: fault.ignored for name, fault in watch.supervisor.faults.items() if fault.ignored},
            unmeasured=watch.unmeasured(now),
            awaited=watch.awaited(leases, now),
            is_failing=self.agenda.failure is not None,
        )

    def _circumstances_of(self, conditions: DispatchInputs) -> object:
        out = [name for name, state in conditions.states.items() if not state.available]
        units = self._site.of_type(Generator).items()
        running = [name for name, unit in units if unit.is_switched and conditions.states[name].running]
        return out, running, sorted(conditions.insisted), conditions.overrides

    def _conclude(self, outcome: CycleOutcome) -> bool:
        """Whether the outcome counts."""
        result, now = outcome.result, self.now
        if not self.agenda.finish(now, result if isinstance(result, str) else None):
            return False
        figures = {}
        if isinstance(result, Decision):
            self._close_takings()
            self.decision, self._unsaved_course = (
                result,
                ActivePlan.of(result, outcome.snapshot, outcome.cycle, self._design),
            )
            self._steering.course = self._unsaved_course
            figures = self._unsaved_course.figures | self._surprise.close()
            self._recorder.plan(result.plan, "corrective", now)
            if outcome.snapshot.day_ahead_due:
                self._day_ahead_at = next_day_ahead(self._site, outcome.snapshot.now)
            if result.day_ahead:
                self._recorder.plan(result.day_ahead, "day_ahead", now)
                self.logbook.event(now, "commitment", f"a day-ahead plan was made ({result.commitment_reason})")
        self.reporter.cycle(outcome, figures)
        return True

    def _send(self, due: Mapping[str, Lease]) -> None:
        """Whatever a restart must know is on disk before a device or an operator hears of it."""
        now, course = self.now, self._unsaved_course
        if any(lease.changed_at == now for lease in due.values()):
            self._observe()
            self._circumstances = self._circumstances_of(self._conditions())
        essentials = self._desk.book.orders, self._desk.paused, dict(self._watch.supervisor.faults), self._circumstances
        is_essential = course is not None or essentials != self._saved_essentials
        if is_essential or now - self._saved_at >= SAVE_S or due.keys() & self._site.of_type(Generator).keys():
            self._saved_essentials = essentials
            self._save(spare=is_essential)
        self.publisher.setpoints(due)
        self._recorder.setpoints({name: lease.setpoint for name, lease in due.items()}, now)
        for topic, reply in self._desk.replies():
            self.publisher.reply(topic, reply)
        if is_essential:
            self.publisher.orders(self._desk.book, self._watch.ledger.states)
        if course:
            self.publisher.plan(course)
        self.publisher.poll(now)

    def _save(self, *, spare: bool) -> None:
        self._keeper.save(self._saved(), self._unsaved_course, spare=spare)
        self._saved_at, self._unsaved_course = self.now, None

    def _saved(self) -> SavedState:
        return SavedState(
            site=self._site.name,
            at=self.now,
            types=asset_types(self._site),
            states=self._watch.ledger.states,
            beliefs=self._watch.telemetry.beliefs,
            leases=self._leases.last,
            seq=self._leases.seq,
            faults=self._watch.supervisor.faults,
            orders=self._desk.book.orders,
            paused=self._desk.paused,
            day_ahead_at=self._day_ahead_at,
            totals=self._takings.totals,
        )

    def _stance(self) -> OperatingState:
        paused, failure = self._desk.paused, self.agenda.failure
        return OperatingState(self.now, self.setpoints, paused, self._is_sending, failure, self._takings.figures())

    def _close_takings(self) -> None:
        course = self._steering.course
        self._takings.close(course.plan if course else None, self._watch.ledger.states, self.now)
