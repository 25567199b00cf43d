"""The roles of assets that take setpoints: what they are told, what is safe, and whether they obey."""

import math
from abc import abstractmethod
from typing import ClassVar, Self

import numpy as np
from pydantic import model_validator

from gridhelm.models.assets.base import BusAsset, Changes, Series
from gridhelm.models.core.arrays import Floats
from gridhelm.models.core.codes import Code
from gridhelm.models.core.errors import SpecError
from gridhelm.models.core.formatting import figure, kw
from gridhelm.models.core.plan import Columns, Plan
from gridhelm.models.core.setpoints import GridBand, Setpoint
from gridhelm.models.core.site_facts import SiteFacts
from gridhelm.models.core.spec import NonNegative, Positive
from gridhelm.models.core.state import AssetState, Override, Reading
from gridhelm.models.core.timeline import Timeline
from gridhelm.models.core.values import Value

TOLERANCE = 0.1
"""By how much of its rating a device may miss its setpoint."""
ROUNDING_KW = 1e-6
_RUNNING_ABOVE_KW = 1e-3


class OverrideError(ValueError):
    """The device cannot do what an operator asks."""


class Device(BusAsset):
    """An asset that takes setpoints."""

    setpoint_fields: ClassVar[tuple[str, ...]] = ("power_kw",)
    override_fields: ClassVar[tuple[str, ...]] = ("power_kw",)
    """The fields of `Override` that it takes. A bare number means the first."""
    takes_cap: ClassVar[bool] = False
    """Its `power_kw` is only the most that it may give."""

    def setpoint(self, columns: Columns, step: int) -> Setpoint:
        """For one step of its schedule."""
        values = {key: round(float(columns[key][step]), 6) + 0.0 for key in self.setpoint_fields}
        return Setpoint.model_validate({key: v > 0.5 if key == "running" else v for key, v in values.items()})

    def stopped(self) -> Setpoint:
        """The setpoint that has it do nothing."""
        return Setpoint.model_validate({**dict.fromkeys(self.setpoint_fields, 0), "source": "fallback"})

    @abstractmethod
    def safe_setpoint(self, state: AssetState, now: float, facts: SiteFacts, held: Setpoint | None = None) -> Setpoint:
        """What it does when no plan can be followed: nothing that could do harm, and nothing abrupt.

        `held` is its last setpoint, if that was a safe one too. Keeping to it saves chasing its own meter's noise.
        """

    def open_band(self, export_limit_kw: float) -> GridBand | None:
        """The band that leaves the trim loop only the connection's limits to keep. None: it is never trimmed."""
        return None

    def limited(self, wanted: Setpoint, state: AssetState, now: float, facts: SiteFacts) -> Setpoint:
        """The last word on a setpoint, whoever wants it. It must be safe to follow for `facts.valid_for`."""
        return wanted

    @property
    def override_range_kw(self) -> tuple[float, float] | None:
        """The span of a bare number's override. None if the site file leaves it nothing to be overridden."""
        return 0, self.rating_kw

    def checked_override(self, order: Override, plan: Plan | None) -> Override:
        """The order with what it implies. Raises `OverrideError`."""
        if order.power_kw is not None:
            check_range("running", order.power_kw, *(self.override_range_kw or (0, 0)))
        return order

    def overridden(self, order: Override, planned: Setpoint) -> Changes:
        """What an order changes in its planned setpoint."""
        return {"power_kw": order.power_kw or 0.0}

    def complaint(self, state: AssetState, told: Setpoint, reading: Reading) -> str | None:
        """How it fails to follow its setpoint, if it does."""
        if (power_kw := reading.power_kw) is None:
            return None
        slack_kw = TOLERANCE * (self.rating_kw if math.isfinite(self.rating_kw) else abs(power_kw))
        if abs(power_kw - told.power_kw) <= slack_kw or self.may_depart(state, told, power_kw, slack_kw):
            return None
        hint = ", as if its sign were reversed" if abs(power_kw + told.power_kw) <= slack_kw else ""
        return f"it reports {kw(power_kw)} and was told {kw(told.power_kw)}{hint}"

    def may_depart(self, state: AssetState, told: Setpoint, power_kw: float, slack_kw: float) -> bool:
        """Whether this power, which is far from the setpoint, is in order all the same."""
        return False

    def action(self, setpoint: Setpoint) -> str:
        """What the setpoint has it do, as the start of a sentence."""
        return f"Running at {kw(setpoint.power_kw)}" if setpoint.running or setpoint.power_kw else "Off"


