"""Sun, wind and other supply that the weather decides."""

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, Annotated, ClassVar, Literal, Self

import numpy as np
from pydantic import model_validator

from gridhelm.models.assets.base import (
    Costs,
    Legend,
    Series,
    energy_kwh,
)
from gridhelm.models.assets.device import (
    OverrideError,
    Profiled,
    check_range,
)
from gridhelm.models.core.arrays import Floats
from gridhelm.models.core.codes import Code
from gridhelm.models.core.formatting import energy, kw
from gridhelm.models.core.plan import Columns, Plan
from gridhelm.models.core.setpoints import GridBand, Setpoint
from gridhelm.models.core.site_facts import SiteFacts
from gridhelm.models.core.spec import Efficiency, NonNegative, Positive, Spec
from gridhelm.models.core.state import AssetState, Override, Reading
from gridhelm.models.core.timeline import Timeline
from gridhelm.models.core.units import Quantity
from gridhelm.models.core.values import Value, evaluate
from gridhelm.models.formulation.inputs import Inputs

if TYPE_CHECKING:
    from gridhelm.models.formulation.block import Block

_AT_THE_CAP = 0.97
_CAPPING = (Code.CURTAIL_NEGATIVE_PRICE, Code.CURTAIL_SURPLUS, Code.OVERRIDE)


class WindTurbine(Spec):
    speed: Annotated[Value, Quantity.WIND_SPEED]
    """At hub height."""
    rated_kw: Positive
    cut_in_m_per_s: NonNegative = 3
    rated_m_per_s: Positive = 12
    cut_out_m_per_s: Positive = 25
    curve: Literal["linear", "quadratic", "cubic"] = "linear"
    """How power rises between the cut-in and the rated speed."""

    @model_validator(mode="after")
    def _check_speeds(self) -> Self:
        if not self.cut_in_m_per_s < self.rated_m_per_s <= self.cut_out_m_per_s:
            raise ValueError("the speeds must rise from cut_in_m_per_s over rated_m_per_s to cut_out_m_per_s")
        return self

    def power_kw(self, speed: Floats) -> Floats:
        exponent = {"linear": 1, "quadratic": 2, "cubic": 3}[self.curve]
        low, high = self.cut_in_m_per_s**exponent, self.rated_m_per_s**exponent
        share = np.clip((np.maximum(speed, 0) ** exponent - low) / (high - low), 0, 1)
        return np.where(speed > self.cut_out_m_per_s, 0, self.rated_kw * share)


class SolarArray(Spec):
    irradiance: Annotated[Value, Quantity.IRRADIANCE]
    """In the plane of the panels. A plain number is in kW/m²."""
    area_m2: Positive
    efficiency: Efficiency


