"""The paper's Monte Carlo paths: normal load, beta irradiance and Weibull wind speed, correlated in time."""

from enum import StrEnum

import numpy as np
from scipy import special

from gridhelm.models.core.arrays import Floats

PATHS = 3000
CORRELATION_HOURS = 6.0
"""Errors this far apart have a correlation of 1/e."""
_HEADROOM = 1.2  # a beta's upper end over the profile's highest value, where no capacity is given


class Distribution(StrEnum):
    NORMAL = "normal"
    BETA = "beta"
    WEIBULL = "weibull"


def sample_paths(
    profile: Floats,
    hours: Floats,
    distribution: Distribution,
    relative_std: float | Floats,
    rng: np.random.Generator,
    count: int = PATHS,
    *,
    correlation_hours: float = CORRELATION_HOURS,
    ceiling: float | None = None,
) -> Floats:
    """`count` × steps paths whose mean is `profile`. `hours` are the steps' lengths; `ceiling` bounds a beta."""
    scores = correlated_scores(np.cumsum(hours) - hours / 2, count, rng, correlation_hours)
    return from_scores(scores, profile, relative_std * np.abs(profile), distribution, ceiling)


def correlated_scores(
    at_hours: Floats, count: int, rng: np.random.Generator, correlation_hours: float = CORRELATION_HOURS
) -> Floats:
    """Standard normal paths of an Ornstein-Uhlenbeck process, exact at any spacing."""
    scores = rng.standard_normal((len(at_hours), count))
    for step, kept in enumerate(np.exp(-np.diff(at_hours) / correlation_hours), start=1):
        scores[step] = kept * scores[step - 1] + np.sqrt(1 - kept**2) * scores[step]
    return scores.T


def from_scores(
    scores: Floats, mean: Floats, std: Floats, distribution: Distribution, ceiling: float | None = None
) -> Floats:
    """Standard normal scores as the same quantiles of a distribution with each step's mean and deviation."""
    if distribution is Distribution.NORMAL:
        return mean + std * scores
    paths = np.tile(mean, (len(scores), 1))
    top = _HEADROOM * float(mean.max()) if ceiling is None else ceiling
    varies = (mean > 0) & (std > 0) & ((mean < top) | (distribution is Distribution.WEIBULL))
    scores, mean, std = scores[:, varies], mean[varies], std[varies]
    if distribution is Distribution.WEIBULL:
        shape = np.maximum((std / mean) ** -1.086, 1)  # Justus's approximation
        paths[:, varies] = mean / special.gamma(1 + 1 / shape) * (-special.log_ndtr(-scores)) ** (1 / shape)
    elif varies.any():
        share = mean / top
        # Below 2 the density would pile up at both ends.
        concentration = np.clip(share * (1 - share) * (top / std) ** 2 - 1, 2, 1e6)
        alpha, beta = share * concentration, (1 - share) * concentration
        paths[:, varies] = top * special.betaincinv(alpha, beta, special.ndtr(scores))
    return paths
