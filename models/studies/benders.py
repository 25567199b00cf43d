"""Benders decomposition: an integer master over the design, and a linear program for each scenario."""

import numpy as np

from gridhelm.models.core.arrays import Floats
from gridhelm.models.core.errors import InputError
from gridhelm.models.optimisation.engine import Basis
from gridhelm.models.settings.control import Risk
from gridhelm.models.studies.case import Case
from gridhelm.models.studies.master import Cuts, Master, Trial
from gridhelm.models.studies.search import SMALLEST_GAP, Bounds, Map, Watcher
from gridhelm.models.studies.subproblems import Fence, Task, describe, operate
from gridhelm.models.studies.totals import Totals, expected_totals

_PILOT_SCENARIOS = 3
_PILOT_GAP = 3e-3
_USABLE_GAP = 0.05


class Benders:
    """Keeps what it has learnt of a case, so that a search with another risk takes few further rounds."""

    def __init__(self, case: Case, parallel: Map = map) -> None:
        self._case, self._parallel = case, parallel
        self._master = Master(*np.array([case.terms[choice.asset].units for choice in case.choices], dtype=float).T)
        self._bases: list[tuple[Basis, ...]] = [()] * len(case.batches)
        self._trials: list[Trial] = []
        self._tried: set[tuple[float, ...]] = set()

    @property
    def has_design(self) -> bool:
        return bool(self._trials)

    def best(self, risk: Risk) -> Trial:
        """Among all that were tried, for whatever risk."""
        return Cuts(self._trials, self._case.scenarios.probabilities, risk).best

    def search(self, risk: Risk, gap: float, watcher: Watcher) -> list[Bounds]:
        """Ends within `gap` of the best, or when time is up; but not before it has a design that is of some use."""
        gap = depth = max(gap, SMALLEST_GAP)
        has_pilot = len(self._case.scenarios) > _PILOT_SCENARIOS
        if not self._trials:
            if has_pilot:
                self._start_near(self._pilot(risk, gap, watcher), watcher)
            else:
                self._start_near(self._master.most, watcher)
                depth = 1
        history: list[Bounds] = []
        while True:
            cuts = Cuts(self._trials, self._case.scenarios.probabilities, risk)
            lower, lowest = self._master.lowest(cuts)
            has_gained = not history or cuts.upper < history[-1].upper
            history.append(bounds := Bounds(min(lower, cuts.upper), cuts.upper))
            watcher.show(bounds)
            is_usable = has_pilot or bounds.is_within(_USABLE_GAP)
            if bounds.is_within(gap) or (is_usable and not watcher.seconds_left):
                return history
            # The master's own optimum leaps between far corners. Stay as near the best design as promises a gain,
            # and ask for more of a gain while the promises come true.
            depth = max(min(2 * depth if has_gained else depth / 2, bounds.gap / 2), gap)
            nearest = self._master.nearest(cuts.best.design, cuts, depth * abs(cuts.upper))
            design = lowest if nearest is None or tuple(nearest) in self._tried else nearest
            if tuple(design) in self._tried:  # what is left of the gap is the solver's tolerance
                return history
            self.try_design(design, watcher)

    def try_design(self, design: Floats, watcher: Watcher) -> None:
        """Adds a trial, or fences. Once there is some trial, the round is abandoned when time is up."""
        self._tried.add(tuple(design))
        answers = []
        for answer in self._parallel(operate, self._tasks(design)):
            answers.append(answer)
            if self._trials and not watcher.seconds_left and len(answers) < len(self._bases):
                return
        self._bases = [getattr(answer, "bases", old) for answer, old in zip(answers, self._bases, strict=True)]
        if fences := [answer for answer in answers if isinstance(answer, Fence)]:
            self._master.fences += fences
        else:
            costs, slopes = (np.concatenate([getattr(each, key) for each in answers]) for key in ("costs", "slopes"))
            self._trials.append(Trial(design, costs, slopes))

    def totals(self, design: Floats) -> Totals:
        shares = (self._case.scenarios.probabilities[batch].sum() for batch in self._case.batches)
        return expected_totals(self._parallel(describe, self._tasks(design)), shares)

    def _tasks(self, design: Floats) -> list[Task]:
        pairs = zip(self._case.batches, self._bases, strict=True)
        return [Task(self._case.within(batch), design, bases) for batch, bases in pairs]

    def _pilot(self, risk: Risk, gap: float, watcher: Watcher) -> Floats:
        """A few scenarios find the neighbourhood of the answer at a small part of the price."""
        pilot = Benders(self._case.within(slice(_PILOT_SCENARIOS)))
        pilot.search(risk, max(gap, _PILOT_GAP), watcher.unshown())
        self._master.fences += pilot._master.fences
        return pilot.best(risk).design

    def _start_near(self, guess: Floats, watcher: Watcher) -> None:
        while not self._trials:
            design = self._master.nearest(guess)
            if design is None or tuple(design) in self._tried:
                raise InputError(
                    "no whole numbers of the candidates keep the site's rules in all scenarios. "
                    "Widen min_units and max_units, give loads a 'shed_price', or let a bus vent."
                )
            self.try_design(design, watcher)
