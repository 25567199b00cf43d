"""The daemon's account of itself: problems, the `status` document, the heartbeat, and the journal."""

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
    takings: Mapping[str, float]


class Reporter:
    """Reports each minute, and whenever there is news. A trimmed power alone is none."""

    def __init__(
        self,
        site: Site,
        publisher: Publisher,
        recorder: Recorder,
        keeper: Persistence,
        steering: Dispatcher,
        watch: PlantMonitor,
    ) -> None:
        self._site, self._publisher, self._recorder = site, publisher, recorder
        self._keeper, self._steering, self._watch = keeper, steering, watch
        self.logbook = EventLog(recorder)
        self.status = offline_status("it is starting")
        self._outcome: CycleOutcome | None = None
        self._cycle_figures: Mapping[str, float] = {}
        self._news: object = None

    def cycle(self, outcome: CycleOutcome, figures: Mapping[str, float]) -> None:
        self._outcome, self._cycle_figures = outcome, {**outcome.figures, **figures}

    def report(self, stance: OperatingState, others: Iterable[Alarm]) -> None:
        now, steering = stance.now, self._steering
        self.logbook.update(now, [*self._problems(stance), *others])
        reasons = [(name, setpoint.source, setpoint.reason) for name, setpoint in stance.setpoints.items()]
        troubles = [(problem.kind, problem.subject) for problem in self.logbook.problems]
        before, self._news = (
            self._news,
            (now // MINUTE, self._outcome, stance.paused, steering.intended, reasons, troubles),
        )
        if self._news != before:
            self.note(stance, lasting_s=MINUTE)
            self.status = self._status(stance)
            self._publisher.status(self.status)
            self._recorder.cycle(now, self.status["state"], {**self._heartbeat(stance), **self._cycle_figures})
            self._cycle_figures = {}

    def note(self, stance: OperatingState, lasting_s: int = 0) -> None:
        now, course = stance.now, self._steering.course
        entry = JournalEntry(
            at=now,
            until=now + lasting_s + self._site.mqtt.valid_for,
            cycle=course.cycle if course and self._steering.step(now) is not None else None,
            sent=stance.is_sending,
            setpoints=dict(stance.setpoints),
        )
        self._keeper.note(entry, self._site.daemon.keep_cycles_for)

    def _problems(self, stance: OperatingState) -> Iterator[Alarm]:
        steering, is_following = self._steering, self._steering.step(stance.now) is not None
        if stance.failure or steering.is_adrift or steering.overdue_s(stance.now) > 2 * self._site.daemon.solve_limit:
            cause = (
                f"no plan could be made: {stance.failure.rstrip('.')}" if stance.failure else "a plan is taking long"
            )
            meanwhile = "The last good plan is followed" if is_following else "Devices are in their safe mode"
            yield Alarm("no_new_plan" if is_following else "safe_mode", None, f"{cause}. {meanwhile}")
        for name, setpoint in stance.setpoints.items():
            if setpoint.reason == Code.SHED_SHORTFALL and (shed_kw := setpoint.shed_kw or 0) > _NOISE_KW:
                yield Alarm("shedding", name, f"{kw(shed_kw)} is shed for want of supply")
        yield from self._outcome.problems if self._outcome else ()
        yield from self._keeper.problems(stance.now)
        if trouble := self._recorder.problem:
            yield Alarm("influx", None, trouble)

    def _status(self, stance: OperatingState) -> dict[str, Any]:
        course, levels_pct = self._steering.course, self._watch.levels_pct(stance.now)
        return {
            "state": "degraded" if self.logbook.problems else "online",
            "time": iso(stance.now),
            "paused": stance.paused,
            "problems": self.logbook.as_json(),
            "planned_at": course and iso(course.plan.timeline.start),
            **{key: course.figures[key] for key in _SHOWN_FIGURES if course and key in course.figures},
            **{key: round(amount, 2) + 0.0 for key, amount in stance.takings.items()},
            "assets": {
                name: setpoint_json(setpoint.model_copy(update={"band": None, "explanation": None}))
                | ({"soc_pct": round(levels_pct[name], 1)} if name in levels_pct else {})
                for name, setpoint in stance.setpoints.items()
            },
        }

    def _heartbeat(self, stance: OperatingState) -> dict[str, float | str]:
        problems, course, outcome = self.logbook.problems, self._steering.course, self._outcome
        figures: dict[str, float | str] = {
            "problems": len(problems),
            "problem_text": "; ".join(map(str, problems))[:2000] or "none",
            "not_following": sum(problem.kind in _NOT_FOLLOWING for problem in problems),
            "shed_kw": stance.is_sending * sum(setpoint.shed_kw or 0 for setpoint in stance.setpoints.values()),
            "data_age_s": self._watch.telemetry.oldest_age_s(stance.now),
            **stance.takings,
        }
        if course:
            figures["plan_age_s"] = stance.now - course.plan.timeline.start
        if outcome:
            figures["series_age_s"] = outcome.figures.get("series_age_s", 0) + stance.now - outcome.snapshot.now
        return figures
