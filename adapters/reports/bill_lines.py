"""The lines of a bill in words, for a page or a terminal."""

from collections.abc import Iterable
from datetime import datetime
from zoneinfo import ZoneInfo

from gridhelm.models.core.formatting import figure
from gridhelm.models.core.timeline import local_date
from gridhelm.models.tariffs.charge import BillLine

HEADINGS = ("Period", "Asset", "Charge", "Set by", "Quantity", "Cost")
TEXT_COLUMNS = 4
_MOST_PEAKS = 5


def bill_rows(lines: Iterable[tuple[str, BillLine]], zone: ZoneInfo) -> list[list[str]]:
    return [
        [_period(line, zone), asset, line.charge, _set_by(line, zone), _quantity(line), f"{line.cost:z,.2f}"]
        for asset, line in sorted(lines, key=lambda entry: entry[1].start)
        if line.cost or line.quantity or line.details
    ]


def _period(line: BillLine, zone: ZoneInfo) -> str:
    first, last = local_date(line.start, zone), local_date(line.end - 1, zone)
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
