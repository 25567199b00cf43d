"""The cells of one day's row and their moments. On the days that the clocks change, each utility has its own way."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gridhelm.adapters.tables.day_layout import ONE_ROW_EACH, DayLayout
from gridhelm.adapters.tables.numbers import is_number, is_placeholder, is_zero
from gridhelm.adapters.tables.table import Table
from gridhelm.models.core.arrays import Flags, Floats

Placed = tuple[list[str], Floats | None]
"""Cells, and their moments where these are not what the headings say."""


@dataclass(frozen=True)
class DayCells:
    table: Table
    row: int
    layout: DayLayout
    by_clock: Floats
    """The moments that the headings name: NaN in a skipped hour, and the first pass of a repeated one."""
    repeated: Flags
    surplus: int
    """How many more cells it has than the other rows."""

    @cached_property
    def cells(self) -> list[str]:
        return [self.table.cells(place)[self.row] for place in self.layout.places]

    @cached_property
    def spare(self) -> list[str]:
        return [self.table.cells(place)[self.row] for place in self.layout.spare]

    @property
    def fills_spare(self) -> bool:
        return int(self.repeated.sum()) == len(self.spare) and any(map(is_number, self.spare))

    @property
    def is_short(self) -> bool:
        return 0 < int(np.isnan(self.by_clock).sum()) < len(self.cells)

    @property
    def ends_early(self) -> bool:
        """Of a short day: its cells run on through the skipped hour, so the last columns are left over."""
        cells, skipped = self.cells, np.isnan(self.by_clock)
        short = int(skipped.sum())
        hour, last, tail = np.array(cells)[skipped].tolist(), cells[-short - 1], cells[-short:]
        is_padded = all(map(is_zero, tail)) and not is_zero(last) and not all(map(is_zero, hour))
        is_cut = self.surplus == -short * self._stride or (all(map(is_placeholder, tail)) and is_number(last))
        return any(map(is_number, hour)) and (is_cut or is_padded)

    def placed(self, spare_is_last: bool) -> Placed:
        cells, spare, doubled = self.cells, self.spare, int(self.repeated.sum())
        if self.fills_spare:
            if spare_is_last:
                return self._in_order_of_time(cells + spare)
            return cells + spare, np.append(self.by_clock, self._second_pass[self.repeated])
        if doubled and not spare and self.surplus > 0:
            if self.surplus != doubled * self._stride:
                why = f"this day has more cells than the others, but not an hour's. {ONE_ROW_EACH}"
                raise self.table.error(self.row, why)
            every = self.table.rows[self.row][self.layout.places[0] :: self._stride]
            return self._in_order_of_time([cell.strip() for cell in every[: len(cells) + doubled]])
        if not _is_blank(spare):
            why = "this day has an extra hour, but the clocks do not go back. Set 'timezone' to the file's."
            raise self.table.error(self.row, why)
        if self.is_short and self.ends_early:
            return self._in_order_of_time(cells[: np.isfinite(self.by_clock).sum()])
        return cells, None

    def shared_with(self, other: "DayCells") -> tuple[Placed, Placed] | None:
        """A long day may have a row for summer time and one for winter time, each with zeros for the other's part."""
        first, last = np.flatnonzero(self.repeated)[[0, -1]]
        if not _is_blank(self.cells[last + 1 :] + other.cells[:first]) or self.cells == other.cells:
            return None
        return (self.cells[: last + 1], self.by_clock[: last + 1]), (other.cells[first:], self._second_pass[first:])

    @property
    def _stride(self) -> int:
        return self.layout.places[1] - self.layout.places[0]

    @property
    def _second_pass(self) -> Floats:
        return np.asarray(self.by_clock + self.repeated * self.repeated.sum() * self.layout.step)

    def _in_order_of_time(self, cells: list[str]) -> Placed:
        return cells, np.nanmin(self.by_clock) + self.layout.step * np.arange(len(cells))


def _is_blank(cells: list[str]) -> bool:
    return all(is_zero(cell) or not is_number(cell) for cell in cells)
