"""What the two methods of sizing share: the solver, the bounds as they close, and the caller who watches them."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Any

from gridhelm.models.optimisation.engine import NO_HEURISTICS, Engine

SMALLEST_GAP = 1e-7
"""What the solver's tolerances can tell apart."""

Map = Callable[[Callable[[Any], Any], Iterable[Any]], Iterator[Any]]
"""Like the built-in `map`, but perhaps on other processes."""


def plain_highs(**options: float) -> Engine:
    """Without heuristics: with so few integers they take longer than the search."""
    return Engine(**NO_HEURISTICS | options)


@dataclass(frozen=True)
class Bounds:
    """The best objective lies between these. Either is infinite until it is known."""

    lower: float
    upper: float

    @property
    def gap(self) -> float:
        return float("inf") if self.upper == float("inf") else max(self.upper - self.lower, 0) / (abs(self.upper) or 1)

    def is_within(self, gap: float) -> bool:
        return self.gap <= max(gap, SMALLEST_GAP)


class Watcher:
    """By itself it shows nothing, and never runs out of patience."""

    def show(self, bounds: Bounds) -> None:
        pass

    @property
    def seconds_left(self) -> float:
        """Zero once the search should end with the best design that it has."""
        return float("inf")

    def unshown(self) -> "Watcher":
        """For a side search, which shares the time but not the display."""
        return _Unshown(self)


class _Unshown(Watcher):
    def __init__(self, watcher: Watcher) -> None:
        self._watcher = watcher

    @property
    def seconds_left(self) -> float:
        return self._watcher.seconds_left
