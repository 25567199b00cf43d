"""What every asset type has."""

from abc import abstractmethod
from typing import TYPE_CHECKING, Self

from pydantic import model_validator

from gridhelm.models.core.errors import KeyPath
from gridhelm.models.core.plan import Columns
from gridhelm.models.core.spec import Name, Spec
from gridhelm.models.core.values import Value
from gridhelm.models.settings.device import DeviceMapping

if TYPE_CHECKING:  # reading a site file must not import the solver stack
    from gridhelm.models.formulation.block import Block, Expressions
    from gridhelm.models.optimisation.problem import Problem


class Asset(Spec):
    type: str
    device: DeviceMapping | None = None
    """The device's own topics, where it does not speak gridhelm's."""

    @model_validator(mode="after")
    def _check_device(self) -> Self:
        if self.device:
            self.device.check_fits(self.type)
        return self

    @abstractmethod
    def connections(self) -> dict[KeyPath, str]:
        """The buses that it touches, by the key that names them."""

    def formulate(self, block: "Block") -> None:
        """Adds its variables, equations, costs and outputs."""
        raise NotImplementedError

    def tidy(self, columns: Columns) -> Columns:
        """Completes the block's outputs where a column is not linear in the variables."""
        return columns

    @property
    def is_switched(self) -> bool:
        """Whether being on or off is a decision of its own, which the day-ahead stage commits."""
        return False

    def energy_prices(self) -> tuple[Value, ...]:
        """What it ordinarily charges for a kWh."""
        return ()

    def dearest_price(self, problem: "Problem") -> float:
        """The most that one more kWh through it can cost or earn."""
        return max((float(abs(problem.value(price)).max()) for price in self.energy_prices()), default=0)

    def most_flow_kw(self, problem: "Problem") -> float:
        """The most that it can give to or take from any bus. Zero for what only passes power on."""
        return 0


class BusAsset(Asset):
    """An asset whose `power_kw` is measured at one bus."""

    bus: Name

    def connections(self) -> dict[KeyPath, str]:
        return {("bus",): self.bus}

    @staticmethod
    def price_emissions(block: "Block", intensity: Value, power_kw: "Expressions") -> None:
        if intensity:
            price = block.input("co2_price", lambda p: p.site.control.co2_price * p.value(intensity))
            block.steer(block.hours * price * power_kw)
