"""A demand charge worked out a second time, step by step on the calendar, with none of the tariffs' code."""

from collections import defaultdict
from collections.abc import Iterator
from datetime import date, datetime, timedelta
from math import gcd, inf

import numpy as np

from gridhelm.models.core.arrays import Floats
from gridhelm.models.core.holidays import Holidays
from gridhelm.models.core.state import Tally
from gridhelm.models.core.timeline import Timeline
from gridhelm.models.core.values import Window
from gridhelm.models.tariffs.demand_terms import BAND_TOLERANCE_KW, DemandTerms

_WEEKDAYS = ("mon", "tue", "wed", "thu", "fri", "sat", "sun")


class DemandAudit:
    """`tally` is that at the timeline's start. With None, the span begins as the site file says."""

    def __init__(
        self, terms: DemandTerms, billing_day: int, holidays: Holidays | None, timeline: Timeline, tally: Tally | None
    ) -> None:
        self._terms, self._billing_day, self._holidays = terms, billing_day, holidays
        self._timeline, self._tally, self._kinds_of_day = timeline, tally, dict[date, str]()

    def cost_range(self, power_kw: Floats, tolerance_kw: float) -> tuple[float, float]:
        """The least and the most that the span can cost, if its demands are known to within the tolerance."""
        terms, tally = self._terms, self._tally
        step_days = [self._local(start).date() for start in self._timeline.starts.tolist()]
        peaks_kw: dict[object, dict[object, float]] = {self._period(day): defaultdict(float) for day in step_days}
        months = {month for window in terms.when or [Window()] for month in window.months}
        charged = {self._period(day) for day in step_days if day.month in months}
        first = peaks_kw[self._period(step_days[0])]
        given = [(None, kw) for kw in terms.initial_kw] if tally is None else [(p.at, p.kw) for p in tally.peaks]
        first.update({place if at is None else self._local(at).date(): kw for place, (at, kw) in enumerate(given)})
        past_kw = list(terms.past_kw if tally is None else tally.past_kw)
        month = self._fifteenth(step_days[0]).month
        paid = 0 if tally is None else self._price(self._billed_kw(self._measured_kw(first), past_kw, month))

        for step, mean_kw in self._counted_means(np.maximum(power_kw, 0).tolist()):
            day, period = step_days[step], self._period(step_days[step])
            peaks_kw[period][day] = max(peaks_kw[period][day], mean_kw)
            charged.add(period)
        if terms.billed_in:
            charged &= {self._period(day) for day in set(step_days) if self._fifteenth(day).month in terms.billed_in}
        least = most = 0.0
        for later, (period, of_days) in enumerate(peaks_kw.items()):
            if period in charged:
                billed_kw = self._billed_kw(self._measured_kw(of_days), past_kw, month + later)
                least += self._price(max(billed_kw - tolerance_kw, 0)) - paid
                most += self._price(billed_kw + tolerance_kw) - paid
            past_kw, paid = [self._measured_kw(of_days), *past_kw], 0
        return least, most

    def _measured_kw(self, of_days: dict[object, float]) -> float:
        return sum(sorted(of_days.values(), reverse=True)[: self._terms.peaks]) / self._terms.peaks

    def _billed_kw(self, measured_kw: float, past_kw: list[float], month: int) -> float:
        floors_kw = []
        if ratchet := self._terms.ratchet:
            for age, kw in enumerate(past_kw[: ratchet.months], start=1):
                if not ratchet.set_in or (month - age - 1) % 12 + 1 in ratchet.set_in:
                    floors_kw.append(kw * ratchet.pct / 100)
        return max(measured_kw, self._terms.min_kw, *floors_kw)

    def _price(self, billed_kw: float) -> float:
        for band in self._terms.bands or ():
            if band.up_to_kw is None or billed_kw <= band.up_to_kw + BAND_TOLERANCE_KW:
                return band.cost
        cost, below_kw = billed_kw * (self._terms.price or 0), 0.0
        for tier in self._terms.tiers or ():
            cost += tier.price * max(min(billed_kw, tier.up_to_kw or inf) - below_kw, 0)
            below_kw = tier.up_to_kw or inf
        return cost

    def _counted_means(self, import_kw: list[float]) -> Iterator[tuple[int, float]]:
        """Each interval that counts: the step in which it ends, and its mean."""
        edges, interval, tally = self._timeline.edges.tolist(), self._terms.interval, self._tally
        opened, kws, seconds = self._opening(edges[0]), 0.0, 0.0
        is_under_way = tally is not None and opened < edges[0]
        if tally is not None and edges[0] - opened > tally.unseen_s:
            kws, seconds = 3600 * tally.interval_kwh, edges[0] - opened - tally.unseen_s
        for step, kw in enumerate(import_kw):
            moment, end = edges[step : step + 2]
            is_long = end - moment > interval
            is_last = step + 1 == len(import_kw) or edges[step + 2] - end > interval
            while moment < end and (not is_long or is_under_way):
                closes = self._closing(moment)
                until = min(closes, end)
                kws, seconds, moment = kws + kw * (until - moment), seconds + until - moment, until
                if until == closes or is_last or is_long:
                    if self._counts(opened):
                        yield step, kws / seconds
                    opened, kws, seconds, is_under_way = self._opening(until), 0, 0, False
            if moment < end:
                if self._counts(moment) if tally is None else any(map(self._counts, self._openings(moment, end))):
                    yield step, kw
                opened = self._opening(end)
            is_under_way = False

    def _local(self, moment: int) -> datetime:
        return datetime.fromtimestamp(moment, self._timeline.zone)

    def _is_boundary(self, moment: int) -> bool:
        local = self._local(moment)
        is_on_the_clock = (3600 * local.hour + 60 * local.minute) % self._terms.interval == 0
        return is_on_the_clock or local.date() != self._local(moment - 1).date()

    def _opening(self, moment: int) -> int:
        grain = gcd(self._terms.interval, 900)
        return next(at for at in range(moment // grain * grain, 0, -grain) if self._is_boundary(at))

    def _closing(self, moment: int) -> int:
        grain = gcd(self._terms.interval, 900)
        return next(at for at in range((moment // grain + 1) * grain, 2**40, grain) if self._is_boundary(at))

    def _openings(self, start: int, end: int) -> Iterator[int]:
        moment = self._opening(start)
        while moment < end:
            yield moment
            moment = self._closing(moment)

    def _counts(self, moment: int) -> bool:
        return self._terms.when is None or any(self.is_in(window, self._local(moment)) for window in self._terms.when)

    def is_in(self, window: Window, local: datetime) -> bool:
        day, clock = local.date(), local.time()
        if window.start < window.end and not window.start <= clock < window.end:
            return False
        if window.end <= clock < window.start:
            return False
        day -= timedelta(days=clock < window.start)
        return day.month in window.months and self._kind_of(day) in window.days

    def _kind_of(self, day: date) -> str:
        if day not in self._kinds_of_day:
            is_holiday = self._holidays and self._holidays.holds(np.array([(day - date(1970, 1, 1)).days]))[0]
            self._kinds_of_day[day] = "holiday" if is_holiday else _WEEKDAYS[day.weekday()]
        return self._kinds_of_day[day]

    def _fifteenth(self, day: date) -> date:
        """Of the billing month that holds a day."""
        while self._period(day - timedelta(days=1)) == self._period(day):
            day -= timedelta(days=1)
        return day + timedelta(days=14)

    def _period(self, day: date) -> object:
        if self._terms.period != "month":
            return day if self._terms.period == "day" else day.year
        has_begun = day.day >= self._billing_day or (day + timedelta(days=1)).day == 1
        return 12 * day.year + day.month + has_begun
