"""How a demand charge stands: what counts for it, what is billed so far, and up to which level import is free."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gridhelm.models.core.arrays import Flags, Floats
from gridhelm.models.core.formatting import figure
from gridhelm.models.core.spec import DAY, HOUR
from gridhelm.models.core.state import PEAK_PRICE, Tally
from gridhelm.models.core.timeline import Timeline, local_date
from gridhelm.models.tariffs.charge import Charge
from gridhelm.models.tariffs.demand_tally import DemandMeter
from gridhelm.models.tariffs.demand_terms import BAND_TOLERANCE_KW, DemandTerms
from gridhelm.models.tariffs.metering import Metering


@dataclass(frozen=True)
class OpenInterval:
    """The metering interval under way."""

    charge: str
    start: int
    end: int
    drawn_kwh: float
    """So far. Time in which the meter was not seen is taken to have been at `level_kw`."""
    level_kw: float
    """Up to this, the interval's mean costs nothing more."""

    def allowed_kw(self, now: float) -> float:
        """The steady import from now on that ends the interval at its level. Negative once that is out of reach."""
        return (self.level_kw * (self.end - self.start) - self.drawn_kwh * HOUR) / max(self.end - now, 1e-3)


@dataclass(frozen=True, eq=False)
class MeteredDemand(Charge):
    """The half of `DemandCharge` on which both its term in the model and its bill are built."""

    kind = "peak"
    terms: DemandTerms
    metering: Metering

    @cached_property
    def meter(self) -> DemandMeter:
        return DemandMeter(self.terms, self.metering, self.periods)

    def key(self, word: str) -> str:
        """The name of one of its variables or columns in the grid's block."""
        return word if self.name == PEAK_PRICE else f"{word}:{self.name}"

    @property
    def level_column(self) -> str:
        """In a solved plan: the level that the plan pays for. It means something only in steps that count."""
        return self.key("peak_kw")

    def tallied(self, tally: Tally | None, power_kw: float | None, start: float, end: float) -> Tally:
        return self.meter.after(tally, power_kw, start, end)

    def tally_at(self, tallies: Mapping[str, Tally], moment: float) -> Tally:
        return self.meter.at(tallies.get(self.name), moment)

    def counted_steps(self, timeline: Timeline, tallies: Mapping[str, Tally]) -> Flags:
        """The steps whose import goes into an interval that counts."""
        intervals = self.metering.over(timeline, is_running=self.name in tallies)
        return np.bincount(intervals.piece_steps, intervals.counts[intervals.piece_intervals]) > 0

    def charged_steps(self, timeline: Timeline, tallies: Mapping[str, Tally]) -> Flags:
        """The steps in its months. A period without any is not charged."""
        is_billed = np.ones(len(timeline), dtype=bool)
        for start, _, steps in self.periods.split(timeline) if self.terms.billed_in else ():
            is_billed[steps] = self._is_billed_in(start)
        if self.terms.when is None:
            return is_billed
        months = timeline.local_starts.astype("datetime64[s]").astype("datetime64[M]").astype(np.int64) % 12 + 1
        in_season = np.isin(months, [month for window in self.terms.when for month in window.months])
        return np.asarray(is_billed & (in_season | self.counted_steps(timeline, tallies)))

    def is_charged_in(self, moment: float) -> bool:
        """Whether the period that holds a moment touches any of the charge's months."""
        if not self._is_billed_in(moment):
            return False
        days = np.append(np.arange(self.periods.start(moment), end := self.periods.end(moment), DAY), end - 1)
        months = {local_date(day, self.periods.zone).month for day in days.tolist()} if self.terms.when else ()
        return self.terms.when is None or any(month in window.months for window in self.terms.when for month in months)

    def _is_billed_in(self, moment: float) -> bool:
        return not self.terms.billed_in or self._month(moment) in self.terms.billed_in

    def sets_ratchet(self, moment: float, later: int = 0) -> bool:
        """Whether the ratchet looks back on the period that is so many after that of a moment."""
        ratchet = self.terms.ratchet
        return not (ratchet and ratchet.set_in) or self._month(moment, later) in ratchet.set_in

    def _month(self, moment: float, later: int = 0) -> int:
        """That of a billing month's 15th day."""
        return local_date(self.periods.start(moment, later) + 14.5 * DAY, self.periods.zone).month

    def floor_kw(self, tally: Tally, newer_kw: Sequence[float] = ()) -> float:
        """The least billed demand of the tally's period, or of the one that follows `newer_kw`.

        Those are the measured demands from the tally's own period on, newest first.
        """
        past_kw, start = [*newer_kw, *tally.past_kw][: self.terms.periods_looked_back], tally.period_start or 0
        return self.terms.floor_kw(
            [kw * self.sets_ratchet(start, len(newer_kw) - age) for age, kw in enumerate(past_kw, start=1)]
        )

    def measured_kw(self, tally: Tally) -> float:
        return self.terms.measured_kw(peak.kw for peak in tally.peaks)

    def billed_kw(self, tally: Tally) -> float:
        """If the period ended now."""
        return max(self.measured_kw(tally), self.floor_kw(tally))

    def today_and_other_days_kw(self, tally: Tally, now: float) -> tuple[float, list[float]]:
        """Today's peak, and as many of the other days' as the demand is the mean of, highest first."""
        zone, count = self.metering.zone, self.terms.peaks
        today = [p for p in tally.peaks if p.at is not None and local_date(p.at, zone) == local_date(now, zone)]
        others_kw = [peak.kw for peak in tally.peaks if peak not in today]
        return today[0].kw if today else 0, [*others_kw, *[0.0] * count][:count]

    def free_kw(self, tally: Tally, now: float, planned_kw: float = 0) -> float:
        """The mean import that costs nothing beyond what is set already, or beyond the level that a plan pays for.

        Of several peaks, one day may not use up what a band or a floor leaves for the days to come.
        """
        terms, floor_kw = self.terms, self.floor_kw(tally)
        today_kw, others_kw = self.today_and_other_days_kw(tally, now)
        set_kw, higher_days_kw = max(today_kw, others_kw[-1], planned_kw), sum(others_kw[:-1])
        free_kw = terms.free_up_to_kw(max((set_kw + higher_days_kw) / terms.peaks, floor_kw))
        return max(set_kw, min(free_kw, terms.peaks * free_kw - higher_days_kw))

    def open_interval(self, tallies: Mapping[str, Tally], now: float, planned_kw: float = 0) -> OpenInterval | None:
        """None if the interval does not count, or if no import could raise the charge."""
        start, end, counts = self.metering.interval_at(now)
        tally = self.tally_at(tallies, now)
        if not counts or np.isinf(level_kw := self.free_kw(tally, now, planned_kw)):
            return None
        return OpenInterval(self.name, start, end, tally.interval_kwh + level_kw * tally.unseen_s / HOUR, level_kw)

    def later_cost(self, tally: Tally, measured_kw: float, usual_kw: float, periods: int | None = None) -> float:
        """What a ratchet adds to later periods that would measure `usual_kw`, if this one measures `measured_kw`."""
        terms, added = self.terms, 0.0
        for later in range(terms.periods_looked_back)[:periods]:
            without_kw, with_kw = (
                max(usual_kw, self.floor_kw(tally, [*[0] * later, this_kw])) for this_kw in (0, measured_kw)
            )
            added += terms.cost(with_kw) - terms.cost(without_kw)
        return added

    def describe_rise(self, demand_kw: float, currency: str) -> str:
        """A clause such as 'a higher peak costs 12 EUR per kW'."""
        terms, under = self.terms, "" if self.name == PEAK_PRICE else f" under '{self.name}'"
        edge_kw = terms.free_up_to_kw(demand_kw)
        if terms.bands and np.isfinite(edge_kw):
            more = terms.cost(edge_kw + 2 * BAND_TOLERANCE_KW) - terms.cost(edge_kw)
            return f"the next band{under} costs {figure(more)} {currency} more"
        price = terms.price_above(max(demand_kw, min(edge_kw, terms.edges_kw[-1]) if terms.edges_kw else 0))
        later = ", and more through its ratchet" if terms.ratchet else ""
        return f"a higher peak{under} costs {figure(price / terms.peaks)} {currency} per kW{later}"

    def weights(self, timeline: Timeline, tallies: Mapping[str, Tally]) -> tuple[Floats, float]:
        """Each piece's weight in its interval's mean, and what earlier import adds to the first interval's."""
        intervals = self.metering.over(timeline, is_running=self.name in tallies)
        tally = self.tally_at(tallies, timeline.start)
        earlier_s = max(timeline.start - int(intervals.starts[0]) - tally.unseen_s, 0) * (self.name in tallies)
        shares = intervals.shares(earlier_s)
        return shares, float(bool(earlier_s) * tally.interval_kwh * HOUR * shares[0] / intervals.piece_seconds[0])
