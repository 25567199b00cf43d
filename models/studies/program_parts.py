"""Building a program piece by piece, for all of a study's scenarios at once."""

from collections import defaultdict

import numpy as np
from numpy.typing import ArrayLike

from gridhelm.models.core.arrays import Floats, Ints


class ProgramParts:
    """Collects a program whose pattern all scenarios share. Each array of values has a row for each scenario."""

    def __init__(self, scenarios: int) -> None:
        self._scenarios = scenarios
        self._values: dict[str, list[Floats]] = defaultdict(list)
        self.rows: list[Ints] = []
        self.columns: list[Ints] = []
        self.width = self.height = 0

    def add_columns(self, count: int, lower: ArrayLike, upper: ArrayLike) -> Ints:
        self._add(count, lower=lower, upper=upper)
        self.width += count
        return np.arange(self.width - count, self.width)

    def add_rows(self, rows: Ints, columns: Ints, entries: ArrayLike, lower: Floats, upper: Floats) -> None:
        count = upper.shape[-1]
        self._add(len(rows), entries=entries)
        self._add(count, row_lower=lower, row_upper=upper)
        self.rows.append(self.height + rows)
        self.columns.append(columns)
        self.height += count

    def add_row(self, terms: list[tuple[int, float]], lower: float, upper: float) -> None:
        columns, position = np.unique([column for column, _ in terms], return_inverse=True)
        entries = np.bincount(position, [factor for _, factor in terms])
        self.add_rows(np.zeros(len(columns), np.int64), columns, entries, np.array([lower]), np.array([upper]))

    def _add(self, count: int, **values: ArrayLike) -> None:
        for key, value in values.items():
            self._values[key].append(np.broadcast_to(np.asarray(value, dtype=float), (self._scenarios, count)))

    def joined(self) -> dict[str, Floats]:
        return {key: np.hstack(parts) for key, parts in self._values.items()}
