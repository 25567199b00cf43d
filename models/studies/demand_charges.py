"""Demand charges in a study, where a few days stand for many: each period is charged on the days that occur in it."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from gridhelm.models.core.arrays import Floats, Ints
from gridhelm.models.core.values import Window
from gridhelm.models.site import Site
from gridhelm.models.studies.days import Calendar
from gridhelm.models.studies.program_parts import ProgramParts
from gridhelm.models.tariffs.demand import DemandCharge
from gridhelm.models.tariffs.demand_terms import DemandTerms


@dataclass(frozen=True)
class _Period:
    days: Counter[tuple[int, int]]
    """How often each day occurs, by its position and the month that it then stands in."""
    weight: float


class StudyDemandCharge:
    """`imports` has each day's columns of the grid's import, and `loads_kw` each day's highest load behind it."""

    def __init__(
        self, parts: ProgramParts, calendar: Calendar, charge: DemandCharge, imports: Sequence[Ints], loads_kw: Floats
    ) -> None:
        self._parts, self._calendar, self._charge, self._terms = parts, calendar, charge, charge.terms
        self._imports, self._loads_kw = imports, loads_kw
        self._day_peaks: dict[tuple[int, tuple[Window, ...] | None], int] = {}

    def add(self) -> dict[int, float]:
        """Returns a column for each period's cost, with the number of such periods."""
        periods = list(self._periods())
        measured = {days: self._add_measured(dict(days)) for days in dict.fromkeys(map(_frozen, periods))}
        costs: dict[tuple[int, frozenset[int]], int] = {}
        weights: dict[int, float] = defaultdict(float)
        for place, period in enumerate(periods):
            if all(self._windows_in(month) == () for _, month in period.days):
                continue
            if self._terms.billed_in and self._calendar.months[place].number not in self._terms.billed_in:
                continue
            earlier = frozenset(measured[_frozen(other)] for other in self._looked_back_on(periods, place))
            if (alike := (measured[_frozen(period)], earlier)) not in costs:
                costs[alike] = self._add_cost(*alike, max(self._loads_kw[position] for position, _ in period.days))
            weights[costs[alike]] += period.weight
        return weights

    def _periods(self) -> Iterator[_Period]:
        months = self._calendar.months
        if self._terms.period == "day":
            for position, day in enumerate(self._calendar.days):
                in_month = [(month.number, month.weight * month.days.get(position, 0)) for month in months]
                total = sum(count for _, count in in_month)
                for number, count in in_month if total else [(day.date.month, total := 1)]:
                    if count:
                        yield _Period(Counter([(position, self._season(number))]), day.weight * count / total)
            return
        length = 1 if self._terms.period == "month" else 12
        for first in range(0, len(months), length):
            days: Counter[tuple[int, int]] = Counter()
            for month in months[first : first + length]:
                days.update({(position, self._season(month.number)): n for position, n in month.days.items()})
            days = Counter({day: min(count, self._terms.peaks) for day, count in days.items()})  # more adds nothing
            yield _Period(days, sum(month.weight for month in months[first : first + length]) / length)

    def _season(self, month: int) -> int:
        """The first month with the same windows."""
        return next(other for other in range(1, 13) if self._windows_in(other) == self._windows_in(month))

    def _windows_in(self, month: int) -> tuple[Window, ...] | None:
        """Without their months, since a day of July may stand for one of September."""
        if self._terms.when is None:
            return None
        all_year = {"months": Window().months}
        return tuple(window.model_copy(update=all_year) for window in self._terms.when if month in window.months)

    def _looked_back_on(self, periods: list[_Period], place: int) -> list[_Period]:
        if not self._terms.ratchet:
            return []
        if self._terms.period == "day":  # the days have no order, so any may come just before
            return periods
        ratchet, months = self._terms.ratchet, self._calendar.months
        places = [
            other % len(periods)
            for other in range(place - ratchet.months, place)
            if other >= 0 or self._calendar.repeats
        ]
        return [periods[other] for other in places if not ratchet.set_in or months[other].number in ratchet.set_in]

    def _column(self, lower: float = 0) -> int:
        return int(self._parts.add_columns(1, lower, np.inf)[0])

    def _day_peak(self, position: int, month: int) -> int:
        key = position, (windows := self._windows_in(month))
        if key not in self._day_peaks:
            self._day_peaks[key] = peak = self._column()
            if windows != ():
                intervals = replace(self._charge.metering, windows=windows).over(self._calendar.days[position].timeline)
                columns, shares = self._imports[position][intervals.piece_steps], intervals.shares()
                for interval in np.flatnonzero(intervals.counts):
                    own = intervals.piece_intervals == interval
                    self._parts.add_row([*zip(columns[own], shares[own], strict=True), (peak, -1)], -np.inf, 0)
        return self._day_peaks[key]

    def _add_measured(self, days: dict[tuple[int, int], int]) -> int:
        """The mean of the k highest is the least threshold + Σ max(0, peak − threshold) / k."""
        parts, measured, count = self._parts, self._column(), self._terms.peaks
        if count == 1:
            for day in days:
                parts.add_row([(self._day_peak(*day), 1), (measured, -1)], -np.inf, 0)
            return measured
        threshold, excesses = self._column(), {day: self._column() for day in days}
        for day, excess in excesses.items():
            parts.add_row([(self._day_peak(*day), 1), (threshold, -1), (excess, -1)], -np.inf, 0)
        shares = [(excess, days[day] / count) for day, excess in excesses.items()]
        parts.add_row([(threshold, 1), *shares, (measured, -1)], -np.inf, 0)
        return measured

    def _add_cost(self, measured: int, earlier: frozenset[int], usual_kw: float) -> int:
        parts, terms = self._parts, self._terms
        billed, cost = self._column(terms.min_kw), self._column(terms.cost(terms.min_kw))
        parts.add_row([(measured, 1), (billed, -1)], -np.inf, 0)
        for column in sorted(earlier):
            parts.add_row([(column, terms.ratchet_kw([1])), (billed, -1)], -np.inf, 0)
        for at_zero, price in convex_lines(terms, max(usual_kw, terms.min_kw)):
            parts.add_row([(billed, price), (cost, -1)], -np.inf, -at_zero)
        return cost


