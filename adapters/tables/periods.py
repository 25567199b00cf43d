"""Periods that are numbered within their day, and what the numbers mean on the days that the clocks change."""

from collections.abc import Callable, Sequence

import numpy as np

from gridhelm.adapters.tables.headings import INTERVALS_A_DAY, is_period, words
from gridhelm.adapters.tables.zones import Zone, localize, offsets_at
from gridhelm.models.core.arrays import Floats, Ints
from gridhelm.models.core.errors import InputError
from gridhelm.models.core.spec import DAY, HOUR

_says_hour_ending = words(r"he|hour.?ending|opr.hr")


class ExtraHour:
    """Whether hour 25 is the day's last, as in Europe's markets, or the repeated hour, as in North America's."""

    def __init__(self, stated: str | None, heading: str, zone: Zone, notes: list[str]) -> None:
        self._stated, self._notes = stated, notes
        is_american = str(zone).startswith(("America/", "US/", "Canada/"))
        self._may_be_repeated = _says_hour_ending(heading) or (is_american and not is_period(heading))

    def is_repeated(self, step: int, short_days_skip: Sequence[bool], error: Callable[[str], InputError]) -> bool:
        """`short_days_skip` tells for each day of 23 hours whether its numbers leave out the missing hour."""
        if self._stated or step != HOUR or not self._may_be_repeated:
            return self._stated == "repeated"
        if len(set(short_days_skip)) != 1:
            raise error(
                "has a 25th hour. If that is the hour that the clocks repeat, and 24 is the last, set extra_hour: "
                "repeated. If the hours are counted in the order of time, set extra_hour: last."
            )
        if short_days_skip[0]:
            self._notes.append(
                "The hours keep the clock's numbers in spring, so hour 25 is read as the one that the clocks repeat. "
                "If it is the day's last, set 'extra_hour: last'."
            )
        return short_days_skip[0]


def place_periods(
    numbers: Ints, days: Ints, zone: Zone, forward: slice, extra: ExtraHour, error: Callable[[int, str], InputError]
) -> tuple[Floats, Floats, int]:
    """Each row's start as a moment and by the clock, and the periods' length.

    Periods count the time since midnight, unless a day with a change of the clocks has the usual last one.
    """
    day_list, which = np.unique(days, return_inverse=True)
    last = np.zeros(len(day_list), np.int64)
    np.maximum.at(last, which, numbers)
    midnights, next_midnights = (
        localize(((day_list + later) * DAY).astype(float), zone, are_ends=False)[0] for later in (0, 1)
    )
    day_lengths, highest = next_midnights - midnights, int(numbers.argmax())
    fitting = DAY, day_lengths[last.argmax()]
    usual = next((count for count in INTERVALS_A_DAY if last.max() * (DAY // count) in fitting), None)
    if usual is None:
        raise error(
            highest, f"has numbered periods up to {last.max()}, which make no whole day. Give each row its time of day."
        )
    step = DAY // usual
    short_days_skip = (last == usual)[(day_lengths < DAY) & (last * step >= day_lengths)].tolist()
    if last.max() > usual and extra.is_repeated(step, short_days_skip, lambda why: error(highest, why)):
        numbers = numbers.copy()
        for day in np.flatnonzero(last > usual):
            offsets = offsets_at(midnights[day] + step * np.arange(usual), zone)
            before, own = (offsets == offsets[0]).sum(), numbers[which == day]
            later = own + (last[day] - usual) * (own > before)
            numbers[which == day] = np.where(own > usual, own - usual + before, later)

    since_midnight = (numbers - 1.0) * step
    elapsed, clocks = midnights[which] + since_midnight, days * DAY + since_midnight
    by_clock = localize(clocks[forward].astype(float), zone, are_ends=False)[0][forward]
    is_by_clock = last[which] == usual
    local = np.where(is_by_clock, clocks, elapsed + offsets_at(np.nan_to_num(elapsed), zone))
    return np.where(is_by_clock, by_clock, elapsed), local, step
