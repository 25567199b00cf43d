"""Spinning reserve: the power that the site can add before the next solve, with nothing started."""

from collections import defaultdict
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING

from gridhelm.models.core.arrays import Floats
from gridhelm.models.core.spec import HOUR
from gridhelm.models.formulation.headroom import Headroom
from gridhelm.models.formulation.inputs import Inputs
from gridhelm.models.formulation.weights import Penalty
from gridhelm.models.resilience.losses import loss_price, served_kw

if TYPE_CHECKING:
    from gridhelm.models.formulation.block import Block, Expressions, Operand
    from gridhelm.models.optimisation.local_flows import share_on
from gridhelm.models.optimisation.network import Network

STANDING_BLOCK = "resilience:reserve"


@dataclass(frozen=True)
class StandingReserve:
    """Every electric load can grow by `spinning_reserve_pct`. A grid connection counts while it is in service."""

    def formulate(self, network: "Network") -> None:
        site, block = network.site, network.add_block(STANDING_BLOCK)
        applies = block.input("applies", lambda p: 1 - p.after_fault)
        spare = _headroom_kw(network, block, applies)
        for name, load in site.electric.loads.items():
            spare[load.bus] -= site.resilience.spinning_reserve_pct / 100 * served_kw(network, name, load, "reserve")
        shorts = {bus: block.slack(f"{bus} short", Penalty.SOFT_LIMIT, block.hours) for bus in spare}
        for bus, short in shorts.items():
            block.at_most(f"{bus} reserve", 0, applies * spare[bus] + short)
        block.output("short_kw", sum(shorts.values()))


@dataclass(frozen=True)
class FaultReserve:
    """If `failing` go in a step, what spins must replace them. What it cannot is lost until the next solve.

    The input `faults` weighs that loss, so a generator is started ahead of a storm only where that pays.
    """

    failing: tuple[str, ...]

    def formulate(self, network: "Network") -> None:
        site, block = network.site, network.add_block("resilience:fault_reserve")

        def faults(problem: Inputs) -> Floats:
            return problem.extra["faults"] * (1 - problem.after_fault)

        applies = block.input("applies", lambda p: faults(p) > 0)
        dark_hours = block.input("faults", faults) * (site.schedule.step / HOUR)
        most_kw = block.input("most", lambda p: (faults(p) > 0) * p.most_flow_kw)
        spare = _headroom_kw(network, block, applies, self.failing)
        for name, load in site.electric.loads.items():
            is_shed = load.shed_price is not None and load.max_shed_pct == 100
            price = block.varying(f"{name} price", load.shed_price or 0) if is_shed else loss_price(block, name, load)
            dark = block.variable(f"{name} dark", most_kw)
            block.at_most(f"{name} darkness", dark, applies * served_kw(network, name, load, "dark"))
            block.steer(dark_hours * price * dark)
            spare[load.bus] += dark
        for name, device in site.switchables.items():  # what they draw can be dropped
            for bus, share in device.yields.items():
                if share < 0 and bus in site.electric_buses:
                    varying = partial(share_on, site, name=name, buses=(bus,))
                    drawn = share if device.has_steady_yields else block.input(f"{name} draws", varying)
                    spare[bus] -= drawn * network.blocks[name].outputs["power_kw"]
        for bus, spare_kw in spare.items():
            block.at_most(f"{bus} reserve", 0, applies * spare_kw)


def _headroom_kw(
    network: "Network", block: "Block", applies: "Expressions", failing: tuple[str, ...] = ()
) -> "dict[str, Operand]":
    """By how much the supply of each electric bus can change at once. It is zero in steps where `applies` is."""
    site, by_bus = network.site, defaultdict[str, "Operand"](float)
    for name, asset in site.electric.assets.items():
        room = Headroom(block, network.blocks[name], applies, site.schedule.step / HOUR, name in failing)
        for bus, more_kw in asset.headroom_kw(room).items():
            by_bus[bus] += more_kw
    return by_bus
