"""A time of day that is written as plain numbers: an hour, a period, 1415, or an hour and a part of it."""

import re
from typing import NamedTuple

from gridhelm.adapters.tables.headings import is_hour, is_minute, is_period
from gridhelm.adapters.tables.table import Table

_REPEAT_MARKS = "xX* "  # 02X is the second pass of hour 2


class NumberedTimes(NamedTuple):
    columns: tuple[int, ...]
    cells: list[str]
    are_periods: bool
    """Counted from 1 within each day. Otherwise they are the clock's."""


def numbered_times(table: Table, columns: list[int]) -> NumberedTimes | None:
    found = [one for one in columns if (_names_time(table.label(one)) or len(columns) == 1) and _fits(table, one)]
    if not found:
        return None
    hours = next((one for one in found if is_hour(table.label(one)) and len(_numbers(table, one)) > 12), None)
    if hours is not None:
        finer = (_within_hours(table, hours, one) for one in columns if one != hours)
        if joined := next(filter(None, finer), None):
            return joined
    column = found[0]
    cells = [cell.rstrip(_REPEAT_MARKS) for cell in table.cells(column)]
    if _are_clocks(_numbers(table, column)):
        return NumberedTimes((column,), [cell and f"{cell[:-2] or 0}:{cell[-2:]:0>2}" for cell in cells], False)
    is_by_clock = any(re.fullmatch(r"00?|\d\d?\.\d\d", cell) for cell in set(cells))
    return NumberedTimes((column,), cells, not is_by_clock)


def _names_time(heading: str) -> bool:
    return is_hour(heading) or is_period(heading)


def _fits(table: Table, column: int) -> bool:
    sample = table.sample(column)
    is_short = sum(bool(re.fullmatch(r"\d{1,3}|\d\d?\.\d\d", cell)) for cell in sample) > len(sample) / 2
    return is_short or _are_clocks(_numbers(table, column))


def _numbers(table: Table, column: int) -> set[int]:
    return {int(cell) for cell in set(table.cells(column)) if re.fullmatch(r"[0-9]{1,4}", cell)}


def _are_clocks(numbers: set[int]) -> bool:
    return 2300 <= max(numbers, default=0) <= 2400 and all(number % 100 < 60 for number in numbers)


def _within_hours(table: Table, hours: int, column: int) -> NumberedTimes | None:
    """Minutes, intervals that are counted within each hour as at ERCOT and IESO, or the day's shorter periods."""
    label = table.label(column)
    if not (is_minute(label) or is_period(label)):
        return None
    hour_numbers, parts = _numbers(table, hours), _numbers(table, column)
    pairs = list(zip(table.cells(hours), table.cells(column), strict=True))
    known = {pair for pair in set(pairs) if re.fullmatch(r"[0-9]{1,2} [0-9]{1,2}", " ".join(pair))}
    count, first_hour = len(parts), min(*hour_numbers, 1)
    if is_minute(label):
        if first_hour or not parts or max(parts) >= 60:
            return None
        texts = {(hour, minute): f"{hour}:{minute:0>2}" for hour, minute in known}
    elif parts != set(range(1, count + 1)):
        return None
    elif count > len(hour_numbers):
        return NumberedTimes((column,), table.cells(column), True)
    elif count in (2, 4, 6, 12) and len(known) > 0.9 * count * len(hour_numbers):  # a tariff's periods divide no hour
        texts = {(hour, part): str((int(hour) - first_hour) * count + int(part)) for hour, part in known}
    else:
        return None
    return NumberedTimes((hours, column), [texts.get(pair, "") for pair in pairs], not is_minute(label))
