"""The welfare index, Γ = 1 − energy not served / electric demand, as a figure and as a constraint."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from gridhelm.models.assets import Load
from gridhelm.models.core.arrays import Floats
from gridhelm.models.core.plan import Plan
from gridhelm.models.core.values import evaluate
from gridhelm.models.formulation.inputs import Inputs
from gridhelm.models.formulation.weights import TIE_BREAK, Penalty
from gridhelm.models.optimisation.problem import Problem
from gridhelm.models.site import Site

if TYPE_CHECKING:
    from gridhelm.models.optimisation.network import Network

BLOCK = "resilience:welfare"


def not_served_kwh(plan: Plan, loads: Mapping[str, Load]) -> float:
    return sum((float(plan.timeline.hours @ plan.assets[name]["shed_kw"]) for name in loads), 0.0)


def welfare_of(site: Site, plan: Plan) -> float:
    loads, timeline = site.electric.loads, plan.timeline
    demands_kw = (np.maximum(evaluate(load.demand, plan.series, timeline), 0) for load in loads.values())
    demand_kwh = sum(float(timeline.hours @ demand_kw) for demand_kw in demands_kw)
    return min(max(1 - not_served_kwh(plan, loads) / demand_kwh, 0.0), 1.0) if demand_kwh else 1.0


def with_min_welfare(problem: Problem, welfare: float, *, charges_shedding: bool) -> Problem:
    """Without `charges_shedding`, the constraint takes the place of the electric loads' `shed_price`."""
    extensions = (*problem.extensions, _MinimumWelfare(charges_shedding))
    return replace(problem, extensions=extensions, extra={**problem.extra, "min_welfare": np.array([welfare])})


@dataclass(frozen=True)
class _MinimumWelfare:
    """In each local day, counting what was demanded and shed earlier today."""

    charges_shedding: bool

    def formulate(self, network: "Network") -> None:
        block, loads = network.add_block(BLOCK), network.site.electric.loads
        days = block.periods("days", lambda p: p.timeline.days)

        def allowed_kwh(problem: Inputs) -> Floats:
            timeline, share = problem.timeline, 1 - problem.extra["min_welfare"]
            hours_by_day = timeline.hours[:, None] * (timeline.days[:, None] == np.arange(len(days)))
            allowed = np.zeros((problem.scenario_count, len(days)))
            for name, load in loads.items():
                allowed += share * np.maximum(problem.value(load.demand), 0) @ hours_by_day
                allowed[:, :1] += share * problem.states[name].demanded_today_kwh - problem.states[name].shed_today_kwh
            return np.maximum(allowed, 0)

        hours = block.input("counted_hours", lambda p: p.timeline.hours * (1 - p.after_fault))
        shed_kwh = {name: hours * network.blocks[name].outputs["shed_kw"] for name in loads}
        over = block.slack("over", Penalty.SOFT_LIMIT, 1, size=len(days))
        total_kwh = block.totals(sum(shed_kwh.values(), 0 * hours), days)
        block.at_most("welfare", total_kwh, block.input("allowed", allowed_kwh, size=len(days)) + over)
        block.output("over_kwh", block.total(over))
        for name, load in loads.items():
            if load.shed_price is not None and not self.charges_shedding:
                charge = block.varying(f"{name} price", load.shed_price) * shed_kwh[name]
                block.pay(-charge)
                block.steer(TIE_BREAK * charge)  # the lesser load still goes first
