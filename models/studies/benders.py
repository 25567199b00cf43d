"""Benders decomposition: an integer master over the design, and a linear program for each scenario."""

from dataclasses import dataclass

import numpy as np
from scipy import optimize
from scipy.optimize import LinearConstraint

from models.arrays import Floats
from models.errors import InputError, PlanningError
from models.settings.control import Risk
from models.studies.case import Case
from models.studies.finance import risk_weights
from models.studies.search import SMALLEST_GAP, Bounds, Map, Watcher
from models.studies.subproblems import Basis, Fence, Task, describe, operate
from models.studies.totals import Totals, expected_totals

BATCH = 10
"""Scenarios in one task. It is fixed, so that the result does not depend on the number of workers."""
_PILOT_SCENARIOS = 3
_MASTER_SCALE = 1e4  # the best objective, in the master's units


@dataclass(frozen=True, eq=False)
class Trial:
    """A design, with each scenario's cost and its slopes. It gives a cut for any attitude to risk."""

    design: Floats
    costs: Floats
    slopes: Floats


class Benders:
    """Keeps what it has learnt of a case, so that a search with another risk takes few further rounds."""

    def __init__(self, case: Case, parallel: Map = map) -> None:
        self._case, self._parallel = case, parallel
        limits = np.array([case.terms[choice.asset].units for choice in case.choices], dtype=float)
        self._least, self._most = limits.T
        self._batches = [slice(first, first + BATCH) for first in range(0, len(case.futures), BATCH)]
        self._bases: list[tuple[Basis, ...]] = [()] * len(self._batches)
        self._trials: list[Trial] = []
        self._fences: list[Fence] = []
        self._tried: set[tuple[float, ...]] = set()

    def search(self, risk: Risk, gap: float, watcher: Watcher) -> list[Bounds]:
        """Ends within `gap` of the best, or when time is up; but not before it has a design that can be operated."""
        gap = max(gap, SMALLEST_GAP)
        design, depth = None, gap
        if not self._trials:
            is_small = len(self._case.futures) <= _PILOT_SCENARIOS
            design, depth = (self._most, 1) if is_small else (self._pilot(risk, gap, watcher), gap)
        history, upper = [], np.inf
        while True:
            if design is not None:
                self.try_design(design, watcher)
            if not self._trials:
                design = self._nearest(self._most)
                continue
            master = _Master(self._trials, self._case.futures.probabilities, risk)
            lower, lowest = self._lowest(master)
            history.append(Bounds(min(lower, master.upper), master.upper))
            watcher.show(history[-1])
            if history[-1].gap <= gap or not watcher.seconds_left:
                break
            # The master's own optimum leaps between far corners. Stay as near the best design as promises a gain,
            # and ask for more of a gain while the promises come true.
            depth = min(max(2 * depth if master.upper < upper else depth / 2, gap), max(history[-1].gap / 2, gap))
            upper = master.upper
            design = self._nearest(master.best.design, master, upper - depth * abs(upper))
            design = lowest if tuple(design) in self._tried else design
            if tuple(design) in self._tried:
                break
        return history

    @property
    def has_design(self) -> bool:
        return bool(self._trials)

    def best(self, risk: Risk) -> Trial:
        """Among all that were tried, for whatever risk."""
        return _Master(self._trials, self._case.futures.probabilities, risk).best

    def try_design(self, design: Floats, watcher: Watcher) -> None:
        """Adds a trial, or fences. Once there is some trial, the round is abandoned when time is up."""
        self._tried.add(tuple(design))
        answers = []
        for answer in self._parallel(operate, self._tasks(design)):
            answers.append(answer)
            if self._trials and not watcher.seconds_left and len(answers) < len(self._batches):
                return
        fences = [answer for answer in answers if isinstance(answer, Fence)]
        self._fences += fences
        self._bases = [getattr(answer, "bases", old) for answer, old in zip(answers, self._bases, strict=True)]
        if not fences:
            costs, slopes = (np.concatenate([getattr(each, key) for each in answers]) for key in ("costs", "slopes"))
            self._trials.append(Trial(design, costs, slopes))

    def totals(self, design: Floats) -> Totals:
        shares = (self._case.futures.probabilities[batch].sum() for batch in self._batches)
        return expected_totals(self._parallel(describe, self._tasks(design)), shares)

    def _tasks(self, design: Floats) -> list[Task]:
        pairs = zip(self._batches, self._bases, strict=True)
        return [Task(self._case.within(batch), design, bases) for batch, bases in pairs]

    def _pilot(self, risk: Risk, gap: float, watcher: Watcher) -> Floats:
        """A few scenarios find the neighbourhood of the answer at a small part of the price."""
        pilot = Benders(self._case.within(slice(_PILOT_SCENARIOS)))
        pilot.search(risk, max(gap, 1e-3), watcher.unshown())
        self._fences += pilot._fences
        return pilot.best(risk).design

    def _lowest(self, master: "_Master") -> tuple[float, Floats]:
        """The bound that the cuts prove, and where it lies. The last column is the objective."""
        count = len(self._most)
        cuts = LinearConstraint(np.column_stack([master.slopes, -np.ones(len(master.slopes))]), ub=-master.intercepts)
        found = self._solve(np.append(np.zeros(count), 1), [cuts], free_lower=-np.inf)
        if found is None:
            raise PlanningError("the solver failed on the master problem.")
        return master.in_money(found[0]), found[1]

    def _nearest(self, centre: Floats, master: "_Master | None" = None, level: float = np.inf) -> Floats:
        """The design nearest to `centre` that no fence bars, and that the cuts do not put above `level`."""
        count = len(centre)
        same, widths = np.eye(count), np.maximum(self._most - self._least, 1)
        rows = [LinearConstraint(np.block([[same, -same], [-same, -same]]), ub=np.append(centre, -centre))]
        if master is not None:
            slopes = np.pad(master.slopes, ((0, 0), (0, count)))
            rows.append(LinearConstraint(slopes, ub=master.in_own_units(level) - master.intercepts))
        found = self._solve(np.append(np.zeros(count), widths.max() / widths), rows, free_lower=0)
        if master is None and (found is None or tuple(found[1]) in self._tried):
            raise InputError(
                "no whole numbers of the candidates keep the site's rules in all scenarios. "
                "Widen min_units and max_units, give loads a 'shed_price', or let a bus vent."
            )
        return centre if found is None else found[1]

    def _solve(self, cost: Floats, rows: list[LinearConstraint], free_lower: float) -> tuple[float, Floats] | None:
        """The first columns are the design, within its limits and the fences. Returns the bound and the design."""
        count, others = len(self._most), len(cost) - len(self._most)
        if self._fences:
            normals = np.pad([fence.normal for fence in self._fences], ((0, 0), (0, others)))
            rows = [*rows, LinearConstraint(normals, ub=[fence.limit for fence in self._fences])]
        lower, upper = np.append(self._least, [free_lower] * others), np.append(self._most, [np.inf] * others)
        is_whole, bounds = np.repeat([1, 0], [count, others]), optimize.Bounds(lower, upper)
        result = optimize.milp(cost, integrality=is_whole, bounds=bounds, constraints=rows, options={"mip_rel_gap": 0})
        return (float(result.fun), np.round(result.x[:count]) + 0.0) if result.success else None


class _Master:
    """One cut for each trial: expected cost + β·CVaR is convex in the design, and this is its tangent there.

    So the master's size does not grow with the number of scenarios.
    """

    def __init__(self, trials: list[Trial], probabilities: Floats, risk: Risk) -> None:
        weights = [risk_weights(trial.costs, probabilities, risk) for trial in trials]
        objectives = np.array([weight @ trial.costs for weight, trial in zip(weights, trials, strict=True)])
        slopes = np.array([weight @ trial.slopes for weight, trial in zip(weights, trials, strict=True)])
        self.best, self.upper = trials[objectives.argmin()], float(objectives.min())
        self._unit = (abs(self.upper) or 1) / _MASTER_SCALE
        self.slopes = slopes / self._unit
        self.intercepts = (objectives - self.upper - (slopes * [trial.design for trial in trials]).sum(1)) / self._unit

    def in_money(self, own: float) -> float:
        return self.upper + own * self._unit

    def in_own_units(self, money: float) -> float:
        return (money - self.upper) / self._unit
