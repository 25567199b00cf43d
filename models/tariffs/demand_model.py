"""A demand charge in the model. Binaries are added only for falling tiers and for bands."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise
from typing import TYPE_CHECKING, Self

import numpy as np

from gridhelm.models.core.arrays import Floats, Ints
from gridhelm.models.core.state import Tally
from gridhelm.models.formulation.inputs import Inputs
from gridhelm.models.tariffs.charge import MeterFlows
from gridhelm.models.tariffs.demand_terms import BAND_TOLERANCE_KW
from gridhelm.models.tariffs.metered_demand import MeteredDemand
from gridhelm.models.tariffs.metering import Intervals

if TYPE_CHECKING:
    from gridhelm.models.formulation.block import Block, Expressions, Operand


@dataclass(frozen=True, eq=False)
class DemandVariables:
    """Each scenario has its own. Where a charge's terms make no difference between two, they are the same."""

    peaks: "Expressions"
    """No counted interval's mean is higher. One for each period, or for each day where demand is a mean of peaks."""
    measured: "Expressions"
    billed: "Expressions"
    """One for each period."""

    @classmethod
    def of(cls, charge: MeteredDemand, block: "Block") -> Self:
        peaks = block.variables[charge.key("peak")]
        measured = block.variables.get(charge.key("measured"), peaks)
        return cls(peaks, measured, block.variables.get(charge.key("billed"), measured))


