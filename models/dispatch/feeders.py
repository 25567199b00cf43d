"""The room that is left on the lines between a zone's stores and its meter."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from gridhelm.models.core.setpoints import Setpoint
from gridhelm.models.core.state import Reading
from gridhelm.models.site import Site
from gridhelm.models.site.zones import MeterZone


@dataclass(frozen=True)
class Feeder:
    stores: frozenset[str]
    """Those whose only way to the meter is this line."""
    outward_kw: float
    inward_kw: float
    """How much more they can give, and take, before the line is at its rating."""


def feeders(
    site: Site, zone: MeterZone, setpoints: Mapping[str, Setpoint], readings: Mapping[str, Reading]
) -> list[Feeder]:
    """A line's flow is its own reading, or else the sum of what is measured or planned behind it."""

    def measured_kw(name: str) -> float | None:
        return readings[name].power_kw if name in readings else None

    def given_kw(name: str, buses: frozenset[str]) -> float:
        """To any of these buses. A converter may draw behind the line and deliver elsewhere."""
        power_kw = measured_kw(name)
        if power_kw is None:  # a renewable's setpoint is only a cap
            power_kw = setpoints[name].power_kw if name in setpoints and name not in site.renewables else 0
        injections_kw = site.assets[name].injections_kw(np.array(power_kw))
        return sum(float(injection_kw) for bus, injection_kw in injections_kw.items() if bus in buses)

    found, metered_buses = [], {grid.bus for grid in zone.grids.values()}
    for name, line in site.lines.items():
        for sign, buses in zip((1, -1), site.line_sides.get(name, ()), strict=False):
            stores = frozenset(store for store, asset in zone.stores.items() if asset.bus in buses)
            if not stores or not metered_buses or metered_buses & buses:
                continue
            behind = [key for key, asset in site.on_buses.items() if not buses.isdisjoint(asset.connections().values())]
            if (flow_kw := measured_kw(name)) is None:
                out_kw = sum(given_kw(key, buses) for key in behind)
            else:
                out_kw = sign * flow_kw * (1 if sign * flow_kw > 0 else line.efficiency)
            supplies = (readings[key] for key in behind if key in zone.renewables and key in readings)
            curtailed_kw = sum(max((each.available_kw or 0) - (each.power_kw or 0), 0) for each in supplies)
            found.append(Feeder(stores, line.max_kw - out_kw, line.efficiency * line.max_kw + out_kw + curtailed_kw))
    return found
