"""Which of a fixed set of candidate models the measurements have not ruled out."""

import numpy as np

from gridhelm.models.core.arrays import Floats

_RULED_OUT = 3.0
"""In negative log-likelihood behind the best: one twentieth as likely."""
_FURTHEST_BEHIND = 25.0
"""So that a plant which has changed is learned anew within a few moves."""


def misfit(error_kw: Floats, scale_kw: Floats | float) -> Floats:
    """Cauchy's negative log-likelihood: one large surprise is likelier than several smaller ones, as with loads."""
    return np.asarray(np.log1p((error_kw / scale_kw) ** 2))


class Evidence:
    def __init__(self, prior: Floats) -> None:
        self._prior = self._misfits = prior
        self.add(np.zeros(len(prior)))

    def add(self, settled: Floats, provisional: Floats | float = 0) -> None:
        """`provisional` misfits count until the next call only."""
        misfits = self._misfits + settled
        self._misfits = np.minimum(misfits - misfits.min(), _FURTHEST_BEHIND + self._prior)
        total = self._misfits + provisional
        self.best = int(total.argmin())
        self.plausible = np.flatnonzero(total <= total[self.best] + _RULED_OUT)
