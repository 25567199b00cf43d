"""A generator that draws its fuel from a bus: CHP, boiler, heat pump, chiller, transformer."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Annotated, ClassVar, Literal, Self

from pydantic import AfterValidator, model_validator

from gridhelm.models.assets.base import (
    Legend,
)
from gridhelm.models.assets.generator import Generator
from gridhelm.models.core.arrays import Floats
from gridhelm.models.core.errors import KeyPath, SpecError
from gridhelm.models.core.spec import Name, Positive
from gridhelm.models.formulation.inputs import Inputs

if TYPE_CHECKING:
    from gridhelm.models.formulation.block import Block

_HIGHEST_YIELD = 15  # no heat pump does better, so a larger figure is a percentage


def _check_yield(value: float) -> float:
    if value > _HIGHEST_YIELD:
        raise ValueError(f"an efficiency is kWh out per kWh in: for {value:g} % write {value / 100:g}")
    return value


Yield = Annotated[Positive, AfterValidator(_check_yield)]


class Converter(Generator):
    """Limits, prices and power refer to the output at `bus`. Efficiencies are per kWh of input."""

    type: Literal["converter"]  # type: ignore[assignment]
    input: Name
    efficiency: Yield
    byproducts: dict[Name, Yield] = {}

    legend: ClassVar[Legend] = Legend("converters", "#e08a4c", 6)

    @model_validator(mode="after")
    def _check_input(self) -> Self:
        if self.input == self.bus or self.input in self.byproducts:
            raise SpecError(("input",), f"the converter would feed its own input '{self.input}'. Name another bus")
        return self

    def connections(self) -> dict[KeyPath, str]:
        byproducts: dict[KeyPath, str] = {("byproducts", bus): bus for bus in self.byproducts}
        return {("bus",): self.bus, ("input",): self.input, **byproducts}

    @property
    def yields(self) -> dict[str, float]:
        shares = {bus: efficiency / self.efficiency for bus, efficiency in self.byproducts.items()}
        return shares | {self.bus: 1 + shares.get(self.bus, 0), self.input: -1 / self.efficiency}

    @property
    def supplied_buses(self) -> frozenset[str]:
        return frozenset([self.bus, *self.byproducts])

    def improvements(self, gain: float) -> Iterator[tuple[str, float, Self]]:
        yield "efficiency", self.efficiency, self.model_copy(update={"efficiency": gain * self.efficiency})
        for bus, efficiency in self.byproducts.items():
            byproducts = self.byproducts | {bus: gain * efficiency}
            yield f"byproducts.{bus}", efficiency, self.model_copy(update={"byproducts": byproducts})

    def supply_price(self, problem: Inputs, visited: frozenset[str] = frozenset()) -> Floats | None:
        own = super().supply_price(problem)
        fuel = None if self.input in visited else problem.supply_prices(self.input, visited)
        return None if own is None or fuel is None else own + fuel / self.efficiency

    def most_flow_kw(self, problem: Inputs) -> float:
        return self.max_kw * max(1, self.efficiency, *self.byproducts.values()) / self.efficiency

    def formulate(self, block: "Block") -> None:
        super().formulate(block)
        taken = block.outputs["power_kw"] * (1 / self.efficiency)
        block.inject(self.input, -taken)
        for bus, efficiency in self.byproducts.items():
            block.inject(bus, efficiency * taken)
