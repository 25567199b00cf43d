"""The prices of imported and exported energy."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from gridhelm.models.core.arrays import Floats
from gridhelm.models.core.values import Value
from gridhelm.models.tariffs.charge import MeterFlows, PerKwhCharge, Usage
from gridhelm.models.tariffs.contract import Contract, uncovered_kw

if TYPE_CHECKING:
    from gridhelm.models.formulation.block import Block


@dataclass(frozen=True, eq=False)
class EnergyCharge(PerKwhCharge):
    """The import that no contract covers."""

    kind = "energy"
    price: Value
    contracts: tuple[Contract, ...] = ()

    def formulate(self, block: "Block", flows: MeterFlows) -> None:
        block.pay(block.hours * block.varying(self.name, self.price) * flows.uncovered)

    def billed_kw(self, usage: Usage) -> Floats:
        return uncovered_kw(usage, self.contracts)

    def costs(self, usage: Usage) -> Floats:
        return usage.priced(self.price, self.billed_kw(usage))


@dataclass(frozen=True, eq=False)
class ExportCredit(PerKwhCharge):
    kind = "export"
    price: Value

    def formulate(self, block: "Block", flows: MeterFlows) -> None:
        if flows.exported is not None:
            block.pay(-block.hours * block.varying(self.name, self.price) * flows.exported)

    def billed_kw(self, usage: Usage) -> Floats:
        return np.maximum(-usage.power_kw, 0)

    def costs(self, usage: Usage) -> Floats:
        return -usage.priced(self.price, self.billed_kw(usage))
