"""Outage risk, and what a site must be able to do as an island."""

from typing import Annotated, Literal

from pydantic import Field, field_validator

from gridhelm.models.core.spec import DAY, HOUR, MINUTE, Duration, Name, NonNegative, Percent, Spec
from gridhelm.models.core.units import Quantity
from gridhelm.models.core.values import OptionalPrice, Value

_LONGEST = 7 * DAY


class OutageRisk(Spec):
    """What can take a grid connection or a line out of service."""

    wind_speed: Annotated[Value | None, Quantity.WIND_SPEED] = None
    lightning: Annotated[Value | None, Quantity.LIGHTNING] = None
    exposure: NonNegative = 0.1
    """Its faults as a share of those in a whole utility's area."""
    repair: Duration = 4 * HOUR
    storm_repair: Duration = 6 * HOUR
    """The time to repair while wind or lightning cause faults."""
    actual: Annotated[Value | None, Quantity.FRACTION] = None
    """For backtests: 1 while it is out. The controller never sees this ahead."""

    @field_validator("repair", "storm_repair")
    @classmethod
    def _check_repair(cls, repair: int) -> int:
        if not MINUTE <= repair <= _LONGEST:
            raise ValueError("a repair must take between 1min and 7d")
        return repair


class Resilience(Spec):
    carrier: Name | None = None
    """The carrier that is electricity, where none has that name."""
    lost_energy_price: OptionalPrice = None
    """What a kWh of critical load that an outage leaves unserved costs. Absent: 100 times the typical price."""
    autonomy: Duration = 0
    """The site must always be able to carry its critical loads this long without the electricity grid."""
    spinning_reserve_pct: Percent = 0
    """Of the electric load: how much more the site must be able to supply at once."""
    welfare: Annotated[float, Field(ge=0, le=1)] | Literal["compromise"] | None = None
    """The least share of each day's electric demand to serve, or the compromise between that share and cost."""

    @property
    def needs_carrier(self) -> bool:
        """Whether a plan depends on which carrier is electricity."""
        return bool(self.autonomy or self.spinning_reserve_pct or self.welfare is not None)

    @field_validator("autonomy")
    @classmethod
    def _check_autonomy(cls, autonomy: int) -> int:
        if autonomy and not MINUTE <= autonomy <= _LONGEST:
            raise ValueError("autonomy must lie between 1min and 7d")
        return autonomy

    @field_validator("welfare", mode="before")
    @classmethod
    def _check_welfare(cls, welfare: object) -> object:
        is_share = isinstance(welfare, int | float) and not isinstance(welfare, bool) and 0 <= welfare <= 1
        if not is_share and welfare not in (None, "compromise"):
            raise ValueError("write 'compromise', or the least share of demand to serve, such as 0.95 for 95 %")
        return welfare
