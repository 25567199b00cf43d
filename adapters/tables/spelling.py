"""One cell's date and time, in any usual spelling. What only the whole column can decide is left open."""

import re
import unicodedata
from datetime import date
from functools import lru_cache
from typing import NamedTuple

from gridhelm.models.core.spec import DAY, HOUR, MINUTE

ORDERS = ("dmy", "mdy", "ymd")
NO_DAY = -1


class Date(NamedTuple):
    """Days since 1970 under each of the `ORDERS`, or `NO_DAY` where that order gives no date."""

    dmy: int
    mdy: int
    ymd: int
    mark: int = 0
    """The code of the character between its numbers."""


class Stamp(NamedTuple):
    date: Date | None
    clock: float | None
    """Seconds since midnight."""
    zone: int | str | None = None
    """Seconds ahead of UTC, or a name such as CEST."""
    end: "Stamp | None" = None
    """Where the cell gives a span."""


# How the months' names begin in western and northern Europe, without accents.
_MONTHS = (
    "jan|ene|gen|tammi",
    "feb|fev|helmi",
    "mar|mrz|mrt|maa|maer",
    "apr|avr|abr|huhti",
    "may|mai|mei|maj|mag|touko",
    "jun|juin|giu|kesa",
    "jul|juil|lug|heina",
    "aug|aou|ago|elo",
    "sep|set|syys",
    "oct|okt|ott|out|loka",
    "nov|marras",
    "dec|dez|dic|des|joulu",
)
_MONTH = re.compile("|".join(f"({names})" for names in reversed(_MONTHS)))
_IDLE_WORD = re.compile(
    r"\w+(day|dag|tag|di)|mittwoch|dimanche|lunes|miercoles|jueves|viernes|sabado|domingo|"
    r"mon|tues?|wed|thur?s?|fri|sat|sun|mo|di|mi|do|fr|sa|so|ma|wo|vr|za|zo|lun|mer|jeu|ven|sam|dim|"
    r"t|st|nd|rd|th|er|of|at|um|a|de|klo?|[年月日년월일]"
)
_CLOCK_START = re.compile(r"(?<![\d:+])\d\d?:\d\d")
_CLOCK = re.compile(
    r"""(?P<hour>\d\d?):(?P<minute>[0-5]\d)(?::(?P<second>[0-5]\d(?:[.,]\d+)?))?
    (?:\s*(?P<half>[ap])\.?\s?m\b\.?|\s*(?:uhr|h)\b)?
    (?:\s*\(?(?:utc|gmt)?\s*(?P<sign>[-+])(?P<hours>[01]?\d):?(?P<minutes>[0-5]\d)?\)?(?:\s*(?:[a-z]+|[(\[].*[)\]])$)?
      |\s*[(\[]?(?!sat|oct|okt|ott|out|se|august|mrt|aout)(?P<name>z|utc|mes?z|msk|[a-z]{2,4}t|[a-z]+/[\w/-]+)\b[)\]]?)?
    (?P<rest>[\s,].*)?""",
    re.VERBOSE | re.IGNORECASE,
)
_SPAN = re.compile(r" (?:-|to|bis) | ?[–—] ?|/(?=\d{4}-\d\d-)|(?<=:\d\d)-(?=\d+[./]\d+[./])", re.IGNORECASE)
_HOURS = re.compile(r"(\d\d?) ?[-–] ?(\d\d?)")
_COMPACT = re.compile(r"(\d{4})-?(\d\d)-?(\d\d)[T :_-]?(\d\d)(\d\d)(\d\d)?(Z|[-+][\d:]+)?", re.IGNORECASE)
_WITHOUT_COLON = re.compile(r"(.*\d.*[ T_])(\d\d?)(?:[.h-](\d\d)(?:[.-](\d\d))?|h)?( ?[a-z][a-z.]*|\+[\d:]+)?", re.I)
_YEARLESS = re.compile(
    r"(?P<day>\d\d?(?P<mark>[./-])\d\d?|[^\W\d]{3,9}\.?[ -]\d\d?|\d\d?\.?[ -][^\W\d]{3,9})(?P<dot>\.?)"
    r"(?:[ ,T]+(?P<clock>\d\d?:\d\d.*))?"
)
_SERIAL_DAYS = (29_221, 73_051)  # a spreadsheet's numbers for 1980 and 2100
_SERIAL_EPOCH = 25_569
_UNIX_SECONDS = (3e8, 7e9)


def read_stamp(text: str) -> Stamp | None:
    if not 2 < len(text) < 120:
        return None
    if not text.isascii():
        text = unicodedata.normalize("NFKC", text).replace("−", "-")
    if stamp := _read_point(text):
        return stamp
    hours = _HOURS.fullmatch(text)
    parts = [f"{hour}:00" for hour in hours.groups()] if hours else _SPAN.split(text)
    if len(parts) != 2 or not (start := _read_point(parts[0])) or not (end := _read_point(parts[1])):
        return None
    if start.clock is None and end.date is None:  # a dash between the date and the time
        return end._replace(date=start.date)
    return start._replace(end=end)


def _read_point(text: str) -> Stamp | None:
    # A column has few dates and few times of day, so each is parsed once.
    if found := _CLOCK_START.search(text):
        if not (clock := _read_clock(text[found.start() :])):
            return None
        seconds, zone, rest = clock
        around = text[: found.start()] + rest
        day = _read_date(around) or _run_together(around.strip(" T"))
        return Stamp(day, seconds, zone) if day or not around.strip() else None
    if day := _read_date(text):
        return Stamp(day, None)
    if parts := _COMPACT.fullmatch(text):
        return _read_point("{}-{}-{} {}:{}:{}".format(*parts.groups("00")) + (parts[7] or ""))
    if (parts := _WITHOUT_COLON.fullmatch(text)) and _read_date(parts[1]):
        return _read_point("{}{}:{}:{}".format(*parts.groups("00")) + (parts[5] or ""))
    return None


