"""What the energy left in a store at the horizon's end is worth."""

from bisect import insort
from itertools import pairwise

import numpy as np

from gridhelm.models.assets import Store
from gridhelm.models.core.arrays import Floats
from gridhelm.models.core.spec import DAY
from gridhelm.models.formulation.inputs import Inputs
from gridhelm.models.formulation.terms import TerminalValue
from gridhelm.models.optimisation.problem import Problem

_SLICES = 3
_CAUTION = 0.9
"""Leftover energy is worth a little less than buying it, or a store would be filled for its own sake."""

_Slices = list[tuple[float, float]]
"""Of a store's band: each one's price and kWh. The cheapest comes first, and is the last to be filled."""


def stored_energy_price(problem: Inputs, store: Store) -> float:
    """A stored kWh will replace one bought in a cheap hour: more than dumping it earns, less than using it saves.

    Where prices are negative it is worth nothing, so the store is neither filled nor emptied for its own sake.
    """
    return _in_a_cheap_hour(problem, store, problem.supply_prices(store.bus))


def _terminal_value(problem: Problem, store: Store, prices: Floats | None, demand_kw: Floats) -> TerminalValue:
    """That price, but no more than it would cost to replace the kWh before it is needed."""
    band_kwh = store.kwh(store.soc_max_pct - store.soc_min_pct)
    most = _in_a_cheap_hour(problem, store, prices)
    slices = [(most, band_kwh)]
    if prices is not None and most > 0:
        replaced = _replacement_costs(problem, store, np.maximum(prices, 0), demand_kw, band_kwh)
        slices = [(min(_CAUTION * price, most), size_kwh) for price, size_kwh in replaced]
    worths, sizes_kwh = np.array(_fewer(slices)[::-1]).T
    return TerminalValue(sizes_kwh, worths)


def _in_a_cheap_hour(problem: Inputs, store: Store, prices: Floats | None) -> float:
    cheap = problem.typical_price if prices is None else _lower_quartile(prices)
    return _CAUTION * max(cheap - store.wear_price, 0) * store.discharge_efficiency


def _lower_quartile(values: Floats) -> float:
    """As `np.quantile` gives it, in a tenth of the time."""
    return float(np.interp(0.25 * (len(values) - 1), np.arange(len(values)), np.sort(values)))


def _replacement_costs(problem: Problem, store: Store, prices: Floats, demand_kw: Floats, band_kwh: float) -> _Slices:
    """What each kWh saves if the horizon's last day comes again: dynamic programming, backwards from that day's end.

    A step offers to take energy at what it saves, and to give energy at what it costs. Both offers join the slices.
    The dearest kWh are then those that the step can give, and the cheapest those that it can take.
    """
    timeline = problem.timeline
    used_kw = demand_kw.clip(0, store.max_discharge_kw)
    steps = np.array(
        [
            (prices + store.charge_price) / store.charge_efficiency,
            timeline.hours * store.max_charge_kw * store.charge_efficiency,
            (prices - store.wear_price) * store.discharge_efficiency,
            timeline.hours * used_kw / store.discharge_efficiency,
        ]
    )[:, timeline.ends > timeline.end - DAY]
    slices = [(float(steps[0].min()), band_kwh)]
    for cost, given_kwh, saving, taken_kwh in steps.T[::-1].tolist():
        insort(slices, (cost, given_kwh))
        insort(slices, (saving, taken_kwh))
        _drop(slices, -1, given_kwh)
        _drop(slices, 0, taken_kwh)
    return slices


def _drop(slices: _Slices, end: int, kwh: float) -> None:
    while len(slices) > 1 and slices[end][1] <= kwh:
        kwh -= slices.pop(end)[1]
    slices[end] = (slices[end][0], max(slices[end][1] - kwh, 0))


def _fewer(slices: _Slices) -> _Slices:
    """Always as many, so that one model serves. Two that are joined take the lower price."""
    while len(slices) > _SLICES:
        _, index = min(((high - low) * kwh, at) for at, ((low, _), (high, kwh)) in enumerate(pairwise(slices)))
        slices[index : index + 2] = [(slices[index][0], slices[index][1] + slices[index + 1][1])]
    return slices + [(slices[-1][0], 0.0)] * (_SLICES - len(slices))


def terminal_values(problem: Problem) -> dict[str, TerminalValue]:
    site = problem.site
    stores = {name: store for name, store in site.stores.items() if problem.rolling or store.soc_final_pct is None}
    buses = {site.network_of(store.bus): store.bus for store in stores.values()}
    markets = {network: (problem.supply_prices(bus), problem.demand_kw(bus)) for network, bus in buses.items()}
    return {
        name: _terminal_value(problem, store, *markets[site.network_of(store.bus)]) for name, store in stores.items()
    }
