"""The prices of imported and exported energy."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from gridhelm.models.core.arrays import Floats
from gridhelm.models.core.values import TimeOfUse, Value
from gridhelm.models.tariffs.charge import BillLine, MeterFlows, PerKwhCharge, Usage, priced_part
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

    def lines(self, usage: Usage) -> Iterator[BillLine]:
        """With the energy at each of a table's prices, as an invoice has it, unless a step straddles two."""
        table, lines = self.price, super().lines(usage)
        if not isinstance(table, TimeOfUse):
            yield from lines
            return
        prices, energy_kwh = table.mean_over(usage.timeline), usage.timeline.hours * self.billed_kw(usage)
        is_at = {price: np.isclose(prices, price, rtol=1e-12, atol=0) for price in sorted(set(table.amounts))}
        is_whole = np.sum(list(is_at.values()), axis=0) == 1
        for line, (_, _, steps) in zip(lines, self.periods.split(usage.timeline), strict=True):
            kwh = {price: float(energy_kwh[steps] @ there[steps]) for price, there in is_at.items()}
            parts = [priced_part(price, each) for price, each in kwh.items() if each]
            yield replace(line, details={"parts": parts}) if parts and is_whole[steps].all() else line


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
