"""Demand, part of which may be moved within the day or shed."""

from typing import Literal

from models.assets.base import BusAsset
from models.spec import NonNegative, Percent, Spec
from models.values import OptionalPrice, Power


class Shift(Spec):
    max_pct: Percent
    """Of the forecast demand, either way. The shift sums to zero over each local day."""
    price: NonNegative = 0
    """Per kWh moved away."""


class Load(BusAsset):
    """Served power = demand + shift − shed."""

    type: Literal["load"]
    demand: Power
    shift: Shift | None = None
    shed_price: OptionalPrice = None
    """Absent: shedding is the last resort, and a violation."""
    max_shed_pct: Percent = 100
    """How much of the demand may be shed at `shed_price`. More is the last resort, and a violation."""
    critical: bool | None = None
    """Must be carried through an outage. Absent: true unless the load has a `shed_price`."""

    @property
    def is_critical(self) -> bool:
        return self.shed_price is None if self.critical is None else self.critical
