"""A forward contract: so many kW of a grid's import at an agreed price."""

from collections.abc import Iterable
from dataclasses import dataclass
from datetime import date, timedelta
from typing import TYPE_CHECKING, Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from gridhelm.models.core.arrays import Flags, Floats, Ints
from gridhelm.models.core.errors import SpecError
from gridhelm.models.core.spec import DAY, Day, NonNegative, Spec
from gridhelm.models.core.timeline import Timeline, wall_clock
from gridhelm.models.core.values import Price, Window
from gridhelm.models.tariffs.charge import MeterFlows, PerKwhCharge, Usage

if TYPE_CHECKING:
    from gridhelm.models.formulation.block import Block, Expressions, Operand

HOURS_A_YEAR = 8760
MOST_CONTRACTS = 50
_EPOCH = date(1970, 1, 1)


class ContractTerms(Spec):
    """All that a contract says but its volume."""

    price: Price
    periods: Annotated[tuple[Window, ...], Field(min_length=1, max_length=100)] | None = None
    """The local hours in which it delivers. Absent: all."""
    first_day: Day | None = None
    last_day: Day | None = None
    take_or_pay: bool = False
    """The whole volume is paid whenever the contract delivers, used or not."""
    fee_per_year: NonNegative = 0
    """Accrues by the hour from `first_day` to `last_day`."""

    @model_validator(mode="after")
    def _check_term(self) -> Self:
        if self.first_day and self.last_day and self.last_day < self.first_day:
            raise SpecError(("last_day",), f"it must not lie before first_day, which is {self.first_day}")
        return self

    def share_in_term(self, timeline: Timeline) -> Floats:
        return timeline.mean_of(lambda moments: self._is_in_term(wall_clock(moments, timeline.zone)))

    def share_delivering(self, timeline: Timeline) -> Floats:
        """A step that the contract covers in part gets that part of the volume."""

        def delivers(moments: Ints) -> Flags:
            local = wall_clock(moments, timeline.zone)
            in_period = np.any([hours.holds(local) for hours in self.periods or [Window()]], axis=0)
            return np.asarray(in_period & self._is_in_term(local))

        return timeline.mean_of(delivers)

    def _is_in_term(self, local_seconds: Ints) -> Flags:
        first, last = (
            (day - _EPOCH) // timedelta(1) for day in (self.first_day or date.min, self.last_day or date.max)
        )
        return np.asarray((first <= local_seconds // DAY) & (local_seconds // DAY <= last))


class Contract(ContractTerms):
    volume_kw: NonNegative


def uncovered_kw(usage: Usage, contracts: Iterable[Contract]) -> Floats:
    """The import that is left when each contract has taken what it can, even where the spot price is lower."""
    covered_kw = sum(contract.volume_kw * contract.share_delivering(usage.timeline) for contract in contracts)
    return np.maximum(usage.power_kw - covered_kw, 0)


@dataclass(frozen=True, eq=False)
class ContractCharge(PerKwhCharge):
    kind = "contracts"
    contract: Contract
    earlier: tuple[Contract, ...] = ()
    """Those that take their part of the import first."""

    def billed_kw(self, usage: Usage) -> Floats:
        volume_kw = self.contract.volume_kw * self.contract.share_delivering(usage.timeline)
        return volume_kw if self.contract.take_or_pay else np.minimum(uncovered_kw(usage, self.earlier), volume_kw)

    def costs(self, usage: Usage) -> Floats:
        contract, timeline = self.contract, usage.timeline
        costs = usage.priced(contract.price, self.billed_kw(usage))
        if contract.volume_kw and contract.fee_per_year:
            costs = costs + contract.fee_per_year * timeline.hours * contract.share_in_term(timeline) / HOURS_A_YEAR
        return costs

    def formulate(self, block: "Block", flows: MeterFlows) -> None:
        """What goes beyond this contract and the earlier ones is max(0, power − their volumes), whatever the prices.

        There is either some power beyond them, or some of their volume unused. Where prices rise in the contracts'
        order, no binary is needed.
        """
        name, contract = self.name, self.contract
        delivering, volume = self._add_volume(block)
        flows.covered = flows.covered + delivering * volume
        flows.most_covered = flows.most_covered + delivering * contract.volume_kw
        beyond = block.variable(f"beyond:{name}", flows.most_kw)
        most_unused = flows.most_covered if flows.exported is None else flows.most_covered + flows.most_kw
        unused = block.variable(f"unused:{name}", most_unused)
        block.equal(f"order:{name}", flows.net - flows.covered, beyond - unused)
        block.exclusive(beyond, unused)
        block.discourage(beyond, weight=0.01)
        taken, flows.uncovered = flows.uncovered - beyond, beyond
        block.at_most(f"taken:{name}", 0, taken)
        block.at_most(f"volume:{name}", taken, delivering * volume)
        price = block.varying(f"price:{name}", contract.price)
        block.pay(block.hours * price * (delivering * volume if contract.take_or_pay else taken))
        if isinstance(volume, np.ndarray):  # an offer, of which no more is signed than is ever taken
            block.output(f"taken_kw:{name}", taken)

    def _add_volume(self, block: "Block") -> tuple["Expressions", "Operand"]:
        """Pays the fee. Returns the share of each step in which the contract delivers, and its volume."""
        grid, name, contract = block.name, self.name, self.contract
        volume: Operand = contract.volume_kw
        signed: Operand = float(contract.volume_kw > 0)
        if block.structure(lambda p: name in p.terms_of(grid).offers):
            volume = block.variable(f"volume_kw:{name}", contract.volume_kw, size=1, stage="design")
            block.discourage(volume)  # a volume that nothing would use is not signed
            if contract.fee_per_year:
                signed = block.variable(f"signed:{name}", 1, size=1, stage="design", integer=True)
                block.at_most(f"needs_signing:{name}", volume, contract.volume_kw * signed)
        if contract.fee_per_year:
            in_term = block.input(f"in_term:{name}", lambda p: contract.share_in_term(p.timeline))
            block.pay(block.hours * in_term * (contract.fee_per_year / HOURS_A_YEAR) * signed)
        return block.input(f"delivering:{name}", lambda p: contract.share_delivering(p.timeline)), volume
