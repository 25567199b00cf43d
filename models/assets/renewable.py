"""Sun, wind and other supply that the weather decides."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Annotated, Literal, Self

import numpy as np
from pydantic import model_validator

from gridhelm.models.assets.base import BusAsset
from gridhelm.models.core.arrays import Floats
from gridhelm.models.core.spec import Efficiency, NonNegative, Positive, Spec
from gridhelm.models.core.timeline import Timeline
from gridhelm.models.core.units import Quantity
from gridhelm.models.core.values import Value, evaluate

if TYPE_CHECKING:
    from gridhelm.models.formulation.block import Block
    from gridhelm.models.optimisation.problem import Problem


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


class Renewable(BusAsset):
    """Its supply is given by one of `available`, `wind` and `solar`."""

    type: Literal["renewable"]
    available: Annotated[Value | None, Quantity.POWER] = None
    wind: WindTurbine | None = None
    solar: SolarArray | None = None
    max_kw: Positive | None = None
    """The inverter's rating, which caps what is available."""
    curtailable: bool = True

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

    def most_flow_kw(self, problem: "Problem") -> float:
        return float(self.available_kw(problem.scenarios.values, problem.timeline).max())

    def formulate(self, block: "Block") -> None:
        name = block.name
        available = block.input(
            "available", lambda p: p.available(name) * self.available_kw(p.scenarios.values, p.timeline)
        )
        power = block.rated(available)
        if self.curtailable:

            def most_kw(problem: "Problem") -> Floats:
                supply = problem.available(name) * self.available_kw(problem.scenarios.values, problem.timeline)
                return np.minimum(supply, problem.terms_of(name).highest_kw)

            power = block.variable("power", block.input("most", most_kw), rated=True)
            block.discourage(block.rated(available) - power, weight=2)
        block.inject(self.bus, power)
        block.output("power_kw", power)
        block.output("available_kw", block.rated(available))
