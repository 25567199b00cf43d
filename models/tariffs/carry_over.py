"""What a changed demand charge can keep of the tallies that were metered under the old site file.

All that is kept is a lower bound on the true demand: a peak that is taken for higher than it was would go undefended.
"""

from collections.abc import Iterator, Mapping
from itertools import zip_longest
from math import ceil
from typing import Self
from zoneinfo import ZoneInfo

import numpy as np

from gridhelm.models.core.state import Peak, Record, Tally
from gridhelm.models.tariffs.demand import DemandCharge
from gridhelm.models.tariffs.periods import BillingPeriods, PeriodLength


class TallyBasis(Record):
    """How a tally was metered. Prices and floors have no bearing on it."""

    timezone: str
    interval: int
    windows: str | None
    """As JSON, to be compared. None: all hours count."""
    period: PeriodLength
    billing_day: int
    peaks: int
    past_kw: tuple[float, ...] = ()
    looks_back: int = 0
    """What the site file gave as earlier demands, and for how many periods it needed them."""

    @classmethod
    def of(cls, charge: DemandCharge) -> Self:
        windows, periods = charge.metering.windows, charge.periods
        return cls(
            timezone=periods.zone.key,
            interval=charge.metering.interval,
            windows=(windows and ",".join(window.model_dump_json() for window in windows)) or None,
            period=periods.length,
            billing_day=periods.billing_day if periods.length == "month" else 1,
            peaks=charge.terms.peaks,
            past_kw=charge.terms.past_kw,
            looks_back=charge.terms.periods_looked_back,
        )

    @property
    def periods(self) -> BillingPeriods:
        return BillingPeriods(ZoneInfo(self.timezone), self.period, self.billing_day)

    def meters_like(self, other: "TallyBasis") -> bool:
        return self == other.model_copy(update={"past_kw": self.past_kw, "looks_back": self.looks_back})


def carried_over(charge: DemandCharge, old: Mapping[str, tuple[TallyBasis, Tally]], now: float) -> tuple[Tally, bool]:
    """The charge's tally from the grid's old ones, and whether it is whole."""
    basis = TallyBasis.of(charge)
    alike = [name for name, (other, _) in old.items() if basis.meters_like(other)]
    if charge.name in alike:
        before, tally = old[charge.name]
        tally = tally if before.past_kw == basis.past_kw else with_past(tally, basis.past_kw)
        return tally, basis.looks_back <= before.looks_back

    tally = charge.meter.at(None, now)
    if charge.name in old:  # `initial_kw` was for the period in which the charge began
        tally = tally.model_copy(update={"peaks": ()})
    for name in alike[:1] or old:
        tally = _with_evidence(charge, tally, *old[name], now)
    same_interval = (kept for other, kept in old.values() if other.interval == basis.interval)
    if under_way := next(same_interval, None):
        interval = {"interval_kwh": max(under_way.interval_kwh, 0), "unseen_s": under_way.unseen_s}
        tally = tally.model_copy(update=interval | {"at": under_way.at or now})
    return tally, False


def with_past(tally: Tally, past_kw: tuple[float, ...]) -> Tally:
    """Each earlier period gets the higher of the two."""
    return tally.model_copy(update={"past_kw": tuple(map(max, zip_longest(tally.past_kw, past_kw, fillvalue=0.0)))})


def _with_evidence(charge: DemandCharge, tally: Tally, basis: TallyBasis, old: Tally, now: float) -> Tally:
    periods, by_age = charge.periods, dict[int, list[Peak]]()
    for peak, moment in _dated_peaks(charge, basis, old, now):
        by_age.setdefault(max(periods.number(now) - periods.number(moment), 0), []).append(peak)
    if charge.terms.peaks > 1 and tally.peaks:  # two lists of days cannot be joined, as some have no date
        present = max(tally.peaks, charge.meter.with_peaks(by_age.get(0, ())), key=_sum_kw)
    else:
        present = charge.meter.with_peaks([*tally.peaks, *by_age.get(0, ())])
    past_kw = tuple(
        charge.terms.measured_kw(peak.kw for peak in charge.meter.with_peaks(by_age.get(age, ())))
        for age in range(1, max(by_age, default=0) + 1)
    )
    return with_past(tally.model_copy(update={"peaks": present}), past_kw)


def _sum_kw(peaks: tuple[Peak, ...]) -> float:
    return sum(peak.kw for peak in peaks)


def _dated_peaks(charge: DemandCharge, basis: TallyBasis, old: Tally, now: float) -> Iterator[tuple[Peak, float]]:
    """The old peaks that would have counted, each with a moment in its period."""
    metering, old_periods, new = charge.metering, basis.periods, TallyBasis.of(charge)
    # The energy of an old interval lies in so many new ones, of which the highest has at least its share.
    are_nested = not max(basis.interval, new.interval) % min(basis.interval, new.interval)
    spread = ceil(basis.interval / new.interval) + (not are_nested)
    share = basis.interval / (spread * new.interval)
    all_count = new.windows in (None, basis.windows)
    began = old.period_start or old_periods.start(now)

    def placed(start: float, end: float) -> float | None:
        """A month that straddles two new ones is kept for the ratchet, but never taken for the present one."""
        if charge.periods.number(start) == charge.periods.number(end - 1):
            return start
        return min((start + end) / 2, charge.periods.start(now) - 1) if basis.period == new.period else None

    for peak in old.peaks:
        if peak.at is not None:
            starts = [metering.interval_at(at)[0] for at in range(peak.at, peak.at + basis.interval, 60)]
            if metering.counts(np.array(starts)).all():
                yield Peak(kw=share * peak.kw, at=starts[0]), starts[0]
        elif all_count and (moment := placed(began, max(now, began + 1))) is not None:
            yield Peak(kw=share * peak.kw), moment
    for age, measured_kw in enumerate(old.past_kw if all_count else (), start=1):
        if (moment := placed(old_periods.start(began, -age), old_periods.start(began, 1 - age))) is not None:
            yield from [(Peak(kw=share * measured_kw), moment)] * basis.peaks
