"""The defence of a connection's peaks, as terms of the optimisation."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from gridhelm.models.control.peaks.pooled_store import FILLS
from gridhelm.models.core.arrays import Floats
from gridhelm.models.formulation.inputs import Inputs
from gridhelm.models.optimisation.network import Network

_NO_GAIN_PAYS = 10
"""Times the dearest price: what charging beyond the limit is charged."""


@dataclass(frozen=True)
class PeakTerms:
    """Its inputs are in the problem's `extra`, under `key`."""

    grid: str
    stores: tuple[str, ...] = ()
    capacity_kwh: float = 0

    def key(self, word: str) -> str:
        return f"peaks:{self.grid}:{word}"

    def formulate(self, network: Network) -> None:
        self._set_levels(network)
        if self.stores:
            self._value_reserve(network)
            self._limit_charging(network)

    def _given(self, word: str) -> Callable[[Inputs], Floats]:
        return lambda problem: problem.extra[self.key(word)]

    def _set_levels(self, network: Network) -> None:
        """Each peak is taken to have reached its level, so import up to it is free. A ratchet adds to its price."""
        block, site = network.add_block(self.key("levels")), network.site
        for charge in site.grids[self.grid].on_demand(site.facts):
            peaks = charge.variables(network.blocks[self.grid]).peaks
            levels = block.input(f"level:{charge.name}", self._given(f"level:{charge.name}"), len(peaks))
            block.at_most(f"reached:{charge.name}", levels, peaks)
            if charge.terms.ratchet:
                block.steer(
                    block.input(f"later:{charge.name}", self._given(f"later:{charge.name}"), len(peaks)) * peaks
                )

    def _value_reserve(self, network: Network) -> None:
        """What the stores lack of being full is cut into slices, of which the lowest costs most."""
        block, stores = network.add_block(self.key("reserve")), network.site.stores

        def prices(problem: Inputs) -> Floats:
            """During an outage the energy is for the load."""
            is_supplied = problem.available(self.grid) * (1 - problem.after_fault) * (not problem.physics_only)
            return np.asarray(problem.extra[self.key("reserve")] * np.tile(is_supplied, len(FILLS) - 1))

        slices = len(FILLS) - 1
        price = block.input("prices", prices, size=slices * block.steps).reshape(slices, -1)
        sizes_kwh = [np.inf, *(np.diff(FILLS[1:]) * self.capacity_kwh).tolist()]
        lacking = [block.variable(f"lacking{place}", kwh) for place, kwh in enumerate(sizes_kwh)]
        stored_kwh = sum(
            stores[name].discharge_efficiency
            * (network.blocks[name].variables["within_band"] - stores[name].kwh(stores[name].soc_min_pct))
            for name in self.stores
        )
        locked_kwh = block.input("locked", self._given("locked"))
        block.at_most("full", self.capacity_kwh + locked_kwh, stored_kwh + sum(lacking))
        block.steer(sum(each * kwh for each, kwh in zip(price, lacking, strict=True)))

    def _limit_charging(self, network: Network) -> None:
        """Stores charge only from the room below the charging limit, unless a rule or an order makes them."""
        block, site = network.add_block(self.key("charging")), network.site
        here = site.on(site.network_of(site.grids[self.grid].bus))

        def room_kw(problem: Inputs) -> Floats:
            series, timeline = problem.scenarios.values, problem.timeline
            surplus_kw = sum(asset.sign * asset.profile_kw(series, timeline) for asset in here.profiled.values())
            return np.asarray(np.clip(problem.extra[self.key("charging")] + surplus_kw, 0, problem.most_flow_kw))

        charge_kw = sum(network.blocks[name].variables["charge"] for name in self.stores)
        others = (name for name in (*here.dispatchables, *here.grids) if name != self.grid)
        supplied_kw = sum(
            network.blocks[name].variables["import"] if name in here.grids else network.blocks[name].outputs["power_kw"]
            for name in others
        )
        beyond_kw = block.variable("beyond")
        block.at_most("within_room", charge_kw, block.input("room", room_kw) + supplied_kw + beyond_kw)
        block.steer(block.hours * block.input("price", lambda p: _NO_GAIN_PAYS * p.dearest_price, size=1) * beyond_kw)
        block.output("beyond_kw", beyond_kw)
