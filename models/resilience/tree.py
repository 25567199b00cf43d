"""A scenario tree in which no decision knows when the outage comes.

Scenario 0 is the trunk, on which nothing fails. A branch shares all of the trunk's decisions until its fault, and is
free from then on. So the trunk, which is what the site does, must be ready at every step at which a branch leaves it.
When the outage is over the branch rejoins the trunk, which keeps the program small.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from gridhelm.models.core.arrays import Floats, Ints
from gridhelm.models.core.timeline import Timeline, next_midnight
from gridhelm.models.formulation.terms import Terms
from gridhelm.models.optimisation.problem import Problem
from gridhelm.models.resilience.hazards import Hazard, steps_out

MOST_BRANCHES = 12
_FEWEST_A_HAZARD = 3
_MOST_HAZARDS = 12
_TRUNK_SHARE = 0.5
"""Of the scenarios without a fault. Only the trunk branches: with less weight it would take a fault as certain."""


@dataclass(frozen=True, eq=False)
class Branch:
    hazard: Hazard
    onset: int
    """The first step of the outage."""
    probability: float


def branches_of(hazards: Sequence[Hazard], timeline: Timeline) -> list[Branch]:
    """One for each hazard and step at which the horizon's first fault may come, merged where they are too many."""
    hazards = sorted(hazards, key=lambda hazard: -hazard.faults.sum())[:_MOST_HAZARDS]
    faults = np.array([_faults_at_starts(hazard) for hazard in hazards]).reshape(-1, len(timeline))
    total = faults.sum(axis=0)
    first_fault = np.exp(total - np.cumsum(total)) * -np.expm1(-total)
    most = max(MOST_BRANCHES // max(len(hazards), 1), _FEWEST_A_HAZARD)
    return [
        Branch(hazard, onset, probability)
        for hazard, own in zip(hazards, faults, strict=True)
        for onset, probability in _merged(first_fault * own / np.maximum(total, 1e-300), timeline, most)
    ]


def _faults_at_starts(hazard: Hazard) -> Floats:
    """A fault counts at the nearer edge of its step, but none before the first step's decisions."""
    if hazard.is_overrun:
        return hazard.faults
    halves = hazard.faults / 2
    at_starts = np.append(0, halves[:-1] + halves[1:])
    at_starts[1:2] += halves[0]
    return at_starts


def _merged(probabilities: Floats, timeline: Timeline, most: int) -> list[tuple[int, float]]:
    """Joins neighbours, first those that are unlikely, close together and far off: they will be planned again."""
    onsets = np.flatnonzero(probabilities > 1e-9)
    weights = probabilities[onsets]
    while len(onsets) > most:
        leads = timeline.starts[onsets] - timeline.start
        pair = int(np.argmin(np.minimum(weights[:-1], weights[1:]) * np.diff(leads) / leads[:-1]))
        kept, gone = (pair, pair + 1) if weights[pair] >= weights[pair + 1] or onsets[pair] == 1 else (pair + 1, pair)
        weights[kept] += weights[gone]
        onsets, weights = np.delete(onsets, gone), np.delete(weights, gone)
    return list(zip(onsets.tolist(), weights.tolist(), strict=True))


def with_branches(problem: Problem, branches: Sequence[Branch]) -> Problem:
    """The branches follow the problem's own scenarios, and have the series of the central one."""
    count, timeline = problem.scenario_count, problem.timeline
    rows = np.append(np.arange(count), np.zeros(len(branches), np.int64))
    onsets = np.array([branch.onset for branch in branches])
    rejoins_at = np.array([_rejoins_at(problem, branch) for branch in branches])
    steps = np.arange(len(timeline))
    after_fault = np.vstack([np.zeros((count, len(steps))), (onsets[:, None] <= steps) & (steps < rejoins_at[:, None])])

    terms = {name: _released(_by_row(own, rows), after_fault) for name, own in problem.terms.items()}
    for name in dict.fromkeys(name for branch in branches for name in branch.hazard.assets):
        available = np.broadcast_to(problem.available(name), (count, len(timeline)))[rows].astype(float)
        for row, branch in enumerate(branches, start=count):
            if name in branch.hazard.assets:
                available[row] *= 1 - steps_out(timeline, branch.onset, branch.hazard.repair_s)
        terms[name] = replace(terms.get(name, Terms()), available=available)

    values = {name: series[rows] for name, series in problem.scenarios.values.items()}
    probabilities = _probabilities(problem.scenarios.probabilities, np.array([b.probability for b in branches]))
    extra = {name: given[rows] if np.ndim(given) == 2 else given for name, given in problem.extra.items()}
    parents = np.zeros(count, np.int64) if problem.parents is None else problem.parents
    shared_steps = np.ones(count, np.int64) if problem.shared_steps is None else problem.shared_steps
    return replace(
        problem,
        scenarios=replace(problem.scenarios, values=values, probabilities=probabilities),
        terms=terms,
        parents=np.append(parents, np.zeros_like(onsets)),
        shared_steps=np.append(shared_steps, onsets),
        rejoins_at=np.append(np.full(count, len(timeline)), rejoins_at),
        extra=extra | {"after_fault": after_fault},
    )


def _rejoins_at(problem: Problem, branch: Branch) -> int:
    """After the repair, but not within a job's window or a day's energy budget: those can be made up for."""
    site, timeline = problem.site, problem.timeline
    end = int(timeline.ends[np.flatnonzero(steps_out(timeline, branch.onset, branch.hazard.repair_s))[-1]])
    ends = [end]
    if any(unit.daily_energy_kwh is not None for unit in site.dispatchables.values()):
        ends.append(next_midnight(end - 1, site.zone))
    for name, job in site.jobs.items():
        ends += [run.deadline for run, _ in job.owed(problem.states[name], end - 1, end, site.zone)]
    return min(timeline.index(max(ends) - 1) + 1, len(timeline))


def _probabilities(forecasts: Floats, faults: Floats) -> Floats:
    faults = faults * min(1, 0.99 / faults.sum())  # the trunk is published, so its far steps must still count
    moved = max(_TRUNK_SHARE - forecasts[0], 0) / max(1 - forecasts[0], 1e-9)
    weights = (1 - moved) * forecasts
    weights[0] += moved
    return np.concatenate([(1 - faults.sum()) * weights, faults])


def _by_row(terms: Terms, rows: Ints) -> Terms:
    arrays = {key: value[rows] for key, value in vars(terms).items() if getattr(value, "ndim", 0) == 2}
    if terms.terminal_value:
        parts = {key: value[rows] for key, value in vars(terms.terminal_value).items() if value.ndim == 2}
        arrays["terminal_value"] = replace(terms.terminal_value, **parts)
    return replace(terms, **arrays)


def _released(terms: Terms, after_fault: Floats) -> Terms:
    """A fault re-opens the commitment and frees the stores."""
    return replace(
        terms,
        running=None if terms.running is None else np.where(after_fault, np.nan, terms.running),
        lowest_kw=np.where(after_fault, -np.inf, terms.lowest_kw),
        highest_kw=np.where(after_fault, np.inf, terms.highest_kw),
    )
