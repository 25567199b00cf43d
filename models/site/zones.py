"""The parts of a site that share one meter: the buses that lines join, with what stands on them."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass

from gridhelm.models.assets import Dispatchable, Grid, Load, Renewable, Store
from gridhelm.models.site import Site


@dataclass(frozen=True, eq=False)
class MeterZone:
    grids: Mapping[str, Grid]
    stores: Mapping[str, Store]
    renewables: Mapping[str, Renewable]
    generators: Mapping[str, Dispatchable]
    loads: Mapping[str, Load]


def meter_zones(site: Site, out_of_service: Collection[str] = ()) -> list[MeterZone]:
    """Assets that are out of service are left out, and a line that is out parts its zone in two."""

    out = frozenset(out_of_service)
    groups = (site.on(buses, without=out) for buses in site.networks(out))
    return [MeterZone(on.grids, on.stores, on.renewables, on.dispatchables, on.loads) for on in groups]
