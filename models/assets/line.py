"""A lossy connection between two buses of one carrier."""

from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, ClassVar, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from gridhelm.models.assets.base import (
    Connection,
    Costs,
    Legend,
    Series,
)
from gridhelm.models.core.arrays import Floats
from gridhelm.models.core.errors import KeyPath, SpecError
from gridhelm.models.core.plan import Columns
from gridhelm.models.core.site_facts import SiteFacts
from gridhelm.models.core.spec import Efficiency, Name, NonNegative
from gridhelm.models.core.state import AssetState
from gridhelm.models.core.timeline import Timeline
from gridhelm.models.formulation.headroom import Headroom
from gridhelm.models.formulation.inputs import Inputs
from gridhelm.models.settings.resilience import OutageRisk

if TYPE_CHECKING:
    from gridhelm.models.formulation.block import Block, Operand


class Line(Connection):
    """Power and limit are at the sending end. Positive power flows from `from` to `to`."""

    type: Literal["line"]
    from_bus: Name = Field(alias="from")
    to_bus: Name = Field(alias="to")
    efficiency: Efficiency
    max_kw: NonNegative
    outage: OutageRisk | None = None

    legend: ClassVar[Legend] = Legend("lines", "#7cbfd9", 5)
    expected_telemetry: ClassVar[tuple[str, ...]] = ()

    @model_validator(mode="after")
    def _check_ends(self) -> Self:
        if self.from_bus == self.to_bus:
            raise SpecError(("to",), f"the line starts and ends at '{self.to_bus}'. Name two different buses")
        return self

    def connections(self) -> dict[KeyPath, str]:
        return {("from",): self.from_bus, ("to",): self.to_bus}

    def injections_kw(self, power_kw: Floats) -> dict[str, Floats]:
        forth, back = np.maximum(power_kw, 0), np.maximum(-power_kw, 0)
        return {self.from_bus: self.efficiency * back - forth, self.to_bus: self.efficiency * forth - back}

    @property
    def rating_kw(self) -> float:
        return self.max_kw

    def most_flow_kw(self, problem: Inputs) -> float:
        return 0

    def costs(self, columns: Columns, state: AssetState, timeline: Timeline, series: Series, facts: SiteFacts) -> Costs:
        return iter(())

    def shown_columns(self, columns: Columns) -> dict[str, str]:
        return {}

    def improvements(self, gain: float) -> Iterator[tuple[str, float, Self]]:
        if (efficiency := self.efficiency) < 1:
            yield "efficiency", efficiency, self.model_copy(update={"efficiency": min(gain * efficiency, 1)})

    def headroom_kw(self, room: Headroom) -> "Mapping[str, Operand]":
        limit_kw = room.applies * room.rating(self.max_kw)
        forth, back = (
            room.block.variable(f"{room.own.name} {way}", limit_kw) - room.own.variables[way]
            for way in ("forth", "back")
        )
        return {self.from_bus: self.efficiency * back - forth, self.to_bus: self.efficiency * forth - back}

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
