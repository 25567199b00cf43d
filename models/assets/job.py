"""A flexible job: so much energy between a start and a deadline."""

from collections.abc import Callable
from datetime import date, timedelta
from functools import lru_cache
from itertools import permutations
from typing import TYPE_CHECKING, ClassVar, Literal, Self
from zoneinfo import ZoneInfo

import numpy as np
from pydantic import model_validator

from gridhelm.models.assets.base import (
    Changes,
    Costs,
    Legend,
    Series,
)
from gridhelm.models.assets.device import (
    Switchable,
)
from gridhelm.models.assets.job_layout import JobLayout
from gridhelm.models.assets.job_runs import RecurringRun, is_displaced, usable_span
from gridhelm.models.core.errors import SpecError
from gridhelm.models.core.holidays import Holidays
from gridhelm.models.core.plan import Columns
from gridhelm.models.core.setpoints import Setpoint
from gridhelm.models.core.site_facts import SiteFacts
from gridhelm.models.core.spec import DAY, HOUR
from gridhelm.models.core.state import AssetState, JobRequest, Reading
from gridhelm.models.core.timeline import Timeline
from gridhelm.models.core.values import observing
from gridhelm.models.formulation.inputs import Inputs
from gridhelm.models.formulation.weights import Penalty

if TYPE_CHECKING:
    from gridhelm.models.formulation.block import Block, Expressions, Operand

_SHORTFALL_WEIGHT = 90  # a missed deadline outranks every other soft limit, but not an operator's order
_NEGLIGIBLE_H = 5 / HOUR  # what takes less than this at full power is not worth another start
_CALENDAR_DAYS = 28 * 366  # dates and weekdays repeat after 28 years


