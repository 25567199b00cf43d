"""How a simulated device gets from the setpoints that reach it to the power that it aims at."""

import math
from collections import deque

from gridhelm.models.assets import Dispatchable
from gridhelm.models.core.setpoints import Setpoint
from gridhelm.models.core.spec import HOUR
from gridhelm.models.core.state import AssetState
from gridhelm.models.site import Site


class LaggingDevice:
    """Times are whole seconds. Call `act`, then `aim` for a span that ends no later than `act` said."""

    def __init__(self, site: Site, name: str) -> None:
        self._dynamics, self._unit = site.simulation.of(name), site.dispatchables.get(name)
        self._gain = 1 - self._dynamics.shortfall_pct / 100 * (name not in site.profiled)
        self._is_cap = name in site.renewables
        self._coming: deque[tuple[int, Setpoint, float]] = deque()
        self._setpoint: Setpoint | None = None
        self._valid_until = -math.inf
        self._starts_at: int | None = None
        self._aim_kw = self._target_kw = 0.0
        self._running: bool | None = None

    def tell(self, setpoint: Setpoint, valid_until: float, now: int) -> None:
        if not self._coming and self._setpoint and _same_order(self._setpoint, setpoint) and now < self._valid_until:
            self._valid_until = valid_until
        else:
            self._coming.append((now + self._dynamics.dead_time, setpoint, valid_until))

    def act(self, now: int, state: AssetState) -> float:
        """Takes up what is due, and returns when it next changes its behaviour."""
        while self._coming and self._coming[0][0] <= now:
            _, self._setpoint, self._valid_until = self._coming.popleft()
        changes_at: list[float] = [at for at, _, _ in self._coming]
        if self._setpoint is None or (now >= self._valid_until and not self._coming):
            self._setpoint, self._starts_at, self._aim_kw = None, None, state.power_kw
            return min(changes_at, default=math.inf)
        self._target_kw, self._running = self._gain * self._setpoint.power_kw, self._setpoint.running
        if self._unit:
            self._switch(self._unit, now, state)
        if self._is_cap:  # it turns down from what it gives, not from its last cap
            self._aim_kw = min(self._aim_kw, max(state.power_kw, self._target_kw))
        ramp_s = abs(self._target_kw - self._aim_kw) / (self._dynamics.ramp_kw_per_s or math.inf)
        changes_at += [math.ceil(self._valid_until), now + math.ceil(ramp_s), self._starts_at or now]
        return min((at for at in changes_at if at > now), default=math.inf)

    def aim(self, seconds: int) -> Setpoint | None:
        """With the mean power over the span. None while it is on its own."""
        if self._setpoint is None:
            return None
        gap_kw, ramp_kw_per_s = self._target_kw - self._aim_kw, self._dynamics.ramp_kw_per_s
        ramp_s = min(abs(gap_kw) / ramp_kw_per_s, seconds) if ramp_kw_per_s else 0
        end_kw = (
            self._aim_kw + math.copysign(ramp_kw_per_s * seconds, gap_kw)
            if ramp_kw_per_s and ramp_s == seconds
            else self._target_kw
        )
        mean_kw, self._aim_kw = end_kw - (end_kw - self._aim_kw) * ramp_s / seconds / 2, end_kw
        return self._setpoint.model_copy(update={"power_kw": mean_kw, "running": self._running})

    def _switch(self, unit: Dispatchable, now: int, state: AssetState) -> None:
        """A start takes `start_time`, and a stop waits until the unit has come down its ramp."""
        is_told_to_run = bool(self._running or self._target_kw)
        if not is_told_to_run or state.running:
            self._starts_at = None
        elif self._starts_at is None:
            self._starts_at = now + unit.start_time
        stops_from_kw = max(unit.min_kw, unit.start_kw or 0) + (unit.ramp_kw_per_h or math.inf) / HOUR
        is_coming_down = state.running and unit.is_switched and state.power_kw > stops_from_kw
        self._running = now >= (self._starts_at or now) if is_told_to_run else is_coming_down
        self._target_kw = unit.running_kw(self._target_kw) * self._running
        self._aim_kw = unit.running_kw(self._aim_kw) * self._running


def _same_order(one: Setpoint, other: Setpoint) -> bool:
    return all(getattr(one, key) == getattr(other, key) for key in ("power_kw", "running", "shift_kw", "shed_kw"))
