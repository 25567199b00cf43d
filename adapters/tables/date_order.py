"""Whether a column's dates put the day, the month or the year first."""

import re
from collections.abc import Callable, Sequence
from datetime import date, timedelta

import numpy as np

from gridhelm.adapters.tables.spelling import NO_DAY, ORDERS, Date
from gridhelm.models.core.arrays import Ints

_DAY_FIRST, _MONTH_FIRST, _YEAR_FIRST, _MARK = range(4)
_EPOCH = date(1970, 1, 1)

Refusal = Callable[[int, str], Exception]
"""The error for the row at a place, given what is wrong with its time."""


def settle_days(column: Sequence[Date | None], given: str | None, is_daily: bool, refuse: Refusal) -> tuple[int, Ints]:
    """The place in `ORDERS` of the order that the dates have, and each row's day under it."""
    numbered: dict[Date | None, int] = {}
    which = np.array([numbered.setdefault(one, len(numbered)) for one in column])
    dates = np.array(list(numbered), dtype=np.int64)
    allowed = [ORDERS.index(given)] if given else range(len(ORDERS))
    fitting = [order for order in allowed if (dates[:, order] != NO_DAY).all()]
    if not fitting:
        order = min(allowed, key=lambda order: (dates[:, order] == NO_DAY).sum())
        basis = "that 'date_order' or the heading sets" if given else "of the other rows"
        raise refuse(int(dates[which, order].argmin()), f"is no date in the order {basis}, {ORDERS[order]}. Mend it.")

    # Orders that give the same days, as for 03/03/2026, are one.
    orders = sorted({dates[:, order].tobytes(): order for order in reversed(fitting)}.values())
    order, *rivals = _likeliest(dates, orders, is_daily) if len(orders) > 1 else orders
    if rivals:
        place = int((dates[which, order] != dates[which, rivals[0]]).argmax())
        readings = " or ".join(spelt(dates[which[place], one]) for one in (order, *rivals))
        keys = " or ".join(f"date_order: {ORDERS[one]}" for one in (order, *rivals))
        raise refuse(place, f"may be {readings}, and no row decides it. Set {keys} on the source.")

    is_certain = (dates[:, : len(ORDERS)] != NO_DAY).all(axis=1)
    if _were_swapped(dates[is_certain, order].tolist(), dates[~is_certain, order].tolist()):
        raise refuse(
            int(is_certain[which].argmin()),
            "is spelt unlike the dates up to the 12th, in which a spreadsheet seems to have swapped day and month. "
            "Use the file as it was downloaded.",
        )
    return order, dates[which, order]


def _likeliest(dates: Ints, orders: list[int], is_daily: bool) -> list[int]:
    """The orders under which most dates follow each other, or are the firsts of months."""
    marks = set(map(chr, dates[:, _MARK]))
    if "." in marks:  # nobody writes the month first between dots
        orders = [order for order in orders if order != _MONTH_FIRST]

    def is_regular(days: Ints) -> bool:
        are_firsts = (days.astype("M8[D]") == days.astype("M8[D]").astype("M8[M]")).all()
        return bool(np.mean(np.diff(np.sort(days)) == 1) >= 0.5 or (is_daily and are_firsts))

    regular = [order for order in orders if len(dates) > 1 and is_regular(dates[:, order])]
    customary = [order for order in orders if order != _YEAR_FIRST or "-" in marks]
    return regular or customary or orders


def _were_swapped(converted: list[int], left_as_text: list[int]) -> bool:
    """A spreadsheet that expects the other order converts the dates that it can, wrongly, and leaves the rest."""
    dates = [_EPOCH + timedelta(days=day) for day in converted]
    if not dates or not left_as_text or any(one.day > 12 for one in dates):
        return False
    swapped = [(date(one.year, one.day, one.month) - _EPOCH).days for one in dates]
    return bool(np.ptp(swapped + left_as_text) < np.ptp(converted + left_as_text))


def order_in(heading: str) -> str | None:
    """A heading may show the spelling, as 'Date (dd/mm/yyyy)' does."""
    shown = re.search(r"\b(?:(dd|tt)\W?mm|mm\W?dd\W?yy)", heading, re.IGNORECASE)
    return shown and ORDERS[_DAY_FIRST if shown[1] else _MONTH_FIRST]


def spelt(day: float) -> str:
    found = _EPOCH + timedelta(days=int(day))
    return f"{found.day} {found:%B %Y}"
