"""The Monte Carlo paths of a site, as standard normal scores by lead time: drawn and clustered once, used often."""

from collections.abc import Mapping
from functools import lru_cache

import numpy as np

from gridhelm.models.core.arrays import Floats, Ints
from gridhelm.models.core.timeline import Timeline
from gridhelm.models.forecasting.distributions import CORRELATION_HOURS, PATHS, correlated_scores
from gridhelm.models.forecasting.reduction import Reduction, reduce_paths
from gridhelm.models.forecasting.roles import Kind, Role

_LEAD_HOURS = np.concatenate([[0, 0.5, 1], np.arange(2, 24, 2), np.arange(24, 48, 6), 48 * 1.5 ** np.arange(6)])
_SHARED = 0.4
"""The correlation between two series of one kind."""
_BLOCK_HOURS = (3, 9, 24)


class MonteCarlo:
    def __init__(self, roles: Mapping[str, Role], seed: int) -> None:
        self._roles, self._seed = roles, seed
        self._drawn: dict[str, np.ndarray[tuple[int, ...], np.dtype[np.float32]]] = {}
        self._reduce = lru_cache(maxsize=64)(self._cluster)

    def scores(self, name: str, rows: Ints | slice, timeline: Timeline) -> Floats:
        """Rows × steps, each standard normal."""
        middles = np.cumsum(timeline.hours) - timeline.hours / 2
        position = np.interp(middles, _LEAD_HOURS, np.arange(len(_LEAD_HOURS)))
        before = np.minimum(position.astype(np.int64), len(_LEAD_HOURS) - 2)
        late = position - before
        kept = np.exp(-np.diff(_LEAD_HOURS)[before] / CORRELATION_HOURS)
        norm = np.sqrt(1 - 2 * late * (1 - late) * (1 - kept))
        knots = self._knots(name)[rows]
        return np.asarray(knots[:, before] * ((1 - late) / norm) + knots[:, before + 1] * (late / norm))

    def reduction(self, effects: Mapping[str, float], count: int | None) -> Reduction:
        """Clusters by net load, given the kW by which one score of each series moves it.

        The effects are rounded to powers of two, so that the same clusters serve for many cycles.
        """
        largest = max(map(abs, effects.values()))
        shares = {name: effect / largest for name, effect in effects.items() if abs(effect) > largest / 16}
        rounded = tuple((name, np.sign(share) * 2 ** np.rint(np.log2(abs(share)))) for name, share in shares.items())
        return self._reduce(rounded, count)

    def _cluster(self, effects: tuple[tuple[str, float], ...], count: int | None) -> Reduction:
        blocks = np.array([np.gradient(_LEAD_HOURS) * (hours >= _LEAD_HOURS) / hours**0.5 for hours in _BLOCK_HOURS]).T
        totals: dict[str | None, Floats] = {}
        for name, effect in effects:
            carrier = self._roles[name].carrier
            totals[carrier] = effect * self._knots(name) @ blocks + totals.get(carrier, 0)
        return reduce_paths(np.hstack(list(totals.values())), count)

    def _knots(self, name: str) -> np.ndarray[tuple[int, ...], np.dtype[np.float32]]:
        if name not in self._drawn:
            own = self._draw(len(Kind) + list(self._roles).index(name))
            shared = self._draw(list(Kind).index(self._roles[name].kind))
            self._drawn[name] = (_SHARED**0.5 * shared + (1 - _SHARED) ** 0.5 * own).astype(np.float32, order="C")
        return self._drawn[name]

    def _draw(self, stream: int) -> Floats:
        return correlated_scores(_LEAD_HOURS, PATHS, np.random.default_rng([self._seed, stream]))
