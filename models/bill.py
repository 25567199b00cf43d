"""What a schedule costs and emits, worked out from its flows alone."""

from collections.abc import Iterator, Mapping

import numpy as np

from models.arrays import Floats
from models.assets import Generator, Grid, Load, Storage
from models.plan import Plan
from models.site import Site
from models.state import AssetState
from models.values import Value, evaluate

KINDS = ("energy", "export", "peak", "fuel", "starts", "wear", "shifting", "shedding")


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


def _priced(plan: Plan, price: Value, power_kw: Floats) -> Floats:
    """The positive part of a power, at a price per kWh."""
    return np.asarray(plan.timeline.hours * evaluate(price, plan.series, plan.timeline) * np.maximum(power_kw, 0))


def _charges(site: Site, plan: Plan, states: Mapping[str, AssetState]) -> Iterator[tuple[str, Floats]]:
    for name, asset in site.assets.items():
        columns, state = plan.assets[name], states[name]
        power = columns["power_kw"]
        if isinstance(asset, Grid):
            yield "energy", _priced(plan, asset.import_price, power)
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


def _peak_rises_kw(plan: Plan, power_kw: Floats, peak_so_far_kw: float) -> Floats:
    rises = np.zeros(len(power_kw))
    for month in range(plan.timeline.months[-1] + 1):
        steps, before = plan.timeline.months == month, peak_so_far_kw if month == 0 else 0
        rises[steps] = np.diff(np.maximum.accumulate(np.maximum(power_kw[steps], before)), prepend=before)
    return rises
