"""The parts of a site that share one meter: the buses that lines join, with what stands on them."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass

from gridhelm.models.assets import BusAsset, Generator, Grid, Load, Renewable, Storage
from gridhelm.models.site import AssetT, Site


@dataclass(frozen=True, eq=False)
class MeterZone:
    grids: Mapping[str, Grid]
    stores: Mapping[str, Storage]
    renewables: Mapping[str, Renewable]
    generators: Mapping[str, Generator]
    loads: Mapping[str, Load]

    @property
    def import_limit_kw(self) -> float:
        return sum(grid.import_limit_kw for grid in self.grids.values())

    @property
    def export_limit_kw(self) -> float:
        return sum(grid.export_limit_kw for grid in self.grids.values())


def meter_zones(site: Site, out_of_service: Collection[str] = ()) -> list[MeterZone]:
    """Assets that are out of service are left out, and a line that is out parts its zone in two."""

    def on(buses: frozenset[str], kind: type[AssetT]) -> dict[str, AssetT]:
        return {
            name: asset
            for name, asset in site.of_type(kind).items()
            if isinstance(asset, BusAsset) and asset.bus in buses and name not in out_of_service
        }

    return [
        MeterZone(on(buses, Grid), on(buses, Storage), on(buses, Renewable), on(buses, Generator), on(buses, Load))
        for buses in site.networks(frozenset(out_of_service))
    ]
