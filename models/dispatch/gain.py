"""The share of its setpoint that a store gives, in one direction."""

import numpy as np

from gridhelm.models.core.arrays import Floats, Ints

_USEFUL = 0.25  # less is a device that does not follow, which is supervision's business
_LOWEST, _HIGHEST = 0.5, 1.25
_PRIOR_WEIGHT = 0.2
"""Of the rating: the gain so far counts as much as one report of this power."""
_KEPT = 0.9
"""Of the earlier reports' weight, at each new one."""
_MOST_MODELS, _CLEARLY = 0.75, 0.03


class Gain:
    """It is measured where the store has settled. Until then each candidate model fits its own by least squares.

    Without that, a shortfall passes for a slow ramp for as long as the load keeps rising.
    """

    def __init__(self, rating_kw: float, models: int) -> None:
        self.value, self._rating_kw, self._is_measured = 1.0, rating_kw, False
        self._products, self._squares = np.zeros(models), np.zeros(models)

    @property
    def by_model(self) -> Floats:
        if self._is_measured:
            return np.full(len(self._squares), self.value)
        weight = (_PRIOR_WEIGHT * self._rating_kw) ** 2
        return np.clip((self._products + weight * self.value) / (self._squares + weight), _LOWEST, _HIGHEST)

    def fit(self, ideals_kw: Floats, power_kw: float, plausible: Ints) -> None:
        """`ideals_kw` is what a faultless store would be giving, by each model."""
        if self._is_measured:
            return
        ideals_kw = ideals_kw * (ideals_kw * power_kw > 0)
        self._products = _KEPT * self._products + ideals_kw * power_kw
        self._squares = _KEPT * self._squares + ideals_kw**2
        if (fitted := float(np.quantile(self.by_model[plausible], _MOST_MODELS))) < self.value - _CLEARLY:
            self.value = fitted

    def measure(self, ideal_kw: float, power_kw: float) -> None:
        if (ratio := power_kw / ideal_kw) >= _USEFUL:
            error = min(max(ratio, _LOWEST), _HIGHEST) - self.value
            self.value += error * (0.95 if abs(error * ideal_kw) > 0.015 * self._rating_kw else 0.15)
            self._is_measured = True
