"""What a fault costs. Elsewhere losing load is the last resort; after a fault that may not come, it has a price."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from gridhelm.models.assets import Load, Store
from gridhelm.models.core.arrays import Floats
from gridhelm.models.formulation.inputs import Inputs
from gridhelm.models.optimisation.terminal_value import stored_energy_price

if TYPE_CHECKING:
    from gridhelm.models.formulation.block import Block, Expressions
    from gridhelm.models.optimisation.network import Network

_SPILL_IN_LOSSES = 5  # so that no load is served by making a surplus that nothing can take


@dataclass(frozen=True)
class PricedLosses:
    def formulate(self, network: "Network") -> None:
        block = network.add_block("resilience:losses")
        most_kw = block.input("most", lambda p: p.after_fault * p.most_flow_kw)
        for name, load in network.site.loads.items():
            lost = add_loss(network, name, load, most_kw)
            block.steer(block.hours * loss_price(block, name, load) * lost)
        for name, store in network.site.stores.items():
            _charge_for_refilling(block, network.blocks[name], store)
        let_renewables_trip(network, block)
        price = block.input("spill_price", lambda p: p.loss_price(is_critical=True))
        for bus in network.site.buses:
            spilled = block.variable(f"{bus} spilled", most_kw)
            block.inject(bus, -spilled)
            block.steer(block.hours * _SPILL_IN_LOSSES * price * spilled)


def _charge_for_refilling(block: "Block", own: "Block", store: Store) -> None:
    """Where a branch rejoins the trunk, a store's level jumps to the trunk's. The branch pays for the jump."""

    def price(problem: Inputs) -> Floats:
        rejoins = np.diff(problem.after_fault, prepend=0) < 0
        return np.asarray(rejoins * stored_energy_price(problem, store))

    level_kwh = own.outputs["soc_pct"] * store.kwh(1)
    jump_kwh = level_kwh - block.before(level_kwh) + block.hours * own.outputs["power_kw"]
    block.steer(block.input(f"{own.name} refill_price", price) * jump_kwh)


def add_loss(network: "Network", name: str, load: Load, most_kw: "Expressions") -> "Expressions":
    """Load that goes dark, on top of what is shed."""
    block = network.blocks[name]
    lost = block.variable("lost", most_kw)
    block.at_most("loss_limit", lost, served_kw(network, name, load, "lost"))
    block.inject(load.bus, lost)
    return lost


def served_kw(network: "Network", name: str, load: Load, label: str) -> "Expressions":
    """What is left to shed, which unlike the load's power is never negative."""
    block = network.blocks[name]
    sheddable = block.input(f"{label}_sheddable", lambda p: load.sheddable_kw(p, name))
    served: Expressions = sheddable + block.outputs["shift_kw"] - block.outputs["shed_kw"]
    return served


def loss_price(block: "Block", name: str, load: Load) -> "Expressions":
    def price(problem: Inputs) -> Floats:
        lost = problem.loss_price(is_critical=load.is_critical)
        return np.maximum(lost, problem.value(load.shed_price or 0))

    return block.input(f"{name} loss_price", price)


def let_renewables_trip(network: "Network", block: "Block") -> None:
    """An inverter that takes no cap still leaves an island that cannot use its power."""
    after_fault = block.input("after_fault", lambda p: p.after_fault)
    for name, renewable in network.site.renewables.items():
        if not renewable.curtailable:
            tripped = block.variable(f"{name} tripped")
            block.at_most(f"{name} trip", tripped, after_fault * network.blocks[name].outputs["power_kw"])
            block.inject(renewable.bus, -tripped)
