"""A grid's `tariff`: the file of a published rate, and what was read from it that no other key can hold."""

from pathlib import Path
from typing import Annotated, Literal

from pydantic import Field
from pydantic.json_schema import SkipJsonSchema

from gridhelm.models.core.spec import DAY, Name, NonNegative, Number, Spec
from gridhelm.models.core.values import Window


class EnergyBlock(Spec):
    """It ends at the lower of its limits, which count from the start of the billing month. The last has none."""

    price: Number
    up_to_kwh: NonNegative | None = None
    up_to_kwh_per_day: NonNegative | None = None
    up_to_kwh_per_kw: NonNegative | None = None
    up_to_kwh_per_kw_day: NonNegative | None = None


class BlockPeriod(Spec):
    """A time of use with its blocks. Those of a rate share out all time between them."""

    when: tuple[Window, ...]
    blocks: tuple[EnergyBlock, ...]


class StandingCharge(Spec):
    """An amount that no schedule changes."""

    amount: Number
    per: Literal["day", "month", "year"] = "month"

    def for_month(self, start: int, end: int) -> float:
        return self.amount * {"day": round((end - start) / DAY), "month": 1, "year": 1 / 12}[self.per]


class Rate(Spec):
    name: str
    block_periods: tuple[BlockPeriod, ...] = ()
    """Where there are any, they take the place of `import_price`, which then holds the first block's prices."""
    block_demand: Name | None = None
    """The demand charge whose billed demand sizes the blocks that are per kW."""
    fixed: StandingCharge | None = None
    minimum: StandingCharge | None = None
    notes: tuple[str, ...] = ()
    """What the rate holds and the bill does not."""


class Tariff(Spec):
    """A published rate, which stands for the grid's `import_price` and `demand_charges`."""

    urdb: Path
    """One rate of the OpenEI Utility Rate Database, as JSON or CSV."""
    net_metering: bool = False
    """Export is allowed, and earns the import price of its hour."""
    ignore: Annotated[tuple[str, ...], Field(max_length=50)] = ()
    """Fields of the rate to go on without, though they cannot be represented."""
    initial_kwh: NonNegative = 0
    """For energy blocks: the import so far of the month in which a plan or backtest begins."""
    initial_kw: dict[Name, NonNegative] = {}
    """By demand charge: the peak already set in that month."""
    past_kw: Annotated[tuple[NonNegative, ...], Field(max_length=400)] = ()
    """For a ratchet: the measured demand of the months before that one, newest first."""
    rate: SkipJsonSchema[Rate | None] = None
    """Filled in when the site file is loaded, so that a site needs the file no more."""
