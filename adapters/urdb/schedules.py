"""A rate's tables of months and hours, as windows."""

from collections import defaultdict
from collections.abc import Callable, Hashable
from itertools import groupby
from typing import Any, TypeVar

from gridhelm.adapters.urdb.record import RateRecord
from gridhelm.models.core.values import DAY_KINDS

KeyT = TypeVar("KeyT", bound=Hashable)
Keys = dict[str, Any]
"""As a site file has them."""

_WEEK: tuple[tuple[str, ...], ...] = DAY_KINDS[:5], DAY_KINDS[5:]  # a site's holidays follow the weekend's schedule


class WeekSchedule:
    def __init__(self, record: RateRecord, kind: str) -> None:
        self._tables = [
            record.schedule(f"{kind}{days}schedule", f"{kind}ratestructure") for days in ("weekday", "weekend")
        ]

    def periods_in(self, month: int) -> list[int]:
        """Months count from 0, as in the tables."""
        return sorted({period for table in self._tables for period in table[month]})

    @property
    def periods(self) -> list[int]:
        return sorted({period for month in range(12) for period in self.periods_in(month)})

    def windows(self, key_of: Callable[[int, int], KeyT]) -> dict[KeyT, list[Keys]]:
        """For each key that a period and a month give, few windows that hold exactly its hours."""
        months: dict[tuple[KeyT, int, int, tuple[str, ...]], list[int]] = defaultdict(list)
        for month in range(12):
            days: dict[tuple[KeyT, int, int], tuple[str, ...]] = defaultdict(tuple)
            for table, kinds in zip(self._tables, _WEEK, strict=True):
                keys = [key_of(period, month) for period in table[month]]
                for key, run in groupby(range(24), keys.__getitem__):
                    hours = list(run)
                    days[key, hours[0], hours[-1] + 1] += kinds
            for run_key, kinds in days.items():
                months[*run_key, kinds].append(month + 1)
        windows: dict[KeyT, list[Keys]] = defaultdict(list)
        for (key, first, stop, kinds), in_months in months.items():
            hours_keys = {"from": f"{first:02}:00", "to": f"{stop:02}:00"}
            windows[key].append(hours_keys | {"days": list(kinds), "months": in_months})
        return dict(windows)

    def prices(self, price_of: Callable[[int, int], float]) -> float | Keys:
        windows = self.windows(price_of)
        default = max(windows, key=lambda price: len(windows[price]))
        periods = [window | {"price": price} for price, own in windows.items() if price != default for window in own]
        return {"default": default, "periods": periods} if periods else default