class Job(Switchable):
    """An electric vehicle, a pump or a batch. Positive power is consumption."""

    type: Literal["job"]
    interruptible: bool = True
    """False: each run is done in one piece."""
    runs: tuple[RecurringRun, ...] = ()
    """Recurring runs. Others are announced over MQTT."""

    legend: ClassVar[Legend] = Legend("jobs", "#c2558b", 2)
    sign: ClassVar[int] = -1

    @model_validator(mode="after")
    def _check_runs(self) -> Self:
        if not self.interruptible and not self.min_kw:
            raise SpecError(("interruptible",), "a run in one piece needs 'min_kw', the least that counts as running")
        for index, run in enumerate(self.runs):
            if run.energy_kwh > (most_kwh := self.max_kw * run.length_s / HOUR) * (1 + 1e-9):
                fits = f"at {self.max_kw:g} kW, at most {most_kwh:g} kWh fit between 'from' and 'to'"
                raise SpecError(("runs", index, "energy_kwh"), f"{fits}. Widen the window, or ask for less")
        # The site's holidays are not known here. Two days in every five meet each weekday, before and after.
        holidays = Holidays(dates=tuple(date(1970, 1, 1) + timedelta(day) for day in range(700) if day % 5 < 2))
        for (index, run), (_, other) in permutations(enumerate(observing(self.runs, holidays)), 2):
            openings = np.arange(_CALENDAR_DAYS) * DAY + run.opens_s
            if (run.holds(openings) & other.holds(openings)).any():
                clash = f"this run opens during the one from {other.start:%H:%M}"
                raise SpecError(("runs", index), f"{clash}. Join them, or give them different times or days")
        return self

    @property
    def is_switched(self) -> bool:
        return self.min_kw > 0

    def costs(self, columns: Columns, state: AssetState, timeline: Timeline, series: Series, facts: SiteFacts) -> Costs:
        return iter(())

    def safe_setpoint(self, state: AssetState, now: float, facts: SiteFacts, held: Setpoint | None = None) -> Setpoint:
        """It does its runs at once, since waiting for a plan could cost it a deadline."""
        power_kw = self.eager_kw(state, int(now), int(now) + facts.valid_for, facts.zone)
        return Setpoint(power_kw=power_kw, running=power_kw > 0, source="fallback")

    def known_runs(self, state: AssetState, start: float, end: float, zone: ZoneInfo) -> list[JobRequest]:
        """The state's runs that are not over at `start`, and the recurring ones that touch the span."""
        runs = {run.id: run for recurring in self.runs for run in recurring.between(start, end, zone)}
        runs |= {run.id: run for run in state.jobs if run.deadline > start}
        return sorted(runs.values(), key=lambda run: run.start)

    def owed(self, state: AssetState, start: float, end: float, zone: ZoneInfo) -> list[tuple[JobRequest, float]]:
        """The unfinished runs that touch the span, each with the energy that it still needs."""
        runs = self.known_runs(state, start, end, zone)
        needs = ((run, run.energy_kwh - run.delivered_kwh) for run in runs if not is_displaced(run, state.jobs))
        return [(run, kwh) for run, kwh in needs if run.start < end and kwh > self.negligible_kwh]

    @property
    def negligible_kwh(self) -> float:
        return self.max_kw * _NEGLIGIBLE_H

    def eager_kw(self, state: AssetState, start: int, end: int, zone: ZoneInfo) -> float:
        """Its power in one step if nobody plans it: each run is done as soon as it may be."""
        for run, owed_kwh in self.owed(state, start, end, zone):
            if state.available and run.start <= start and end <= run.deadline:
                return self.running_kw(owed_kwh * HOUR / (end - start))
        return 0

    def initial_state(self, now: float, facts: SiteFacts) -> AssetState:
        """For a start with no record of the past: an open run needs all its energy, or as much as still fits."""
        runs = []
        for run in self.known_runs(AssetState(), now, now, facts.zone):
            opens, closes = usable_span(run, now, facts.step, facts.zone)
            missed_kwh = max(run.energy_kwh - self.max_kw * (closes - opens) / HOUR, 0)
            runs.append(run.model_copy(update={"energy_kwh": run.energy_kwh - missed_kwh}))
        return AssetState(jobs=tuple(runs))

    def advanced(self, state: AssetState, reading: Reading, start: float, end: float, facts: SiteFacts) -> Changes:
        power_kw = max(reading.power_kw or 0, 0)
        ended = [run for run in state.jobs if run.deadline <= end]
        runs = []
        for run in self.known_runs(state, start, end, facts.zone):
            if is_displaced(run, ended):  # it must not come back when the announcement is forgotten
                runs.append(run.model_copy(update={"energy_kwh": run.delivered_kwh}))
            elif is_displaced(run, state.jobs):
                runs.append(run)
            else:
                drawn_kwh = power_kw * max(min(run.deadline, end) - max(run.start, start), 0) / HOUR
                runs.append(run.model_copy(update={"delivered_kwh": run.delivered_kwh + drawn_kwh}))
        return {"jobs": tuple(run for run in runs if run.deadline > end)}

    def formulate(self, block: "Block") -> None:
        """Σ Δt·power over a run's window is its energy, less what can still be delivered after the horizon.

        In a step that the window covers in part, the job runs for that part and `power` is the step's mean.
        """
        layout = lru_cache(maxsize=1)(lambda problem: self._layout(block.name, problem))
        share = block.input("share", lambda p: layout(p).share)
        power = block.variable("power", self.max_kw * share)
        runs = block.periods("runs", lambda p: layout(p).slots.run_of_step)
        counted_kwh = block.input("counted_hours", lambda p: layout(p).counted_hours) * power
        delivered = block.totals(counted_kwh, runs)
        owed = block.input("owed", lambda p: layout(p).slots.owed_kwh, len(runs))
        short = block.slack("short", Penalty.SOFT_LIMIT, _SHORTFALL_WEIGHT, size=len(runs))
        short = short + self._allow_for_faults(block, owed)
        spare = block.input("spare", lambda p: layout(p).spare_kwh, len(runs))
        excess = block.variable("excess", spare, size=len(runs))
        block.at_most("deadline", block.input("due", lambda p: layout(p).due_kwh, len(runs)), delivered + short)
        block.at_most("energy", delivered, owed + excess)
        block.steer(block.input("excess_price", lambda p: layout(p).excess_prices, len(runs)) * excess)
        block.steer(-block.input("later_price", lambda p: layout(p).later_prices, len(runs)) * delivered)
        block.discourage(-power, weight=3)  # at equal cost sooner is safer
        if self.is_switched:
            least, most = block.input("switch", lambda p: layout(p).running_bounds, 2 * block.steps).reshape(2, -1)
            running = block.variable("running", most, least, integer=True)
            block.at_most("minimum", self.min_kw * share * running, power)
            block.at_most("maximum", power, self.max_kw * share * running)
            block.output("running", running)
            if not self.interruptible:
                begun = self._keep_in_one_piece(block, layout, running, runs)
                goes_on = block.input("goes_on", lambda p: layout(p).slots.later_h > 0, len(runs)) * running[-1:]
                block.at_most("finished_once_begun", owed * (begun - goes_on), delivered + short)
        block.inject(self.bus, -power)
        block.output("power_kw", power)

    def _layout(self, name: str, problem: Inputs) -> JobLayout:
        timeline, state = problem.timeline, problem.states[name]
        owed = [] if problem.physics_only else self.owed(state, timeline.start, timeline.end, problem.facts.zone)
        return JobLayout(self, name, problem, owed, interruptible=self.interruptible)

    @staticmethod
    def _allow_for_faults(block: "Block", owed: "Expressions") -> "Expressions":
        """Where a fault may come, a missed deadline has a price, so that it weighs by the fault's probability."""
        has_fault = block.input("has_fault", lambda p: p.has_fault, size=1)
        missed = block.variable("missed", has_fault * owed, size=len(owed))
        price = block.input("missed_price", lambda p: p.loss_price(is_critical=False).mean(), 1)
        block.steer(price * missed)
        return missed

    def _keep_in_one_piece(
        self,
        block: "Block",
        layout: "Callable[[Inputs], JobLayout]",
        running: "Expressions",
        runs: "list[tuple[slice, Operand]]",
    ) -> "Expressions":
        """A run starts at most once, and not at all if it is under way. Returns 1 for each run that has begun."""
        under_way = block.input("under_way", lambda p: layout(p).under_way, len(runs))
        follows = block.input("follows", lambda p: np.diff(layout(p).slots.run_of_step, prepend=0) == 0)
        in_window = block.input("in_window", lambda p: layout(p).slots.share > 0)
        starts = block.variable("start", 1)
        working = in_window * running
        block.at_most("starting", working - follows * block.before(working, under_way[:1]), starts)
        restarts = block.slack("restarts", Penalty.SOFT_LIMIT, self.max_kw, size=len(runs))
        begun: Expressions = block.totals(starts, runs) + under_way - restarts
        block.at_most("one_piece", begun, 1)
        return begun
