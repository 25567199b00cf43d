"""A demand charge: its term in the model, and its lines on the bill."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from gridhelm.models.core.arrays import Floats
from gridhelm.models.core.state import Peak, Tally
from gridhelm.models.core.timeline import iso
from gridhelm.models.tariffs.charge import BillLine, MeterFlows, Usage
from gridhelm.models.tariffs.demand_model import DemandModel, DemandVariables
from gridhelm.models.tariffs.demand_tally import daily_peaks
from gridhelm.models.tariffs.metered_demand import MeteredDemand, OpenInterval
from gridhelm.models.tariffs.metering import Intervals

if TYPE_CHECKING:
    from gridhelm.models.formulation.block import Block


__all__ = ["DemandCharge", "OpenInterval", "peak_as_json"]


class DemandCharge(MeteredDemand):
    """Without a tally a span pays the whole charge of its first period. With one it pays only what it adds."""

    def formulate(self, block: "Block", flows: MeterFlows) -> None:
        # A study charges each period on the days that stand for it, and not in a day's own model.
        if not block.structure(lambda p: p.cyclic or p.physics_only):
            DemandModel(self, block, flows.import_limit_kw).add(flows)

    def variables(self, block: "Block") -> DemandVariables:
        return DemandVariables.of(self, block)

    def costs(self, usage: Usage) -> Floats:
        return self._settled(usage)[0]

    def lines(self, usage: Usage) -> Iterator[BillLine]:
        costs, closing_tallies = self._settled(usage)
        is_charged = self.charged_steps(usage.timeline, usage.tallies)
        for (start, end, steps), tally in zip(self.periods.split(usage.timeline), closing_tallies, strict=True):
            if not is_charged[steps].any():
                continue
            measured_kw, billed_kw = self.measured_kw(tally), self.billed_kw(tally)
            floor = "min_kw" if billed_kw == self.terms.min_kw else "ratchet"
            details = {
                "measured_kw": measured_kw,
                "set_by": "measured" if billed_kw == measured_kw else floor,
                "peaks": [peak_as_json(peak) for peak in tally.peaks[: self.terms.peaks]],
            }
            yield BillLine(self.name, self.kind, start, end, float(costs[steps].sum()), billed_kw, "kW", details)

    def headroom_kw(self, usage: Usage) -> Floats:
        """By how much the mean of each step's interval lies below what is paid for anyway. Infinite if none counts."""
        (intervals, means_kw), timeline = self._means_kw(usage), usage.timeline
        closing_tallies, periods = self._settled(usage)[1], self.periods.of_steps(timeline)
        firsts = np.searchsorted(timeline.days, np.arange(timeline.days[-1] + 1))
        free_kw = np.array([self.free_kw(closing_tallies[periods[s]], int(timeline.starts[s])) for s in firsts])
        below_kw = np.where(intervals.counts, free_kw[timeline.days[intervals.last_steps]] - means_kw, np.inf)
        headroom_kw = np.full(len(timeline), np.inf)
        np.minimum.at(headroom_kw, intervals.piece_steps, below_kw[intervals.piece_intervals])
        return headroom_kw

    def _means_kw(self, usage: Usage) -> tuple[Intervals, Floats]:
        intervals = self.metering.over(usage.timeline, is_running=self.name in usage.tallies)
        shares, earlier_kw = self.weights(usage.timeline, usage.tallies)
        drawn_kw = usage.power_kw if self.metering.follows_steps else np.maximum(usage.power_kw, 0)
        means_kw = np.bincount(intervals.piece_intervals, shares * drawn_kw[intervals.piece_steps]).astype(float)
        means_kw[0] += earlier_kw
        return intervals, means_kw

    def _settled(self, usage: Usage) -> tuple[Floats, list[Tally]]:
        """What each step adds to the charge, and the peaks at the end of each period."""
        timeline, terms = usage.timeline, self.terms
        intervals, means_kw = self._means_kw(usage)
        tally, is_charged = self.tally_at(usage.tallies, timeline.start), self.charged_steps(timeline, usage.tallies)
        paid = terms.cost(self.billed_kw(tally)) if self.name in usage.tallies else 0
        costs, closing_tallies = np.zeros(len(timeline)), []
        for start, end, steps in self.periods.split(timeline):
            peaks, floor_kw = tally.peaks, self.floor_kw(tally)
            if is_charged[steps].any():
                due = terms.cost(self.billed_kw(tally))
                costs[steps.start + is_charged[steps].argmax()], paid = due - paid, due
            first, stop = np.searchsorted(intervals.last_steps, [steps.start, steps.stop])
            for index in first + np.flatnonzero(intervals.counts[first:stop]):
                # A hair's breadth, so that a peak which is held for hours is dated by its first interval.
                if means_kw[index] > 1e-9 + (peaks[terms.peaks - 1].kw if len(peaks) >= terms.peaks else 0):
                    step = intervals.last_steps[index]
                    # No later than its step's start, which says to what day it belongs.
                    peak = Peak(kw=means_kw[index], at=int(min(intervals.starts[index], timeline.starts[step])))
                    peaks = daily_peaks([*peaks, peak], timeline.zone, terms.peaks)
                    due = terms.cost(max(terms.measured_kw(peak.kw for peak in peaks), floor_kw))
                    costs[step], paid = costs[step] + due - paid, due
            costs[steps] *= is_charged[steps].any()
            closing_tallies.append(tally := Tally(period_start=start, peaks=peaks, past_kw=tally.past_kw))
            tally, paid = Tally(period_start=end, past_kw=(self.measured_kw(tally), *tally.past_kw)), 0
        return costs, closing_tallies


def peak_as_json(peak: Peak, decimals: int = 6) -> dict[str, object]:
    return {"time": None if peak.at is None else iso(peak.at), "kw": round(peak.kw, decimals)}
