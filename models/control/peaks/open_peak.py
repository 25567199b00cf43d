"""A peak that the horizon can still raise, and what each height of it is expected to cost."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gridhelm.models.control.peaks.later_demand import LaterDemand
from gridhelm.models.control.peaks.pooled_store import FILLS
from gridhelm.models.core.arrays import Flags, Floats
from gridhelm.models.core.state import Tally
from gridhelm.models.tariffs.demand import DemandCharge
from gridhelm.models.tariffs.demand_terms import BAND_TOLERANCE_KW

_UNLIKELY = 0.02
"""No level is defended that the rest of the period holds with less than this chance."""
_RATCHET_KNOTS = 8


@dataclass(frozen=True, eq=False)
class OpenPeak:
    """That of one charge in one period, or on one day where the demand is a mean of daily peaks."""

    charge: DemandCharge
    place: int
    """Among the charge's peaks in the model."""
    start: int
    steps: Flags
    """Those of the horizon that count towards it."""
    tally: Tally
    later: LaterDemand
    later_periods: int | None
    """How many a ratchet can reach. None: all."""

    def free_kw(self, set_kw: float = 0) -> float:
        """The import that costs nothing more, once it has reached `set_kw`."""
        return self.charge.free_kw(self.tally, self.start, set_kw)

    @cached_property
    def lowest_kw(self) -> float:
        """The lowest level that is worth defending."""
        is_outdone = self.later.days >= self.charge.terms.peaks
        return self.free_kw(max(self.later.quantile_kw(_UNLIKELY) if is_outdone else 0, self.later.trading_kw))

    def expected_costs(self, peaks_kw: Floats) -> Floats:
        """Those peaks × `FILLS` at the horizon's end: the period's charge, and what its ratchet adds to later ones."""
        count, later_kw = self.charge.terms.peaks, self.later.levels_kw
        _, set_kw = self.charge.today_and_other_days_kw(self.tally, self.start)
        days_kw = np.hstack([np.tile(set_kw, (len(later_kw), 1)), later_kw[:, None].repeat(self._later_peaks, 1)])
        highest_kw = np.sort(days_kw, axis=1)[:, -count:]
        measured_kw = (np.maximum(peaks_kw[:, None], highest_kw[:, 0]) + highest_kw[:, 1:].sum(axis=1)) / count
        return np.asarray(self._costs(measured_kw) @ self.later.chances)

    @property
    def _later_peaks(self) -> int:
        return min(self.later.days, self.charge.terms.peaks)

    def _costs(self, measured_kw: Floats) -> Floats:
        charge, terms, top_kw = self.charge, self.charge.terms, float(measured_kw.max()) + 1
        floor_kw = charge.floor_kw(self.tally)
        sides_kw = [edge_kw + side * BAND_TOLERANCE_KW for edge_kw in terms.edges_kw for side in (0.9, 1.1)]
        knots_kw = sorted({0, floor_kw, top_kw, *sides_kw})
        costs = np.interp(measured_kw, knots_kw, [terms.cost(max(kw, floor_kw)) for kw in knots_kw])
        costs *= charge.is_charged_in(self.start)
        if terms.ratchet:
            measures_kw = np.linspace(self._usual_kw, max(top_kw, self._usual_kw + 1), _RATCHET_KNOTS)
            costs += np.interp(measured_kw, measures_kw, [self._later_cost(kw) for kw in measures_kw])
        return np.asarray(costs)

    def later_price(self, peak_kw: float) -> float:
        """What a ratchet adds to later periods for each kW above this peak."""
        rise_kw = 0.01 * peak_kw + 1e-3
        return (self._later_cost(peak_kw + rise_kw) - self._later_cost(peak_kw)) / rise_kw / self.charge.terms.peaks

    def _later_cost(self, measured_kw: float) -> float:
        return self.charge.later_cost(self.tally, measured_kw, self._usual_kw, self.later_periods)

    @cached_property
    def _usual_kw(self) -> float:
        """What later periods are expected to measure."""
        return max(self.later.quantile_kw(0.5), float(np.median(self.tally.past_kw or 0)))


@dataclass(frozen=True, eq=False)
class CostTable:
    """An open peak's expected costs, for looking up many at once."""

    peaks_kw: Floats
    costs: Floats

    def at(self, peaks_kw: Floats, fills: Floats) -> Floats:
        row, down = _between(peaks_kw, self.peaks_kw)
        column, across = _between(fills, FILLS)
        cells, width = self.costs.ravel(), len(FILLS)
        corner = row * width + column
        upper, lower = (cells[left] + across * (cells[left + 1] - cells[left]) for left in (corner, corner + width))
        return np.asarray(upper + down * (lower - upper))


def _between(values: Floats, knots: Floats) -> tuple[np.ndarray, Floats]:
    position = np.interp(values, knots, np.arange(len(knots)))
    below = np.minimum(position.astype(np.int64), len(knots) - 2)
    return below, position - below
