"""Energy priced in monthly blocks: billed exactly, and planned at the price that the month is expected to reach.

The month's total fills the blocks, and each time of use takes a share of every block in proportion to its energy.
So a time of use pays for its kWh the mean price that its own blocks give for the month's total.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import lru_cache
from typing import TYPE_CHECKING

import numpy as np

from gridhelm.models.core.arrays import Floats
from gridhelm.models.core.spec import DAY, HOUR
from gridhelm.models.core.state import Tally
from gridhelm.models.core.timeline import Timeline
from gridhelm.models.formulation.inputs import Inputs
from gridhelm.models.tariffs.charge import BillLine, Charge, MeterFlows, Usage, priced_part
from gridhelm.models.tariffs.demand import DemandCharge
from gridhelm.models.tariffs.metering import Metering
from gridhelm.models.tariffs.rate import BlockPeriod, EnergyBlock

if TYPE_CHECKING:
    from gridhelm.models.formulation.block import Block

PRICE_COLUMN = "marginal_price"
"""In a solved plan: what the grid's next kWh was taken to cost."""
_LAST_MONTH_WEIGHT_H = 72
"""So many hours of this month count as much as the last month's mean, in the estimate of the mean import."""
_STEP_KWH = 1e-3


@dataclass(frozen=True, eq=False)
class BlockCharge(Charge):
    """A span pays what it adds to its months."""

    kind = "energy"
    times: tuple[BlockPeriod, ...]
    bus: str
    initial_kwh: float = 0
    demand: DemandCharge | None = None

    def formulate(self, block: "Block", flows: MeterFlows) -> None:
        grid = block.name
        price = block.input(self.name, lambda p: self.expected_prices(p, p.states[grid].tallies))
        block.pay(block.hours * price * flows.uncovered)
        block.output(PRICE_COLUMN, price)

    def costs(self, usage: Usage) -> Floats:
        costs = np.zeros(len(usage.timeline))
        for place, (start, end, steps, totals_kwh, billed_kw) in enumerate(self._months(usage)):
            days, due = _days(start, end), np.zeros(totals_kwh.shape[1])
            due[0] = self._cost(totals_kwh[:, :1], days, self._opening_kw(usage) * (place == 0))[0]
            due[1:] = self._cost(totals_kwh[:, 1:], days, billed_kw)
            costs[steps] = np.diff(due)
        return costs

    def lines(self, usage: Usage) -> Iterator[BillLine]:
        costs = self.costs(usage)
        for start, end, steps, totals_kwh, billed_kw in self._months(usage):
            opening_kwh, closing_kwh = totals_kwh[:, 0], totals_kwh[:, -1]
            parts = [
                priced_part(block.price, float(kwh), block=place)
                for time, own_kwh in zip(self.times, closing_kwh, strict=True)
                if own_kwh > 0 and not opening_kwh.any()
                for shares in [_shares(time.blocks, closing_kwh.sum(keepdims=True), _days(start, end), billed_kw)]
                for place, (block, kwh) in enumerate(zip(time.blocks, own_kwh * shares[:, 0], strict=True), start=1)
                if kwh > 0
            ]
            cost, kwh = float(costs[steps].sum()), float(closing_kwh.sum() - opening_kwh.sum())
            yield BillLine(self.name, self.kind, start, end, cost, kwh, "kWh", {"parts": parts} if parts else {})

    def tallied(self, tally: Tally | None, power_kw: float | None, start: float, end: float) -> Tally:
        return self._counted(self.tally_at(tally, start), power_kw, start, end)

    def tally_at(self, tally: Tally | None, moment: float) -> Tally:
        """The tally brought to a moment. What was drawn since it was last kept is not known."""
        month_start = self.periods.start(moment)
        if tally is None or tally.at is None or tally.period_start is None or tally.period_start > month_start:
            given_kwh = self.initial_kwh * (tally is None)
            unseen_s = 0 if given_kwh else moment - month_start
            return Tally(at=moment, period_start=month_start, unseen_s=unseen_s, kwh=self._spread(given_kwh, moment))
        if len(tally.kwh) != len(self.times):  # the rate has been replaced
            tally = tally.model_copy(update={"kwh": self._spread(sum(tally.kwh), tally.period_start or moment)})
        return self._counted(tally, None, tally.at, moment) if tally.at and moment > tally.at else tally

    def expected_prices(self, problem: Inputs, tallies: Mapping[str, Tally]) -> Floats:
        """What one more kWh in each step adds to its month, if the import goes on at its mean so far and ahead."""
        timeline = problem.timeline
        tally = self.tally_at(tallies.get(self.name), timeline.start)
        import_kw, shares = np.maximum(problem.net_demand_kw(self.bus), 0), _step_shares(self.times, timeline)
        seen_h = max(timeline.start - self.periods.start(timeline.start) - tally.unseen_s, 0) / HOUR
        weight_h = 0 if tally.past_mean_kw is None else _LAST_MONTH_WEIGHT_H
        known_kwh = sum(tally.kwh) + timeline.hours @ import_kw + weight_h * (tally.past_mean_kw or 0)
        mean_kw = known_kwh / (seen_h + timeline.hours.sum() + weight_h)
        billed_kw = max(self._opening_kw(Usage(timeline, import_kw, tallies=tallies)), import_kw.max())
        prices = np.zeros(len(timeline))
        for place, (start, end, steps) in enumerate(self.periods.split(timeline)):
            other_h = max((end - start) / HOUR - seen_h * (place == 0) - timeline.hours[steps].sum(), 0)
            month_kwh = np.array(tally.kwh) * (place == 0) + shares[:, steps] @ (timeline.hours * import_kw)[steps]
            month_kwh += self._spread(mean_kw * other_h, start)
            trials_kwh = month_kwh[:, None] + _STEP_KWH * np.eye(len(self.times), len(self.times) + 1, 1)
            due = self._cost(trials_kwh, _days(start, end), billed_kw)
            # Rounded, so that equal prices stay equal and ties are broken as under any other tariff.
            prices[steps] = np.round((due[1:] - due[0]) / _STEP_KWH, 6) @ shares[:, steps]
        return prices

    def _opening_kw(self, usage: Usage) -> float:
        return self.demand.billed_kw(self.demand.tally_at(usage.tallies, usage.timeline.start)) if self.demand else 0

    def _months(self, usage: Usage) -> Iterator[tuple[int, int, slice, Floats, float]]:
        """With each time of use's energy before the first step and after each, and the closing billed demand."""
        timeline = usage.timeline
        energy_kwh = _step_shares(self.times, timeline) * timeline.hours * np.maximum(usage.power_kw, 0)
        opening_kwh = np.array(self.tally_at(usage.tallies.get(self.name), timeline.start).kwh)
        billed_kw = {line.start: line.quantity or 0 for line in self.demand.lines(usage)} if self.demand else {}
        for place, (start, end, steps) in enumerate(self.periods.split(timeline)):
            totals_kwh = np.column_stack([opening_kwh * (place == 0), energy_kwh[:, steps]]).cumsum(axis=1)
            yield start, end, steps, totals_kwh, billed_kw.get(start, 0)

    def _cost(self, by_time_kwh: Floats, days: int, billed_kw: float) -> Floats:
        """A month's money, for each column of energies by time of use."""
        total_kwh, cost = by_time_kwh.sum(axis=0), np.zeros(by_time_kwh.shape[1])
        for time, own_kwh in zip(self.times, by_time_kwh, strict=True):
            if own_kwh.any():
                prices = np.array([block.price for block in time.blocks])
                cost += own_kwh * (prices @ _shares(time.blocks, total_kwh, days, billed_kw))
        return cost

    def _spread(self, energy_kwh: float, moment: float) -> tuple[float, ...]:
        """As a steady import would share it among the times of use in the month that holds the moment."""
        if not energy_kwh:
            return (0.0,) * len(self.times)
        shares = _month_shares(self.times, self.periods.start(moment), self.periods.end(moment), self._clock)
        return tuple((energy_kwh * shares).tolist())

    @property
    def _clock(self) -> Metering:
        return Metering(self.periods.zone, HOUR)

    def _counted(self, tally: Tally, power_kw: float | None, start: float, end: float) -> Tally:
        kwh, unseen_s, past_mean_kw, moment = list(tally.kwh), tally.unseen_s, tally.past_mean_kw, start
        month_start, month_end = self.periods.start(start), self.periods.end(start)
        while moment < end:
            until = min(end, month_end)
            if power_kw is None:
                unseen_s += until - moment
            elif power_kw > 0:
                opened, closes, _ = self._clock.interval_at(moment)
                until = min(until, closes)
                kwh[_time_of_hour(self.times, opened, self._clock)] += power_kw * (until - moment) / HOUR
            if (moment := until) == month_end:
                seen_s = month_end - month_start - unseen_s
                past_mean_kw = sum(kwh) * HOUR / seen_s if seen_s >= DAY else past_mean_kw
                kwh, unseen_s, month_start, month_end = [0.0] * len(kwh), 0, month_end, self.periods.end(month_end)
        return Tally(at=end, period_start=month_start, unseen_s=unseen_s, kwh=tuple(kwh), past_mean_kw=past_mean_kw)


