"""What the energy left in a store at the horizon's end is worth."""

import numpy as np

from gridhelm.models.assets import Store
from gridhelm.models.formulation.inputs import Inputs
from gridhelm.models.formulation.terms import TerminalValue
from gridhelm.models.optimisation.problem import Problem


def terminal_value(problem: Inputs, store: Store) -> TerminalValue:
    """A kWh left over will replace one bought in a cheap hour: more than dumping it earns, less than using it saves.

    Where prices are negative it is worth nothing, so the store is neither filled nor emptied for its own sake.
    """
    prices = problem.supply_prices(store.bus)
    cheap = problem.typical_price if prices is None else float(np.quantile(prices, 0.25))
    worth = 0.9 * max(cheap - store.wear_price, 0) * store.discharge_efficiency
    return TerminalValue(np.array([store.kwh(store.soc_max_pct - store.soc_min_pct)]), np.array([worth]))


def terminal_values(problem: Problem) -> dict[str, TerminalValue]:
    stores = problem.site.stores
    return {
        name: terminal_value(problem, store)
        for name, store in stores.items()
        if problem.rolling or store.soc_final_pct is None
    }
