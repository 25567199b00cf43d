"""The master problem of the decomposition: whole numbers of units, above the cuts and within the fences."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gridhelm.models.core.arrays import Floats
from gridhelm.models.optimisation.engine import Engine, Status
from gridhelm.models.settings.control import Risk
from gridhelm.models.studies.finance import risk_weights
from gridhelm.models.studies.search import plain_highs
from gridhelm.models.studies.subproblems import Fence

_BEST_OBJECTIVE = 1e4  # in the master's own units


@dataclass(frozen=True, eq=False)
class Trial:
    """A design, with each scenario's cost and its slopes. It gives a cut for any attitude to risk."""

    design: Floats
    costs: Floats
    slopes: Floats


class Cuts:
    """One for each trial: expected cost + β·CVaR is convex in the design, and this is its tangent there.

    So the master's size does not grow with the number of scenarios.
    """

    def __init__(self, trials: Sequence[Trial], probabilities: Floats, risk: Risk) -> None:
        weights = [risk_weights(trial.costs, probabilities, risk) for trial in trials]
        objectives = np.array([weight @ trial.costs for weight, trial in zip(weights, trials, strict=True)])
        slopes = np.array([weight @ trial.slopes for weight, trial in zip(weights, trials, strict=True)])
        self.best: Trial = trials[int(objectives.argmin())]
        self.upper = float(objectives.min())
        self.unit = (abs(self.upper) or 1) / _BEST_OBJECTIVE
        # In that unit, the objective exceeds `upper` by at least slopes·design − limits.
        self.slopes = slopes / self.unit
        self.limits = ((slopes * [trial.design for trial in trials]).sum(axis=1) + self.upper - objectives) / self.unit


class Master:
    def __init__(self, least: Floats, most: Floats) -> None:
        self.least, self.most = least, most
        self.fences: list[Fence] = []

    def lowest(self, cuts: Cuts) -> tuple[float, Floats]:
        """The bound that the cuts prove, and the design at which it lies."""
        highs, count = self._model(), len(self.most)
        highs.addCol(1, -np.inf, np.inf, 0, [], [])
        _at_most(highs, np.column_stack([cuts.slopes, -np.ones(len(cuts.limits))]), cuts.limits)
        design = _design(highs, count)
        if design is None:
            return -np.inf, cuts.best.design
        return cuts.upper + cuts.unit * float(highs.getInfo().mip_dual_bound), design

    def nearest(self, centre: Floats, cuts: Cuts | None = None, gain: float = 0) -> Floats | None:
        """The design nearest to `centre` for which the cuts leave room to beat the best by `gain`, if there is one."""
        highs, same = self._model(), np.eye(len(centre))
        widths = np.maximum(self.most - self.least, 1)
        for width in widths:
            highs.addCol(widths.max() / width, 0, np.inf, 0, [], [])
        _at_most(highs, np.block([[same, -same], [-same, -same]]), np.append(centre, -centre))
        if cuts is not None:
            _at_most(highs, cuts.slopes, cuts.limits - gain / cuts.unit)
        highs.setOptionValue("mip_rel_gap", 0.1)
        return _design(highs, len(centre))

    def _model(self) -> Engine:
        """Its first columns are the design."""
        highs, count = plain_highs(mip_rel_gap=0.0), len(self.most)
        highs.addVars(count, self.least, self.most)
        highs.changeColsIntegrality(count, np.arange(count, dtype=np.int32), np.ones(count, np.uint8))
        for fence in self.fences:
            _at_most(highs, fence.normal[None], np.array([fence.limit]))
        return highs


def _at_most(highs: Engine, matrix: Floats, limits: Floats) -> None:
    columns = np.arange(matrix.shape[1], dtype=np.int32)
    for row, limit in zip(matrix, limits, strict=True):
        highs.addRow(-np.inf, limit, len(columns), columns, row)


def _design(highs: Engine, count: int) -> Floats | None:
    if highs.run() != Status.kOptimal:
        return None
    return np.asarray(np.round(highs.getSolution().col_value[:count]) + 0.0)
