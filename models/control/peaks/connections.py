"""Which connections' peaks are defended."""

from gridhelm.models.site import Site
from gridhelm.models.site.zones import meter_zones


def shaved_grids(site: Site) -> list[str]:
    """Those with demand charges, but for connections that share a network with another such."""
    charged = ([name for name, grid in zone.grids.items() if grid.on_demand(site.facts)] for zone in meter_zones(site))
    return [names[0] for names in charged if len(names) == 1]
