"""The daemon's status: problems, the `status` document, the heartbeat, and the journal."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from gridhelm.adapters.influx import Recorder
from gridhelm.adapters.mqtt.payloads import setpoint_json
from gridhelm.models.accounting.bill import emissions_kg
from gridhelm.models.control.decision import Decision
from gridhelm.models.core.codes import Code
from gridhelm.models.core.formatting import kw
from gridhelm.models.core.spec import MINUTE
from gridhelm.models.core.timeline import iso
from gridhelm.models.site import Site
from gridhelm.scheduler.containment import Containment
from gridhelm.scheduler.daemon.cycles.planner import CycleOutcome
from gridhelm.scheduler.daemon.peaks.tracker import PeakTracker
from gridhelm.scheduler.daemon.persistence import JournalEntry, Persistence, SavedPlan
from gridhelm.scheduler.daemon.publisher import Publisher
from gridhelm.scheduler.daemon.status.alarms import EventLog, alarm_text
from gridhelm.scheduler.daemon.status.daily_cost import has_emissions
from gridhelm.scheduler.dispatch.alarm import Alarm
from gridhelm.scheduler.dispatch.dispatcher import Dispatcher

_NOT_FOLLOWING = ("tripped", "failed_start", "not_following", "reversed_sign")
_SHOWN_FIGURES = ("expected_cost", "endurance_h", "outage_probability", "min_welfare")
_NOISE_KW = 1e-3


def offline_status(reason: str) -> dict[str, Any]:
    return {"state": "offline", "reason": reason, "problems": []}


@dataclass(frozen=True, eq=False)
class OperatingState:
    """What the daemon is doing at a moment."""

    now: float
    plan: SavedPlan | None
    paused: bool
    is_sending: bool
    failure: str | None
    """Why the last cycle gave no plan."""
    daily_cost: Mapping[str, float]
    peaks: PeakTracker


class Reporter:
    """Reports each minute, and on every change but that of a trimmed power."""

    def __init__(
        self,
        site: Site,
        publisher: Publisher,
        recorder: Recorder,
        persistence: Persistence,
        dispatcher: Dispatcher,
        contained: Containment,
    ) -> None:
        self._site, self._publisher, self._recorder = site, publisher, recorder
        self._persistence, self._dispatcher, self._contained = persistence, dispatcher, contained
        self._follower, self._monitor = dispatcher.follower, dispatcher.monitor
        self.events = EventLog(recorder, contained)
        self.status = offline_status("it is starting")
        self.feeds: Mapping[str, Mapping[str, Any]] = {}
        """The state of each, which only the shell can see."""
        self._outcome: CycleOutcome | None = None
        self._cycle_figures: dict[str, float] = {}
        self._reported: object = None

    def cycle(self, outcome: CycleOutcome, figures: Mapping[str, float], now: float) -> None:
        self._outcome, self._cycle_figures = outcome, {**outcome.figures, **figures}
        if isinstance(decision := outcome.result, Decision):
            if has_emissions(self._site):
                self._cycle_figures["planned_emissions_kg"] = emissions_kg(self._site, decision.plan)
            self._recorder.plan(decision.plan, "corrective", now)
            if decision.day_ahead:
                self._recorder.plan(decision.day_ahead, "day_ahead", now)
                self.events.event(now, "commitment", f"a day-ahead plan was made ({decision.commitment_reason})")

    def report(self, operation: OperatingState, others: Iterable[Alarm]) -> None:
        now = operation.now
        self.events.update(now, [*self._problems(operation), *others, *self._dispatcher.problems()])
        reasons = [(name, setpoint.source, setpoint.reason) for name, setpoint in self._dispatcher.setpoints.items()]
        troubles = [(problem.kind, problem.subject) for problem in self.events.problems]
        subject = now // MINUTE, self._outcome, operation.paused, self._follower.intended, reasons, troubles, self.feeds
        if (subject, operation.peaks.revision) != self._reported:
            self._reported = subject, operation.peaks.revision
            self.note(operation, lasting_s=MINUTE)
            self.status = self._status(operation)
            self._publisher.status(self.status)
            with self._contained("recording the heartbeat"):
                self._recorder.cycle(now, self.status["state"], {**self._heartbeat(operation), **self._cycle_figures})
            self._cycle_figures = {}

    def note(self, operation: OperatingState, lasting_s: int = 0) -> None:
        now, saved = operation.now, operation.plan
        entry = JournalEntry(
            at=now,
            until=now + lasting_s + self._site.mqtt.valid_for,
            cycle=saved.cycle if saved and self._follower.step(now) is not None else None,
            sent=operation.is_sending,
            setpoints=dict(self._dispatcher.setpoints),
        )
        with self._contained("keeping the journal"):
            self._persistence.note(entry, self._site.daemon.keep_cycles_for)

    def _problems(self, operation: OperatingState) -> Iterator[Alarm]:
        follower, failure = self._follower, operation.failure
        is_following, is_late = (
            follower.step(operation.now) is not None,
            follower.overdue_s(operation.now) > 2 * self._site.daemon.solve_limit,
        )
        if failure or follower.is_in_safe_mode or is_late:
            cause = f"no plan could be made: {failure.rstrip('.')}" if failure else "a plan is taking long"
            meanwhile = "The last good plan is followed" if is_following else "Devices are in their safe mode"
            yield Alarm("no_new_plan" if is_following else "safe_mode", None, f"{cause}. {meanwhile}")
        for name, setpoint in self._dispatcher.setpoints.items():
            if setpoint.reason == Code.SHED_SHORTFALL and (shed_kw := setpoint.shed_kw or 0) > _NOISE_KW:
                yield Alarm("shedding", name, f"{kw(shed_kw)} is shed for want of supply")
        yield from self._outcome.problems if self._outcome else ()
        yield from self._persistence.problems(operation.now)
        if trouble := self._recorder.problem:
            yield Alarm("influx", None, trouble)
        if failures := "; ".join(f"{task} failed: {error}" for task, error in self._contained.failures.items()):
            yield Alarm("internal_error", None, f"{failures}. Control goes on")

    def _status(self, operation: OperatingState) -> dict[str, Any]:
        saved, levels_pct = operation.plan, self._monitor.levels_pct(operation.now)
        return {
            "state": "degraded" if self.events.problems else "online",
            "time": iso(operation.now),
            "paused": operation.paused,
            "problems": self.events.as_json(),
            "planned_at": saved and iso(saved.plan.timeline.start),
            **{key: saved.figures[key] for key in _SHOWN_FIGURES if saved and key in saved.figures},
            **{key: round(amount, 2) + 0.0 for key, amount in operation.daily_cost.items()},
            **({"feeds": self.feeds} if self.feeds else {}),
            **({"peaks": operation.peaks.as_json(operation.now)} if operation.peaks.charges else {}),
            "assets": {
                name: setpoint_json(setpoint.model_copy(update={"band": None, "explanation": None}))
                | ({"soc_pct": round(levels_pct[name], 1)} if name in levels_pct else {})
                for name, setpoint in self._dispatcher.setpoints.items()
            },
        }

    def _heartbeat(self, operation: OperatingState) -> dict[str, float | str]:
        problems, saved, outcome = self.events.problems, operation.plan, self._outcome
        figures: dict[str, float | str] = {
            "problems": len(problems),
            "problem_text": "; ".join(alarm_text(each.subject, each.message) for each in problems)[:2000] or "none",
            "not_following": sum(problem.kind in _NOT_FOLLOWING for problem in problems),
            "shed_kw": operation.is_sending
            * sum(setpoint.shed_kw or 0 for setpoint in self._dispatcher.setpoints.values()),
            "data_age_s": self._monitor.telemetry.oldest_age_s(operation.now),
            **operation.daily_cost,
        }
        if saved:
            figures["plan_age_s"] = operation.now - saved.plan.timeline.start
        if outcome:
            figures["series_age_s"] = outcome.figures.get("series_age_s", 0) + operation.now - outcome.snapshot.now
        return figures
