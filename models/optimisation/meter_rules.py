"""Stores that may not charge while their meter imports, or discharge while it exports.

Either rule makes the store's flow and the meter's an exclusive pair. Bounds from the rest of the site keep the pair
apart in most steps, so that the solver seldom needs a binary for it.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import lru_cache, partial
from math import prod

import numpy as np

from gridhelm.models.core.arrays import Floats
from gridhelm.models.formulation.block import Block, Operand
from gridhelm.models.formulation.inputs import Inputs
from gridhelm.models.optimisation.local_flows import devices_on, local_flows, share_on
from gridhelm.models.site import Site

_OUTWEIGHS = 100
"""A quick solve closes the smaller side of a pair. Where the site needs its meter, that must be the store's side."""
_NEGLIGIBLE_KW = 1e-3


def keep_meter_rules(site: Site, blocks: Mapping[str, Block], add_block: Callable[[str], Block]) -> None:
    for buses in site.networks():
        here = site.on(buses)
        charging = tuple(name for name, store in here.stores.items() if not store.grid_charging)
        exporting = tuple(name for name, store in here.stores.items() if not store.grid_export)
        for sign, stores in ((1, charging), (-1, exporting)):
            grids = tuple(name for name, grid in here.grids.items() if sign > 0 or grid.export_price is not None)
            for group in _by_lines_to_the_meter(site, stores) if grids else ():
                rule = _MeterRule(site, buses, tuple(here.grids), group, sign)
                rule.formulate(add_block(f"meter:{group[0]} {rule.way}"), blocks)


def _by_lines_to_the_meter(site: Site, stores: tuple[str, ...]) -> list[tuple[str, ...]]:
    """Stores that no line's outage can part share their equations."""
    groups: dict[tuple[bool, ...], tuple[str, ...]] = {}
    for name in stores:
        sides = tuple(site.stores[name].bus in near for near, _ in site.line_sides.values())
        groups[sides] = (*groups.get(sides, ()), name)
    return list(groups.values())


@dataclass(frozen=True, eq=False)
class _MeterRule:
    site: Site
    buses: frozenset[str]
    grids: tuple[str, ...]
    stores: tuple[str, ...]
    sign: int
    """1 keeps charging from import, and -1 keeps discharging from export."""

    @property
    def way(self) -> str:
        return "charge" if self.sign > 0 else "discharge"

    def formulate(self, block: Block, blocks: Mapping[str, Block]) -> None:
        numbers = lru_cache(maxsize=1)(self._numbers)
        most_flow, most_metered, weight, per_flow, per_metered, unbound = (
            block.input(f"bound_{index}", partial(lambda p, row: numbers(p)[row], row=index)) for index in range(6)
        )
        metered = block.variable("metered", most_metered)
        block.discourage(metered, weight=0.1 / _OUTWEIGHS)
        meter_kw = sum(
            block.input(f"{grid} joined", partial(self._is_joined, grid=grid)) * blocks[grid].outputs["power_kw"]
            for grid in self.grids
        )
        block.at_most("meter", self.sign * weight * meter_kw, metered)
        flow = sum(blocks[name].variables[self.way] for name in self.stores)
        block.at_most("most_flow", flow, most_flow)
        block.at_most("hull", per_flow * flow + per_metered * metered, 1)
        block.at_most("own_supply", flow if self.sign > 0 else -meter_kw, self._supply_kw(block, blocks) + unbound)
        for name in self.stores:
            block.exclusive(blocks[name].variables[self.way], metered)

    def _supply_kw(self, block: Block, blocks: Mapping[str, Block]) -> Operand:
        """What the other devices give."""
        site, supply_kw = self.site, []
        for name in devices_on(site, self.buses):
            if name in site.stores:
                supply_kw += [] if name in self.stores else [blocks[name].variables["discharge"]]
            elif site.devices[name].sign > 0:
                share = block.input(f"{name} share", partial(self._supply_share, name=name))
                supply_kw.append(share * blocks[name].outputs["power_kw"])
        return sum(supply_kw)

    def _supply_share(self, problem: Inputs, name: str) -> Floats:
        return np.maximum(share_on(self.site, problem, name, self.buses), 0)

    def _is_joined(self, problem: Inputs, grid: str) -> Floats:
        ends = self.site.grids[grid].bus, self.site.stores[self.stores[0]].bus
        between = (line for line, (near, _) in self.site.line_sides.items() if (ends[0] in near) != (ends[1] in near))
        return np.asarray(prod(map(problem.available, between), start=problem.available(grid)))

    def _numbers(self, problem: Inputs) -> tuple[Floats, ...]:
        site, here, ample_kw = self.site, self.site.on(self.buses), problem.most_flow_kw
        others = local_flows(site, problem, self.buses, without=self.stores)
        kept = prod(line.efficiency for line in here.lines.values())
        taken_kw = ample_kw if any(site.buses[bus].vent for bus in self.buses) else -others.lowest_kw / kept
        given_kw = others.highest_kw
        flow_kw, metered_kw = (given_kw, taken_kw) if self.sign > 0 else (taken_kw, given_kw)
        # The bounds rest on the balance of the whole network, so none holds while a part of it is out.
        is_whole = prod(problem.available(name) for name in here.connections) > 0
        flow_kw, metered_kw = (np.where(is_whole, np.maximum(side, 0), ample_kw) for side in (flow_kw, metered_kw))
        weight = np.where(self.sign * others.unsteered_kw < 0, _OUTWEIGHS, 1)
        # The first step is solved again for other values of the series, in which coefficients cannot change.
        is_later = np.arange(len(problem.timeline)) > 0
        has_hull = is_later & is_whole & (np.minimum(flow_kw, metered_kw) > _NEGLIGIBLE_KW)
        per_flow, per_metered = (has_hull / np.maximum(side, _NEGLIGIBLE_KW) for side in (flow_kw, weight * metered_kw))
        most_metered = np.where(is_later, weight, _OUTWEIGHS) * metered_kw
        return flow_kw, most_metered, weight, per_flow, per_metered, np.where(is_whole, 0, ample_kw)
