"""The ε-constraint front of cost against welfare, and the fuzzy max-min compromise on it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Protocol, TypeVar

import numpy as np

from gridhelm.models.optimisation.highs import Limits
from gridhelm.models.optimisation.problem import Problem
from gridhelm.models.optimisation.solver import Solution, Solver
from gridhelm.models.resilience.welfare import not_served_kwh, welfare_of, with_min_welfare

DEFAULT_POINTS = 20
_WELFARE_NOISE = 1e-6
_COST_NOISE = 1e-7


class Evaluation(Protocol):
    @property
    def cost(self) -> float: ...
    @property
    def welfare(self) -> float: ...


OutcomeT = TypeVar("OutcomeT", bound=Evaluation)


@dataclass(frozen=True, eq=False)
class FrontPoint:
    cost: float
    """Money, without the charge for electric energy that is not served."""
    welfare: float
    not_served_kwh: float
    solution: Solution


@dataclass(frozen=True, eq=False)
class Front:
    points: Sequence[FrontPoint]
    chosen: int

    @property
    def compromise(self) -> FrontPoint:
        return self.points[self.chosen]

    def as_json(self) -> dict[str, Any]:
        points = [
            {"cost": p.cost, "welfare": p.welfare, "energy_not_served_kwh": p.not_served_kwh} for p in self.points
        ]
        return {"points": points, "chosen": self.chosen}


def point_at(problem: Problem, min_welfare: float, solver: Solver, limits: Limits) -> FrontPoint:
    """The cheapest schedule with that welfare, or else the one that comes nearest to it."""
    solution = solver.solve(with_min_welfare(problem, min_welfare, charges_shedding=False), limits)
    site, plan = problem.site, solution.plan
    return FrontPoint(
        float(solution.costs()[0]), welfare_of(site, plan), not_served_kwh(plan, site.electric.loads), solution
    )


def trace_front(problem: Problem, count: int, solver: Solver, limits: Limits) -> Front:
    """At most `count` points at even steps of welfare, from the cheapest schedule to the one that serves most."""
    points = [point_at(problem, welfare, solver, limits) for welfare in (0, 1)]
    if points[1].welfare - points[0].welfare > _WELFARE_NOISE:
        between = np.linspace(points[0].welfare, points[1].welfare, count)[1:-1].tolist()
        points += [point_at(problem, welfare, solver, limits) for welfare in between]
    points = undominated(points)
    return Front(points, compromise(points))


def undominated(points: Sequence[OutcomeT]) -> list[OutcomeT]:
    """In order of welfare, each dearer than the one before."""
    kept: list[OutcomeT] = []
    for point in sorted(points, key=lambda point: (-point.welfare, point.cost)):
        if not kept or point.cost < kept[-1].cost - _COST_NOISE * max(abs(kept[-1].cost), 1):
            if kept and point.welfare > kept[-1].welfare - _WELFARE_NOISE:
                kept.pop()
            kept.append(point)
    return kept[::-1]


def satisfactions(points: Sequence[Evaluation]) -> list[tuple[float, float]]:
    """Each point's cost and welfare, scaled from 0 at the worst of all points to 1 at the best."""
    merits = np.array([(-point.cost, point.welfare) for point in points], dtype=float)
    spans = np.ptp(merits, axis=0)
    scaled = np.divide(merits - merits.min(axis=0), spans, out=np.ones_like(merits), where=spans > 0)
    return [(cost, welfare) for cost, welfare in scaled.tolist()]


def compromise(points: Sequence[Evaluation]) -> int:
    """The point whose smaller satisfaction is largest. Of two that are equal, the one that serves more."""
    least = [round(min(pair), 9) for pair in satisfactions(points)]
    return max(range(len(points)), key=lambda index: (least[index], points[index].welfare))
