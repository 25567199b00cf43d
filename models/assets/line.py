"""A lossy connection between two buses of one carrier."""

from typing import TYPE_CHECKING, Literal, Self

from pydantic import Field, model_validator

from gridhelm.models.assets.base import Asset
from gridhelm.models.core.errors import KeyPath, SpecError
from gridhelm.models.core.spec import Efficiency, Name, NonNegative
from gridhelm.models.settings.resilience import OutageRisk

if TYPE_CHECKING:
    from gridhelm.models.formulation.block import Block


class Line(Asset):
    """Power and limit are at the sending end. Positive power flows from `from` to `to`."""

    type: Literal["line"]
    from_bus: Name = Field(alias="from")
    to_bus: Name = Field(alias="to")
    efficiency: Efficiency
    max_kw: NonNegative
    outage: OutageRisk | None = None

    @model_validator(mode="after")
    def _check_ends(self) -> Self:
        if self.from_bus == self.to_bus:
            raise SpecError(("to",), f"the line starts and ends at '{self.to_bus}'. Name two different buses")
        return self

    def connections(self) -> dict[KeyPath, str]:
        return {("from",): self.from_bus, ("to",): self.to_bus}

    def formulate(self, block: "Block") -> None:
        """One way at a time, for both at once would burn energy when that is paid."""
        name = block.name
        limit = self.max_kw * block.input("available", lambda p: p.available(name))
        forth, back = block.variable("forth", limit), block.variable("back", limit)
        block.exclusive(forth, back)
        block.discourage(forth + back, weight=0.25)
        block.inject(self.from_bus, self.efficiency * back - forth)
        block.inject(self.to_bus, self.efficiency * forth - back)
        block.output("power_kw", forth - back)