def _days(start: int, end: int) -> int:
    return round((end - start) / DAY)


def _shares(blocks: tuple[EnergyBlock, ...], total_kwh: Floats, days: int, billed_kw: float) -> Floats:
    """Blocks × totals: the part of each total that lies in each block."""
    ends_kwh = [0.0]
    for block in blocks:
        limits = (block.up_to_kwh, block.up_to_kwh_per_day, block.up_to_kwh_per_kw, block.up_to_kwh_per_kw_day)
        scaled = zip(limits, (1, days, billed_kw, billed_kw * days), strict=True)
        ends_kwh.append(max(ends_kwh[-1], min((n * by for n, by in scaled if n is not None), default=np.inf)))
    filled_kwh = np.diff(np.minimum(np.array(ends_kwh)[:, None], total_kwh), axis=0)
    return np.asarray(filled_kwh / np.maximum(total_kwh, 1e-300))


@lru_cache(maxsize=16)
def _step_shares(times: tuple[BlockPeriod, ...], timeline: Timeline) -> Floats:
    """Times of use × steps. They change on whole local hours."""
    cuts = np.union1d(timeline.edges, Metering(timeline.zone, HOUR).between(timeline.start, timeline.end)[0])
    holds = np.array([Metering(timeline.zone, HOUR, time.when).counts(cuts[:-1]) for time in times])
    seconds = np.add.reduceat(holds * np.diff(cuts), np.searchsorted(cuts, timeline.starts), axis=1)
    return np.asarray(seconds / np.diff(timeline.edges))


@lru_cache(maxsize=32)
def _month_shares(times: tuple[BlockPeriod, ...], start: int, end: int, clock: Metering) -> Floats:
    return _step_shares(times, Timeline(np.array([start, end]), clock.zone))[:, 0]


@lru_cache(maxsize=32)
def _time_of_hour(times: tuple[BlockPeriod, ...], start: int, clock: Metering) -> int:
    return int(_step_shares(times, Timeline(np.array([start, start + 1]), clock.zone)).argmax())
