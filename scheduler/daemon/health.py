"""The daemon's account of itself: the `status` document, and the figures of its heartbeat."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from adapters.mqtt.payloads import setpoint_json
from models.assets import Storage
from models.reasons.codes import Code
from models.setpoints import Setpoint
from models.site import Site
from models.state import AssetState
from models.timeline import iso
from models.wording import kw
from scheduler.daemon.problems import Logbook, Problem
from scheduler.daemon.saved import Course

_NOT_FOLLOWING = ("tripped", "failed_start", "not_following", "reversed_sign")
_SHOWN_FIGURES = ("expected_cost", "endurance_h", "outage_probability", "min_welfare")
_NOISE_KW = 1e-3


def offline_status(reason: str) -> dict[str, Any]:
    return {"state": "offline", "reason": reason, "problems": []}


def shedding(setpoints: Mapping[str, Setpoint]) -> Iterator[Problem]:
    for name, setpoint in setpoints.items():
        if setpoint.reason == Code.SHED_SHORTFALL and (setpoint.shed_kw or 0) > _NOISE_KW:
            yield Problem("shedding", name, f"{kw(setpoint.shed_kw or 0)} is shed for want of supply")


@dataclass(frozen=True, eq=False)
class Health:
    site: Site
    now: float
    paused: bool
    logbook: Logbook
    course: Course | None
    setpoints: Mapping[str, Setpoint]
    """While paused, those that would be sent."""
    states: Mapping[str, AssetState]
    takings: Mapping[str, float]

    @property
    def state(self) -> str:
        return "degraded" if self.logbook.problems else "online"

    def status(self) -> dict[str, Any]:
        course = self.course
        return {
            "state": self.state,
            "time": iso(self.now),
            "paused": self.paused,
            "problems": self.logbook.as_json(),
            "planned_at": course and iso(course.plan.timeline.start),
            **{key: course.figures[key] for key in _SHOWN_FIGURES if course and key in course.figures},
            **{key: round(amount, 2) + 0.0 for key, amount in self.takings.items()},
            "assets": {name: self._asset(name, setpoint) for name, setpoint in self.setpoints.items()},
        }

    def figures(self) -> dict[str, float | str]:
        problems = self.logbook.problems
        figures: dict[str, float | str] = {
            "problems": len(problems),
            "problem_text": "; ".join(map(str, problems))[:2000] or "none",
            "not_following": sum(problem.kind in _NOT_FOLLOWING for problem in problems),
            "shed_kw": 0 if self.paused else sum(setpoint.shed_kw or 0 for setpoint in self.setpoints.values()),
            **self.takings,
        }
        return figures | ({"plan_age_s": self.now - self.course.plan.timeline.start} if self.course else {})

    def _asset(self, name: str, setpoint: Setpoint) -> dict[str, Any]:
        entry = setpoint_json(setpoint.model_copy(update={"band": None, "explanation": None}))
        is_measured = isinstance(self.site.assets[name], Storage) and self.states[name].available
        return entry | ({"soc_pct": round(self.states[name].soc_pct, 1)} if is_measured else {})
