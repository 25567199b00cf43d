"""What every asset type has."""

from abc import abstractmethod

from models.errors import KeyPath
from models.settings.device import DeviceMapping
from models.spec import Name, Spec


class Asset(Spec):
    device: DeviceMapping | None = None
    """The device's own topics, where it does not speak gridhelm's."""

    @abstractmethod
    def connections(self) -> dict[KeyPath, str]:
        """The buses that it touches, by the key that names them."""


class BusAsset(Asset):
    """An asset whose `power_kw` is measured at one bus."""

    bus: Name

    def connections(self) -> dict[KeyPath, str]:
        return {("bus",): self.bus}
