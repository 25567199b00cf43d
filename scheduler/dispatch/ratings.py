"""How large a power can be, from the site file."""

import math

from gridhelm.models.assets import Asset, BusAsset, Generator, Grid, Job, Line, Load, Renewable, Storage
from gridhelm.models.site import Site

_DEMAND_MARGIN = 10  # demand may well exceed supply; a wrong unit is a factor of 1000


def devices(site: Site) -> dict[str, Asset]:
    """The assets that take setpoints."""
    return {name: asset for name, asset in site.assets.items() if not isinstance(asset, Grid | Line)}


def rating_kw(asset: Asset) -> float:
    """The most power either way. Infinite where the site file does not say."""
    match asset:
        case Storage():
            return max(asset.max_charge_kw, asset.max_discharge_kw)
        case Generator() | Job() | Line():
            return asset.max_kw
        case Renewable():
            return asset.max_kw or (asset.wind.rated_kw if asset.wind else math.inf)
        case Grid():
            return max(asset.import_limit_kw, asset.export_limit_kw)
    return math.inf


def plausible_kw(site: Site, asset: Asset) -> float:
    """Beyond this, a reading is a fault or has the wrong unit."""
    if not isinstance(asset, Load | Grid):
        return 1.5 * rating_kw(asset) or math.inf
    # A connection's limit may be a contract's, which a meter can exceed.
    carrier = site.buses[asset.bus].carrier
    ratings = [
        rating_kw(other)
        for other in site.assets.values()
        if isinstance(other, BusAsset)
        and not isinstance(other, Load)
        and any(site.buses[bus].carrier == carrier for bus in other.connections().values())
        and (isinstance(other, Grid) or math.isfinite(rating_kw(other)))
    ]
    return _DEMAND_MARGIN * sum(ratings) or math.inf
