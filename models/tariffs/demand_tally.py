"""Following a demand meter: the energy of the open interval, the period's daily peaks, and earlier periods."""

from collections.abc import Iterable
from dataclasses import dataclass
from zoneinfo import ZoneInfo

from gridhelm.models.core.spec import HOUR
from gridhelm.models.core.state import Peak, Tally
from gridhelm.models.core.timeline import local_date
from gridhelm.models.tariffs.demand_terms import MOST_PAST_PERIODS, DemandTerms
from gridhelm.models.tariffs.metering import Metering
from gridhelm.models.tariffs.periods import BillingPeriods

_KEPT_DAYS = 31
"""More than the bill needs, so that the next peak is known when a false one is struck out."""
_CLOCK_ROUNDING_S = 1


def daily_peaks(peaks: Iterable[Peak], zone: ZoneInfo, most: int) -> tuple[Peak, ...]:
    """Each day's highest, highest first. A peak without a time is a day of its own."""
    by_day: dict[object, Peak] = {}
    for place, peak in enumerate(sorted(peaks, key=lambda peak: -peak.kw)):
        by_day.setdefault(place if peak.at is None else local_date(peak.at, zone), peak)
    return tuple(by_day.values())[:most]


@dataclass(frozen=True, eq=False)
class DemandMeter:
    terms: DemandTerms
    metering: Metering
    periods: BillingPeriods

    def at(self, tally: Tally | None, moment: float) -> Tally:
        """The tally brought to a moment. What was drawn since it was last kept is not known."""
        if tally is None:
            peaks = tuple(Peak(kw=kw) for kw in sorted(self.terms.initial_kw, reverse=True) if kw)
            return self.joining(
                Tally(period_start=self.periods.start(moment), peaks=peaks, past_kw=self.terms.past_kw), moment
            )
        if tally.at is None:
            return tally.model_copy(
                update={"at": moment, "period_start": tally.period_start or self.periods.start(moment)}
            )
        if moment < tally.at - _CLOCK_ROUNDING_S:
            return self.joining(self._set_back(tally, moment), moment)  # or the interval would be counted twice
        return self._counted(tally, None, tally.at, moment) if moment > tally.at else tally

    def after(self, tally: Tally | None, power_kw: float | None, start: float, end: float) -> Tally:
        return self._counted(self.at(tally, start), power_kw, start, end)

    def with_peaks(self, peaks: Iterable[Peak]) -> tuple[Peak, ...]:
        return daily_peaks(peaks, self.metering.zone, max(self.terms.peaks, _KEPT_DAYS))

    def joining(self, tally: Tally, moment: float) -> Tally:
        """With nothing known of the interval under way."""
        unseen_s = moment - self.metering.interval_at(moment)[0]
        return tally.model_copy(update={"at": moment, "interval_kwh": 0.0, "unseen_s": unseen_s})

    def _set_back(self, tally: Tally, moment: float) -> Tally:
        """A clock that was far ahead has left empty periods, which are undone. Any other is taken to be behind now."""
        ahead = self.periods.number(tally.period_start or moment) - self.periods.number(moment)
        if ahead < 2 or len(tally.past_kw) < min(ahead, MOST_PAST_PERIODS) or any(tally.past_kw[: ahead - 1]):
            return tally
        peaks = tuple(Peak(kw=kw) for kw in tally.past_kw[ahead - 1 : ahead] if kw) * self.terms.peaks
        return Tally(period_start=self.periods.start(moment), peaks=peaks, past_kw=tally.past_kw[ahead:])

    def _counted(self, tally: Tally, power_kw: float | None, start: float, end: float) -> Tally:
        """Unseen time adds no energy to a peak: one that is taken for higher than it was would go undefended."""
        drawn_kw = (power_kw or 0) if self.metering.follows_steps else max(power_kw or 0, 0)
        energy_kwh, unseen_s, peaks, past_kw = tally.interval_kwh, tally.unseen_s, tally.peaks, tally.past_kw
        moment, period_start = start, tally.period_start or self.periods.start(start)
        while (interval := self.metering.interval_at(moment))[1] <= end:
            opened, closes, counts = interval
            mean_kw = (energy_kwh * HOUR + drawn_kw * (closes - moment)) / (closes - opened)
            if counts and mean_kw > 0:
                peaks = self.with_peaks([*peaks, Peak(kw=mean_kw, at=opened)])
            moment = closes if drawn_kw > 0 else max(closes, self.metering.interval_at(end)[0])
            if (ended := self.periods.number(moment) - self.periods.number(period_start)) > 0:
                period_start = self.periods.start(moment)
                measured_kw = self.terms.measured_kw(peak.kw for peak in peaks)
                peaks, past_kw = (), (*[0.0] * (ended - 1), measured_kw, *past_kw)[:MOST_PAST_PERIODS]
            energy_kwh = unseen_s = 0
        return Tally(
            at=end,
            interval_kwh=energy_kwh + drawn_kw * (end - moment) / HOUR,
            unseen_s=unseen_s + (end - moment) * (power_kw is None),
            period_start=period_start,
            peaks=peaks,
            past_kw=past_kw,
        )
