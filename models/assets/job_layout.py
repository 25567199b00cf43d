"""The inputs of a job's equations for one problem."""

from functools import cached_property

import numpy as np

from gridhelm.models.assets.device import (
    Switchable,
)
from gridhelm.models.assets.job_runs import Slots
from gridhelm.models.core.arrays import Flags, Floats
from gridhelm.models.core.state import JobRequest
from gridhelm.models.formulation.inputs import Inputs


class JobLayout:
    def __init__(
        self, job: Switchable, name: str, problem: Inputs, owed: list[tuple[JobRequest, float]], *, interruptible: bool
    ) -> None:
        timeline, state, terms = problem.timeline, problem.states[name], problem.terms_of(name)
        self._job, self._problem, self._held, self._interruptible = job, problem, terms.running, interruptible
        self.slots = slots = Slots.of(owed, timeline, problem.facts.step)
        self._is_told: Flags = np.zeros(len(timeline), dtype=bool)
        for target in terms.targets:
            self._is_told[: len(target.values)] |= np.isfinite(target.values)
        # An operator may run it outside any window.
        self.share = np.where(self._is_told, 1, slots.share) * problem.available(name)
        self.counted_hours = timeline.hours * np.where(self._is_told, slots.share, slots.share > 0)
        self.due_kwh = np.maximum(slots.owed_kwh - job.max_kw * slots.later_h, 0)
        # A job with a minimum power may have to finish the step in which it has had enough.
        told_kwh = job.max_kw * slots.totals(timeline.hours * self._is_told)
        self.spare_kwh = job.min_kw * timeline.hours.max() + told_kwh
        self.under_way = np.zeros(len(slots.owed_kwh))
        if state.running and slots.share[0]:
            run = owed[0][0]
            self.under_way[0] = run.delivered_kwh > 0 or (state.switched_at or 0) >= run.start

    @property
    def excess_prices(self) -> Floats:
        """Just enough that too much never pays. More would drive a run out of the long, far steps, which overshoot."""
        problem = self._problem
        return np.asarray(self.later_prices + 2 * max(-problem.lowest_price, 0) + 0.01 * problem.typical_price)

    @cached_property
    def later_prices(self) -> Floats:
        """What a kWh will cost after the horizon, if the hours there are like those in it and the cheapest are used."""
        slots, later = self.slots, np.zeros(len(self.slots.owed_kwh))
        if self._problem.cyclic:  # the rest of the run is the one under way at the day's start
            return later
        if slots.later_h[-1] and (prices := self._problem.supply_prices(self._job.bus)) is not None:
            window_h = slots.later_h[-1] + slots.totals(slots.share * self._problem.timeline.hours)[-1]
            later[-1] = max(np.quantile(prices, min(slots.owed_kwh[-1] / (self._job.max_kw * window_h), 1)), 0)
        return later

    @property
    def running_bounds(self) -> Floats:
        most = (self.share > 0).astype(float)
        held = np.full(len(self._is_told), np.nan)
        if self._held is not None:
            held = self._fitted(np.atleast_2d(self._held)[0])
        held = np.where(self._problem.after_fault, np.nan, held)
        return np.concatenate([most * np.nan_to_num(held, nan=0), most * np.nan_to_num(held, nan=1)], axis=-1)

    def _fitted(self, held: Floats) -> Floats:
        """The committed hours, ending once a run has had enough. They are given up where they would not do."""
        job, slots, fitted = self._job, self.slots, held.copy()
        open_h = self.counted_hours * np.atleast_2d(self.share)[0]
        for index, (owed_kwh, due_kwh) in enumerate(zip(slots.owed_kwh, self.due_kwh, strict=True)):
            steps = (slots.run_of_step == index) & (slots.share > 0)
            least_kwh = job.min_kw * open_h * steps * (held == 1)
            is_done = np.cumsum(least_kwh) - least_kwh > owed_kwh - 1e-9
            fitted[steps & is_done] = 0
            is_cut_off = not self._interruptible and self.under_way[index] and held[0] == 0
            if is_cut_off or job.max_kw * open_h @ (steps & (held != 0)) < due_kwh - 1e-6:
                fitted[steps] = np.nan
        return np.where(self._is_told, held, fitted)
