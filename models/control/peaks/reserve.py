"""The price at which the optimisation may use the energy that a peak might need."""

from collections.abc import Sequence

import numpy as np

from gridhelm.models.control.peaks.levels import Defence, LoadPaths
from gridhelm.models.control.peaks.pooled_store import FILLS, PooledStore
from gridhelm.models.core.arrays import Floats

NOTICE_H = 2
"""A day shows its kind within about this long. Lacking a reserve for so long costs the whole risk of lacking it."""


def reserve_prices(defences: Sequence[Defence], paths: LoadPaths, pool: PooledStore, charging_kw: Floats) -> Floats:
    """Slices between `FILLS` × steps: the cost of each kWh that the stores lack at the step's end."""
    costs = sum(defence.risks for defence in defences) * np.minimum(paths.hours / NOTICE_H, 1)[:, None]
    costs[-1] += sum(defence.later_costs for defence in defences)
    slopes = np.maximum(-np.diff(costs) / np.diff(FILLS * pool.capacity_kwh), 0).T
    prices = np.maximum.accumulate(slopes[::-1])[::-1]
    highest = _highest_price(defences, paths)
    is_kept = FILLS[:-1] * pool.capacity_kwh < _irreplaceable_kwh(defences, paths, pool, charging_kw)
    prices[is_kept, -1] = np.maximum(prices[is_kept, -1], highest)
    totals = np.maximum(prices.sum(axis=1, keepdims=True), 1e-12)
    return np.asarray(prices * np.minimum(highest / totals, 1))


def _irreplaceable_kwh(defences: Sequence[Defence], paths: LoadPaths, pool: PooledStore, charging_kw: Floats) -> float:
    """The risks count on refilling up to the levels. This much of that the charging limit does not allow."""
    levels_kw = np.min([np.where(one.peak.steps, one.level_kw, np.inf) for one in defences], axis=0)
    hoped_kwh, allowed_kwh = (
        float(paths.hours @ np.maximum(-pool.drawn_kw(paths.kw @ paths.weights, limit_kw), 0))
        for limit_kw in (levels_kw, charging_kw)
    )
    return min(hoped_kwh, pool.capacity_kwh) - allowed_kwh


def _highest_price(defences: Sequence[Defence], paths: LoadPaths) -> float:
    """Less than a kWh costs that is kept by giving up a level: the levels were chosen with the same risks in view."""
    mean_kw = paths.kw @ paths.weights
    by_charge: dict[str, float] = {}
    for defence in defences:
        charge, level_kw = defence.peak.charge, defence.level_kw
        hours_above = paths.hours @ (defence.peak.steps & (mean_kw > level_kw))
        price = charge.terms.price_above(level_kw) / charge.terms.peaks / (float(hours_above) + 1)
        by_charge[charge.name] = min(by_charge.get(charge.name, np.inf), price)
    return float(max(by_charge.values()))
