"""The role of a source that is started and stopped: its ramps, its minimum times and its daily energy."""

import math
from datetime import datetime
from typing import Self

import numpy as np
from pydantic import Field, model_validator

from gridhelm.models.assets.base import (
    Changes,
    daily_totals,
)
from gridhelm.models.assets.device import (
    ROUNDING_KW,
    Switchable,
    instead,
)
from gridhelm.models.assets.fuel_curve import check_fuel_curve
from gridhelm.models.core.arrays import Floats
from gridhelm.models.core.codes import Code
from gridhelm.models.core.curves import Curve
from gridhelm.models.core.errors import SpecError
from gridhelm.models.core.setpoints import Setpoint
from gridhelm.models.core.site_facts import SiteFacts
from gridhelm.models.core.spec import HOUR, MINUTE, Duration, NonNegative, Positive, Spec
from gridhelm.models.core.state import AssetState, Reading
from gridhelm.models.core.timeline import next_midnight
from gridhelm.models.core.values import Emissions, Price, stated_amounts

START_GRACE_S = MINUTE
"""A unit that gives power within so long of a step's start counts for that step."""


class Initial(Spec):
    """The state before a plan or a backtest. The daemon starts from telemetry."""

    running: bool = False
    duration: Duration | None = Field(None, alias="for")
    power_kw: NonNegative | None = None


