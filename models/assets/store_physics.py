"""A store's keys, and what follows from them: its level, its room to move, and what it tallies."""

from typing import Annotated, Any, ClassVar, Self

import numpy as np
from pydantic import AfterValidator, Field, StrictBool, model_validator

from gridhelm.models.assets.base import (
    Changes,
    Series,
    daily_totals,
)
from gridhelm.models.assets.device import (
    ROUNDING_KW,
    Device,
)
from gridhelm.models.core.arrays import Floats
from gridhelm.models.core.curves import Curve, height, highest_under
from gridhelm.models.core.errors import SpecError
from gridhelm.models.core.site_facts import SiteFacts
from gridhelm.models.core.spec import HOUR, Duration, Efficiency, NonNegative, Percent, Positive
from gridhelm.models.core.state import AssetState, Reading
from gridhelm.models.core.timeline import Timeline
from gridhelm.models.core.units import Quantity
from gridhelm.models.core.values import SeriesRef, TimeOfUse, Value, stated_amounts

FULL_WITHIN_PCT = 0.04


def _check_percent(value: Value) -> Value:
    if not all(0 <= amount <= 100 for amount in stated_amounts(value)):
        raise ValueError("a state of charge must lie between 0 and 100")
    return value


class StorePhysics(Device):
    """Powers are on the bus side. Positive power is discharge."""

    capacity_kwh: Positive
    max_charge_kw: NonNegative
    max_discharge_kw: NonNegative
    min_charge_kw: NonNegative = 0
    """The store is idle, or charges at least this fast."""
    min_discharge_kw: NonNegative = 0
    charge_efficiency: Efficiency = 1
    discharge_efficiency: Efficiency = 1
    soc_min: Annotated[Value, Quantity.FRACTION, AfterValidator(_check_percent)] = Field(0, alias="soc_min_pct")
    """Where it varies, it holds at the end of each step that touches its window."""
    soc_max_pct: Percent = 100
    soc_initial_pct: Percent | None = None
    """Where a plan or a backtest starts. Absent: at `soc_min_pct`. The daemon starts from telemetry."""
    soc_final_pct: Percent | None = None
    """The least at a plan's end; in the daemon and a backtest, at every local midnight."""
    loss_pct_per_h: Annotated[Percent, Field(lt=100)] = 0
    wear_price: NonNegative = 0
    """Per kWh discharged."""
    charge_price: NonNegative = 0
    """Per kWh charged, on top of the energy's own cost."""
    grid_charging: StrictBool = True
    """False: it never charges while its meter imports."""
    grid_export: StrictBool = True
    """False: it never discharges while its meter exports."""
    charge_curve: Curve | None = None
    """Points of state of charge in per cent, and the most kW at it."""
    discharge_curve: Curve | None = None
    max_cycles_per_day: NonNegative | None = None
    """The most discharge in a local day, in multiples of `capacity_kwh`."""
    full_charge_every: Duration | None = None
    """In a closed loop it reaches `soc_max_pct` at least so often."""

    is_two_way: ClassVar[bool] = True
    telemetry_fields: ClassVar[tuple[str, ...]] = (
        "power_kw",
        "available",
        "soc_pct",
        "max_charge_kw",
        "max_discharge_kw",
    )
    expected_telemetry: ClassVar[tuple[str, ...]] = ("power_kw", "soc_pct")

    @model_validator(mode="after")
    def _check_limits(self) -> Self:
        for low, high in (
            ("soc_final_pct", "soc_max_pct"),
            ("min_charge_kw", "max_charge_kw"),
            ("min_discharge_kw", "max_discharge_kw"),
        ):
            if (getattr(self, low) or 0) > getattr(self, high):
                raise SpecError((low,), f"{low} must not exceed {high}, which is {getattr(self, high):g}")
        if max(stated_amounts(self.soc_min), default=0) > self.soc_max_pct:
            raise SpecError(("soc_min_pct",), f"soc_min_pct must not exceed soc_max_pct, which is {self.soc_max_pct:g}")
        return self

    @model_validator(mode="after")
    def _check_rules(self) -> Self:
        for way in ("charge", "discharge"):
            curve, least_kw = getattr(self, f"{way}_curve"), getattr(self, f"min_{way}_kw")
            if curve and not 1 < curve[-1][0] <= 100:
                raise SpecError((f"{way}_curve",), "each point is [soc_pct, kW], with soc_pct in per cent, up to 100")
            if curve and max(power_kw for _, power_kw in curve) < least_kw:
                raise SpecError((f"{way}_curve",), f"it stays below min_{way}_kw, so the store could never {way}")
        if self.full_charge_every is not None:
            if self.full_charge_every < HOUR:
                raise SpecError(("full_charge_every",), "this must be at least 1h. For no such rule, remove the key")
            if not self.max_charge_kw or (self.charge_curve and not height(self.charge_curve, self.soc_max_pct - 0.01)):
                cause = "charge_curve falls to 0 kW below soc_max_pct" if self.max_charge_kw else "max_charge_kw is 0"
                raise SpecError(("full_charge_every",), f"the store can never be full, as {cause}")
        return self

    @property
    def soc_min_pct(self) -> float:
        """The lowest at any time. `minimum_pct` gives that of each step."""
        return min(stated_amounts(self.soc_min), default=0)

    @property
    def has_steady_minimum(self) -> bool:
        return not isinstance(self.soc_min, SeriesRef | TimeOfUse)

    def minimum_pct(self, series: Series, timeline: Timeline) -> Floats:
        """At the end of each step."""
        if isinstance(minimum := self.soc_min, SeriesRef):
            return np.clip(100 * series[minimum.series] * minimum.scale + minimum.offset, 0, self.soc_max_pct)
        return minimum.highest_over(timeline) if isinstance(minimum, TimeOfUse) else np.full(len(timeline), minimum)

    def present_minimum_pct(self, state: AssetState) -> float:
        return self.soc_min_pct if state.minimum_pct is None else state.minimum_pct

    @property
    def daily_discharge_kwh(self) -> float:
        return np.inf if self.max_cycles_per_day is None else self.max_cycles_per_day * self.capacity_kwh

    def full_charge_due(self, state: AssetState, now: float) -> float:
        return (now if state.full_at is None else state.full_at) + (self.full_charge_every or np.inf)

    def curve_range_kw(self, soc_pct: float, hours: float) -> tuple[float, float]:
        """The lowest and the highest steady power that its curves allow for so long. They may be infinite."""
        charge_kw = discharge_kw = np.inf
        if self.charge_curve or self.discharge_curve:
            idle_pct, pct_per_kw = soc_pct * float(1 + self.retention(hours)) / 2, 50 * hours / self.capacity_kwh
            if self.charge_curve:
                charge_kw = highest_under(self.charge_curve, idle_pct, pct_per_kw * self.charge_efficiency)
            if self.discharge_curve:
                discharge_kw = highest_under(self.discharge_curve, idle_pct, -pct_per_kw / self.discharge_efficiency)
        return -charge_kw, discharge_kw

    def live_range_kw(self, reported: Reading | AssetState) -> tuple[float, float]:
        """The lowest and the highest power that both its ratings and its own management allow."""
        charge_kw = np.inf if reported.max_charge_kw is None else reported.max_charge_kw
        discharge_kw = np.inf if reported.max_discharge_kw is None else reported.max_discharge_kw
        return 0.0 - min(self.max_charge_kw, charge_kw), min(self.max_discharge_kw, discharge_kw)

    def kwh(self, soc_pct: float) -> float:
        return self.capacity_kwh * soc_pct / 100

    def retention(self, hours: Floats | float) -> Floats:
        """The share of its level that an idle store keeps."""
        return np.asarray((1 - self.loss_pct_per_h / 100) ** np.asarray(hours))

    def level_after(self, kept_kwh: Any, charge_kw: Any, discharge_kw: Any, hours: Any) -> Any:
        """The energy balance, for numbers and the model's expressions alike. `kept_kwh` is after standing losses."""
        return kept_kwh + hours * (self.charge_efficiency * charge_kw - discharge_kw * (1 / self.discharge_efficiency))

    def soc_after(self, soc_pct: float, power_kw: float, hours: float) -> float:
        """After so long at a steady power."""
        kept_kwh = self.kwh(soc_pct) * self.retention(hours)
        level_kwh = float(self.level_after(kept_kwh, max(-power_kw, 0), max(power_kw, 0), hours))
        return min(max(100 * level_kwh / self.capacity_kwh, 0), 100)

    def soc_before(self, soc_pct: float, power_kw: float, hours: float) -> float:
        """Undoes `soc_after`. A schedule holds levels at the steps' ends only."""
        gained_kwh = self.level_after(0, max(-power_kw, 0), max(power_kw, 0), hours)
        return float((soc_pct - 100 * gained_kwh / self.capacity_kwh) / self.retention(hours))

    def power_to_reach_kw(self, soc_pct: float, target_pct: float, hours: float) -> float:
        """The steady power that takes it from one level to another in so long, whatever its ratings."""
        rise_kwh = self.kwh(target_pct) - self.kwh(soc_pct) * float(self.retention(hours))
        return -rise_kwh / hours * (1 / self.charge_efficiency if rise_kwh > 0 else self.discharge_efficiency)

    def power_range_kw(self, soc_pct: float, reported: Reading | AssetState, hours: float) -> tuple[float, float]:
        """The lowest and the highest power that it can keep up for `hours`."""
        lowest_kw, highest_kw = self.live_range_kw(reported)
        filling_kw = min(self.power_to_reach_kw(soc_pct, self.soc_max_pct, hours), 0)
        state = reported if isinstance(reported, AssetState) else AssetState()
        emptying_kw = max(self.power_to_reach_kw(soc_pct, self.present_minimum_pct(state), hours), 0)
        charge_kw, discharge_kw = self.curve_range_kw(soc_pct, hours)
        left_kw = max(self.daily_discharge_kwh - state.energy_today_kwh, 0) / hours
        return max(lowest_kw, filling_kw, charge_kw), min(highest_kw, emptying_kw, discharge_kw, left_kw)

    def runnable_kw(self, power_kw: float) -> float:
        """Zero for a power below its minimum."""
        least_kw = self.min_discharge_kw if power_kw > 0 else self.min_charge_kw
        return power_kw if power_kw and abs(power_kw) >= least_kw - ROUNDING_KW else 0.0

    @property
    def rating_kw(self) -> float:
        return max(self.max_charge_kw, self.max_discharge_kw)

    @property
    def intake_limit_kw(self) -> float:
        return self.max_charge_kw

    def initial_state(self, now: float, facts: SiteFacts) -> AssetState:
        lowest_pct = self.soc_min.at(now, facts.zone) if isinstance(self.soc_min, TimeOfUse) else self.soc_min_pct
        soc_pct = lowest_pct if self.soc_initial_pct is None else self.soc_initial_pct
        return AssetState(soc_pct=soc_pct, full_at=now if self.full_charge_every else None)

    def advanced(self, state: AssetState, reading: Reading, start: float, end: float, facts: SiteFacts) -> Changes:
        changes: Changes = {}
        if self.max_cycles_per_day is not None:
            changes = daily_totals(state, start, end, facts.zone, energy_today_kwh=max(reading.power_kw or 0, 0))
        is_full = reading.soc_pct is not None and reading.soc_pct >= self.soc_max_pct - FULL_WITHIN_PCT
        if self.full_charge_every and (is_full or state.full_at is None or state.full_at > end):
            changes["full_at"] = end
        return changes
