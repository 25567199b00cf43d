"""A period's tiers, and the findings of a conversion."""

from dataclasses import dataclass, field
from itertools import pairwise

from gridhelm.adapters.text_file import quote
from gridhelm.adapters.urdb.record import RateRecord
from gridhelm.models.core.errors import InputError

_TIER_FIELDS = {"rate", "adj", "max", "unit", "sell"}
_NO_LIMIT = 1e9
"""Rates write an open end as a very large number."""


@dataclass(frozen=True)
class RateTier:
    price: float
    limit: float | None
    unit: str
    """Empty if the tier gives none."""
    sell: float


@dataclass
class Remarks:
    """What of a rate is not billed. All refusals are collected, so that the user sees them at once."""

    record: RateRecord
    ignored: set[str]
    notes: dict[str, None] = field(default_factory=dict)
    refusals: dict[str, str] = field(default_factory=dict)

    def note(self, name: str, text: str) -> None:
        self.notes[f"{self.record.named(name)} {text}."] = None

    def refuse(self, name: str, why: str, instead: str = "it is left out") -> None:
        """Unless the site file's `ignore` names it. The caller then goes on as `instead` says."""
        if {name, self.record.spelt.get(name, name).lower()} & self.ignored:
            self.note(name, f"{why}. As 'ignore' asks, {instead}")
        else:
            self.refusals.setdefault(name, f"{self.record.named(name)} {why} (if it is ignored, {instead})")


def read_tiers(remarks: Remarks, name: str, period: int) -> list[RateTier]:
    """`adj` is in the price, and only the last tier has no limit."""
    record, tiers = remarks.record, []
    for tier in record.structure(name)[period] or [{}]:
        if unknown := [key for key, value in tier.items() if value and key not in _TIER_FIELDS]:
            remarks.refuse(name, f"has a tier with the unknown field {quote(unknown[0])}", "that field is left out")
        rate, adj, limit, sell = (record.as_number(tier.get(key, 0), name) for key in ("rate", "adj", "max", "sell"))
        unit = " ".join(str(tier.get("unit", "")).lower().split())
        is_limited = "max" in tier and limit < _NO_LIMIT
        if limit < 0 or not all(abs(price) < _NO_LIMIT for price in (rate, adj, sell)):
            raise InputError(f"{record.named(name)} has a price or a 'max' in period {period} that cannot be meant.")
        tiers.append(RateTier(round(rate + adj, 10), limit if is_limited else None, unit, sell))
    if (last := tiers[-1]).limit:
        remarks.note(name, f"gives no price above {last.limit:g} {last.unit or 'units'}, so its last one goes on")
    return [*tiers[:-1], RateTier(last.price, None, last.unit, last.sell)]


def check_order(record: RateRecord, name: str, period: int, tiers: list[RateTier]) -> None:
    """For tiers of one unit."""
    for lower, upper in pairwise(tiers):
        if lower.limit is None or (upper.limit is not None and upper.limit < lower.limit):
            raise InputError(
                f"{record.named(name)} has tiers in period {period} whose 'max' does not rise. Each counts from zero, "
                "and only the last may lack it. Mend them in the file by the utility's rate sheet."
            )