class Dispatchable(Switchable):
    fuel_price: Price = 0
    running_cost_per_h: NonNegative = 0
    start_cost: NonNegative = 0
    stop_cost: NonNegative = 0
    min_up: Duration = 0
    min_down: Duration = 0
    ramp_kw_per_h: Positive | None = None
    start_kw: NonNegative | None = None
    """The most in the first step after a start and the last before a stop."""
    daily_energy_kwh: NonNegative | None = None
    co2_kg_per_kwh: Emissions = 0
    initial: Initial = Initial()
    start_time: Duration = 0
    """It gives power so long after it is told to run."""
    fuel_curve: Curve | None = None
    """Points of kW and fuel per hour. `fuel_price` is then per unit of that fuel."""

    @model_validator(mode="after")
    def _check_powers(self) -> Self:
        if self.start_kw is not None and self.start_kw < self.min_kw:
            raise SpecError(("start_kw",), f"below min_kw, which is {self.min_kw:g}, the unit could never start")
        power_kw = self.initial.power_kw
        if power_kw and not self.initial.running:
            raise SpecError(("initial", "power_kw"), "a unit that gives power is running: add 'running: true'")
        if self.initial.running and power_kw is not None and not self.min_kw <= power_kw <= self.max_kw:
            limits = f"{self.min_kw:g} and {self.max_kw:g}"
            raise SpecError(("initial", "power_kw"), f"a running unit gives between min_kw and max_kw, {limits}")
        if self.fuel_curve:
            check_fuel_curve(self.fuel_curve, self.max_kw)
            if min(stated_amounts(self.fuel_price), default=0) < 0:
                raise SpecError(("fuel_price",), "with a fuel_curve, the price of the fuel must be at least 0")
        return self

    def earliest_power(self, state: AssetState, now: float) -> float:
        """The start of the first step in which a plan made now may count on it."""
        if not self.start_time or (state.running and state.available):
            return -math.inf
        return min(state.ready_at or math.inf, now + self.start_time) - START_GRACE_S

    def ramp_kw(self, hours: Floats) -> Floats:
        """The most that the output of a running unit changes from one step to the next."""
        return np.minimum((self.ramp_kw_per_h or np.inf) * hours, self.max_kw)

    def start_limit_kw(self, hours: Floats) -> Floats:
        if self.start_kw is None:
            return np.maximum(self.min_kw, self.ramp_kw(hours))
        return np.full(len(hours), min(self.start_kw, self.max_kw))

    @property
    def supplied_buses(self) -> frozenset[str]:
        return frozenset([self.bus])

    def initial_state(self, now: float, facts: SiteFacts) -> AssetState:
        initial = self.initial
        return AssetState(
            running=initial.running,
            power_kw=self.min_kw * initial.running if initial.power_kw is None else initial.power_kw,
            switched_at=None if initial.duration is None else now - initial.duration,
        )

    def advanced(self, state: AssetState, reading: Reading, start: float, end: float, facts: SiteFacts) -> Changes:
        return daily_totals(state, start, end, facts.zone, energy_today_kwh=max(reading.power_kw or 0, 0))

    def owed_until(self, state: AssetState) -> float:
        """When its present minimum time ends."""
        if state.switched_at is None:
            return -math.inf
        return state.switched_at + (self.min_up if state.running else self.min_down)

    def safe_setpoint(self, state: AssetState, now: float, facts: SiteFacts, held: Setpoint | None = None) -> Setpoint:
        """It stays as it is, since it may be carrying an island."""
        running = state.running and state.available
        power_kw = held.power_kw if held and held.running == running else self.running_kw(state.power_kw) * running
        return Setpoint(power_kw=power_kw, running=running, source="fallback")

    def ordered_on_kw(self, planned: Setpoint) -> float:
        return max(self.min_kw, planned.power_kw)

    def complaint(self, state: AssetState, told: Setpoint, reading: Reading) -> str | None:
        if self.is_switched and state.running and not told.running:
            return "it runs and was told to stop"
        return super().complaint(state, told, reading)

    def limited(self, wanted: Setpoint, state: AssetState, now: float, facts: SiteFacts) -> Setpoint:
        return self._within_budget(self._keeping_times(wanted, state, now, facts), state, now, facts)

    def _keeping_times(self, wanted: Setpoint, state: AssetState, now: float, facts: SiteFacts) -> Setpoint:
        until = self.owed_until(state) - (0 if state.running else self.start_time)
        if not self.is_switched or bool(wanted.running) == state.running or now >= until:
            return wanted
        clock = f"{datetime.fromtimestamp(until, facts.zone):%H:%M}"
        if state.running:
            text = f"Running on until {clock}, to serve its minimum up time."
            return instead(wanted, Code.RUN_MIN_UP, text, running=True, power_kw=self.min_kw)
        return instead(wanted, Code.OFF_MIN_DOWN, f"Off until {clock}, to serve its minimum down time.")

    def _within_budget(self, wanted: Setpoint, state: AssetState, now: float, facts: SiteFacts) -> Setpoint:
        """Enough is kept back to finish the minimum up time at the minimum power."""
        if self.daily_energy_kwh is None or not wanted.power_kw:
            return wanted
        today_s = next_midnight(now, facts.zone) - now
        owed_s = max(self.owed_until(state) - now, 0) if state.running else self.min_up
        if self.min_up and owed_s >= self.min_up:
            owed_s += facts.stale_after  # the time counts only from the report of the start
        if owed_s:
            owed_s = min(owed_s + facts.valid_for, today_s)  # the last order to run may be given just before its end
        lease_s = min(facts.valid_for, today_s)
        left_kwh = self.daily_energy_kwh - state.energy_today_kwh
        most_kw = (left_kwh * HOUR - self.min_kw * max(owed_s - lease_s, 0)) / lease_s
        if wanted.power_kw <= most_kw + ROUNDING_KW:
            return wanted
        text = f"Held back by its daily energy limit of {self.daily_energy_kwh:g} kWh."
        most_kw = max(self.min_kw, most_kw // (self.max_kw / 200) * (self.max_kw / 200)) * (most_kw >= self.min_kw)
        if most_kw > 0 or (state.running and owed_s > 0):
            return instead(wanted, Code.OFF_DAILY_ENERGY, text, running=True, power_kw=max(most_kw, self.min_kw))
        return instead(wanted, Code.OFF_DAILY_ENERGY, text)
