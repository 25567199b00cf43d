"""Values in the hour that the clocks skip: fillers, or a sign that the file keeps another time."""

import numpy as np

from gridhelm.adapters.tables.numbers import is_number, is_zero
from gridhelm.adapters.tables.table import Table
from gridhelm.adapters.tables.times import Times
from gridhelm.adapters.tables.zones import offsets_at, standard_offset
from gridhelm.models.core.arrays import Floats, Ints
from gridhelm.models.core.spec import DAY, HOUR


def placed_rows(table: Table, times: Times, rows: Ints, values: Floats, zone_is_set: bool, notes: list[str]) -> Ints:
    """Those of `rows` that have a moment. The others may have values only if the file shows that they are fillers."""
    is_placed = np.isfinite(times.moments[rows]) & ~np.isin(rows, _spare_ends(times, rows, values))
    placed, skipped = rows[is_placed], rows[~is_placed & np.isfinite(values[rows])]
    if not len(skipped):
        return placed
    if len(placed) and (
        zone_is_set or _follows_clocks(times, placed) or _are_fillers(table, times, placed, skipped, values)
    ):
        notes.append(
            f"The clocks skip {times.shown(skipped[0])}. The rows in that hour are taken for fillers and left out, "
            f"with {len(skipped)} values that add up to {values[skipped].sum():g}."
        )
        return placed
    hours, rest = divmod(standard_offset(times.zone), HOUR)
    winter = "" if rest or not hours else f"If it keeps winter time all year, set timezone: Etc/GMT{-hours:+}. "
    raise table.error(
        skipped[0],
        f"the clocks in {times.zone} skip {times.shown(skipped[0])}, yet it has a value, so the source needs the "
        f"file's 'timezone'. If the file is in UTC, set timezone: UTC. {winter}If it follows the clocks and that "
        f"hour is only filled in, set timezone: {times.zone}.",
    )


def _spare_ends(times: Times, rows: Ints, values: Floats) -> Ints:
    """As ends, 02:00 and 03:00 are the same moment when the clocks skip. If both are there, one is a filler."""
    if not times.are_ends:
        return rows[:0]
    rows = rows[np.isfinite(times.moments[rows])]
    rows = rows[np.lexsort((times.local[rows], np.nan_to_num(values[rows]) == 0, times.moments[rows]))]
    later = rows[1:][(np.diff(times.moments[rows]) == 0) & (np.diff(times.local[rows]) != 0)]
    moments = times.moments[later]
    return np.asarray(
        later[offsets_at(moments, times.zone) > offsets_at(moments - 1, times.zone)] if len(later) else later
    )


def _follows_clocks(times: Times, placed: Ints) -> bool:
    """It does if it has the autumn's hour twice."""
    return len(np.unique(times.moments[placed])) > len(np.unique(times.local[placed]))


def _are_fillers(table: Table, times: Times, placed: Ints, skipped: Ints, values: Floats) -> bool:
    """A lone row in an hour that would have several, or zeros between rows that have none."""
    placed = placed[np.argsort(times.local[placed], kind="stable")]
    for day in np.unique(times.local[skipped] // DAY):
        hour = skipped[times.local[skipped] // DAY == day]
        after = int(np.searchsorted(times.local[placed], times.local[hour].min()))
        around = placed[max(after - 2, 0) : after + 2]
        steps = np.unique(np.diff(times.moments[around]))
        is_lone = len(hour) == 1 and len(around) == 4 and len(steps) == 1 and steps[0] < HOUR
        stand_out = not values[hour].any() and any(
            all(is_zero(cells[row]) for row in hour)
            and all(is_number(cells[row]) and not is_zero(cells[row]) for row in around)
            for cells in map(table.cells, range(len(table.names)))
        )
        if not (is_lone or stand_out):
            return False
    return True
