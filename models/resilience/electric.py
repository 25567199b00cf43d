"""The electric part of a site, to which islands, reserve and welfare refer."""

from typing import TypeVar

from gridhelm.models.assets import BusAsset
from gridhelm.models.site import Site

BusAssetT = TypeVar("BusAssetT", bound=BusAsset)


def electric_buses(site: Site) -> list[str]:
    """Where no carrier is called `electricity`, that of the first bus stands for it."""
    carriers = [bus.carrier for bus in site.buses.values()]
    carrier = "electricity" if "electricity" in carriers else carriers[0]
    return [name for name, bus in site.buses.items() if bus.carrier == carrier]


def electric(site: Site, kind: type[BusAssetT]) -> dict[str, BusAssetT]:
    buses = set(electric_buses(site))
    return {name: asset for name, asset in site.of_type(kind).items() if asset.bus in buses}
