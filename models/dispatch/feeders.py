"""The lines between a zone's devices and its meter, and the room that is left on them."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from gridhelm.models.core.setpoints import Setpoint
from gridhelm.models.core.state import Reading
from gridhelm.models.site import Site
from gridhelm.models.site.zones import MeterZone


@dataclass(frozen=True)
class Feeder:
    line: str
    sign: int
    """1 if the line's positive power flows towards the meter."""
    buses: frozenset[str]
    """Those whose only way to the meter is this line."""
    behind: tuple[str, ...]
    """The assets that touch them. A converter may draw here and deliver elsewhere."""

    def room_kw(
        self, site: Site, setpoints: Mapping[str, Setpoint], readings: Mapping[str, Reading]
    ) -> tuple[float, float]:
        """How much more can be given behind it, and taken, before it is at its rating. Negative if it is beyond.

        Its flow is its own reading, or else the sum of what is measured or planned behind it.
        """
        line = site.lines[self.line]
        if (flow_kw := readings.get(self.line, Reading()).power_kw) is None:
            out_kw = sum(self._given_kw(site, name, setpoints.get(name), readings.get(name)) for name in self.behind)
        else:
            out_kw = self.sign * flow_kw * (1 if self.sign * flow_kw > 0 else line.efficiency)
        return line.max_kw - out_kw, line.efficiency * line.max_kw + out_kw

    def _given_kw(self, site: Site, name: str, setpoint: Setpoint | None, reading: Reading | None) -> float:
        if (power_kw := reading.power_kw if reading else None) is None:  # a renewable's setpoint is only a cap
            power_kw = setpoint.power_kw if setpoint and name not in site.renewables else 0
        injections_kw = site.assets[name].injections_kw(np.array(power_kw))
        return sum(float(injection_kw) for bus, injection_kw in injections_kw.items() if bus in self.buses)


def feeders(site: Site, zone: MeterZone) -> list[Feeder]:
    """Those with a store or a renewable behind them, the furthest from the meter first."""
    metered_buses = {grid.bus for grid in zone.grids.values()}
    trimmed_buses = {device.bus for device in (*zone.stores.values(), *zone.renewables.values())}
    found = []
    for name, sides in site.line_sides.items():
        for sign, buses in zip((1, -1), sides, strict=True):
            if metered_buses and buses & trimmed_buses and not buses & metered_buses:
                behind = (key for key, asset in site.on_buses.items() if buses & set(asset.connections().values()))
                found.append(Feeder(name, sign, buses, tuple(behind)))
    return sorted(found, key=lambda feeder: len(feeder.buses))
