"""What the energy left in a store at the horizon's end is worth."""

import numpy as np

from gridhelm.models.assets import Converter, Generator, Grid, Load, Storage
from gridhelm.models.core.arrays import Floats
from gridhelm.models.optimisation.problem import Problem, TerminalValue


def supply_prices(problem: Problem, bus: str, visited: frozenset[str] = frozenset()) -> Floats | None:
    """What the cheapest outside source charges for a kWh at the bus in each step, on the central forecast."""
    site = problem.site
    network = next(buses for buses in site.networks() if bus in buses)
    offers = []
    for asset in site.assets.values():
        if isinstance(asset, Grid) and asset.bus in network:
            offers.append(_grid_price(problem, asset, network))
        elif isinstance(asset, Generator) and asset.bus in network:
            price = running_price(problem, asset, visited | network)
            offers += [] if price is None else [price]
    return np.min(offers, axis=0) if offers else None


def _grid_price(problem: Problem, grid: Grid, network: frozenset[str]) -> Floats:
    """With the price of its CO₂, and under the contract in which the network's demand would end."""
    site, series = problem.site, {name: values[0] for name, values in problem.scenarios.values.items()}
    loads = (load for load in site.of_type(Load).values() if grid.contracts and load.bus in network)
    demand_kw = sum(np.atleast_2d(problem.value(load.demand))[0] for load in loads)
    return grid.next_kwh_price(demand_kw, series, problem.timeline, site.control.co2_price)


def running_price(problem: Problem, unit: Generator, visited: frozenset[str] = frozenset()) -> Floats | None:
    """What a kWh from the unit costs at full load, with its fuel. None if nothing outside supplies that."""
    price = np.atleast_2d(problem.value(unit.fuel_price))[0] + unit.running_cost_per_h / unit.max_kw
    price = price + problem.site.control.co2_price * np.atleast_2d(problem.value(unit.co2_kg_per_kwh))[0]
    if not isinstance(unit, Converter):
        return np.asarray(price)
    fuel = None if unit.input in visited else supply_prices(problem, unit.input, visited)
    return None if fuel is None else price + fuel / unit.efficiency


def simple_leftover(problem: Problem, store: Storage) -> TerminalValue:
    """A kWh left over will replace one bought in a cheap hour: more than dumping it earns, less than using it saves.

    Where prices are negative it is worth nothing, so the store is neither filled nor emptied for its own sake.
    """
    prices = supply_prices(problem, store.bus)
    cheap = problem.typical_price if prices is None else float(np.quantile(prices, 0.25))
    worth = 0.9 * max(cheap - store.wear_price, 0) * store.discharge_efficiency
    return TerminalValue(np.array([store.kwh(store.soc_max_pct - store.soc_min_pct)]), np.array([worth]))


def simple_leftovers(problem: Problem) -> dict[str, TerminalValue]:
    stores = problem.site.of_type(Storage)
    return {
        name: simple_leftover(problem, store)
        for name, store in stores.items()
        if problem.rolling or store.soc_final_pct is None
    }
