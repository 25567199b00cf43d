"""Where a demand charge is so low that a higher peak pays for itself, by leaving stores room to buy in cheap hours."""

import numpy as np

from gridhelm.models.control.peaks.past_days import PastDays
from gridhelm.models.control.peaks.pooled_store import PooledStore
from gridhelm.models.core.arrays import Flags, Floats
from gridhelm.models.tariffs.demand_terms import DemandTerms

_SLICES, _TRIALS = 8, 16


def trading_level_kw(
    past: PastDays, pool: PooledStore, terms: DemandTerms, windows: Flags, days_left: int, usual_kw: float
) -> float:
    """The level that would have paid best at past days' prices, or zero if none pays better than `usual_kw`.

    Each day fills the stores once in its cheapest steps, and empties them into the load of its dearest.
    """
    if not pool.intakes:
        return 0
    load_kw, hours = past.load.kw, 24 / past.load.kw.shape[1]
    slices_kwh = (np.arange(_SLICES) + 0.5) / _SLICES * pool.capacity_kwh
    efficiency = sum(intake.stored_share for intake in pool.intakes)
    highest_kw = load_kw.max() + max(intake.most_room_kw for intake in pool.intakes)
    levels_kw = np.linspace(usual_kw, max(highest_kw, usual_kw), _TRIALS)

    saved = -_slice_prices(-past.prices, hours * np.clip(load_kw, 0, pool.discharge_kw), slices_kwh)
    gains = []
    for level_kw in levels_kw:
        stored_kwh = hours * np.maximum(-pool.drawn_kw(load_kw, np.where(windows, level_kw, np.inf)), 0)
        margins = saved - pool.wear_price - _slice_prices(past.prices, stored_kwh, slices_kwh) / efficiency
        # The median, for a few days of wild prices are no promise of more.
        daily = np.median(np.maximum(margins, 0).sum(axis=1)) * pool.capacity_kwh / _SLICES
        gains.append(days_left * daily - terms.cost(level_kw))
    best = int(np.argmax(gains))
    return float(levels_kw[best]) if best else 0


def _slice_prices(prices: Floats, energy_kwh: Floats, slices_kwh: Floats) -> Floats:
    """Days × slices: the price at which each is reached, taking a day's steps from the lowest. Infinite if never."""
    order = np.argsort(prices, axis=1, kind="stable")
    reached_kwh = np.cumsum(np.take_along_axis(energy_kwh, order, axis=1), axis=1)
    ranked = np.pad(np.take_along_axis(prices, order, axis=1), ((0, 0), (0, 1)), constant_values=np.inf)
    return np.take_along_axis(ranked, (reached_kwh[..., None] < slices_kwh).sum(axis=1), axis=1)
