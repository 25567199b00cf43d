"""The role of whatever holds energy: what it is told, the limits that protect it, and whether it obeys."""

import math
from collections.abc import Iterator
from typing import Self

import numpy as np

from gridhelm.models.assets.base import (
    energy_kwh,
)
from gridhelm.models.assets.device import (
    ROUNDING_KW,
    check_range,
    instead,
)
from gridhelm.models.assets.store_physics import StorePhysics
from gridhelm.models.core.codes import Code
from gridhelm.models.core.formatting import figure, kw
from gridhelm.models.core.plan import Columns, Plan
from gridhelm.models.core.setpoints import GridBand, Setpoint
from gridhelm.models.core.site_facts import SiteFacts
from gridhelm.models.core.spec import HOUR
from gridhelm.models.core.state import AssetState, Override
from gridhelm.models.core.timeline import Timeline

_TAPERS_ABOVE_PCT, _TAPERS_NEAR_PCT = 90, 3


class Store(StorePhysics):
    """Powers are on the bus side. Positive power is discharge."""

    def safe_setpoint(self, state: AssetState, now: float, facts: SiteFacts, held: Setpoint | None = None) -> Setpoint:
        """It idles, but still guards the connection."""
        return Setpoint(power_kw=0, band=GridBand(), source="fallback")

    def open_band(self, export_limit_kw: float) -> GridBand:
        return GridBand()

    def limited(self, wanted: Setpoint, state: AssetState, now: float, facts: SiteFacts) -> Setpoint:
        wanted, hours = self.within_live_limits(wanted, state), facts.valid_for / HOUR
        if not wanted.power_kw:
            return wanted
        most_kw, code, text = min(self._limits(wanted.power_kw > 0, state, hours, facts), key=lambda limit: limit[0])
        if abs(wanted.power_kw) <= (most_kw := max(most_kw, 0)) + ROUNDING_KW:
            return wanted
        grain_kw = self.rating_kw / 200 or 1  # rounded down, so that it comes to rest rather than creeps
        power_kw = math.copysign(most_kw // grain_kw * grain_kw, wanted.power_kw)
        return instead(wanted, code, f"Held back {text}.", self.runnable_kw(power_kw))

    def _limits(
        self, discharges: bool, state: AssetState, hours: float, facts: SiteFacts
    ) -> Iterator[tuple[float, Code, str]]:
        """The most kW one way under each rule, with its reason."""
        soc_pct, lowest_pct = state.soc_pct, self.present_minimum_pct(state)
        if discharges:
            most_kw = min(self.max_discharge_kw, self.power_to_reach_kw(soc_pct, lowest_pct, hours))
            yield most_kw, Code.HOLD_EMPTY, f"at its lowest state of charge, {lowest_pct:g} %"
            left_kwh = self.daily_discharge_kwh - state.energy_today_kwh
            yield left_kwh / hours, Code.HOLD_BY_RULE, "by max_cycles_per_day"
        else:
            most_kw = min(self.max_charge_kw, -self.power_to_reach_kw(soc_pct, self.soc_max_pct, hours))
            yield most_kw, Code.HOLD_FULL, f"at its highest state of charge, {self.soc_max_pct:g} %"
        # A plan goes by the step's mean level, at which a rising curve is higher than it is now.
        most_kw = max(abs(self.curve_range_kw(soc_pct, span)[discharges]) for span in (hours, facts.step / HOUR))
        yield most_kw, Code.HOLD_BY_RULE, f"by its {'discharge' if discharges else 'charge'}_curve"

    def within_live_limits(self, wanted: Setpoint, state: AssetState) -> Setpoint:
        reported_kw = state.max_charge_kw if wanted.power_kw < 0 else state.max_discharge_kw
        if reported_kw is None or abs(wanted.power_kw) <= reported_kw + ROUNDING_KW:
            return wanted
        lowest_kw, highest_kw = self.live_range_kw(state)
        power_kw = self.runnable_kw(lowest_kw if wanted.power_kw < 0 else highest_kw)
        explanation = f"{wanted.explanation} Held back by the limit that it reports."
        return wanted.model_copy(update={"power_kw": power_kw, "explanation": explanation})

    @property
    def override_range_kw(self) -> tuple[float, float]:
        return -self.max_charge_kw, self.max_discharge_kw

    def checked_override(self, order: Override, plan: Plan | None) -> Override:
        if order.power_kw and order.power_kw < 0:
            check_range("charging", -order.power_kw, self.min_charge_kw, self.max_charge_kw)
        elif order.power_kw:
            check_range("discharging", order.power_kw, self.min_discharge_kw, self.max_discharge_kw)
        return order

    def may_depart(self, state: AssetState, told: Setpoint, power_kw: float, slack_kw: float) -> bool:
        """A battery's own management slows it down near either end, and keeps the limits that it reports."""
        is_full = state.soc_pct >= min(_TAPERS_ABOVE_PCT, self.soc_max_pct - _TAPERS_NEAR_PCT)
        is_empty = state.soc_pct <= self.soc_min_pct + _TAPERS_NEAR_PCT
        tapers = (is_full and told.power_kw <= power_kw <= 0) or (is_empty and 0 <= power_kw <= told.power_kw)
        lowest_kw, highest_kw = self.live_range_kw(state)
        curbed_kw = np.clip(told.power_kw, *self.curve_range_kw(state.soc_pct, 0))
        return tapers or any(
            abs(power_kw - min(max(kw, lowest_kw), highest_kw)) <= slack_kw for kw in (told.power_kw, curbed_kw)
        )

    def action(self, setpoint: Setpoint) -> str:
        power_kw = setpoint.power_kw
        return f"{'Charging' if power_kw < 0 else 'Discharging'} at {kw(abs(power_kw))}" if power_kw else "Idle"

    def shown_columns(self, columns: Columns) -> dict[str, str]:
        return {"power_kw": "kW", "soc_pct": "SoC %"}

    def remark(self, columns: Columns, timeline: Timeline) -> str:
        cycles = energy_kwh(columns["power_kw"], timeline) / self.discharge_efficiency / self.capacity_kwh
        return f"{figure(round(cycles, 1))} full cycles, ends at {columns['soc_pct'][-1]:.0f} %"

    def improvements(self, gain: float) -> Iterator[tuple[str, float, Self]]:
        for key in ("charge_efficiency", "discharge_efficiency"):
            if (efficiency := getattr(self, key)) < 1:
                yield key, efficiency, self.model_copy(update={key: min(gain * efficiency, 1)})
