"""A generator that draws its fuel from a bus: CHP, boiler, heat pump, chiller, transformer."""

from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Literal, Self

import numpy as np
from pydantic import AfterValidator, model_validator

from gridhelm.models.assets.base import (
    Legend,
)
from gridhelm.models.assets.generator import Generator
from gridhelm.models.core.arrays import Floats
from gridhelm.models.core.errors import KeyPath, SpecError
from gridhelm.models.core.spec import Name, Positive
from gridhelm.models.core.units import Quantity
from gridhelm.models.core.values import SeriesRef, TimeOfUse, Value, scaled, stated_amounts
from gridhelm.models.formulation.inputs import Inputs

if TYPE_CHECKING:
    from gridhelm.models.formulation.block import Block

_HIGHEST_YIELD = 15  # no heat pump does better, so a larger figure is a percentage
_LOWEST_YIELD = 0.01  # a series that falls to zero would call for infinite input
_TYPICAL_YIELD = 3  # of a series, which is nearly always a heat pump's or a chiller's


def _check_yield(value: float) -> float:
    if value > _HIGHEST_YIELD:
        raise ValueError(f"an efficiency is kWh out per kWh in: for {value:g} % write {value / 100:g}")
    return value


def _check_yields(value: Value) -> Value:
    if min(map(_check_yield, stated_amounts(value)), default=1) <= 0:
        raise ValueError("an efficiency must be above 0")
    return value


Yield = Annotated[Positive, AfterValidator(_check_yield)]


class Converter(Generator):
    """Limits, prices and power refer to the output at `bus`. Efficiencies are per kWh of input."""

    type: Literal["converter"]  # type: ignore[assignment]
    input: Name
    efficiency: Annotated[Value, Quantity.RATIO, AfterValidator(_check_yields)]
    byproducts: dict[Name, Yield] = {}

    legend: ClassVar[Legend] = Legend("converters", "#e08a4c", 6)

    @model_validator(mode="after")
    def _check_input(self) -> Self:
        if self.input == self.bus or self.input in self.byproducts:
            raise SpecError(("input",), f"the converter would feed its own input '{self.input}'. Name another bus")
        if self.fuel_curve:
            raise SpecError(("fuel_curve",), "a converter's fuel is its input, by 'efficiency'. Remove the curve")
        return self

    def connections(self) -> dict[KeyPath, str]:
        byproducts: dict[KeyPath, str] = {("byproducts", bus): bus for bus in self.byproducts}
        return {("bus",): self.bus, ("input",): self.input, **byproducts}

    @property
    def yields(self) -> dict[str, float]:
        return self._yields_at(self._typical_efficiency)

    @property
    def has_steady_yields(self) -> bool:
        return not isinstance(self.efficiency, SeriesRef | TimeOfUse)

    def injections_in(self, power_kw: Floats, value_of: Callable[[Value], Floats]) -> dict[str, Floats]:
        return {bus: share * power_kw for bus, share in self._yields_at(self._efficiency_in(value_of)).items()}

    @property
    def _typical_efficiency(self) -> float:
        return next(iter(stated_amounts(self.efficiency)), _TYPICAL_YIELD)

    def _efficiency_in(self, value_of: Callable[[Value], Floats]) -> Floats:
        return np.maximum(value_of(self.efficiency), 0 if stated_amounts(self.efficiency) else _LOWEST_YIELD)

    def _yields_at(self, efficiency: Any) -> dict[str, Any]:
        shares = {bus: share / efficiency for bus, share in self.byproducts.items()}
        return shares | {self.bus: 1 + shares.get(self.bus, 0), self.input: -1 / efficiency}

    def shown_inputs(self) -> dict[str, Value | None]:
        return {} if self.has_steady_yields else {"efficiency": self.efficiency}

    @property
    def supplied_buses(self) -> frozenset[str]:
        return frozenset([self.bus, *self.byproducts])

    def improvements(self, gain: float) -> Iterator[tuple[str, float, Self]]:
        if stated_amounts(self.efficiency):  # a series has no one figure to show
            improved = self.model_copy(update={"efficiency": scaled(self.efficiency, gain)})
            yield "efficiency", self._typical_efficiency, improved
        for bus, efficiency in self.byproducts.items():
            byproducts = self.byproducts | {bus: gain * efficiency}
            yield f"byproducts.{bus}", efficiency, self.model_copy(update={"byproducts": byproducts})

    def supply_price(self, problem: Inputs, visited: frozenset[str] = frozenset()) -> Floats | None:
        own = super().supply_price(problem)
        fuel = None if self.input in visited else problem.supply_prices(self.input, visited)
        if own is None or fuel is None:
            return None
        return np.asarray(own + fuel / np.atleast_2d(self._efficiency_in(problem.value))[0])

    def most_flow_kw(self, problem: Inputs) -> float:
        lowest = float(self._efficiency_in(problem.value).min())
        return self.max_kw * max(1, lowest, *self.byproducts.values()) / lowest

    def formulate(self, block: "Block") -> None:
        super().formulate(block)
        if self.has_steady_yields:
            taken = block.outputs["power_kw"] * (1 / self._typical_efficiency)
        else:
            taken = block.outputs["power_kw"] * block.input("per_output", lambda p: 1 / self._efficiency_in(p.value))
        block.inject(self.input, -taken)
        for bus, efficiency in self.byproducts.items():
            block.inject(bus, efficiency * taken)
