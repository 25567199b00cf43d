"""The level to defend under each demand charge, and what stored energy is worth to that defence.

Each trial level is played on all the forecaster's paths, twice. Held blindly, it fails with empty stores, and the load
then sets the peak. With foresight it is raised at once to the least that the path allows. A controller that decides
anew in each step learns of a hard day late but not too late, so a level is judged by the mean of the two.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gridhelm.models.control.peaks.open_peak import CostTable, OpenPeak
from gridhelm.models.control.peaks.pooled_store import FILLS, PooledStore
from gridhelm.models.core.arrays import Floats

_TRIALS = np.linspace(0, 1, 16) ** 2
"""Shares of the way from the lowest level to a high path's peak. The best is mostly near the lowest."""
_HIGH_PATH = 0.9


@dataclass(frozen=True, eq=False)
class LoadPaths:
    kw: Floats
    """Steps × paths."""
    weights: Floats
    hours: Floats
    limit_kw: Floats
    """The connection's, by step."""
    locked_kwh: Floats
    """By step, what a raised `soc_min_pct` keeps back."""


@dataclass(frozen=True, eq=False)
class Defence:
    peak: OpenPeak
    level_kw: float
    risks: Floats
    """Steps × `FILLS`: the expected cost in the rest of the horizon, if the stores are so full at the step's end."""
    later_costs: Floats
    """By `FILLS`: that beyond the horizon, if they are so full at its end."""


def defences(peaks: Sequence[OpenPeak], paths: LoadPaths, pool: PooledStore, stored_kwh: float) -> list[Defence]:
    """Peaks share the stores, so each one's level is found alone, and then again beside the others'."""
    trials = [_Trials(peak, paths, pool, stored_kwh) for peak in peaks]
    for one in trials:
        one.choose([])
    if len(trials) > 1:
        for one in trials:
            one.choose([other for other in trials if other is not one])
    return [one.defence() for one in trials]


class _Trials:
    def __init__(self, peak: OpenPeak, paths: LoadPaths, pool: PooledStore, stored_kwh: float) -> None:
        self._peak, self._paths, self._pool, self._stored_kwh = peak, paths, pool, stored_kwh
        self._bare_kw = bare_kw = paths.kw[peak.steps].max(axis=0)
        lowest_kw, top_kw = peak.lowest_kw, max(float(bare_kw.max()), peak.lowest_kw) + 1e-3
        high_kw = np.quantile(bare_kw, _HIGH_PATH, weights=paths.weights, method="inverted_cdf")
        high_kw = max(high_kw, (3 * lowest_kw + top_kw) / 4)
        edges_kw = [kw for kw in peak.charge.terms.edges_kw if lowest_kw < kw < top_kw]
        self._levels_kw = np.unique([*(lowest_kw + _TRIALS * (high_kw - lowest_kw)), *edges_kw, top_kw])
        # Just above an edge too, where a band's cost steps up.
        knots_kw = np.union1d(self._levels_kw, np.add(edges_kw, 1e-3))
        self._table = CostTable(knots_kw, peak.expected_costs(knots_kw))
        self._best = 0

    def choose(self, others: Sequence["_Trials"]) -> None:
        paths, levels_kw = self._paths, self._levels_kw
        limits_kw = np.where(self._peak.steps[:, None], levels_kw, np.inf)
        limits_kw = np.minimum(limits_kw, paths.limit_kw[:, None])
        for other in others:
            limits_kw[other._peak.steps] = np.minimum(limits_kw[other._peak.steps], other._levels_kw[other._best])
        self._needed_kwh = self._pool.needed_kwh(paths.kw[:, None], limits_kw[..., None], paths.hours)

        usable_kwh = max(self._stored_kwh - paths.locked_kwh[0], 0)
        by_energy_kw = levels_kw[0] + np.diff(levels_kw) @ _lacking(self._needed_kwh[0], usable_kwh)
        foreseen_kw = np.maximum(levels_kw[:, None], np.maximum(by_energy_kw, self._bare_kw - self._pool.discharge_kw))
        reached_kw, fills = self._held_blindly(others)
        blind = sum(one._table.at(kw, fills) for one, kw in zip([self, *others], reached_kw, strict=True))
        costs = (blind + self._table.at(foreseen_kw, fills)) @ paths.weights
        self._best = int(np.argmax(costs <= costs.min() * (1 + 1e-6)))
        self._final_fill = fills[self._best] @ paths.weights

    def _held_blindly(self, others: Sequence["_Trials"]) -> tuple[list[Floats], Floats]:
        """Trials × paths: its own peak and each other one, and how full the stores end. A peak once set is held."""
        paths, pool = self._paths, self._pool
        shape = (len(self._levels_kw), paths.kw.shape[1])
        starts_kw = [self._levels_kw[:, None], *(other._levels_kw[other._best] for other in others)]
        reached_kw = [np.full(shape, kw) for kw in starts_kw]
        counts = np.array([one._peak.steps for one in (self, *others)]).T.tolist()
        stored_kwh = np.full(shape, self._stored_kwh)
        steps = zip(paths.kw, paths.hours, paths.limit_kw, paths.locked_kwh, counts, strict=True)
        for load_kw, hours, limit_kw, locked_kwh, counted in steps:
            open_kw = [kw for kw, is_counted in zip(reached_kw, counted, strict=True) if is_counted]
            for kw in open_kw:
                limit_kw = np.minimum(limit_kw, kw)
            usable_kwh = np.maximum(stored_kwh - locked_kwh, 0) if locked_kwh else stored_kwh
            drawn_kw = np.minimum(pool.drawn_kw(load_kw, limit_kw), usable_kwh * (1 / hours))
            stored_kwh = np.minimum(stored_kwh - hours * drawn_kw, pool.capacity_kwh)
            for kw in open_kw:
                np.maximum(kw, load_kw - np.maximum(drawn_kw, 0), out=kw)
        return reached_kw, stored_kwh / pool.capacity_kwh

    def defence(self) -> Defence:
        level_kw, last = self._levels_kw[self._best], len(self._levels_kw) - 1
        above = np.unique(np.linspace(self._best, last, 6).astype(int))
        levels_kw, needed_kwh = self._levels_kw[above], self._needed_kwh[1:, above]
        # No energy helps below what the stores' power leaves of a path's peak.
        least_kw = np.clip(self._bare_kw - self._pool.discharge_kw, levels_kw[:-1, None], levels_kw[1:, None])
        fill = np.array(self._final_fill)
        at_stake = (self._table.at(levels_kw[1:, None], fill) - self._table.at(least_kw, fill)) * self._paths.weights
        stored_kwh = (FILLS * self._pool.capacity_kwh).astype(np.float32)[:, None, None, None]
        lacking = _lacking(needed_kwh.swapaxes(0, 1), stored_kwh)
        risks = np.einsum("flsp,lp->sf", lacking, at_stake.astype(np.float32))
        later_costs = self._table.at(np.array(level_kw), FILLS)
        free_kw = self._peak.free_kw(level_kw)  # infinite in a tariff's last band
        return Defence(
            self._peak, free_kw if np.isfinite(free_kw) else level_kw, np.pad(risks, ((0, 1), (0, 0))), later_costs
        )


def _lacking(needed_kwh: Floats, stored_kwh: Floats | float) -> Floats:
    """For each two neighbouring levels on the first axis, the share of the way between them that cannot be held."""
    per_kwh = 1 / np.maximum(needed_kwh[:-1] - needed_kwh[1:], 1e-6)
    return np.asarray(np.clip((needed_kwh[:-1] - stored_kwh) * per_kwh, 0, 1))