def _frozen(period: _Period) -> frozenset[tuple[tuple[int, int], int]]:
    return frozenset(period.days.items())


def convex_lines(terms: DemandTerms, usual_kw: float) -> list[tuple[float, float]]:
    """Intercepts and slopes whose maximum is the cost, as far to either side of `usual_kw` as that is convex.

    Bands become straight lines between their middles.
    """
    edges_kw = [0, *terms.edges_kw]
    if terms.bands:
        middles_kw = [(low + high) / 2 for low, high in pairwise(edges_kw)]
        edges_kw = [*middles_kw, 2 * edges_kw[-1] - middles_kw[-1] or 1] if middles_kw else edges_kw
    costs = [terms.cost(kw) for kw in edges_kw]
    prices = [*(np.diff(costs) / np.diff(edges_kw)).tolist(), terms.prices[-1]]
    first = last = max(int(np.searchsorted(edges_kw, usual_kw)) - 1, 0)
    while first > 0 and prices[first - 1] <= prices[first]:
        first -= 1
    while last + 1 < len(prices) and prices[last + 1] >= prices[last]:
        last += 1
    return [(costs[part] - prices[part] * edges_kw[part], prices[part]) for part in range(first, last + 1)]


def demand_notes(site: Site) -> tuple[str, ...]:
    """Which charges a study can only approximate."""
    notes = []
    for grid in site.grids.values():
        if grid.has_blocks:
            notes.append(
                "Each day's energy is priced at the block that a month of such days reaches before any change."
            )
        for name, terms in grid.demand_charges.items():
            if terms.bands and terms.edges_kw:
                notes.append(f"The bands of '{name}' are priced along straight lines between their middles.")
            elif terms.prices != sorted(terms.prices):
                notes.append(f"The falling tiers of '{name}' are priced at the tier that the highest load lies in.")
    return tuple(notes)
