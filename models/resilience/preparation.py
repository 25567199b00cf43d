"""Adding to a problem what the site's resilience settings, the weather and operators' notices ask for."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from gridhelm.models.core.state import OutageNotice
from gridhelm.models.optimisation.highs import Limits
from gridhelm.models.optimisation.problem import Problem
from gridhelm.models.optimisation.solver import Solver
from gridhelm.models.resilience.autonomy import with_autonomy
from gridhelm.models.resilience.front import DEFAULT_POINTS, trace_front
from gridhelm.models.resilience.hazards import Hazard, hazards_of, risks, with_known_outages
from gridhelm.models.resilience.island import endurance_h
from gridhelm.models.resilience.losses import PricedLosses
from gridhelm.models.resilience.reserve import FaultReserve, StandingReserve
from gridhelm.models.resilience.tree import branches_of, with_branches
from gridhelm.models.resilience.welfare import with_min_welfare

_COMPROMISE_LIMITS = Limits(gap=1e-3, time_s=5, exact=False, nodes=200)


def prepare(
    problem: Problem, outages: Sequence[OutageNotice] = (), solver: Solver | None = None, welfare: float | None = None
) -> Problem:
    """To be called last before solving. In calm weather and without standing requirements it returns `problem` itself.

    It may add scenarios after the problem's own. `solver` lends its compiled models. `welfare` is a compromise that
    was found earlier, and saves tracing the front again.
    """
    solver = solver or Solver()
    problem, overruns = with_known_outages(problem, outages)
    problem = _with_welfare(with_requirements(problem, solver), solver, welfare)
    hazards = hazards_of(problem, outages)
    if not (hazards or overruns) or not (branches := branches_of([*hazards, *overruns], problem.timeline)):
        return problem
    problem = _with_fault_reserve(problem, hazards)
    probability = -np.expm1(-sum(hazard.faults.sum() for hazard in hazards))
    extra = {**problem.extra, "outage_probability": np.array([probability])} if hazards else problem.extra
    return with_branches(replace(problem, extensions=(*problem.extensions, PricedLosses()), extra=extra), branches)


def with_requirements(problem: Problem, solver: Solver) -> Problem:
    """What the site must be able to do in any weather."""
    settings = problem.site.resilience
    if settings.autonomy:
        problem = with_autonomy(problem, solver)
    if settings.spinning_reserve_pct:
        problem = replace(problem, extensions=(*problem.extensions, StandingReserve()))
    return problem


def endurance_figures(problem: Problem, solver: Solver) -> dict[str, float]:
    """`endurance_h`, for a site that prepares for outages or is an island. Others are spared the solve."""
    site = problem.site
    grids = site.electric.grids
    lacks_grid = not grids or any(not problem.states[name].available for name in grids)
    is_wanted = site.resilience.model_fields_set or risks(site) or lacks_grid or "outage_probability" in problem.extra
    return {"endurance_h": endurance_h(problem, solver)} if is_wanted else {}


def _with_welfare(problem: Problem, solver: Solver, found: float | None) -> Problem:
    wanted = problem.site.resilience.welfare
    if wanted is None:
        return problem
    if wanted != "compromise":
        return with_min_welfare(problem, wanted, charges_shedding=True)
    if found is None:
        afresh = {"demanded_today_kwh": 0, "shed_today_kwh": 0}
        states = {name: state.model_copy(update=afresh) for name, state in problem.states.items()}
        front = trace_front(replace(problem, states=states), DEFAULT_POINTS, solver, _COMPROMISE_LIMITS)
        found = front.compromise.welfare
    return with_min_welfare(problem, found, charges_shedding=False)


def _with_fault_reserve(problem: Problem, hazards: Sequence[Hazard]) -> Problem:
    """Only where some generator cannot take up load at once: the branches see to all else."""
    site, connections = problem.site, problem.site.electric.connections
    none = np.zeros(len(problem.timeline))
    faults = {name: sum((each.faults for each in hazards if name in each.assets), none) for name in sorted(connections)}
    failing = tuple(name for name, expected in faults.items() if np.any(expected))
    if not failing or not any(unit.is_switched or unit.ramp_kw_per_h for unit in site.electric.dispatchables.values()):
        return problem
    extra = {**problem.extra, "faults": np.max([faults[name] for name in failing], axis=0)}
    return replace(problem, extensions=(*problem.extensions, FaultReserve(failing)), extra=extra)
