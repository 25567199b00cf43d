"""A store of any carrier: its equations and its costs."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, ClassVar, Literal

import numpy as np

from gridhelm.models.assets.base import (
    Costs,
    Legend,
    Series,
    priced,
)
from gridhelm.models.assets.store import Store
from gridhelm.models.assets.store_rules import keep_curves, keep_daily_cycles
from gridhelm.models.core.arrays import Floats
from gridhelm.models.core.curves import section
from gridhelm.models.core.plan import Columns
from gridhelm.models.core.site_facts import SiteFacts
from gridhelm.models.core.spec import DAY
from gridhelm.models.core.state import AssetState
from gridhelm.models.core.timeline import Timeline, wall_clock
from gridhelm.models.formulation.headroom import Headroom
from gridhelm.models.formulation.inputs import Inputs
from gridhelm.models.formulation.piecewise import piecewise
from gridhelm.models.formulation.weights import Penalty

if TYPE_CHECKING:
    from gridhelm.models.formulation.block import Block, Expressions, Operand


class Storage(Store):
    """Powers are on the bus side. Positive power is discharge."""

    type: Literal["storage"]

    legend: ClassVar[Legend] = Legend("storage", "#3fae83", 8)

    def dearest_price(self, problem: Inputs) -> float:
        return self.wear_price + self.charge_price

    def costs(self, columns: Columns, state: AssetState, timeline: Timeline, series: Series, facts: SiteFacts) -> Costs:
        power_kw = columns["power_kw"]
        charging = priced(self.charge_price, -power_kw, timeline, series)
        yield "wear", priced(self.wear_price, power_kw, timeline, series) + charging

    def headroom_kw(self, room: Headroom) -> "Mapping[str, Operand]":
        """It can stop charging, and discharge what it holds at the step's end for as long as the reserve must last."""
        name, own = room.own.name, room.own
        usable_kwh = own.variables["within_band"] - self._minimum_kwh(room.block, name)
        gives = room.block.variable(f"{name} gives", room.applies * room.rating(self.max_discharge_kw))
        energy_limit_kw = own.variables["discharge"] + usable_kwh * (self.discharge_efficiency / room.hours)
        room.block.at_most(f"{name} energy", gives, room.applies * energy_limit_kw)
        if self.discharge_curve:
            corners = section(self.discharge_curve, 0, 100, self.max_discharge_kw)
            level_pct, anywhere = own.outputs["soc_pct"], np.full(own.steps, np.nan)  # a reserve is worth no binaries
            curve_kw = piecewise(
                room.block, f"{name} curve", level_pct, corners, own.rated(1), sign=1, near=lambda _: anywhere
            )
            room.block.at_most(f"{name} curve", gives, curve_kw)
        return {self.bus: gives - own.outputs["power_kw"]}

    def formulate(self, block: "Block") -> None:
        """level' = level·(1 − loss)^Δt + Δt·(η₊·charge − discharge/η₋), and never both ways in one step."""
        name = block.name
        charge = self._add_flow(block, "charge", self.min_charge_kw, self.max_charge_kw, sign=-1)
        discharge = self._add_flow(block, "discharge", self.min_discharge_kw, self.max_discharge_kw, sign=1)
        block.exclusive(charge, discharge)
        level = block.variable("within_band", self.kwh(self.soc_max_pct), self._minimum_kwh(block, name), rated=True)
        if block.structure(lambda p: p.terms_of(name).opens_freely):
            opening = block.variable("opening", self.kwh(self.soc_max_pct), self.kwh(self.soc_min_pct), size=1)
            earlier = block.before(level, opening)
        elif block.structure(lambda p: p.cyclic):
            earlier = level[np.array(block.structure(_steps_before_in_cycle))]
        else:
            level = level + self._allow_outside_band(block, charge, discharge)
            initial = block.input("initial", lambda p: self.kwh(p.states[name].soc_pct), size=1)
            earlier = block.before(level, block.rated(initial))
            if self.soc_final_pct is not None:
                final = block.input("final", self._final_kwh)
                block.at_most("final_level", block.rated(final), level + block.slack("short", Penalty.SOFT_LIMIT, 10))
        kept = block.input("retention", lambda p: self.retention(p.timeline.hours)) if self.loss_pct_per_h else 1
        block.equal(
            "level", self.level_after(kept * earlier, charge, discharge, block.hours), level, price_as="energy_value"
        )
        keep_curves(block, self, earlier, level)
        keep_daily_cycles(block, self)
        self._add_terminal_value(block)
        block.pay(block.hours * (self.wear_price * discharge + self.charge_price * charge))
        # Losing energy ranks below curtailing it, or a surplus would be burnt by cycling.
        lost = (1 - self.charge_efficiency) * charge + (1 / self.discharge_efficiency - 1) * discharge
        block.discourage(0.4 * (charge + discharge) + 2.2 * lost)
        block.inject(self.bus, discharge - charge)
        block.output("power_kw", discharge - charge)
        block.output("soc_pct", level * (100 / self.capacity_kwh))

    def _add_flow(self, block: "Block", way: str, least_kw: float, most_kw: float, sign: int) -> "Expressions":
        name = block.name

        def limit_kw(problem: Inputs) -> Floats:
            terms = problem.terms_of(name)
            return np.minimum(most_kw * problem.available(name), terms.highest_kw if sign > 0 else -terms.lowest_kw)

        flow = block.variable(way, block.input(f"max_{way}", limit_kw), rated=True)
        if least_kw and block.units is None:
            # Either there is no flow, or it lacks nothing of its minimum.
            least = least_kw * block.input(f"{way}_is_exact", _is_exact)
            lack = block.variable(f"{way}_lack", least)
            block.at_most(f"min_{way}", least, flow + lack)
            block.exclusive(flow, lack)
            block.discourage(lack, weight=0.01)
        return flow

    def _allow_outside_band(self, block: "Block", charge: "Expressions", discharge: "Expressions") -> "Expressions":
        """A store may be outside its band only by its start or its own losses, and may only move back."""
        name = block.name

        def idle_kwh(problem: Inputs) -> Floats:
            return self.kwh(problem.states[name].soc_pct) * self.retention(np.cumsum(problem.timeline.hours))

        most_below = block.input("most_below", lambda p: self._most_below_kwh(p, name))
        most_above = block.input("most_above", lambda p: np.maximum(idle_kwh(p) - self.kwh(self.soc_max_pct), 0))
        below = block.slack("below_band", Penalty.SOFT_LIMIT, 1, most_below)
        above = block.slack("above_band", Penalty.SOFT_LIMIT, 1, most_above)
        block.exclusive(discharge, below)
        block.exclusive(charge, above)
        return np.asarray(above - below)

    def _most_below_kwh(self, problem: Inputs, name: str) -> Floats:
        minimum_pct = self._minimum_pct(problem, name)
        lowest_pct = np.minimum(problem.states[name].soc_pct, np.minimum.accumulate(minimum_pct, axis=-1))
        kept = self.retention(np.cumsum(problem.timeline.hours))
        return np.asarray(self.capacity_kwh * minimum_pct / 100 - self.capacity_kwh * lowest_pct / 100 * kept)

    def _minimum_pct(self, problem: Inputs, name: str) -> Floats:
        """The device itself knows only its lowest minimum. A higher one is the controller's to keep."""
        if (given_pct := problem.terms_of(name).minimum_pct) is not None:
            return given_pct
        if problem.physics_only:
            return np.full(len(problem.timeline), self.soc_min_pct)
        return self.minimum_pct(problem.scenarios.values, problem.timeline)

    def _minimum_kwh(self, block: "Block", name: str) -> "Operand":
        if self.has_steady_minimum:
            return self.kwh(self.soc_min_pct)
        return block.input(f"{name} minimum", lambda p: self.capacity_kwh * self._minimum_pct(p, name) / 100)

    def _final_kwh(self, problem: Inputs) -> Floats:
        timeline = problem.timeline
        is_due = timeline.ends == timeline.end
        if problem.rolling:
            is_due = np.diff(wall_clock(timeline.edges, timeline.zone) // DAY) > 0
        final_kwh = self.kwh(0 if problem.physics_only else self.soc_final_pct or 0)
        return np.asarray(is_due * (1 - problem.after_fault) * final_kwh)

    def _add_terminal_value(self, block: "Block") -> None:
        name = block.name

        def slices(problem: Inputs) -> Floats:
            worth = problem.terms_of(name).terminal_value
            return np.concatenate([worth.slices_kwh, worth.prices], axis=-1) if worth else np.empty(0)

        if count := block.structure(lambda p: slices(p).shape[-1] // 2):
            sizes, prices = block.input("terminal_slices", slices, size=2 * count).reshape(2, -1)
            left = block.variable("terminal", sizes, size=count)
            usable = block.variables["within_band"][-1:] - self.kwh(self.soc_min_pct)
            block.equal("terminal_level", block.total(left), usable)
            block.steer(-prices * left)


def _is_exact(problem: Inputs) -> Floats:
    """In a closed loop the other scenarios only value the first step. Minimum powers there are slow to settle."""
    is_exact = np.ones((problem.scenario_count, len(problem.timeline)))
    is_exact[1:, 1:] = not problem.rolling
    return is_exact


def _steps_before_in_cycle(problem: Inputs) -> tuple[int, ...]:
    """The step before each, where a day's first step follows its last."""
    days = problem.timeline.days
    previous = np.arange(len(days)) - 1
    is_first = np.diff(days, prepend=-1) > 0
    return tuple(np.where(is_first, np.searchsorted(days, days, side="right") - 1, previous).tolist())
