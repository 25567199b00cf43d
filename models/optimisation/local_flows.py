"""What the devices behind one meter can give and take in each step, before anything is solved."""

from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from gridhelm.models.core.arrays import Floats
from gridhelm.models.formulation.inputs import Inputs
from gridhelm.models.site import Site


class LocalFlows(NamedTuple):
    """Each is what they put on the buses in all, so that demand is negative."""

    lowest_kw: Floats
    """With renewables curtailed. It leaves out the losses of lines."""
    unsteered_kw: Floats
    """Of loads and renewables that are left alone."""
    highest_kw: Floats
    """It sheds only load that is worth less than export."""


def share_on(site: Site, problem: Inputs, name: str, buses: Collection[str]) -> Floats:
    """The kW that an asset puts on these buses for each kW of its power."""
    ones = np.ones(len(problem.timeline))
    injections_kw = site.assets[name].injections_in(ones, problem.value)
    return np.asarray(sum(share for bus, share in injections_kw.items() if bus in buses) * ones)


def devices_on(site: Site, buses: Collection[str]) -> list[str]:
    return [name for name, device in site.devices.items() if any(bus in buses for bus in device.yields)]


def local_flows(site: Site, problem: Inputs, buses: Collection[str], without: Collection[str] = ()) -> LocalFlows:
    lowest = unsteered = highest = np.zeros(len(problem.timeline))
    for name in devices_on(site, buses):
        if name not in without:
            share = share_on(site, problem, name, buses)
            least, usual, most = (share * power_kw for power_kw in _powers_kw(site, problem, name, buses))
            lowest, highest = lowest + np.minimum(least, most), highest + np.maximum(least, most)
            unsteered = unsteered + usual
    return LocalFlows(lowest, unsteered, highest)


def _powers_kw(site: Site, problem: Inputs, name: str, buses: Collection[str]) -> tuple[Floats, Floats, Floats]:
    """A device's least power, its power when it is left alone, and its most."""
    terms, zero = problem.terms_of(name), np.zeros(len(problem.timeline))
    copies = problem.available(name) * (terms.units[1] if terms.units else 1)
    if load := site.loads.get(name):
        demand_kw = np.maximum(load.profile_kw(problem.scenarios.values, problem.timeline), 0)
        down_kw, up_kw = load.shift_range_kw(problem, name) if load.shift else (zero, zero)
        if (held_kw := terms.shift_kw) is not None:
            down_kw, up_kw = (np.where(np.isnan(held_kw), side_kw, held_kw) for side_kw in (down_kw, up_kw))
        least_kw = np.maximum(demand_kw + down_kw, 0)
        for grid in site.grids.values():
            if grid.bus in buses and grid.export_price is not None and load.shed_price is not None:
                least_kw = least_kw * (problem.value(load.shed_price) >= problem.value(grid.export_price))
        return least_kw, demand_kw, np.maximum(demand_kw + up_kw, 0)
    if plant := site.profiled.get(name):
        supply_kw = copies * plant.profile_kw(problem.scenarios.values, problem.timeline)
        return zero, supply_kw, supply_kw
    if store := site.stores.get(name):
        return -copies * store.max_charge_kw, zero, copies * store.max_discharge_kw
    may_run = 1 if terms.running is None else np.nan_to_num(terms.running, nan=1)
    return zero, zero, copies * may_run * min(site.devices[name].rating_kw, problem.most_flow_kw)