class DemandModel:
    """All that moves with a rolling horizon is an input, so that one compiled model serves cycle after cycle."""

    def __init__(self, charge: MeteredDemand, block: "Block", import_limit_kw: float) -> None:
        self._import_limit_kw = import_limit_kw
        self._charge, self._terms, self._block, self._key, self._grid = (
            charge,
            charge.terms,
            block,
            charge.key,
            block.name,
        )
        self._periods = block.periods(self._key("periods"), lambda p: charge.periods.of_steps(p.timeline))
        self._count = len(self._periods)

    def add(self, flows: MeterFlows) -> None:
        block, terms, key = self._block, self._terms, self._key
        least = self._by_period("least_billed", self._least_billed_kw)
        least_measured = self._by_period("least_measured", self._least_measured_kw) if terms.ratchet else least
        if terms.peaks == 1:
            measured = block.variable(key("peak"), lower=least_measured, size=self._count)
            ceiling = self._by_step(measured, self._periods)
        else:
            measured = block.variable(key("measured"), lower=least_measured, size=self._count)
            ceiling = self._add_daily_peaks(measured)
        self._add_intervals(flows.net if self._charge.metering.follows_steps else flows.imported, ceiling)
        billed = self._add_ratchet(measured, least) if terms.ratchet else measured
        if terms.bands:
            rise = self._rise_in_bands(billed)
        else:
            rise = self._rise_in_tiers(billed - least) if terms.edges_kw else terms.prices[0] * (billed - least)
        block.pay(self._by_period("is_charged", self._is_charged) * (rise + self._by_period("due", self._due)))
        block.output(self._charge.level_column, self._by_step(billed, self._periods) if terms.peaks == 1 else ceiling)

    def _by_period(self, name: str, of: Callable[[Inputs], Floats], each: int = 1) -> "Expressions":
        return self._block.input(self._key(name), lambda p: of(p).ravel(), size=self._count * each)

    def _by_step(self, variables: "Expressions", groups: list[tuple[slice, "Operand"]]) -> "Expressions":
        spread = np.zeros(self._block.steps, dtype=object)
        for index, (steps, member) in enumerate(groups):
            spread[steps] += member * variables[index : index + 1]
        return spread

    def _tally(self, problem: Inputs) -> Tally:
        return self._charge.tally_at(problem.states[self._grid].tallies, problem.timeline.start)

    def _least_measured_kw(self, problem: Inputs) -> Floats:
        return np.asarray(self._charge.measured_kw(self._tally(problem)) * (np.arange(self._count) == 0))

    def _least_billed_kw(self, problem: Inputs) -> Floats:
        """With no more import from now on."""
        tally = self._tally(problem)
        measured_kw = self._charge.measured_kw(tally)
        later_kw = (self._charge.floor_kw(tally, [*[0] * later, measured_kw]) for later in range(self._count - 1))
        return np.array([self._charge.billed_kw(tally), *later_kw], dtype=float)

    def _due(self, problem: Inputs) -> Floats:
        due = np.array([self._terms.cost(kw) for kw in self._least_billed_kw(problem)], dtype=float)
        due[0] *= self._charge.name not in problem.states[self._grid].tallies
        return due

    def _is_charged(self, problem: Inputs) -> Floats:
        charged = self._charge.charged_steps(problem.timeline, problem.states[self._grid].tallies)
        return np.minimum(np.bincount(self._charge.periods.of_steps(problem.timeline), charged), 1.0)

    def _sets_ratchet(self, problem: Inputs) -> Floats:
        return np.array([self._charge.sets_ratchet(problem.timeline.start, each) for each in range(self._count)], float)

    def _intervals(self, problem: Inputs) -> tuple[Intervals, Ints, Ints]:
        """With each piece's layer, and the number of steps by which it lies before its interval's last."""
        is_running = self._charge.name in problem.states[self._grid].tallies
        intervals = self._charge.metering.over(problem.timeline, is_running=is_running)
        lasts, of = intervals.last_steps, intervals.piece_intervals
        layers = np.arange(len(lasts)) - np.searchsorted(lasts, lasts)
        return intervals, layers[of], lasts[of] - intervals.piece_steps

    def _add_intervals(self, drawn: "Expressions", ceiling: "Expressions") -> None:
        """An interval's row stands at its last step. Where two end in one step, the second is in a further layer."""
        block, steps = self._block, self._block.steps
        layers, lags = block.structure(lambda p: tuple(int(each.max()) + 1 for each in self._intervals(p)[1:]))

        def weights(problem: Inputs) -> Floats:
            """Layers × lags × steps, and then what earlier import adds to the first interval, by its last step."""
            intervals, layer, lag = self._intervals(problem)
            shares, earlier_kw = self._charge.weights(problem.timeline, problem.states[self._grid].tallies)
            table = np.zeros((layers, lags, steps))
            table[layer, lag, intervals.piece_steps + lag] = shares * intervals.counts[intervals.piece_intervals]
            return np.append(table, earlier_kw * intervals.counts[0] * (np.arange(lags) == intervals.last_steps[0]))

        given = block.input(self._key("weights"), weights, size=layers * lags * steps + lags)
        for layer, table in enumerate(given[:-lags].reshape(layers, lags, steps)):
            means = table[0] * drawn
            for lag in range(1, lags):
                means[lag:] += table[lag, lag:] * drawn[:-lag]
            if layer == 0:
                means[:lags] += given[-lags:]
            block.at_most(self._key(f"peak_import{layer or ''}"), means, ceiling)

    def _add_daily_peaks(self, measured: "Expressions") -> "Expressions":
        """The sum of the k highest is the least k·threshold + Σ max(0, peak − threshold), which is linear."""
        block, key, count = self._block, self._key, self._terms.peaks
        days = block.periods(key("days"), lambda p: p.timeline.days)

        def period_of_days(problem: Inputs) -> tuple[int, ...]:
            firsts = np.searchsorted(problem.timeline.days, np.arange(problem.timeline.days[-1] + 1))
            return tuple(self._charge.periods.of_steps(problem.timeline)[firsts].tolist())

        def set_kw(problem: Inputs) -> list[float]:
            today_kw, others_kw = self._charge.today_and_other_days_kw(self._tally(problem), problem.timeline.start)
            return [*others_kw, today_kw, *[0] * (len(days) - 1)]

        given = block.input(key("set_peaks"), set_kw, size=count + len(days))
        peaks = block.variable(key("peak"), lower=given[count:], size=len(days))
        period_of = np.array([*[0] * count, *block.structure(period_of_days)])
        threshold = block.variable(key("threshold"), size=self._count)
        excess = block.variable(key("excess"), size=len(period_of))
        block.at_most(key("beyond_threshold"), np.append(given[:count], peaks) - threshold[period_of], excess)
        sums = np.concatenate([block.total(excess[period_of == period]) for period in range(self._count)])
        block.at_most(key("mean_of_peaks"), threshold + sums / count, measured)
        ceiling = self._by_step(peaks, days)
        block.discourage(ceiling, weight=0.01)  # or a day that sets no demand could claim any level
        return ceiling

    def _add_ratchet(self, measured: "Expressions", least: "Expressions") -> "Expressions":
        block, ratchet = self._block, self._terms.ratchet
        assert ratchet is not None
        billed = block.variable(self._key("billed"), lower=least, size=self._count)
        block.at_most(self._key("billed_as_measured"), measured, billed)
        if ratchet.set_in:
            measured = self._by_period("sets_ratchet", self._sets_ratchet) * measured
        for lag in range(1, min(ratchet.months + 1, self._count)):
            block.at_most(self._key(f"ratchet{lag}"), ratchet.pct / 100 * measured[:-lag], billed[lag:])
        return billed

    def _edges_kw(self, problem: Inputs) -> Floats:
        """Edges × periods: the least billed demand, the edges that lie above it, and more than can be reached."""
        least_kw, tally = self._least_billed_kw(problem), self._tally(problem)
        earlier_kw = self._charge.weights(problem.timeline, problem.states[self._grid].tallies)[1]
        grid_kw = min(self._import_limit_kw, problem.most_flow_kw)
        top_kw = 1 + max(grid_kw + earlier_kw, least_kw.max(), *(peak.kw for peak in tally.peaks))
        return np.asarray(np.clip(np.array([0, *self._terms.edges_kw, np.inf])[:, None], least_kw, top_kw))

    def _rise_in_tiers(self, rise_kw: "Expressions") -> "Expressions":
        """The slices fill in order by themselves, except where a cheaper one lies above a dearer one."""
        block, key, prices = self._block, self._key, self._terms.prices
        widths = self._by_period("widths", lambda p: np.diff(self._edges_kw(p), axis=0), len(prices))
        falls = [tier for tier, (below, above) in enumerate(pairwise(prices), start=1) if above < below]
        slices = block.variable(key("slices"), widths, size=len(widths)).reshape(len(prices), -1)
        widths = widths.reshape(slices.shape)
        block.equal(key("sliced"), rise_kw, slices.sum(axis=0))
        for tier in falls:
            is_reached = block.variable(key(f"reaches{tier}"), 1, size=self._count, integer=True)
            block.at_most(key(f"full_below{tier}"), (widths[:tier] * is_reached).ravel(), slices[:tier].ravel())
            block.at_most(key(f"open_from{tier}"), slices[tier:].ravel(), (widths[tier:] * is_reached).ravel())
        return np.asarray((np.array(prices, dtype=object)[:, None] * slices).sum(axis=0))

    def _rise_in_bands(self, billed: "Expressions") -> "Operand":
        """Passing an edge opens the band above it, and adds the difference in cost."""
        block, key, terms, count = self._block, self._key, self._terms, len(self._terms.edges_kw)
        if not count:
            return 0
        steps_in_cost = np.diff([band.cost for band in terms.bands or ()])[:, None]

        def costs(problem: Inputs) -> Floats:
            lies_ahead = self._least_billed_kw(problem) <= np.array(terms.edges_kw)[:, None] + BAND_TOLERANCE_KW
            return np.asarray(steps_in_cost * lies_ahead)

        edges = self._by_period("edges", lambda p: self._edges_kw(p)[1:], count + 1).reshape(count + 1, -1)
        passes = block.variable(key("passes"), 1, size=count * self._count, integer=True).reshape(count, -1)
        block.at_most(key("in_band"), billed, edges[0] + ((edges[1:] - edges[:-1]) * passes).sum(axis=0))
        if count > 1:
            block.at_most(key("in_order"), passes[1:].ravel(), passes[:-1].ravel())
        return np.asarray((self._by_period("band_costs", costs, count).reshape(count, -1) * passes).sum(axis=0))
