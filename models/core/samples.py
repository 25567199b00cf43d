"""A series as it was read: values that hold over intervals, with gaps where nothing is known."""

from dataclasses import dataclass, field
from typing import Self

import numpy as np

from gridhelm.models.core.arrays import Floats, Ints


@dataclass(frozen=True, eq=False)
class Samples:
    """Sorted half-open intervals that do not overlap, each with a finite value in the model's unit."""

    starts: Ints = field(default_factory=lambda: np.empty(0, np.int64))
    ends: Ints = field(default_factory=lambda: np.empty(0, np.int64))
    values: Floats = field(default_factory=lambda: np.empty(0))

    @classmethod
    def on(cls, edges: Ints, values: Floats) -> Self:
        """One value for each step between `edges`; a NaN becomes a gap."""
        known = np.isfinite(values)
        return cls(edges[:-1][known], edges[1:][known], values[known])

    def __len__(self) -> int:
        return len(self.values)

    def _rows(self, first: int, stop: int) -> "Samples":
        return Samples(self.starts[first:stop], self.ends[first:stop], self.values[first:stop])

    def between(self, start: float, end: float) -> "Samples":
        """The samples that touch the span, whole."""
        return self._rows(int(np.searchsorted(self.ends, start, side="right")), int(np.searchsorted(self.starts, end)))

    def ended_by(self, moment: float) -> "Samples":
        """What a meter can have recorded by `moment`."""
        return self._rows(0, int(np.searchsorted(self.ends, moment, side="right")))

    def clipped(self, start: float, end: float) -> "Samples":
        """The parts of the samples that lie within a span."""
        near = self.between(start, end)
        starts, ends = (edges.clip(start, end).astype(np.int64) for edges in (near.starts, near.ends))
        return Samples(starts, ends, near.values)

    def covers(self, start: float, end: float) -> bool:
        near = self.between(start, end)
        return start >= end or bool((np.append(near.starts, end) <= np.append(start, near.ends)).all())

    def overlaid(self, newer: "Samples") -> "Samples":
        """`newer`, with these samples in its gaps."""
        if not len(self) or not len(newer):
            return newer if len(newer) else self
        gaps = zip(np.append(-np.inf, newer.ends), np.append(newer.starts, np.inf), strict=True)
        parts = [newer, *(self.clipped(start, end) for start, end in gaps if start < end)]
        starts, ends, values = (np.concatenate([getattr(part, key) for part in parts]) for key in vars(self))
        order = np.argsort(starts, kind="stable")
        return Samples(starts[order], ends[order], values[order])

    def mean_over(self, edges: Ints, min_coverage: float = 1.0) -> Floats:
        """The time-weighted mean in each step, or NaN where less than `min_coverage` of the step is known."""
        near = self.between(edges[0], edges[-1])
        if not len(near):
            return np.full(len(edges) - 1, np.nan)
        # Cut time at every boundary, so that each piece lies in one step and in at most one sample.
        cuts = np.concatenate([edges, near.starts, near.ends]).clip(edges[0], edges[-1])
        cuts.sort()
        sample = np.searchsorted(near.starts, cuts[:-1], side="right") - 1
        seconds = np.where((sample >= 0) & (cuts[:-1] < near.ends[sample]), np.diff(cuts), 0)
        step = np.searchsorted(edges[:-1], cuts[:-1], side="right") - 1
        known = np.bincount(step, seconds, len(edges) - 1)
        total = np.bincount(step, seconds * near.values[sample], len(edges) - 1)
        enough = (known > 0) & (known >= min_coverage * np.diff(edges))
        return np.where(enough, total / np.maximum(known, 1), np.nan)


@dataclass(frozen=True, eq=False)
class SeriesData:
    """All that is known of one series."""

    forecast: Samples = field(default_factory=Samples)
    """The future as now forecast, and the past as it was forecast before it happened."""
    actual: Samples = field(default_factory=Samples)

    def forecast_at(self, now: float, start: float, end: float) -> Samples:
        """The forecast between two moments, as far as it had been issued by `now`."""
        return self.forecast.between(start, end)
