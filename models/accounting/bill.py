"""What a schedule costs and emits, worked out from its flows alone."""

from collections.abc import Iterator, Mapping

import numpy as np

from gridhelm.models.assets import Generator, Grid, Load, Storage
from gridhelm.models.core.arrays import Floats
from gridhelm.models.core.plan import Plan
from gridhelm.models.core.state import AssetState
from gridhelm.models.core.values import Value, evaluate
from gridhelm.models.site import Site
from gridhelm.models.tariffs.contract import HOURS_A_YEAR

KINDS = ("energy", "contracts", "export", "peak", "fuel", "starts", "wear", "shifting", "shedding")


def settle(site: Site, plan: Plan, states: Mapping[str, AssetState]) -> dict[str, float]:
    """Money by kind. `states` are those at the plan's start: a peak already set this month is not paid again."""
    bill = dict.fromkeys(KINDS, 0.0)
    for kind, money in _charges(site, plan, states):
        bill[kind] += float(money.sum())
    return bill


def cost_by_step(site: Site, plan: Plan, states: Mapping[str, AssetState]) -> Floats:
    return sum((money for _, money in _charges(site, plan, states)), np.zeros(len(plan.timeline)))


def emissions_kg(site: Site, plan: Plan) -> float:
    sources: dict[str, Grid | Generator] = {**site.of_type(Grid), **site.of_type(Generator)}
    return sum(
        float(_priced(plan, source.co2_kg_per_kwh, plan.assets[name]["power_kw"]).sum())
        for name, source in sources.items()
    )


def emission_figures(site: Site, plan: Plan) -> dict[str, float]:
    """`emissions_kg`, and their `co2_cost` where they have a price. That cost is no part of the bill."""
    emitted_kg = emissions_kg(site, plan)
    figures = {"emissions_kg": emitted_kg, "co2_cost": emitted_kg * site.control.co2_price}
    return {name: value for name, value in figures.items() if value}


def _priced(plan: Plan, price: Value, power_kw: Floats) -> Floats:
    """The positive part of a power, at a price per kWh."""
    return np.asarray(plan.timeline.hours * evaluate(price, plan.series, plan.timeline) * np.maximum(power_kw, 0))


def _charges(site: Site, plan: Plan, states: Mapping[str, AssetState]) -> Iterator[tuple[str, Floats]]:
    for name, asset in site.assets.items():
        columns, state = plan.assets[name], states[name]
        power = columns["power_kw"]
        if isinstance(asset, Grid):
            yield from _import_charges(plan, asset, power)
            yield "export", -_priced(plan, asset.export_price or 0, -power)
            if asset.peak_price:
                yield "peak", asset.peak_price * _peak_rises_kw(plan, power, state.month_peak_kw)
        elif isinstance(asset, Generator):
            switches = np.diff(columns["running"], prepend=state.running and state.available)
            running_cost = asset.running_cost_per_h * plan.timeline.hours * columns["running"]
            yield "fuel", _priced(plan, asset.fuel_price, power) + running_cost
            yield "starts", asset.start_cost * (switches > 0.5) + asset.stop_cost * (switches < -0.5)
        elif isinstance(asset, Storage):
            yield "wear", _priced(plan, asset.wear_price, power) + _priced(plan, asset.charge_price, -power)
        elif isinstance(asset, Load):
            if asset.shift:
                yield "shifting", _priced(plan, asset.shift.price, -columns["shift_kw"])
            if asset.shed_price is not None:
                yield "shedding", _priced(plan, asset.shed_price, columns["shed_kw"])


def _import_charges(plan: Plan, grid: Grid, power_kw: Floats) -> Iterator[tuple[str, Floats]]:
    """Each contract in turn takes what it can, even where the spot price is lower."""
    timeline, left_kw = plan.timeline, np.maximum(power_kw, 0)
    for contract in grid.contracts.values():
        volume_kw = contract.volume_kw * contract.share_delivering(timeline)
        taken_kw = np.minimum(left_kw, volume_kw)
        left_kw = left_kw - taken_kw
        yield "contracts", _priced(plan, contract.price, volume_kw if contract.take_or_pay else taken_kw)
        if contract.volume_kw and contract.fee_per_year:
            yield "contracts", contract.fee_per_year * timeline.hours * contract.share_in_term(timeline) / HOURS_A_YEAR
    yield "energy", _priced(plan, grid.import_price, left_kw)


def _peak_rises_kw(plan: Plan, power_kw: Floats, peak_so_far_kw: float) -> Floats:
    rises = np.zeros(len(power_kw))
    for month in range(plan.timeline.months[-1] + 1):
        steps, before = plan.timeline.months == month, peak_so_far_kw if month == 0 else 0
        rises[steps] = np.diff(np.maximum.accumulate(np.maximum(power_kw[steps], before)), prepend=before)
    return rises
