"""What a heading says of its column: a time, a start or an end, or one of a day's intervals."""

import re
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Literal

from gridhelm.models.core.spec import DAY, HOUR, MINUTE


def words(pattern: str) -> Callable[[str], bool]:
    """Whether a heading has one of these words; 'validTo' has two."""
    word = re.compile(rf"(?<![^\W\d_])({pattern})(?![^\W\d_])")
    return lambda heading: bool(word.search(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", heading).lower()))


is_time = words(r"\w*(time|date|stamp|zeit|datum|tid)\w*|ts|epoch|unix|start|from|von|fecha|data|day|end|to|bis")
_HOUR = "hours?|hr|he|stunde|heure|hora|ora|uur|timme"
is_hour = words(rf"{_HOUR}|time|zeit|uhrzeit|klo|aika")
is_minute = words(r"^(minut[eo]?s?|min)$")
is_period = words(r"\w*period[eo]?|interval|quarter|viertelstunde|position|slot|sp|isp|ptu|mtu")
is_quality = words(r"flags?|stat(us|e|o|ut)|quali\w+|type|code|source|estimated?|valid\w*|q|qc|dq")
is_unit = words(r"^(units?|uom|unit.of.measure\w*|eenheid|(ma(ß|ss))?einheit|unit[éeà]|unidade?|enhe[td]|yksikkö)$")
_says_quarter = words(r"qh?|int|interval|quarter|viertelstunde|kwartier")
_says_hour = words(_HOUR)
_says_start = words(r"start\w*|begin\w*|from|von|anfang|van|fra|från|d[ée]but|in[ií][cz]io|desde|alku\w*")
_says_end = words(
    r"end(e|s|ed|ing|time|date|zeit\w*|datum)?|to|till?|until|stop|bis|tot|eind\w*|fi[nm]|fine|hasta|slutt?(id)?|"
    r"loppu\w*|koniec|he"
)

INTERVALS_A_DAY = (24, 48, 96, 144, 288)
CALENDAR_PARTS = ("year|yyyy|jahr", "month|mm|mo|monat", "day|dd|dy|tag", "hour|hh|hr|stunde|period", "minute|min")

_CLOCK = re.compile(
    r"(?<![\d:.])(\d\d?)(?:(?:[:h]|(?<=\d\d)\.)([0-5]\d)(?::\d\d)?|(?= ?[ap]\.?m\b))(?: ?([ap])\.?m\b\.?)?"
)
_HOURS = re.compile(r"(\d\d?)h? ?[-–] ?\d\d?")
_HOUR_AND_QUARTER = re.compile(r"h([1-9]\d?)q([1-4])")  # as OMIE has
_REPEAT_MARK = re.compile(r"(?<=[\dm])[ _]?(?:[abx*']|\.1|_2|\(2\)|\(?dst\)?|bis)$")
_FEWEST = {"span": 4, "clock": 4, "number": 20}

Kind = Literal["span", "clock", "number"]


def is_end(heading: str) -> bool:
    return _says_end(heading) and not _says_start(heading)


def calendar_columns(header: Sequence[str]) -> list[int | None]:
    """The places of year, month, day, hour and minute. None at all, without a month and a day."""
    places = [
        next((place for place, name in enumerate(header) if re.fullmatch(names, name.strip(), re.IGNORECASE)), None)
        for names in CALENDAR_PARTS
    ]
    return [] if None in places[1:3] else places


@dataclass(frozen=True)
class IntervalColumns:
    """Columns whose headings differ only by a time of day or a running number."""

    label: str
    """The words that they share."""
    kind: Kind
    places: list[int]
    keys: list[int]
    """Seconds since midnight, of a span's start; or the numbers."""
    step: int


def interval_columns(header: Sequence[str]) -> list[IntervalColumns]:
    """A header may have several sets, such as one of values and one of quality flags."""
    sets: dict[tuple[str, Kind], list[tuple[int, int]]] = {}
    for place, heading in enumerate(header):
        if parsed := _interval(heading):
            sets.setdefault(parsed[:2], []).append((place, parsed[2]))
    found = []
    for (label, kind), members in sets.items():
        copies = round(len(members) / len({key for _, key in members}))
        side_by_side = len(members) > 1 and members[0][1] == members[1][1]
        size = -(-len(members) // copies)
        for copy in range(copies if size >= _FEWEST[kind] else 0):
            own = members[copy::copies] if side_by_side else members[copy * size : (copy + 1) * size]
            found += _if_regular(label, kind, [place for place, _ in own], [key for _, key in own])
    return found


def quarter_hour_columns(header: Sequence[str]) -> list[int]:
    """Four columns side by side that are named by the minutes of an hour, or as its quarters."""
    parts = [re.fullmatch(r"(\D*)(?:00?:)?(\d\d?)(?: ?- ?:?\d\d)?(\D*)", name) for name in header]
    for first in range(len(parts) - 3):
        if len(four := [one for one in parts[first : first + 4] if one]) == 4:
            numbers = [int(one[2]) for one in four]
            is_minutes = numbers in ([0, 15, 30, 45], [15, 30, 45, 60], [15, 30, 45, 0])
            is_counted = numbers == [1, 2, 3, 4] and _says_quarter(four[0][1]) and any(map(_says_hour, header))
            if (is_minutes or is_counted) and len({(one[1], one[3]) for one in four}) == 1:
                return list(range(first, first + 4))
    return []


def _if_regular(label: str, kind: Kind, places: list[int], keys: list[int]) -> list[IntervalColumns]:
    if kind == "number" and 2300 <= max(keys, default=0) <= 2500 and all(key % 100 < 60 for key in keys):
        kind, keys = "clock", [key // 100 * HOUR + key % 100 * MINUTE for key in keys]
    is_falling = sum(later < key for key, later in pairwise(keys)) > len(keys) / 2
    if is_falling:
        places, keys = places[::-1], keys[::-1]
    if kind == "number" and len(set(keys)) == len(keys):  # a pivot table has H1, H10, H11
        places, keys = [place for _, place in sorted(zip(keys, places, strict=True))], sorted(keys)
    steps = Counter(later - key for key, later in pairwise(keys))
    step = max(steps, key=steps.__getitem__, default=0)
    is_regular = step > 0 and steps[step] > len(keys) / 2 and (step == 1 if kind == "number" else DAY % step == 0)
    return [IntervalColumns(label, kind, places, keys, step)] if is_regular else []


def _interval(heading: str) -> tuple[str, Kind, int] | None:
    text = _REPEAT_MARK.sub("", heading.strip()[:100].lower())
    kind: Kind
    if clocks := _CLOCK.findall(text):
        hour, minute, half = clocks[0]
        hours = int(hour) % 12 + 12 * (half == "p") if half else int(hour)
        kind, key, rest = (
            "span" if clocks[1:] else "clock",
            hours * HOUR + int(minute or 0) * MINUTE,
            _CLOCK.sub(" ", text),
        )
    elif quarter := _HOUR_AND_QUARTER.fullmatch(text):
        kind, key, rest = "number", 4 * (int(quarter[1]) - 1) + int(quarter[2]), "period"
    elif span := _HOURS.search(text):
        kind, key, rest = "span", int(span[1]) * HOUR, text.replace(span[0], " ", 1)
    elif number := re.search(r"\d{1,4}", text):
        kind, key, rest = "number", int(number[0]), text.replace(number[0], " ", 1)
    else:
        return None
    return None if re.search(r"\d", rest) else (" ".join(re.findall(r"[^\W_]+|[/$€£]", rest)), kind, key)
