"""A forward contract: so many kW of a grid's import at an agreed price."""

from collections.abc import Mapping
from datetime import date, timedelta
from typing import TYPE_CHECKING, Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from gridhelm.models.core.arrays import Flags, Floats, Ints
from gridhelm.models.core.errors import SpecError
from gridhelm.models.core.spec import DAY, Day, NonNegative, Spec
from gridhelm.models.core.timeline import Timeline, wall_clock
from gridhelm.models.core.values import Price, Window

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


def settle_in_order(
    block: "Block", contracts: Mapping[str, Contract], imported: "Expressions", power: "Expressions", most_kw: "Operand"
) -> "Expressions":
    """Pays the contracts, and returns the import that is left for the spot price.

    What goes beyond the first k contracts is max(0, power − their volumes), whatever the prices: there is either
    some power beyond them, or some of their volume unused. Where prices rise in that order, no binary is needed.
    """
    before: Expressions = imported
    covered: Operand = 0
    most_covered: Operand = 0
    for name, contract in contracts.items():
        delivering, volume = _add_volume(block, name, contract)
        covered, most_covered = covered + delivering * volume, most_covered + delivering * contract.volume_kw
        beyond = block.variable(f"beyond:{name}", most_kw)
        unused = block.variable(f"unused:{name}", most_covered if power is imported else most_covered + most_kw)
        block.equal(f"order:{name}", power - covered, beyond - unused)
        block.exclusive(beyond, unused)
        block.discourage(beyond, weight=0.01)
        taken = before - beyond
        block.at_most(f"taken:{name}", 0, taken)
        block.at_most(f"volume:{name}", taken, delivering * volume)
        price = block.varying(f"price:{name}", contract.price)
        block.pay(block.hours * price * (delivering * volume if contract.take_or_pay else taken))
        if isinstance(volume, np.ndarray):  # an offer, of which no more is signed than is ever taken
            block.output(f"taken_kw:{name}", taken)
        before = beyond
    return before


def _add_volume(block: "Block", name: str, contract: Contract) -> tuple["Expressions", "Operand"]:
    """Pays the fee. Returns the share of each step in which the contract delivers, and its volume."""
    grid = block.name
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
