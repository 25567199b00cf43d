"""A forecast with its revisions, from which follows what was known at any moment."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple, Self

import numpy as np

from gridhelm.models.core.arrays import Floats, Ints
from gridhelm.models.core.samples import Samples, SeriesData
from gridhelm.models.core.spec import HOUR

ISSUE_LEAD = 3 * HOUR
"""The past is kept as it was forecast this long before. Its last revision would make the errors look too small."""


class Issue(NamedTuple):
    """The values that became known at one moment."""

    issued: int
    samples: Samples


@dataclass(frozen=True, eq=False)
class Revisions:
    """Each value that each step has had, by step and then by the time of its issue."""

    edges: Ints
    steps: Ints
    issued: Ints
    values: Floats

    @classmethod
    def of(cls, issues: Sequence[Issue], edges: Ints) -> Self:
        """`issues` are in their order, and each need hold only what it changed."""
        known, rows = Samples(), [np.empty((3, 0))]
        for issued, samples in (issue for issue in issues if len(issue.samples)):
            known = known.overlaid(samples)
            first = max(int(np.searchsorted(edges, samples.starts[0], side="right")) - 1, 0)
            touched = edges[first : np.searchsorted(edges, samples.ends[-1]) + 1]
            if len(touched) > 1:
                means = known.mean_over(touched)
                steps = np.flatnonzero(np.isfinite(means))
                rows.append(np.array([first + steps, np.full(len(steps), issued), means[steps]]))
        table = np.hstack(rows)
        table = table[:, np.argsort(table[0], kind="stable")]
        return cls(edges, table[0].astype(np.int64), table[1].astype(np.int64), table[2])

    def known_at(self, now: float, start: float, end: float) -> Samples:
        """Between two moments: the future as last issued, and the past as the daemon keeps it."""
        span = np.searchsorted(self.edges, [start, end], side="right") - [1, 0]
        rows = np.arange(*np.searchsorted(self.steps, span))
        rows = rows[self.issued[rows] <= now]
        steps = self.steps[rows]
        is_in_time = (self.edges[steps + 1] > now) | (self.issued[rows] <= self.edges[steps] - ISSUE_LEAD)
        rows = rows[is_in_time | (np.diff(steps, prepend=-1) != 0)]
        rows = rows[np.diff(self.steps[rows], append=-1) != 0]
        steps = self.steps[rows]
        return Samples(self.edges[steps], self.edges[steps + 1], self.values[rows]).between(start, end)


@dataclass(frozen=True, eq=False)
class RevisedSeries(SeriesData):
    """A series whose forecast was issued bit by bit. `forecast` has the last revisions."""

    revisions: Revisions = field(kw_only=True)

    def forecast_at(self, now: float, start: float, end: float) -> Samples:
        return self.revisions.known_at(now, start, end)
