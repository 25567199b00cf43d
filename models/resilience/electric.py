"""The electric part of a site, to which islands, reserve and welfare refer."""

from gridhelm.models.assets import AssetGroup
from gridhelm.models.site import Site, carriers


def electric_carriers(site: Site) -> tuple[str, ...]:
    return carriers.electric_carriers({name: bus.carrier for name, bus in site.buses.items()}, site)


def electric_buses(site: Site) -> tuple[str, ...]:
    wanted = electric_carriers(site)
    return tuple(name for name, bus in site.buses.items() if bus.carrier in wanted)


def electric(site: Site) -> AssetGroup:
    return site.on(electric_buses(site))
