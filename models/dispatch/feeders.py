"""The lines between a zone's devices and its meter, and the room that is left on them."""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from gridhelm.models.core.setpoints import Setpoint
from gridhelm.models.core.state import Reading
from gridhelm.models.site import Site
from gridhelm.models.site.zones import MeterZone

_MOST_RING_LINES = 12
"""Their pairs grow with the square, and each is watched at every reading."""


@dataclass(frozen=True, eq=False)
class Feeder:
    """One line, or two of a ring. Nothing says how two share a flow, so their ratings count together."""

    lines: Mapping[str, int]
    """Each with 1 if its positive power flows towards the meter, and otherwise -1."""
    buses: frozenset[str]
    """Those whose only way to the meter is over these lines."""
    behind: tuple[str, ...]
    """The assets that touch them. A converter may draw here and deliver elsewhere."""

    def room_kw(
        self, site: Site, setpoints: Mapping[str, Setpoint], readings: Mapping[str, Reading], unseen_kw: float = 0
    ) -> tuple[float, float]:
        """How much more can be given behind it, and taken, before it is at its rating. Negative if it is beyond.

        Its flow is its lines' readings, with the flow inwards that they have yet to show. Failing those, it is the sum
        of what is measured or planned behind it.
        """
        lines = [site.lines[name] for name in self.lines]
        flows_kw = [
            sign * power_kw
            for name, sign in self.lines.items()
            if (power_kw := readings.get(name, Reading()).power_kw) is not None
        ]
        if len(flows_kw) < len(lines):
            out_kw = sum(self._given_kw(site, name, setpoints.get(name), readings.get(name)) for name in self.behind)
        else:
            shares_kw = (flow_kw - unseen_kw / len(lines) for flow_kw in flows_kw)
            out_kw = sum(kw * (1 if kw > 0 else line.efficiency) for kw, line in zip(shares_kw, lines, strict=True))
        return (
            sum(line.max_kw for line in lines) - out_kw,
            sum(line.efficiency * line.max_kw for line in lines) + out_kw,
        )

    def _given_kw(self, site: Site, name: str, setpoint: Setpoint | None, reading: Reading | None) -> float:
        if (power_kw := reading.power_kw if reading else None) is None:  # a renewable's setpoint is only a cap
            power_kw = setpoint.power_kw if setpoint and name not in site.renewables else 0
        injections_kw = site.assets[name].injections_kw(np.array(power_kw))
        return sum(float(injection_kw) for bus, injection_kw in injections_kw.items() if bus in self.buses)


def feeders(site: Site, zone: MeterZone, out_of_service: frozenset[str] = frozenset()) -> list[Feeder]:
    """Those with a store or a renewable behind them, the furthest from the meter first."""
    metered_buses = {grid.bus for grid in zone.grids.values()}
    trimmed_buses = {device.bus for device in (*zone.stores.values(), *zone.renewables.values())}
    network = {bus for buses in site.networks(out_of_service) if buses & metered_buses for bus in buses}
    lines = {name: line for name, line in site.lines.items() if line.from_bus in network and name not in out_of_service}

    def parts(*cut: str) -> list[frozenset[str]]:
        return [buses for buses in site.networks(out_of_service.union(cut)) if buses <= network]

    cuts: dict[tuple[str, ...], list[frozenset[str]]] = {(name,): parts(name) for name in lines}
    if len(in_rings := [name for name in lines if len(cuts[name,]) == 1]) <= _MOST_RING_LINES:
        cuts |= {pair: parts(*pair) for pair in combinations(in_rings, 2)}
    found = []
    for cut, sides in cuts.items():
        for buses in sides:
            if buses & trimmed_buses and not buses & metered_buses:
                behind = (key for key, asset in site.on_buses.items() if buses & set(asset.connections().values()))
                signs = {name: 1 if lines[name].from_bus in buses else -1 for name in cut}
                found.append(Feeder(signs, buses, tuple(behind)))
    return sorted(found, key=lambda feeder: len(feeder.buses))
