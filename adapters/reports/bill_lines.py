"""The lines of a bill in words, for a page or a terminal."""

from collections.abc import Iterable, Iterator
from datetime import datetime
from zoneinfo import ZoneInfo

from gridhelm.models.accounting.metered import PeriodBill
from gridhelm.models.core.formatting import figure
from gridhelm.models.core.timeline import local_date
from gridhelm.models.tariffs.charge import BillLine
from gridhelm.models.tariffs.rate import Rate

HEADINGS = ("Period", "Asset", "Charge", "Set by", "Quantity", "Cost")
TEXT_COLUMNS = 4
_MOST_PEAKS = 5


def bill_rows(lines: Iterable[tuple[str, BillLine]], zone: ZoneInfo) -> list[list[str]]:
    return [
        [
            days_of(line.start, line.end, zone),
            asset,
            line.charge,
            _set_by(line, zone),
            _quantity(line),
            f"{line.cost:z,.2f}",
        ]
        for asset, line in sorted(lines, key=lambda entry: entry[1].start)
        if line.cost or line.quantity or line.details
    ]


def period_rows(period: PeriodBill, zone: ZoneInfo) -> Iterator[list[str]]:
    """Charge, set by, quantity and cost: each line with its parts, and then the sums."""
    for line in period.lines:
        own_days = "" if line.start == period.start and line.end == period.end else days_of(line.start, line.end, zone)
        yield [f"{line.charge} {own_days}".strip(), _set_by(line, zone), _quantity(line), f"{line.cost:z,.2f}"]
        for part in line.details.get("parts", ()):
            block = f"block {part['block']} " if "block" in part else ""
            yield [f"  {block}at {part['price']:g}", "", f"{part['quantity']:,.1f} kWh", f"{part['cost']:z,.2f}"]
    yield ["Cost", "", "", f"{period.cost:z,.2f}"]
    standing = {"Fixed charge": period.fixed_charge, "Minimum charge": period.minimum_charge}
    if given := {label: amount for label, amount in standing.items() if amount is not None}:
        yield from ([label, "", "", f"{amount:z,.2f}"] for label, amount in (given | {"Total": period.total}).items())


def rate_sentence(rate: Rate, currency: str) -> str:
    """Its name, and the charges that no schedule changes."""
    standing = {"fixed": rate.fixed, "minimum": rate.minimum}
    listed = [f"a {kind} charge of {one.amount:,.2f} {currency} a {one.per}" for kind, one in standing.items() if one]
    return f"{rate.name}." + (f" No part of the cost: {' and '.join(listed)}." if listed else "")


def days_of(start: int, end: int, zone: ZoneInfo) -> str:
    first, last = local_date(start, zone), local_date(end - 1, zone)
    return str(first) if first == last else f"{first} to {last}"


def _quantity(line: BillLine) -> str:
    return "" if line.quantity is None else f"{line.quantity:z,.{2 if line.unit == 'kW' else 1}f} {line.unit}"


def _set_by(line: BillLine, zone: ZoneInfo) -> str:
    def described(time: str | None, kw: float) -> str:
        when = "set before" if time is None else f"on {datetime.fromisoformat(time).astimezone(zone):%d %b %H:%M}"
        return f"{figure(kw)} kW {when}"

    peaks = [described(peak["time"], peak["kw"]) for peak in line.details.get("peaks", ())]
    listed = ", ".join(peaks[:_MOST_PEAKS] + ["..."] * (len(peaks) > _MOST_PEAKS))
    floor = {"min_kw": "the minimum", "ratchet": "the ratchet"}.get(line.details.get("set_by", ""))
    return "; measured ".join(filter(None, [floor, listed]))
