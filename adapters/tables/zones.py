"""From the clock's readings to moments: which zone is meant, and the hours that it skips and repeats."""

import re
from collections import Counter
from datetime import datetime, timedelta
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import numpy as np

from gridhelm.models.core.arrays import Flags, Floats, Ints
from gridhelm.models.core.spec import DAY, HOUR, MINUTE
from gridhelm.models.core.timeline import wall_clock

Zone = ZoneInfo | int
"""A zone's rules, or a fixed number of seconds ahead of UTC."""

_UTC_NAMES = ("Z", "UTC", "GMT")
_GERMAN_NAMES = {"MEZ": "CET", "MESZ": "CEST"}
# Where to look an abbreviation up, if the site's own zone does not use it.
_REGIONS = (
    *("Europe/Brussels", "Europe/Helsinki", "Europe/Lisbon", "Europe/London", "Europe/Moscow", "Asia/Tokyo"),
    *("America/New_York", "America/Denver", "America/Los_Angeles", "Australia/Sydney", "Pacific/Auckland"),
)


def abbreviated(name: str, home: ZoneInfo) -> tuple[Zone, int] | None:
    """The zone that uses an abbreviation such as CEST, and the offset that it stands for."""
    name = _GERMAN_NAMES.get(name.upper(), name.upper())
    if name in _UTC_NAMES:
        return 0, 0
    for zone in (home, *map(ZoneInfo, _REGIONS)):
        for month in (1, 7):
            moment = datetime(2025, month, 15, tzinfo=zone)
            if moment.tzname() == name:
                return zone, round((moment.utcoffset() or timedelta()).total_seconds())
    return None


def zone_named_in(text: str, home: ZoneInfo) -> Zone | None:
    """In a heading such as 'MTU (CET/CEST)', 'HourUTC' or 'Time (UTC+1)'."""
    if fixed := re.search(r"(?:UTC|GMT) ?([-+])([01]?\d)(?::?([0-5]\d))?(?!\d)", text, re.IGNORECASE):
        seasonal = re.search(r"(?i)/ ?(UTC|GMT)|\b(CE|EE|WE)S?T\b|\) [A-Z]", text)  # '(UTC+01:00) Amsterdam, Berlin'
        offset = int(f"{fixed[1]}1") * (int(fixed[2]) * HOUR + int(fixed[3] or 0) * MINUTE)
        if not seasonal:
            return offset
        regions = (home, *map(ZoneInfo, _REGIONS))
        return next((zone for zone in regions if standard_offset(zone) == offset), offset)
    for name in re.findall(r"[A-Z][a-z]+(?:/[A-Z][\w-]+)+", text):
        try:
            return ZoneInfo(name)
        except (ZoneInfoNotFoundError, ValueError, OSError):
            continue
    words = re.findall(r"(?<![A-Z])[A-Z]{3,4}(?![A-Za-z])|(?<![A-Za-z])(?i:utc|gmt|ces?t|ees?t|mes?z)(?![a-z])", text)
    zones = [found[0] for word in words if (found := abbreviated(word, home))]
    return next((zone for zone in zones if zone != 0), zones[0] if zones else None)  # 'GMT/BST' is not UTC


def standard_offset(zone: Zone) -> int:
    """That of winter time."""
    if isinstance(zone, int):
        return zone
    offsets = (datetime(2025, month, 15, tzinfo=zone).utcoffset() or timedelta() for month in (1, 7))
    return round(min(offsets).total_seconds())


def offsets_at(moments: Floats, zone: Zone) -> Ints:
    if isinstance(zone, int):
        return np.full(len(moments), zone)
    whole = np.floor(moments).astype(np.int64)
    return wall_clock(whole, zone) - whole


def localize(local: Floats, zone: Zone, are_ends: bool) -> tuple[Floats, Flags]:
    """The moments of readings in the order of time, NaN for those that the clocks skip; and which are in doubt.

    A repeated hour is told apart by the order of its rows. If it is there once only, it is the first, and in doubt.
    """
    before, after = offsets_at(local - DAY, zone), offsets_at(local + DAY, zone)

    def occurs(offsets: Ints) -> Flags:
        is_shown = offsets_at(local - offsets, zone) == offsets
        # A row that ends as the clocks change may be stamped by either.
        return np.asarray(is_shown | (are_ends & (offsets_at(local - offsets - 1, zone) == offsets)))

    is_early, is_late = occurs(before), occurs(after)
    moments = np.where(is_early, local - before, np.where(is_late, local - after, np.nan))
    in_doubt = np.zeros(len(local), bool)
    repeated = np.flatnonzero(is_early & is_late & (before != after))
    breaks = (np.diff(repeated) > 1) | (np.abs(np.diff(local[repeated])) > DAY)
    for run in np.split(repeated, np.flatnonzero(breaks) + 1) if len(repeated) else ():
        second = run[_second_pass(local[run], are_ends)]
        moments[second] = local[second] - after[second]
        in_doubt[run] = not len(second)
    return moments, in_doubt


def _second_pass(readings: Floats, are_ends: bool) -> Flags:
    turns = np.append(False, np.diff(readings) <= 0)
    if (np.diff(readings) < 0).sum() == 1:  # one pass after the other, though several registers may share each time
        turns = np.append(False, np.diff(readings) < 0)
    if turns.sum() <= 1:
        return np.asarray(turns.cumsum() > 0)
    # Sorted by the clock, as a spreadsheet does: 02:00, 02:00, 02:15, 02:15.
    copies, seen = Counter(readings.tolist()), Counter[float]()
    is_second = []
    for reading in readings.tolist():
        is_second.append(seen[reading] >= copies[reading] / 2)
        seen[reading] += 1
    # The end of the second pass may be there once, if the end of the first is stamped by the clock after the change.
    is_second[-1] |= are_ends
    return np.array(is_second)
