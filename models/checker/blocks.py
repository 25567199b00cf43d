"""Monthly energy blocks worked out a second time, on the calendar, with none of the tariffs' code."""

from calendar import monthrange
from collections import defaultdict
from collections.abc import Sequence
from datetime import date, datetime, timedelta
from math import inf

from gridhelm.models.checker.demand import DemandAudit
from gridhelm.models.core.arrays import Floats
from gridhelm.models.core.holidays import Holidays
from gridhelm.models.core.timeline import Timeline
from gridhelm.models.tariffs.demand_terms import DemandTerms
from gridhelm.models.tariffs.rate import BlockPeriod

_GRAIN_S = 900  # a local hour begins on a quarter of an hour in every zone


class BlockAudit:
    def __init__(
        self, times: Sequence[BlockPeriod], billing_day: int, holidays: Holidays | None, timeline: Timeline
    ) -> None:
        self._times, self._billing_day, self._timeline = times, billing_day, timeline
        self._calendar = DemandAudit(DemandTerms(price=0), billing_day, holidays, timeline, None)

    def cost(self, power_kw: Floats, opening_kwh: Sequence[float], demands_kw: Sequence[float]) -> float:
        """`demands_kw` is the billed demand at the start, and then at the end of each month; or else empty."""
        edges, months = self._timeline.edges.tolist(), dict[date, dict[int, float]]()
        for step, kw in enumerate(power_kw.tolist()):
            moment, end = edges[step : step + 2]
            first_day = self._first_day(self._local(moment).date())
            month = months.setdefault(first_day, defaultdict(float, enumerate(() if months else opening_kwh)))
            while moment < end and kw > 0:
                until = min(end, (moment // _GRAIN_S + 1) * _GRAIN_S)
                month[self._time_of_use(moment)] += kw * (until - moment) / 3600
                moment = until
        opening_kw, *closing_kw = demands_kw or [0] * (len(months) + 1)
        due = sum(self._due(kwh, day, kw) for (day, kwh), kw in zip(months.items(), closing_kw, strict=True))
        return due - self._due(dict(enumerate(opening_kwh)), next(iter(months)), opening_kw)

    def _due(self, by_time_kwh: dict[int, float], first_day: date, billed_kw: float) -> float:
        days = (self._first_day(first_day + timedelta(days=40)) - first_day).days
        total_kwh, cost = sum(by_time_kwh.values()), 0.0
        for time, own_kwh in by_time_kwh.items():
            filled_kwh = 0.0
            for block in self._times[time].blocks if own_kwh else ():
                end_kwh = min(
                    total_kwh,
                    inf if block.up_to_kwh is None else block.up_to_kwh,
                    inf if block.up_to_kwh_per_day is None else block.up_to_kwh_per_day * days,
                    inf if block.up_to_kwh_per_kw is None else block.up_to_kwh_per_kw * billed_kw,
                    inf if block.up_to_kwh_per_kw_day is None else block.up_to_kwh_per_kw_day * billed_kw * days,
                )
                if end_kwh > filled_kwh:
                    cost += block.price * (end_kwh - filled_kwh) * own_kwh / total_kwh
                    filled_kwh = end_kwh
        return cost

    def _time_of_use(self, moment: int) -> int:
        local, is_in = self._local(moment), self._calendar.is_in
        return next(place for place, time in enumerate(self._times) if any(is_in(each, local) for each in time.when))

    def _local(self, moment: int) -> datetime:
        return datetime.fromtimestamp(moment, self._timeline.zone)

    def _first_day(self, day: date) -> date:
        first = day.replace(day=min(self._billing_day, monthrange(day.year, day.month)[1]))
        return first if first <= day else self._first_day(day.replace(day=1) - timedelta(days=1))
