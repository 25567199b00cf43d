"""Least squares that takes an input only if it would have helped on days that the fit did not see."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from gridhelm.models.core.arrays import Floats, Ints

LEAST_DAYS = 4
_LEAST_GAIN = 0.02
"""Of the squared error."""
_LEAST_CERTAINTY = 2.0
"""The gain in standard errors of itself, from day to day. Below this it may be luck."""
_DOUBT_DAYS = 0.1


@dataclass(frozen=True, eq=False)
class Selection:
    names: tuple[str, ...]
    coefficients: Floats
    """For the columns that are always there, and then each input's."""
    held_out: Floats
    """Each row as the other days foretell it. NaN where a column is."""


def select_inputs(
    target: Floats, always: Floats, inputs: Mapping[str, Floats], days: Ints, weights: Floats
) -> Selection:
    """Adds the input that helps most, until none does. Each is rows × columns, with NaN where it is not known."""

    def fitted(names: tuple[str, ...]) -> Selection:
        columns = np.hstack([always, *(inputs[name] for name in names)])
        return Selection(names, *_fit(target, columns, days, weights))

    best = fitted(())
    while True:
        trials = [fitted((*best.names, name)) for name in inputs if name not in best.names]
        gains = [_gain(target - best.held_out, target - trial.held_out, days, weights) for trial in trials]
        if not any(gains):
            return best
        best = trials[int(np.argmax(gains))]


def _fit(target: Floats, columns: Floats, days: Ints, weights: Floats) -> tuple[Floats, Floats]:
    known = np.isfinite(target + columns.sum(axis=1))
    rows, weighted = np.nan_to_num(columns), np.nan_to_num(columns) * (weights * known)[:, None]
    cuts = np.flatnonzero(np.diff(days)) + 1
    parts = list(zip(*(np.split(part, cuts) for part in (weighted, rows, np.nan_to_num(target))), strict=True))
    grams, moments = np.array([w.T @ x for w, x, _ in parts]), np.array([w.T @ y for w, _, y in parts])
    gram, moment = grams.sum(axis=0), moments.sum(axis=0)
    gram += np.diag(np.diag(gram) * _DOUBT_DAYS / max(len(np.unique(days[known])), 1) + 1e-12)
    without_day = np.linalg.solve(gram - grams, (moment - moments)[..., None])[..., 0]
    held_out = (columns * without_day[np.searchsorted(cuts, np.arange(len(days)), side="right")]).sum(axis=1)
    return np.linalg.solve(gram, moment), held_out


def _gain(before: Floats, after: Floats, days: Ints, weights: Floats) -> float:
    """The share of the squared error that goes, or 0 if that is too little or too unsure."""
    both = np.isfinite(before + after)
    seen, day = np.unique(days[both], return_inverse=True)
    old, new = (np.bincount(day, (weights * errors**2)[both]) for errors in (before, after))
    if len(seen) < LEAST_DAYS or not old.sum() > 0:
        return 0
    gain, doubt = (old - new).mean(), (old - new).std(ddof=1) / len(seen) ** 0.5
    return float(gain / old.mean()) if gain > max(_LEAST_GAIN * old.mean(), _LEAST_CERTAINTY * doubt) else 0
