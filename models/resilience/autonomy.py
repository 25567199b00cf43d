"""The standing requirement to carry the critical loads for so many hours."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from gridhelm.models.assets import Store
from gridhelm.models.core.arrays import Floats
from gridhelm.models.formulation.inputs import Inputs
from gridhelm.models.formulation.weights import Penalty
from gridhelm.models.optimisation.problem import Problem
from gridhelm.models.optimisation.solver import Solver
from gridhelm.models.resilience.island import needs_of

if TYPE_CHECKING:
    from gridhelm.models.formulation.block import Block, Expressions
    from gridhelm.models.optimisation.network import Network

BLOCK = "resilience:autonomy"


def with_autonomy(problem: Problem, solver: Solver) -> Problem:
    needs = needs_of(problem, solver)
    extra = {f"kept_kwh:{name}": kwh for name, kwh in needs.kept_kwh.items()}
    extra["beyond_reach_kwh"] = needs.beyond_reach_kwh
    return replace(problem, extensions=(*problem.extensions, _Autonomy()), extra={**problem.extra, **extra})


@dataclass(frozen=True)
class _Autonomy:
    """It ranks below any load that has no `shed_price`, so in an outage the reserve is there to be used."""

    def formulate(self, network: "Network") -> None:
        site, block = network.site, network.add_block(BLOCK)
        short_kwh = block.input("beyond_reach", lambda p: p.extra["beyond_reach_kwh"])
        for name, store in site.stores.items():
            short_kwh = short_kwh + _keep_level(block, name, store, network.blocks[name])
        for name, unit in site.dispatchables.items():
            if unit.daily_energy_kwh is not None:
                short_kwh = short_kwh + _keep_budget(block, name, unit.daily_energy_kwh, network.blocks[name])
        block.output("short_kwh", short_kwh)


def _keep_level(block: "Block", name: str, store: Store, own: "Block") -> "Expressions":
    floor_kwh = block.input(f"{name} floor", lambda p: p.extra[f"kept_kwh:{name}"] * (1 - p.after_fault))
    short = block.slack(f"{name} short", Penalty.SOFT_LIMIT, block.hours)
    block.at_most(f"{name} level", floor_kwh, own.outputs["soc_pct"] * store.kwh(1) + short)
    return short


def _keep_budget(block: "Block", name: str, budget_kwh: float, own: "Block") -> "Expressions":
    days = block.periods(f"{name} days", lambda p: p.timeline.days)

    def free_kwh(problem: Inputs) -> Floats:
        kept = np.zeros(len(days))
        np.maximum.at(kept, problem.timeline.days, problem.extra[f"kept_kwh:{name}"])
        kept[0] += problem.states[name].energy_today_kwh
        return np.maximum(budget_kwh - kept, 0)

    counted_hours = block.input(f"{name} hours", lambda p: p.timeline.hours * (1 - p.after_fault))
    short = block.slack(f"{name} short", Penalty.SOFT_LIMIT, 1, size=len(days))
    free = block.input(f"{name} free", free_kwh, size=len(days))
    block.at_most(f"{name} budget", block.totals(counted_hours * own.outputs["power_kw"], days), free + short)
    by_step = np.zeros(block.steps, dtype=object)
    for day, (steps, member) in enumerate(days):
        by_step[steps] += member * short[day : day + 1]
    return by_step