class Renewable(Profiled):
    """Its supply is given by one of `available`, `wind` and `solar`."""

    type: Literal["renewable"]
    available: Annotated[Value | None, Quantity.POWER] = None
    wind: WindTurbine | None = None
    solar: SolarArray | None = None
    max_kw: Positive | None = None
    """The inverter's rating, which caps what is available."""
    curtailable: bool = True

    legend: ClassVar[Legend] = Legend("renewables", "#f2c14b", 3)
    takes_cap: ClassVar[bool] = True
    telemetry_fields: ClassVar[tuple[str, ...]] = ("power_kw", "available", "available_kw")

    @model_validator(mode="after")
    def _check_supply(self) -> Self:
        if sum(supply is not None for supply in (self.available, self.wind, self.solar)) != 1:
            raise ValueError("a renewable needs exactly one of 'available', 'wind' and 'solar'")
        return self

    def available_kw(self, series: Mapping[str, Floats], timeline: Timeline) -> Floats:
        if self.wind:
            power = self.wind.power_kw(evaluate(self.wind.speed, series, timeline))
        elif self.solar:
            power = evaluate(self.solar.irradiance, series, timeline) * self.solar.area_m2 * self.solar.efficiency
        else:
            power = evaluate(self.available or 0, series, timeline)
        return np.clip(power, 0, self.max_kw)

    @property
    def rating_kw(self) -> float:
        return self.max_kw or (self.wind.rated_kw if self.wind else math.inf)

    @property
    def supplied_buses(self) -> frozenset[str]:
        return frozenset([self.bus])

    @property
    def profile(self) -> Value | None:
        return self.available

    def costs(self, columns: Columns, state: AssetState, timeline: Timeline, series: Series, facts: SiteFacts) -> Costs:
        return iter(())

    def profile_kw(self, series: Series, timeline: Timeline) -> Floats:
        return self.available_kw(series, timeline)

    def unsteered_kw(self, reading: Reading, told: Setpoint | None) -> float | None:
        if reading.available_kw is not None or reading.power_kw is None:
            return reading.available_kw
        is_capped = told and self.curtailable and reading.power_kw >= _AT_THE_CAP * told.power_kw
        return None if is_capped else reading.power_kw

    def open_cap_kw(self, most_seen_kw: float, facts: SiteFacts) -> float:
        """A cap that does not bind: the rating, or else a round figure well above anything that the site could take."""
        if math.isfinite(self.rating_kw):
            return float(self.rating_kw)
        return float(10 ** math.ceil(math.log10(4 * max(most_seen_kw, 5, facts.largest_intake_kw))))

    def safe_setpoint(self, state: AssetState, now: float, facts: SiteFacts, held: Setpoint | None = None) -> Setpoint:
        return Setpoint(power_kw=self.open_cap_kw(state.power_kw, facts), source="fallback")

    def open_band(self, export_limit_kw: float) -> GridBand | None:
        return GridBand(min_kw=0 - export_limit_kw) if self.curtailable and math.isfinite(export_limit_kw) else None

    @property
    def override_range_kw(self) -> tuple[float, float] | None:
        return (0, self.max_kw or math.inf) if self.curtailable else None

    def checked_override(self, order: Override, plan: Plan | None) -> Override:
        if self.override_range_kw is None:
            raise OverrideError("it is not curtailable")
        check_range("a cap", order.power_kw or 0, *self.override_range_kw)
        return order

    def may_depart(self, state: AssetState, told: Setpoint, power_kw: float, slack_kw: float) -> bool:
        """Its setpoint is only a cap."""
        return power_kw < told.power_kw or not (self.curtailable and told.reason in _CAPPING)

    def action(self, setpoint: Setpoint) -> str:
        return f"Capped at {kw(setpoint.power_kw)}"

    @staticmethod
    def curtailed_kwh(columns: Columns, timeline: Timeline) -> float:
        return energy_kwh(columns.get("available_kw", columns["power_kw"]) - columns["power_kw"], timeline)

    def remark(self, columns: Columns, timeline: Timeline) -> str:
        curtailed_kwh = self.curtailed_kwh(columns, timeline)
        return f"{energy(curtailed_kwh)} curtailed" if curtailed_kwh >= 0.05 else ""

    def most_flow_kw(self, problem: Inputs) -> float:
        return float(self.available_kw(problem.scenarios.values, problem.timeline).max())

    def formulate(self, block: "Block") -> None:
        name = block.name
        available = block.input(
            "available", lambda p: p.available(name) * self.available_kw(p.scenarios.values, p.timeline)
        )
        power = block.rated(available)
        if self.curtailable:

            def most_kw(problem: Inputs) -> Floats:
                supply = problem.available(name) * self.available_kw(problem.scenarios.values, problem.timeline)
                return np.minimum(supply, problem.terms_of(name).highest_kw)

            power = block.variable("power", block.input("most", most_kw), rated=True)
            block.discourage(block.rated(available) - power, weight=2)
        block.inject(self.bus, power)
        block.output("power_kw", power)
        block.output("available_kw", block.rated(available))
