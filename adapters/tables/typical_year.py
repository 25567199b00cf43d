"""A typical year, which has no year or takes each month from another, is repeated for every year."""

import calendar
import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gridhelm.adapters.tables.zones import Zone, localize
from gridhelm.models.core.arrays import Flags, Ints
from gridhelm.models.core.samples import Samples
from gridhelm.models.core.spec import DAY, HOUR

YEAR = 365 * DAY
"""A typical year's rows are placed in 1970, by the clock, so that a moment is the time since New Year."""

_MARCH = 59 * DAY
_LAST_YEAR = 2200


def _parts(days: Ints) -> tuple[Ints, Ints]:
    """The years, and the days since New Year as in a leap year."""
    years = days.astype("M8[D]").astype("M8[Y]")
    since_new_year = days - years.astype("M8[D]").astype(np.int64)
    is_common = (years + 1).astype("M8[D]") - years.astype("M8[D]") == np.timedelta64(365, "D")
    return years.astype(np.int64), since_new_year + (is_common & (since_new_year >= _MARCH // DAY))


def has_mixed_years(days: Ints) -> bool:
    """Whether the days go on through the calendar while the year jumps about."""
    years, in_year = _parts(days)
    steps, jumps = np.diff(in_year[:-1]), np.diff(years[:-1])  # the last row may be the next New Year
    at_jumps = steps[jumps != 0]
    return bool(len(at_jumps) and (steps >= 0).all() and ((at_jumps >= 1) & (at_jumps <= 2)).all())


def days_in_typical_year(days: Ints) -> tuple[Ints, Flags]:
    """The days since New Year, and which are 29 February, for which there is no room."""
    in_year, leap_day = _parts(days)[1], _MARCH // DAY
    return in_year - (in_year > leap_day), in_year == leap_day


def offset_in_titles(titles: Sequence[Sequence[str]]) -> int | None:
    """TMY3 has the hours ahead of UTC in its line about the station; NSRDB and SAM have them under 'Time Zone'."""
    said = [row[3] for row in titles[:1] if len(row) >= 7 and row[0].isdigit()]
    for names, cells in zip(titles, titles[1:], strict=False):  # noqa: RUF007
        said += [cell for name, cell in zip(names, cells, strict=False) if name.strip().lower() == "time zone"]
    return next((round(float(text) * HOUR) for text in said if re.fullmatch(r"[-+]?1?\d(\.\d+)?", text.strip())), None)


@dataclass(frozen=True)
class TypicalYear:
    samples: Samples
    zone: Zone

    def between(self, start: float, end: float) -> Samples:
        first, last = (
            1970 + int(np.clip(one / DAY / 365.2425, 0, _LAST_YEAR - 1970)) for one in (start - 3 * DAY, end + 3 * DAY)
        )
        pieces = []
        for year in range(first, last + 1):
            new_year = calendar.timegm((year, 1, 1, 0, 0, 0))
            spans = (
                [(-YEAR, _MARCH, 0), (_MARCH - DAY, 2 * YEAR, DAY)] if calendar.isleap(year) else [(-YEAR, 2 * YEAR, 0)]
            )
            for low, high, later in spans:
                shift = new_year + later
                part = self.samples.between(max(low, start - shift - 2 * DAY), min(high, end - shift + 2 * DAY))
                pieces.append((part.starts.clip(low, high) + shift, part.ends.clip(low, high) + shift, part.values))
        starts, ends, values = map(np.concatenate, zip(*pieces, strict=True))
        if not len(values):
            return Samples()
        starts, ends = self._moments(starts), self._moments(ends)
        ends = np.minimum(ends, np.append(starts[1:], ends[-1]))
        lasts = starts < ends
        return Samples(starts[lasts], ends[lasts], values[lasts]).between(start, end)

    def _moments(self, local: Ints) -> Ints:
        """What the clocks skip takes no time, and the row before a repeated hour lasts through it."""
        clocks, which = np.unique(local, return_inverse=True)
        moments = localize(clocks.astype(float), self.zone, are_ends=False)[0]
        if (skipped := np.isnan(moments)).any():
            moments[skipped] = localize((clocks[skipped] // HOUR + 1.0) * HOUR, self.zone, are_ends=False)[0]
        return np.asarray(moments[which].astype(np.int64))
