"""What a schedule costs and emits, worked out from its flows alone."""

from collections.abc import Mapping

import numpy as np

from gridhelm.models.assets.base import Costs, priced
from gridhelm.models.core.arrays import Floats
from gridhelm.models.core.plan import Plan
from gridhelm.models.core.state import AssetState
from gridhelm.models.site import Site

KINDS = ("energy", "contracts", "export", "peak", "fuel", "starts", "wear", "shifting", "shedding")
"""The kinds that every bill lists. An asset type may add its own."""


def settle(site: Site, plan: Plan, states: Mapping[str, AssetState]) -> dict[str, float]:
    """Money by kind. `states` are those at the plan's start: a peak already set this month is not paid again."""
    bill = dict.fromkeys(KINDS, 0.0)
    for kind, money in _costs(site, plan, states):
        bill[kind] = bill.get(kind, 0.0) + float(money.sum())
    return bill


def cost_by_step(site: Site, plan: Plan, states: Mapping[str, AssetState]) -> Floats:
    return sum((money for _, money in _costs(site, plan, states)), np.zeros(len(plan.timeline)))


def emissions_kg(site: Site, plan: Plan) -> float:
    return sum(
        float(priced(factor, plan.assets[name]["power_kw"], plan.timeline, plan.series).sum())
        for name, asset in site.assets.items()
        if (factor := asset.emission_factor)
    )


def emission_figures(site: Site, plan: Plan) -> dict[str, float]:
    """`emissions_kg`, and their `co2_cost` where they have a price. That cost is no part of the bill."""
    emitted_kg = emissions_kg(site, plan)
    figures = {"emissions_kg": emitted_kg, "co2_cost": emitted_kg * site.control.co2_price}
    return {name: value for name, value in figures.items() if value}


def _costs(site: Site, plan: Plan, states: Mapping[str, AssetState]) -> Costs:
    for name, asset in site.assets.items():
        yield from asset.costs(plan.assets[name], states[name], plan.timeline, plan.series, site.facts)
