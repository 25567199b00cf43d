"""Many paths reduced to a few by k-means, with the Davies-Bouldin index choosing how many."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gridhelm.models.core.arrays import Floats, Ints

COUNTS = range(3, 11)
"""The numbers of clusters among which the index chooses."""
_ITERATIONS = 25


@dataclass(frozen=True, eq=False)
class Reduction:
    members: Ints
    """For each cluster, the row nearest to its centre."""
    probabilities: Floats
    labels: Ints
    """Each row's cluster."""


def reduce_paths(
    paths: Floats, count: int | None = None, *, weights: Floats | None = None, counts: Sequence[int] = COUNTS
) -> Reduction:
    """Cluster the rows of `paths`, whose columns should be in comparable units. No chance is involved.

    There are fewer than `count` clusters only where there are fewer distinct rows.
    """
    points = paths.reshape(len(paths), -1)
    weights = np.full(len(points), 1 / len(points)) if weights is None else weights / weights.sum()
    points = points - weights @ points
    candidates = [_k_means(points, weights, size) for size in (counts if count is None else [count])]
    labels = candidates[0] if count else min(candidates, key=lambda labels: davies_bouldin(points, labels, weights))
    centres, probabilities = _centres(points, weights, labels)
    nearest_first = np.lexsort((((points - centres[labels]) ** 2).sum(axis=1), labels))
    members = nearest_first[np.searchsorted(labels[nearest_first], np.arange(len(centres)))]
    return Reduction(members, probabilities, labels)


def davies_bouldin(points: Floats, labels: Ints, weights: Floats) -> float:
    """The mean over clusters of the worst ratio of scatter to separation. Lower is better."""
    centres, mass = _centres(points, weights, labels)
    scatter = np.bincount(labels, weights * np.linalg.norm(points - centres[labels], axis=1)) / mass
    separation = np.linalg.norm(centres[:, None] - centres, axis=2)
    ratios = (scatter[:, None] + scatter) / np.where(separation > 0, separation, np.inf)
    return float(ratios.max(axis=1).mean())


def _centres(points: Floats, weights: Floats, labels: Ints) -> tuple[Floats, Floats]:
    shares = np.zeros((labels.max() + 1, len(points)))
    shares[labels, np.arange(len(points))] = weights
    mass = shares.sum(axis=1)
    return shares @ points / np.maximum(mass, 1e-300)[:, None], mass


def _k_means(points: Floats, weights: Floats, count: int) -> Ints:
    labels = _bisect(points, weights, count)
    for _ in range(_ITERATIONS):
        centres, _ = _centres(points, weights, labels)
        nearest = ((centres**2).sum(axis=1) - 2 * points @ centres.T).argmin(axis=1)
        if (nearest == labels).all() or not np.bincount(nearest, minlength=len(centres)).all():
            break
        labels = nearest
    return labels


def _bisect(points: Floats, weights: Floats, count: int) -> Ints:
    """A start that needs no seed: the cluster with the widest column is cut at that column's mean, again and again."""
    labels = np.zeros(len(points), np.int64)

    def widest(rows: Ints) -> tuple[float, Ints, Ints]:
        own, mass = points[rows], weights[rows]
        offsets = own - mass @ own / mass.sum()
        scatter = mass @ offsets**2
        above = offsets[:, scatter.argmax()] > 0
        lower, upper = rows[~above], rows[above]
        return float(scatter.sum()) if len(lower) and len(upper) else 0.0, lower, upper

    cuts = [widest(np.arange(len(points)))]
    while len(cuts) < count:
        cluster = max(range(len(cuts)), key=lambda index: cuts[index][0])
        scatter, lower, upper = cuts[cluster]
        if not scatter:
            break
        labels[upper] = len(cuts)
        cuts[cluster] = widest(lower)
        cuts.append(widest(upper))
    return labels
