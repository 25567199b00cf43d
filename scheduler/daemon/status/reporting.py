"""The daemon's status: problems, the `status` document, the heartbeat, and the journal."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from gridhelm.adapters.influx import Recorder
from gridhelm.adapters.mqtt.payloads import setpoint_json
from gridhelm.models.core.formatting import kw
from gridhelm.models.core.setpoints import Setpoint
from gridhelm.models.core.spec import MINUTE
from gridhelm.models.core.timeline import iso
from gridhelm.models.reasons.codes import Code
from gridhelm.models.site import Site
from gridhelm.scheduler.daemon.cycles.planner import CycleOutcome
from gridhelm.scheduler.daemon.persistence import JournalEntry, Persistence
from gridhelm.scheduler.daemon.publisher import Publisher
from gridhelm.scheduler.daemon.status.alarms import Alarm, EventLog
from gridhelm.scheduler.dispatch.dispatcher import Dispatcher
from gridhelm.scheduler.dispatch.plant_monitor import PlantMonitor

_NOT_FOLLOWING = ("tripped", "failed_start", "not_following", "reversed_sign")
_SHOWN_FIGURES = ("expected_cost", "endurance_h", "outage_probability", "min_welfare")
_NOISE_KW = 1e-3


def offline_status(reason: str) -> dict[str, Any]:
    return {"state": "offline", "reason": reason, "problems": []}


@dataclass(frozen=True, eq=False)
class OperatingState:
    """What the daemon is doing at a moment."""

    now: float
    setpoints: Mapping[str, Setpoint]
    paused: bool
    is_sending: bool
    failure: str | None
    """Why the last cycle gave no plan."""
    daily_cost: Mapping[str, float]


class Reporter:
    """Reports each minute, and on every change but that of a trimmed power."""

    def __init__(
        self,
        site: Site,
        publisher: Publisher,
        recorder: Recorder,
        persistence: Persistence,
        dispatcher: Dispatcher,
        monitor: PlantMonitor,
    ) -> None:
        self._site, self._publisher, self._recorder = site, publisher, recorder
        self._persistence, self._dispatcher, self._monitor = persistence, dispatcher, monitor
        self.events = EventLog(recorder)
        self.status = offline_status("it is starting")
        self._outcome: CycleOutcome | None = None
        self._cycle_figures: Mapping[str, float] = {}
        self._reported: object = None

    def cycle(self, outcome: CycleOutcome, figures: Mapping[str, float]) -> None:
        self._outcome, self._cycle_figures = outcome, {**outcome.figures, **figures}

    def report(self, operation: OperatingState, others: Iterable[Alarm]) -> None:
        now, dispatcher = operation.now, self._dispatcher
        self.events.update(now, [*self._problems(operation), *others])
        reasons = [(name, setpoint.source, setpoint.reason) for name, setpoint in operation.setpoints.items()]
        troubles = [(problem.kind, problem.subject) for problem in self.events.problems]
        before, self._reported = (
            self._reported,
            (now // MINUTE, self._outcome, operation.paused, dispatcher.intended, reasons, troubles),
        )
        if self._reported != before:
            self.note(operation, lasting_s=MINUTE)
            self.status = self._status(operation)
            self._publisher.status(self.status)
            self._recorder.cycle(now, self.status["state"], {**self._heartbeat(operation), **self._cycle_figures})
            self._cycle_figures = {}

    def note(self, operation: OperatingState, lasting_s: int = 0) -> None:
        now, active_plan = operation.now, self._dispatcher.active_plan
        entry = JournalEntry(
            at=now,
            until=now + lasting_s + self._site.mqtt.valid_for,
            cycle=active_plan.cycle if active_plan and self._dispatcher.step(now) is not None else None,
            sent=operation.is_sending,
            setpoints=dict(operation.setpoints),
        )
        self._persistence.note(entry, self._site.daemon.keep_cycles_for)

    def _problems(self, operation: OperatingState) -> Iterator[Alarm]:
        dispatcher, is_following = self._dispatcher, self._dispatcher.step(operation.now) is not None
        if (
            operation.failure
            or dispatcher.is_in_safe_mode
            or dispatcher.overdue_s(operation.now) > 2 * self._site.daemon.solve_limit
        ):
            cause = (
                f"no plan could be made: {operation.failure.rstrip('.')}"
                if operation.failure
                else "a plan is taking long"
            )
            meanwhile = "The last good plan is followed" if is_following else "Devices are in their safe mode"
            yield Alarm("no_new_plan" if is_following else "safe_mode", None, f"{cause}. {meanwhile}")
        for name, setpoint in operation.setpoints.items():
            if setpoint.reason == Code.SHED_SHORTFALL and (shed_kw := setpoint.shed_kw or 0) > _NOISE_KW:
                yield Alarm("shedding", name, f"{kw(shed_kw)} is shed for want of supply")
        yield from self._outcome.problems if self._outcome else ()
        yield from self._persistence.problems(operation.now)
        if trouble := self._recorder.problem:
            yield Alarm("influx", None, trouble)

    def _status(self, operation: OperatingState) -> dict[str, Any]:
        active_plan, levels_pct = self._dispatcher.active_plan, self._monitor.levels_pct(operation.now)
        return {
            "state": "degraded" if self.events.problems else "online",
            "time": iso(operation.now),
            "paused": operation.paused,
            "problems": self.events.as_json(),
            "planned_at": active_plan and iso(active_plan.plan.timeline.start),
            **{key: active_plan.figures[key] for key in _SHOWN_FIGURES if active_plan and key in active_plan.figures},
            **{key: round(amount, 2) + 0.0 for key, amount in operation.daily_cost.items()},
            "assets": {
                name: setpoint_json(setpoint.model_copy(update={"band": None, "explanation": None}))
                | ({"soc_pct": round(levels_pct[name], 1)} if name in levels_pct else {})
                for name, setpoint in operation.setpoints.items()
            },
        }

    def _heartbeat(self, operation: OperatingState) -> dict[str, float | str]:
        problems, active_plan, outcome = self.events.problems, self._dispatcher.active_plan, self._outcome
        figures: dict[str, float | str] = {
            "problems": len(problems),
            "problem_text": "; ".join(map(str, problems))[:2000] or "none",
            "not_following": sum(problem.kind in _NOT_FOLLOWING for problem in problems),
            "shed_kw": operation.is_sending * sum(setpoint.shed_kw or 0 for setpoint in operation.setpoints.values()),
            "data_age_s": self._monitor.telemetry.oldest_age_s(operation.now),
            **operation.daily_cost,
        }
        if active_plan:
            figures["plan_age_s"] = operation.now - active_plan.plan.timeline.start
        if outcome:
            figures["series_age_s"] = outcome.figures.get("series_age_s", 0) + operation.now - outcome.snapshot.now
        return figures
