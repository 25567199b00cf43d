"""A rate's energy prices: a table where they depend on time alone, and blocks where the month's total counts."""

from itertools import pairwise

from gridhelm.adapters.text_file import quote
from gridhelm.adapters.urdb.schedules import Keys, WeekSchedule
from gridhelm.adapters.urdb.tiers import RateTier, Remarks, check_order, read_tiers
from gridhelm.models.core.errors import InputError

_FIELD = "energyratestructure"
_LIMIT_KEYS = {
    "": "up_to_kwh",
    "kwh": "up_to_kwh",
    "kwh daily": "up_to_kwh_per_day",
    "kwh/kw": "up_to_kwh_per_kw",
    "kwh/kw daily": "up_to_kwh_per_kw_day",
}


class EnergyPrices:
    def __init__(self, remarks: Remarks) -> None:
        self._remarks, self._record = remarks, remarks.record
        self._schedule, self._fuel = (
            WeekSchedule(self._record, "energy"),
            self._record.monthly("fueladjustmentsmonthly"),
        )
        self._tiers = {period: read_tiers(remarks, _FIELD, period) for period in self._schedule.periods}
        self._blocks = {period: self._as_blocks(period, tiers) for period, tiers in self._tiers.items()}
        self.has_blocks = any(len({block["price"] for block in own}) > 1 for own in self._blocks.values())
        self.depends_on_demand = self.has_blocks and any(
            "_per_kw" in key for own in self._blocks.values() for block in own for key in block
        )
        self._check_limits_agree()

    def first_prices(self) -> float | Keys:
        return self._schedule.prices(lambda period, month: self._with_fuel(self._blocks[period][0], self._fuel[month]))

    def block_periods(self) -> list[Keys]:
        windows = self._schedule.windows(lambda period, month: (period, self._fuel[month])) if self.has_blocks else {}
        return [
            {"when": when, "blocks": [each | {"price": self._with_fuel(each, fuel)} for each in self._blocks[period]]}
            for (period, fuel), when in sorted(windows.items())
        ]

    @property
    def has_sell_prices(self) -> bool:
        return any(tier.sell for tiers in self._tiers.values() for tier in tiers)

    def sell_prices(self) -> float | Keys:
        if any(tier.sell != tiers[0].sell for tiers in self._tiers.values() for tier in tiers):
            self._remarks.refuse("sell", "differs between tiers", "the first tier's holds for all export")
        return self._schedule.prices(lambda period, _: self._tiers[period][0].sell)

    @staticmethod
    def _with_fuel(block: Keys, fuel: float) -> float:
        return float(round(block["price"] + fuel, 10))

    def _as_blocks(self, period: int, tiers: list[RateTier]) -> list[Keys]:
        """A tier per kW that is followed by limits in kWh is a heading: they divide it, and it has no price itself."""
        if odd := [tier.unit for tier in tiers[:-1] if tier.unit not in _LIMIT_KEYS]:
            raise InputError(
                f"{self._record.named(_FIELD)} has tiers in {quote(odd[0])}, which a meter of real power cannot "
                "size. Convert their 'max' to kWh or kWh/kW in the file."
            )
        if len({_LIMIT_KEYS[tier.unit] for tier in tiers[:-1]}) == 1:
            check_order(self._record, _FIELD, period, tiers)
        blocks, heading = [], Keys()
        for tier, following in pairwise(tiers):
            limit = {} if tier.limit is None else {_LIMIT_KEYS[tier.unit]: tier.limit}
            if "/kw" in tier.unit:
                is_heading = "/kw" not in following.unit and following.limit is not None
                heading = limit if is_heading else {}
                if is_heading:
                    continue
            blocks.append({"price": tier.price} | heading | limit)
        return [*blocks, {"price": tiers[-1].price}]

    def _check_limits_agree(self) -> None:
        """Where they differ, the rate does not say whether a limit counts the month's energy or the period's own."""
        for month in range(12):
            periods = [self._blocks[period] for period in self._schedule.periods_in(month)]
            limits = [[block | {"price": 0} for block in blocks] for blocks in periods]
            is_tiered = any(block["price"] != blocks[0]["price"] for blocks in periods for block in blocks)
            if is_tiered and any(each != limits[0] for each in limits):
                self._remarks.refuse(
                    _FIELD,
                    f"has periods in month {month + 1} whose tiers end at different 'max', and does not say which "
                    "energy each counts",
                    "each counts the month's total",
                )
                return
