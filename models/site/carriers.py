"""Which of a site's carriers is electricity, to which islands, reserve and welfare refer."""

from collections.abc import Iterator, Mapping

from gridhelm.models.assets import AssetGroup

ELECTRICITY = "electricity"
_HEAT_PUMP_YIELD = 2  # nothing that burns a fuel gives so much for each kWh that it takes


def electric_carriers(carrier_of: Mapping[str, str], assets: AssetGroup) -> tuple[str, ...]:
    """The one called `electricity`, or else all that the site's structure leaves possible. `carrier_of` is by bus."""
    possible = set(carrier_of.values())
    if ELECTRICITY in possible:
        return (ELECTRICITY,)
    for buses in _signs(assets):
        possible = possible & {carrier_of[bus] for bus in buses} or possible
    return tuple(sorted(possible))


def _signs(assets: AssetGroup) -> Iterator[set[str]]:
    """The buses that show each sign of electricity, the surest sign first."""
    placed = assets.on_buses.values()
    heat_pumps = (asset for asset in placed if -1 / _HEAT_PUMP_YIELD < min(asset.yields.values()) < 0)
    yield {
        *(bus for asset in heat_pumps for bus, share in asset.yields.items() if share < 0),
        *(plant.bus for plant in assets.renewables.values() if plant.wind),
    }
    yield {asset.bus for asset in placed if asset.sign < 0}  # demand
    yield {asset.bus for asset in placed if asset.supplied_buses and len(asset.yields) == 1}  # a primary source
    yield {bus for connection in assets.connections.values() if connection.outage for bus in connection.terminals}
    on_site = (device for device in assets.devices.values() if device.sign > 0)
    yield {bus for device in on_site for bus, share in device.yields.items() if share > 0}  # more than a bought fuel