@lru_cache(maxsize=4096)
def _read_clock(text: str) -> tuple[float, int | str | None, str] | None:
    if not (parts := _CLOCK.fullmatch(text)) or ":" in (parts["rest"] or ""):
        return None
    hour = int(parts["hour"])
    if parts["half"]:
        if hour > 12:
            return None
        hour = hour % 12 + 12 * (parts["half"] in "pP")
    seconds = hour * HOUR + int(parts["minute"]) * MINUTE + float((parts["second"] or "0").replace(",", "."))
    zone: int | str | None = parts["name"]
    if parts["sign"]:
        zone = int(f"{parts['sign']}1") * (int(parts["hours"]) * HOUR + int(parts["minutes"] or 0) * MINUTE)
    return (seconds, zone, parts["rest"] or "") if seconds <= DAY else None


@lru_cache(maxsize=4096)
def _read_date(text: str) -> Date | None:
    plain = "".join(char for char in unicodedata.normalize("NFD", text.lower()) if not unicodedata.combining(char))
    words = [word for word in re.findall(r"[^\W\d_]+", unicodedata.normalize("NFC", plain)) if not _is_idle(word)]
    numbers = re.findall(r"\d+", plain)
    if re.search(r"[^\w\s.,/-]", plain):
        return None
    if words:
        months = [_MONTH.match(word) for word in words]  # of two, the first is a weekday: 'mar' is also Tuesday
        if len(words) > 2 or not all(months) or not months[-1]:
            return None
        return _with_named_month(13 - (months[-1].lastindex or 0), numbers)
    if len(numbers) == 2 and re.fullmatch(r"\d{4}-\d\d|\d\d?/\d{4}", plain):
        return _with_named_month(int(min(numbers, key=len)), [max(numbers, key=len)])
    if len(numbers) != 3 or re.search(r"\d,\d", plain):
        return None
    first, second, third = numbers
    if len(first) == 4:
        return _certain(_day(first, second, third))
    days = _day(third, second, first), _day(third, first, second), _day(first, second, third)
    return Date(*days, mark=ord(max("-./", key=plain.count))) if max(days) != NO_DAY else None


def _run_together(text: str) -> Date | None:
    return _certain(_day(text[:4], text[4:6], text[6:])) if re.fullmatch(r"\d{8}", text) else None


def _is_idle(word: str) -> bool:
    return bool(_IDLE_WORD.fullmatch(word))


def _with_named_month(month: int, numbers: list[str]) -> Date | None:
    if len(numbers) == 1 and len(numbers[0]) == 4:
        numbers = ["1", *numbers]
    if len(numbers) != 2:
        return None
    day, year = reversed(numbers) if len(numbers[0]) == 4 else numbers
    return _certain(_day(year, str(month), day))


def _certain(day: int) -> Date | None:
    return None if day == NO_DAY else Date(day, day, day)


def _day(year: str, month: str, day: str) -> int:
    if len(year) not in (2, 4) or len(month) > 2 or len(day) > 2:
        return NO_DAY
    full_year = int(year) if len(year) == 4 else 1970 + (int(year) - 70) % 100
    try:
        return (date(full_year, int(month), int(day)) - date(1970, 1, 1)).days if 1970 <= full_year <= 2200 else NO_DAY
    except ValueError:
        return NO_DAY


def read_numeric_stamp(text: str) -> Stamp | None:
    """A spreadsheet's serial day, Unix time in s, ms, µs or ns, or a date without separators."""
    if not re.fullmatch(r"\d{1,19}([.,]\d{1,20})?(e\+?\d\d?)?", text, re.IGNORECASE):
        return None
    if len(text) in (8, 10, 12, 14) and text.isdigit() and text.startswith(("19", "20")):
        if len(text) == 8:
            day = _run_together(text)
            return day and Stamp(day, None)
        if stamp := _read_point(text.ljust(12, "0")):
            return stamp
    number = float(text.replace(",", "."))
    if _SERIAL_DAYS[0] <= number < _SERIAL_DAYS[1]:
        seconds = (number - _SERIAL_EPOCH) * DAY
        # Few decimals cannot hold a whole minute exactly.
        blur = min(DAY / 10 ** len(re.split("[.,]", f"{text}.")[1]), MINUTE / 2) + 0.5
        whole = round(seconds / MINUTE) * MINUTE
        return _at(whole if abs(seconds - whole) <= blur else round(seconds), None)
    seconds = next((number / per for per in (1, 1e3, 1e6, 1e9) if number / per < _UNIX_SECONDS[1]), 0)
    return _at(seconds, 0) if seconds >= _UNIX_SECONDS[0] else None


def read_yearless_stamp(text: str) -> Stamp | None:
    """'01/15 14:00', '15.01.' or 'Jan 15, 2:00 pm', placed in a leap year. '15.01' alone is a number."""
    if len(text) > 40 or not (parts := _YEARLESS.fullmatch(text)):
        return None
    if parts["mark"] == "." and not (parts["dot"] or parts["clock"]):
        return None
    stamp = read_stamp(f"{parts['day']}{parts['mark'] or ' '}2000 {parts['clock'] or ''}".strip())
    return stamp if stamp and stamp.date else None


def _at(seconds: float, zone: int | None) -> Stamp:
    return Stamp(_certain(int(seconds // DAY)), seconds % DAY, zone)


def looks_like_time(cell: str) -> bool:
    text = cell.strip()
    return bool(read_stamp(text) or read_numeric_stamp(text) or (":" in text and read_yearless_stamp(text)))
