"""What a solved problem and a finished backtest say about resilience."""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from gridhelm.models.core.arrays import Floats
from gridhelm.models.core.plan import Plan, Violation, violations_in
from gridhelm.models.core.spec import format_duration
from gridhelm.models.optimisation.problem import Problem
from gridhelm.models.resilience import autonomy, reserve, welfare
from gridhelm.models.site import Site

if TYPE_CHECKING:
    from gridhelm.models.optimisation.solver import Solution

_NOISE = 1e-2


def with_findings(plan: Plan, solution: "Solution") -> Plan:
    """Adds the risk that the plan allowed for, and the standing requirements that it misses."""
    problem = solution.problem
    if not problem.extensions:
        return plan
    site, outputs, figures = problem.site, solution.outputs(), {**plan.figures, **risk_figures(problem)}
    violations: list[Violation] = []

    def check(block: str, column: str, rule: str, message: str) -> None:
        misses: Floats = outputs.get(block, {}).get(column, np.zeros(0))
        violations.extend(violations_in(plan.timeline, site.name, rule, misses, _NOISE, message))

    lasting = format_duration(site.resilience.autonomy)
    check(autonomy.BLOCK, "short_kwh", "autonomy_kwh", f"lacks up to {{:.4g}} kWh to last {lasting} as an island")
    check(reserve.STANDING_BLOCK, "short_kw", "spinning_reserve_kw", "lacks up to {:.4g} kW of spinning reserve")
    check(welfare.BLOCK, "over_kwh", "welfare_kwh", "sheds {:.4g} kWh more than its minimum welfare allows")
    if "min_welfare" in figures:
        figures["welfare"] = welfare.welfare_of(site, plan)
    return replace(plan, violations=(*plan.violations, *violations), figures=figures)


def risk_figures(problem: Problem) -> dict[str, float]:
    """The chance of a fault within a prepared problem's horizon, and its least welfare, where it has them."""
    return {
        name: float(problem.extra[name][0]) for name in ("outage_probability", "min_welfare") if name in problem.extra
    }


def service_figures(site: Site, plan: Plan) -> dict[str, float]:
    """How well the loads were served. The first two are of electricity; the critical loads are of any carrier."""
    critical = {name: load for name, load in site.loads.items() if load.is_critical}
    return {
        "welfare": welfare.welfare_of(site, plan),
        "energy_not_served_kwh": welfare.not_served_kwh(plan, site.electric.loads),
        "critical_not_served_kwh": welfare.not_served_kwh(plan, critical),
    }