class Switchable(Device):
    """A device that is off, or runs between a minimum and a maximum."""

    max_kw: Positive
    min_kw: NonNegative = 0
    """Off, or at least this. Equal to `max_kw` for a device that is only on or off."""

    setpoint_fields: ClassVar[tuple[str, ...]] = ("power_kw", "running")
    override_fields: ClassVar[tuple[str, ...]] = ("power_kw", "running")
    telemetry_fields: ClassVar[tuple[str, ...]] = ("power_kw", "available", "running")

    @model_validator(mode="after")
    def _check_range(self) -> Self:
        if self.min_kw > self.max_kw:
            raise SpecError(("min_kw",), f"min_kw must not exceed max_kw, which is {self.max_kw:g}")
        return self

    @property
    def rating_kw(self) -> float:
        return self.max_kw

    def running_kw(self, power_kw: float) -> float:
        """The nearest power at which it can run."""
        return min(max(power_kw, self.min_kw), self.max_kw)

    def tidy(self, columns: Columns) -> Columns:
        return columns if "running" in columns else columns | {"running": (columns["power_kw"] > 1e-5).astype(float)}

    def is_running(self, reading: Reading) -> bool | None:
        if reading.running is not None or reading.power_kw is None:
            return reading.running
        return reading.power_kw > max(_RUNNING_ABOVE_KW, 0.1 * self.min_kw)

    def checked_override(self, order: Override, plan: Plan | None) -> Override:
        running = bool(order.power_kw) if order.running is None else order.running
        if order.power_kw and not running:
            raise OverrideError(f"it cannot be off and run at {kw(order.power_kw)}")
        if running and order.power_kw is not None:
            check_range("running", order.power_kw, self.min_kw, self.max_kw)
        return order.model_copy(update={"running": running})

    def overridden(self, order: Override, planned: Setpoint) -> Changes:
        is_left_open = order.running and order.power_kw is None
        power_kw = self.ordered_on_kw(planned) if is_left_open else order.power_kw or 0.0
        return {"power_kw": power_kw, "running": bool(order.running)}

    def ordered_on_kw(self, planned: Setpoint) -> float:
        """Its power under an order to run that names none."""
        return self.max_kw

    def remark(self, columns: Columns, timeline: Timeline) -> str:
        if "running" not in columns:
            return ""
        running = columns["running"] > 0.5
        runs = int(np.count_nonzero(running & ~np.append(False, running[:-1])))
        hours = figure(float(timeline.hours[running].sum()))
        return f"{hours} h in {runs} run{'s' * (runs != 1)}" if runs else "off"


class Profiled(Device):
    """A device whose power follows a profile that is forecast: demand, sun or wind."""

    @property
    @abstractmethod
    def profile(self) -> Value | None:
        """The key that gives that profile. None where that is worked out from the weather."""

    @abstractmethod
    def profile_kw(self, series: Series, timeline: Timeline) -> Floats:
        """Its power when it is left alone."""

    @abstractmethod
    def unsteered_kw(self, reading: Reading, told: Setpoint | None) -> float | None:
        """What it would have drawn or given by itself. Forecasts must not learn from a cap or a shift."""

    def forecast_error_kw(self, reading: Reading, columns: Columns, step: int) -> float | None:
        """How much more net load it makes than its schedule assumed."""
        key = "power_kw" if reading.available_kw is None or "available_kw" not in columns else "available_kw"
        measured_kw = getattr(reading, key)
        return None if measured_kw is None else self.sign * (float(columns[key][step]) - measured_kw)


def check_range(action: str, power_kw: float, lowest_kw: float, highest_kw: float) -> None:
    if not lowest_kw <= power_kw <= highest_kw:
        limits = f"{kw(lowest_kw)} to {kw(highest_kw)}" if highest_kw < math.inf else f"at least {kw(lowest_kw)}"
        raise OverrideError(f"{action} at {kw(power_kw)} is outside its rating, which is {limits}")


def instead(wanted: Setpoint, code: Code, text: str, power_kw: float = 0.0, running: bool = False) -> Setpoint:
    """The setpoint that a limit puts in the place of `wanted`."""
    changes = {"power_kw": power_kw, "reason": code.value, "explanation": text}
    return wanted.model_copy(update=changes | ({} if wanted.running is None and not running else {"running": running}))
