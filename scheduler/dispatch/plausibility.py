"""How large a power can be, from the site file."""

import math

from gridhelm.models.site import Site

_DEMAND_MARGIN = 10  # demand may well exceed supply; a wrong unit is a factor of 1000


def plausible_kw(site: Site, name: str) -> float:
    """Beyond this, a reading is a fault or has the wrong unit."""
    if name in site.lines:  # an overload is just what must be seen
        return _DEMAND_MARGIN * site.lines[name].rating_kw or math.inf
    if name not in site.loads and name not in site.grids:
        return 1.5 * site.assets[name].rating_kw or math.inf
    # A connection's limit may be a contract's, which a meter can exceed.
    carrier = site.buses[site.on_buses[name].bus].carrier
    ratings = [
        other.rating_kw
        for key, other in site.on_buses.items()
        if any(site.buses[bus].carrier == carrier for bus in other.connections().values())
        and (key in site.grids or math.isfinite(other.rating_kw))
    ]
    return _DEMAND_MARGIN * sum(ratings) or math.inf
