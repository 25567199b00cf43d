"""A unit that burns fuel from outside the site: its equations and its costs."""

from collections.abc import Mapping
from functools import partial
from typing import TYPE_CHECKING, ClassVar, Literal

import numpy as np

from gridhelm.models.assets.base import (
    Costs,
    Legend,
    Series,
    priced,
)
from gridhelm.models.assets.dispatchable import START_GRACE_S, Dispatchable
from gridhelm.models.assets.fuel_curve import fuel_per_h
from gridhelm.models.assets.switching import Switch, add_switch
from gridhelm.models.core.arrays import Floats
from gridhelm.models.core.curves import height
from gridhelm.models.core.plan import Columns
from gridhelm.models.core.site_facts import SiteFacts
from gridhelm.models.core.state import AssetState
from gridhelm.models.core.timeline import Timeline
from gridhelm.models.core.values import Value, scaled
from gridhelm.models.formulation.headroom import Headroom
from gridhelm.models.formulation.inputs import Inputs
from gridhelm.models.formulation.weights import Penalty

if TYPE_CHECKING:
    from gridhelm.models.formulation.block import Block, Expressions, Operand

_ROUNDING_KWH = 1e-3


class Generator(Dispatchable):
    type: Literal["generator"]

    legend: ClassVar[Legend] = Legend("generators", "#a9603f", 7)

    @property
    def is_switched(self) -> bool:
        costs = self.running_cost_per_h or self.start_cost or self.stop_cost
        times = self.min_up or self.min_down or self.start_time
        burns_idling = self.fuel_curve and height(self.fuel_curve, 0) > 0
        return bool(self.min_kw or costs or times or burns_idling or self.start_kw is not None)

    @property
    def _full_load_price(self) -> Value:
        """Of the fuel for a kWh."""
        if not self.fuel_curve:
            return self.fuel_price
        return scaled(self.fuel_price, float(height(self.fuel_curve, self.max_kw)) / self.max_kw)

    def energy_prices(self) -> tuple[Value, ...]:
        return (self._full_load_price,)

    def supply_price(self, problem: Inputs, visited: frozenset[str] = frozenset()) -> Floats | None:
        """At full load."""
        price = np.atleast_2d(problem.value(self._full_load_price))[0] + self.running_cost_per_h / self.max_kw
        return np.asarray(price + problem.co2_price * np.atleast_2d(problem.value(self.co2_kg_per_kwh))[0])

    def dearest_price(self, problem: Inputs) -> float:
        lumps = self.running_cost_per_h + self.start_cost + self.stop_cost
        if self.fuel_curve:
            lumps += float(abs(problem.value(self.fuel_price)).max() * height(self.fuel_curve, self.min_kw))
        return super().dearest_price(problem) + lumps / (self.min_kw or self.max_kw)

    def costs(self, columns: Columns, state: AssetState, timeline: Timeline, series: Series, facts: SiteFacts) -> Costs:
        switches = np.diff(columns["running"], prepend=state.running and state.available)
        running_cost = self.running_cost_per_h * timeline.hours * columns["running"]
        power_kw = columns["power_kw"]
        fuel = columns["running"] * height(self.fuel_curve, power_kw) if self.fuel_curve else power_kw
        yield "fuel", priced(self.fuel_price, fuel, timeline, series) + running_cost
        yield "starts", self.start_cost * (switches > 0.5) + self.stop_cost * (switches < -0.5)

    @property
    def emission_factor(self) -> Value:
        return self.co2_kg_per_kwh

    def shown_prices(self) -> dict[str, Value | None]:
        return {"fuel": self._full_load_price or None}

    def headroom_kw(self, room: Headroom) -> "Mapping[str, Operand]":
        name, outputs = room.own.name, room.own.outputs
        ceiling_kw = self.max_kw * outputs["running"] if "running" in outputs else room.rating(self.max_kw)
        more = room.block.variable(f"{name} more", room.applies * float(self.ramp_kw(np.array(room.hours))))
        room.block.at_most(f"{name} headroom", more, room.applies * (ceiling_kw - outputs["power_kw"]))
        return {self.bus: more}

    def formulate(self, block: "Block") -> None:
        """min·running ≤ power ≤ max·running. Where units are being counted, switching and ramps are relaxed."""
        name = block.name
        available = block.input("available", lambda p: p.available(name))
        if self.start_time and block.units is not None:
            available = available * block.input("is_ready", lambda p: self._delay(p, name)[0])
        power = block.variable("power", self.max_kw * available, rated=True)
        switch = None
        if self.is_switched and block.units is None:
            # A simulated plant is told when the start time is over.
            is_delayed = self.start_time and not block.structure(lambda p: p.physics_only)
            delay = partial(self._delay, name=name) if is_delayed else None
            switch = add_switch(block, self.min_up, max(self.min_down, self.start_time), self.max_kw, delay)
            block.at_most("minimum", self.min_kw * switch.running, power)
            block.at_most("maximum", power, self.max_kw * switch.running)
            block.pay(block.hours * self.running_cost_per_h * switch.running)
            block.pay(self.start_cost * switch.starts + self.stop_cost * switch.stops)
        elif self.running_cost_per_h:
            block.pay(block.hours * (self.running_cost_per_h / self.max_kw) * power)  # as if at full load
        if (self.ramp_kw_per_h or self.start_kw is not None) and block.units is None:
            self._limit_ramps(block, power, switch)
        if self.daily_energy_kwh is not None:
            self._limit_daily_energy(block, power, switch, self.daily_energy_kwh)
        fuel: Operand = power
        if self.fuel_curve and not block.structure(lambda p: p.physics_only):
            running = switch.running if switch else None
            fuel = fuel_per_h(block, self.fuel_curve, self.min_kw, self.max_kw, power, running)
        block.pay(block.hours * block.varying("fuel_price", self.fuel_price) * fuel)
        block.discourage(power, weight=2)
        self.price_emissions(block, power)
        block.inject(self.bus, power)
        block.output("power_kw", power)

    def _delay(self, problem: Inputs, name: str) -> tuple[Floats, Floats]:
        """A cold unit cannot run at first, and cannot be started for a fault until its start time after it."""
        timeline, ones = problem.timeline, np.ones(len(problem.timeline))
        if problem.cyclic:  # a typical day is known in advance
            return ones, ones
        is_ready = timeline.starts >= self.earliest_power(problem.states[name], timeline.start)
        steps_s = np.diff(timeline.edges)
        since_fault_s = np.cumsum(problem.after_fault * steps_s, axis=-1)
        share = np.clip((since_fault_s - max(self.start_time - START_GRACE_S, 0)) / steps_s, 0, 1)
        return is_ready * ones, np.where(problem.after_fault > 0, share, 1)

    def _limit_ramps(self, block: "Block", power: "Expressions", switch: Switch | None) -> None:
        name = block.name

        def last_kw(problem: Inputs) -> float:
            state = problem.states[name]
            return self.running_kw(state.power_kw) if state.running and state.available else 0

        rise = power - block.before(power, block.input("last_power", last_kw, size=1))
        ramp = block.input("ramp", lambda p: self.ramp_kw(p.timeline.hours))
        most_rise = most_fall = ramp
        if switch:
            start_limit = block.input("start_limit", lambda p: self.start_limit_kw(p.timeline.hours))
            steady = ramp * (switch.running - switch.starts)
            most_rise = steady + start_limit * switch.starts - self.min_kw * switch.stops
            most_fall = steady + start_limit * switch.stops - self.min_kw * switch.starts
        abrupt = block.slack("abrupt_fall", Penalty.MACHINE_LIMIT, 1, size=1, stage="step")
        block.at_most("ramp_up", rise, most_rise)
        block.at_most("ramp_down", -rise, most_fall + block.first(abrupt))

    def _limit_daily_energy(
        self, block: "Block", power: "Expressions", switch: Switch | None, budget_kwh: float
    ) -> None:
        name = block.name
        days = block.periods("days", lambda p: p.timeline.days)

        def left_kwh(problem: Inputs) -> Floats:
            left = np.full(len(days), budget_kwh, dtype=float)
            left[0] -= problem.states[name].energy_today_kwh
            left[-1] -= problem.terms_of(name).reserved_kwh
            # Rounding must not undo a commitment that spends the budget to the last watt-hour.
            held = problem.terms_of(name).running
            hours_on = problem.timeline.hours * (0 if held is None else np.nan_to_num(np.atleast_2d(held)[0]))
            least = self.min_kw * np.bincount(problem.timeline.days, hours_on)
            return np.asarray(np.maximum(left, np.where(least - left < _ROUNDING_KWH, least, 0)))

        left = block.input("energy_left", left_kwh, size=len(days))
        energy = block.totals(block.hours * power, days)
        block.at_most("daily_energy", energy, block.rated(left))
        if switch and not switch.is_held:
            # True of every whole schedule. It keeps a fraction of a start from spending the whole budget, which
            # would leave the search a weak bound.
            opens_day = block.input("opens_day", lambda p: np.diff(p.timeline.days, prepend=-1))
            runs = switch.starts + opens_day * (switch.running - switch.starts)
            block.at_most("energy_per_run", energy, left * block.totals(runs, days))
