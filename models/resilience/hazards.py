"""From the weather and operators' notices to what is out for certain, and what may fail when."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from gridhelm.models.core.arrays import Floats
from gridhelm.models.core.spec import HOUR
from gridhelm.models.core.state import OutageNotice
from gridhelm.models.core.timeline import Timeline
from gridhelm.models.core.values import Value, evaluate
from gridhelm.models.optimisation.problem import Problem
from gridhelm.models.settings.resilience import OutageRisk
from gridhelm.models.site import Site

NEGLIGIBLE_FAULTS = 1e-3
"""Fewer expected faults than this in a whole horizon are calm weather."""
_OVERRUN_PROBABILITY = 0.25  # that a repair under way takes twice its time


@dataclass(frozen=True, eq=False)
class Hazard:
    """Something that takes some connections out together."""

    assets: tuple[str, ...]
    faults: Floats
    """The expected number in each step."""
    repair_s: float
    is_overrun: bool = False
    """They are out already, and fail to come back at the start of the step."""


def faults_per_h(wind_m_per_s: Floats, strikes_per_h: Floats) -> Floats:
    """In a whole utility's area. Wind causes none below 10.9 m/s."""
    speed = np.maximum(wind_m_per_s, 0)
    by_wind = np.maximum(0.0012 * speed**2 - 0.0131 * speed, 0)
    # The fit holds from one strike on. A mean below that is the chance of a thunderstorm.
    by_lightning = 0.0001 * np.maximum(strikes_per_h, 0) + 0.7014 * np.clip(strikes_per_h, 0, 1)
    return np.asarray(by_wind + by_lightning)


def risks(site: Site) -> dict[str, OutageRisk]:
    return {name: connection.outage for name, connection in site.connections.items() if connection.outage}


def with_known_outages(problem: Problem, notices: Sequence[OutageNotice]) -> tuple[Problem, list[Hazard]]:
    """Takes out what is planned to be out, and lets what is out now come back. The hazards are that it does not."""
    timeline, terms, overruns = problem.timeline, {}, []
    planned = [notice for notice in _touching(problem, notices) if notice.probability == 1]
    site_risks = risks(problem.site)
    for name in dict.fromkeys([*site_risks, *(name for notice in planned for name in notice.assets)]):
        own = [notice for notice in planned if name in notice.assets]
        is_out = not problem.states[name].available and problem.terms_of(name).available is None
        if not own and not is_out:
            continue
        available = problem.available(name)
        if is_out and (repair_s := _time_to_repair_s(problem, site_risks.get(name), own)):
            available = 1 - steps_out(timeline, 0, repair_s)
            faults = -np.log1p(-_OVERRUN_PROBABILITY) * (np.diff(available, prepend=0) > 0)
            overruns.append(Hazard((name,), faults, repair_s, is_overrun=True))
        for notice in own:
            available = available * (timeline.overlap(notice.start, notice.end) == 0)
        terms[name] = {"available": available}
    return (problem.with_all_terms(terms) if terms else problem), overruns


def hazards_of(problem: Problem, notices: Sequence[OutageNotice]) -> list[Hazard]:
    """The weather's and the announced storms', leaving out those that are negligible."""
    hazards = []
    for hazard in (*_weather(problem), *_announced(problem, notices)):
        in_service = np.max([np.atleast_2d(problem.available(name))[0] for name in hazard.assets], axis=0)
        if (faults := hazard.faults * in_service).sum() >= NEGLIGIBLE_FAULTS:
            hazards.append(replace(hazard, faults=faults))
    return hazards


def steps_out(timeline: Timeline, first: int, seconds: float) -> Floats:
    """1 in the steps that an outage from the start of step `first` mostly covers, and always in that one."""
    start = timeline.starts[first]
    return np.asarray((timeline.overlap(start, start + seconds) >= 0.5) | (timeline.starts == start), dtype=float)


def _weather(problem: Problem) -> Iterator[Hazard]:
    for name, risk in risks(problem.site).items():
        faults = _fault_rate(problem, risk) * problem.timeline.hours
        yield Hazard((name,), faults, risk.storm_repair)


def _announced(problem: Problem, notices: Sequence[OutageNotice]) -> Iterator[Hazard]:
    timeline, site_risks = problem.timeline, risks(problem.site)
    for notice in _touching(problem, notices):
        if notice.probability < 1:
            rate_per_h = -np.log1p(-notice.probability) * HOUR / (notice.end - notice.start)
            faults = rate_per_h * timeline.hours * timeline.overlap(notice.start, notice.end)
            repair_s = max((site_risks.get(name) or OutageRisk()).storm_repair for name in notice.assets)
            yield Hazard(notice.assets, faults, repair_s)


def _touching(problem: Problem, notices: Iterable[OutageNotice]) -> Iterator[OutageNotice]:
    for notice in notices:
        assets = tuple(name for name in notice.assets if name in problem.site.assets)
        if assets and problem.timeline.overlap(notice.start, notice.end).any():
            yield notice.model_copy(update={"assets": assets})


def _fault_rate(problem: Problem, risk: OutageRisk) -> Floats:
    def forecast(value: Value | None) -> Floats:
        # A correction learned in ordinary weather must not talk a storm warning down.
        issued = evaluate(value or 0, problem.scenarios.issued, problem.timeline)
        return np.asarray(np.maximum(issued, np.atleast_2d(problem.value(value or 0))[0]))

    return risk.exposure * faults_per_h(forecast(risk.wind_speed), forecast(risk.lightning))


def _time_to_repair_s(problem: Problem, risk: OutageRisk | None, planned: Sequence[OutageNotice]) -> float | None:
    """For a connection that is out now. None: nothing says when it will be back."""
    now = problem.timeline.start
    if ends := [notice.end for notice in planned if notice.start <= now]:
        return max(ends) - now
    if risk is None:
        return None
    return risk.storm_repair if _fault_rate(problem, risk)[0] > 0 else risk.repair
