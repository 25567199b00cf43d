"""Curves as data sheets give them: linear between their points, and level beyond them."""

from itertools import pairwise
from typing import Annotated

import numpy as np
from pydantic import AfterValidator

from gridhelm.models.core.arrays import Floats
from gridhelm.models.core.spec import NonNegative

_MOST_POINTS = 24
Points = tuple[tuple[float, float], ...]


def _check_points(points: Points) -> Points:
    if not 2 <= len(points) <= _MOST_POINTS:
        raise ValueError(f"a curve needs from 2 to {_MOST_POINTS} points, such as [[80, 50], [100, 10]]")
    for (earlier, _), (later, _) in pairwise(points):
        if later <= earlier:
            raise ValueError(f"the points' first numbers must rise, but {later:g} follows {earlier:g}")
    return points


Curve = Annotated[tuple[tuple[NonNegative, NonNegative], ...], AfterValidator(_check_points)]


def height(curve: Points, at: Floats | float) -> Floats:
    return np.asarray(np.interp(at, [x for x, _ in curve], [y for _, y in curve]))


def section(curve: Points, low: float, high: float, ceiling: float = np.inf) -> tuple[Floats, Floats]:
    """The corners of the curve from `low` to `high`, cut off at `ceiling`."""
    crossings = [
        x0 + (x1 - x0) * (ceiling - y0) / (y1 - y0)
        for (x0, y0), (x1, y1) in pairwise(curve)
        if min(y0, y1) < ceiling < max(y0, y1)
    ]
    xs = np.unique(np.clip([low, high, *crossings, *(x for x, _ in curve)], low, high).round(9))
    ys = np.minimum(height(curve, xs), ceiling)
    is_corner = np.ones(len(xs), dtype=bool)
    is_corner[1:-1] = np.abs(np.diff(np.diff(ys) / np.diff(xs))) > 1e-9
    return xs[is_corner], ys[is_corner]


def highest_under(curve: Points, start: float, shift: float) -> float:
    """How far y can rise from zero while y ≤ curve(start + shift · y)."""
    corners = [(x - start) / shift for x, _ in curve] if shift else []
    trials = np.unique(np.maximum([0, max(y for _, y in curve) + 1, *corners], 0))
    margins = height(curve, start + shift * trials) - trials
    beyond = int((margins < 0).argmax())
    return float(np.interp(0, margins[[beyond, beyond - 1]], trials[[beyond, beyond - 1]]))
