"""Least squares that starts from a belief, so that it is usable with any amount of data."""

import numpy as np

from gridhelm.models.core.arrays import Floats


def ridge(columns: Floats, target: Floats, weights: Floats, priors: Floats, doubt: float, floor: float = 0.0) -> Floats:
    """Coefficients for rows × columns, pulled to `priors` as if by `doubt` more rows. Leading axes are separate fits.

    The pull grows with what stays unexplained, so that a clean pattern is learned at once.
    """
    weighted = np.swapaxes(columns * weights[..., None], -1, -2)
    gram = weighted @ columns
    surprise = target - (columns @ priors[..., None])[..., 0]
    moments = weighted @ surprise[..., None]
    rows = np.maximum(weights.sum(axis=-1), 1e-9)[..., None]
    identity = np.eye(columns.shape[-1])
    total = (weights * surprise**2).sum(axis=-1)[..., None]
    sizes = np.diagonal(gram, axis1=-2, axis2=-1)
    noise = total
    for _ in range(2):
        pull = doubt * (floor * noise + 1e-3 * sizes) / rows + 1e-18
        change = np.linalg.solve(gram + pull[..., None] * identity, moments)
        noise = np.maximum(total - (change * (2 * moments - gram @ change)).sum(axis=-2), 0)
    return np.asarray(priors + change[..., 0])
