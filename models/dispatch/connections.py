"""How much a zone may import and export in all, so that each of its grid connections keeps its own limits."""

from collections.abc import Collection, Mapping

from gridhelm.models.core.state import Reading
from gridhelm.models.site import Site
from gridhelm.models.site.zones import MeterZone

_NOISE_SHARE, _NOISE_KW = 0.01, 0.5


def overloaded_grids(site: Site, readings: Mapping[str, Reading]) -> set[tuple[str, int]]:
    """Those that are beyond a limit by more than a meter's noise, each with 1 for import or -1 for export."""
    return {
        (name, sign)
        for name, grid in site.grids.items()
        if name in readings and (power_kw := readings[name].power_kw) is not None
        for sign, limit_kw in ((1, grid.import_limit_kw), (-1, grid.export_limit_kw))
        if sign * power_kw > limit_kw * (1 + _NOISE_SHARE) + _NOISE_KW
    }


def import_range_kw(
    zone: MeterZone, measured_kw: Mapping[str, float], overloaded: Collection[tuple[str, int]]
) -> tuple[float, float]:
    """Nothing says how connections share a change, so all of it is taken to fall on one that has been `overloaded`.

    One that only sits at its limit is taken to be held there, as the cheaper of two supplies is.
    """
    total_kw = sum(measured_kw[name] for name in zone.grids)
    lowest_kw, highest_kw = -zone.export_limit_kw, zone.import_limit_kw
    for name, grid in zone.grids.items():
        others_kw = total_kw - measured_kw[name]
        if (name, 1) in overloaded:
            highest_kw = max(min(highest_kw, others_kw + grid.import_limit_kw), -zone.export_limit_kw)
        if (name, -1) in overloaded:
            lowest_kw = max(lowest_kw, others_kw - grid.export_limit_kw)
    return min(lowest_kw, highest_kw), highest_kw
