"""One checked plan from one problem."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from gridhelm.models.accounting.states import initial_state
from gridhelm.models.checker.audit import Context, certify
from gridhelm.models.core.arrays import Floats
from gridhelm.models.core.plan import Plan
from gridhelm.models.core.scenarios import Scenarios
from gridhelm.models.core.timeline import Timeline
from gridhelm.models.formulation.terms import Terms
from gridhelm.models.optimisation.highs import Limits
from gridhelm.models.optimisation.problem import Problem
from gridhelm.models.optimisation.solver import Solution, Solver
from gridhelm.models.optimisation.terminal_value import terminal_values
from gridhelm.models.resilience import prepare, with_findings
from gridhelm.models.site import Site


def certain(series: Mapping[str, Floats]) -> Scenarios:
    """The one scenario in which the series are as given."""
    return Scenarios({name: values[None] for name, values in series.items()}, np.ones(1), series)


def checked_plan(solution: Solution) -> Plan:
    """Scenario 0 of a solution, with its bill and violations. Raises `PlanningError` if it breaks a rule."""
    problem = solution.problem
    available = {
        name: np.atleast_2d(terms.available)[0] for name, terms in problem.terms.items() if terms.available is not None
    }
    context = Context(problem.states, problem.scenarios.issued, available, problem.rolling)
    plan = certify(problem.site, replace(solution.plan, figures={"gap": solution.gap}), context)
    return with_findings(plan, solution)


def day_ahead_problem(site: Site, timeline: Timeline, forecasts: Mapping[str, Floats]) -> Problem:
    """From the site file's initial state. A store without `soc_final_pct` is credited with what it has left."""
    problem = Problem(site, timeline, certain(forecasts), initial_state(site, timeline.start))
    return replace(
        problem, terms={name: Terms(terminal_value=worth) for name, worth in terminal_values(problem).items()}
    )


def plan_day_ahead(
    site: Site, timeline: Timeline, forecasts: Mapping[str, Floats], limits: Limits, solver: Solver | None = None
) -> Plan:
    solver = solver or Solver()
    return checked_plan(solver.solve(prepare(day_ahead_problem(site, timeline, forecasts), solver=solver), limits))
