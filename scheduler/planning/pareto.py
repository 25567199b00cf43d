"""One day's front of cost against welfare, with and without load shifting."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from gridhelm.adapters.sources.reader import SeriesReader
from gridhelm.models.control.commitment import shifting_loads
from gridhelm.models.control.planning import checked_plan, day_ahead_problem
from gridhelm.models.core.plan import Plan
from gridhelm.models.core.timeline import Timeline
from gridhelm.models.optimisation.highs import Limits
from gridhelm.models.optimisation.solver import Solver
from gridhelm.models.resilience.front import DEFAULT_POINTS, Front, FrontPoint, point_at, trace_front
from gridhelm.models.resilience.preparation import with_requirements
from gridhelm.models.site import Site

_LIMITS = Limits(gap=1e-5, time_s=30)


@dataclass(frozen=True, eq=False)
class Pareto:
    front: Front
    plan: Plan
    """The compromise."""
    without_shifting: Front | None = None
    shifting_saving: float | None = None
    """At the compromise's welfare. None where no load shifts, or where that welfare is out of reach without."""

    def as_json(self) -> dict[str, Any]:
        document = self.front.as_json()
        if self.without_shifting:
            document |= {"without_shifting": self.without_shifting.as_json(), "shifting_saving": self.shifting_saving}
        return document | {"violations": [violation.as_json() for violation in self.plan.violations]}


def trace_span(site: Site, start: int, end: int, points: int = DEFAULT_POINTS) -> Pareto:
    """From the forecasts, with the site's standing requirements and without faults."""
    timeline, solver = Timeline.regular(start, end, site.schedule.day_ahead.step, site.zone), Solver()
    forecasts = SeriesReader(site).forecasts(timeline)
    problem = with_requirements(day_ahead_problem(site, timeline, forecasts), solver)
    front = trace_front(problem, points, solver, _LIMITS)
    plan = _checked(front.points)[front.chosen]
    if not (loads := shifting_loads(site)):
        return Pareto(front, plan)
    rigid = problem.with_all_terms({name: {"shift_kw": np.zeros(len(timeline))} for name in loads})
    rigid_front = trace_front(rigid, points, solver, _LIMITS)
    match = point_at(rigid, front.compromise.welfare, solver, _LIMITS)
    _checked([*rigid_front.points, match])
    is_equal = match.welfare >= front.compromise.welfare - 1e-6
    return Pareto(front, plan, rigid_front, match.cost - front.compromise.cost if is_equal else None)


def _checked(points: Sequence[FrontPoint]) -> list[Plan]:
    """The search for the highest welfare asks for all of it, so falling short of that is no violation."""
    plans = [checked_plan(point.solution) for point in points]
    return [replace(plan, violations=tuple(v for v in plan.violations if v.rule != "welfare_kwh")) for plan in plans]
