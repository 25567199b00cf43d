"""Spinning reserve: the power that the site can add before the next solve, with nothing started."""

from collections import defaultdict
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from gridhelm.models.assets import Converter, Generator, Grid, Job, Line, Load, Storage
from gridhelm.models.core.arrays import Floats
from gridhelm.models.core.spec import HOUR
from gridhelm.models.formulation.inputs import Inputs
from gridhelm.models.formulation.weights import Penalty
from gridhelm.models.resilience.electric import electric, electric_buses
from gridhelm.models.resilience.losses import loss_price, served_kw

if TYPE_CHECKING:
    from gridhelm.models.formulation.block import Block, Expressions, Operand
    from gridhelm.models.optimisation.network import Network

STANDING_BLOCK = "resilience:reserve"


@dataclass(frozen=True)
class StandingReserve:
    """Every electric load can grow by `spinning_reserve_pct`. A grid connection counts while it is in service."""

    def formulate(self, network: "Network") -> None:
        site, block = network.site, network.add_block(STANDING_BLOCK)
        applies = block.input("applies", lambda p: 1 - p.after_fault)
        spare = _Headroom(network, block, applies, failing=()).by_bus
        for name, load in electric(site, Load).items():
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
        spare = _Headroom(network, block, applies, self.failing).by_bus
        for name, load in electric(site, Load).items():
            is_shed = load.shed_price is not None and load.max_shed_pct == 100
            price = block.varying(f"{name} price", load.shed_price or 0) if is_shed else loss_price(block, name, load)
            dark = block.variable(f"{name} dark", most_kw)
            block.at_most(f"{name} darkness", dark, applies * served_kw(network, name, load, "dark"))
            block.steer(dark_hours * price * dark)
            spare[load.bus] += dark
        for name, job in electric(site, Job).items():
            spare[job.bus] += network.blocks[name].outputs["power_kw"]
        for name, converter in site.of_type(Converter).items():
            if converter.input in electric_buses(site):
                spare[converter.input] += network.blocks[name].outputs["power_kw"] * (1 / converter.efficiency)
        for bus, spare_kw in spare.items():
            block.at_most(f"{bus} reserve", 0, applies * spare_kw)


class _Headroom:
    """By how much the supply of each electric bus can change at once. It is zero in steps where `applies` is."""

    def __init__(self, network: "Network", block: "Block", applies: "Expressions", failing: tuple[str, ...]) -> None:
        site = network.site
        self._network, self._block, self._applies = network, block, applies
        self._hours = site.schedule.step / HOUR
        self.by_bus: dict[str, Operand] = defaultdict(float)
        for name, grid in electric(site, Grid).items():
            limit_kw = 0 if name in failing else self._import_limit(name, grid)
            self.by_bus[grid.bus] += limit_kw - self._power(name)
        for name, unit in electric(site, Generator).items():
            self.by_bus[unit.bus] += self._generator(name, unit)
        for name, store in electric(site, Storage).items():
            self.by_bus[store.bus] += self._store(name, store)
        for name, line in site.of_type(Line).items():
            if line.from_bus in electric_buses(site):
                self._line(name, line, 0 if name in failing else self._rating(name, line.max_kw))

    def _power(self, name: str) -> "Expressions":
        return self._network.blocks[name].outputs["power_kw"]

    def _rating(self, name: str, rating_kw: float) -> "Expressions":
        return self._block.input(f"{name} rating", lambda p: p.available(name) * min(rating_kw, p.most_flow_kw))

    def _import_limit(self, name: str, grid: Grid) -> "Expressions":
        return self._block.input(
            f"{name} rating",
            lambda p: p.available(name) * np.minimum(grid.limits_kw(p.scenarios.values, p.timeline)[0], p.most_flow_kw),
        )

    def _generator(self, name: str, unit: Generator) -> "Expressions":
        running = self._network.blocks[name].outputs.get("running")
        ceiling_kw = self._rating(name, unit.max_kw) if running is None else unit.max_kw * running
        more = self._block.variable(f"{name} more", self._applies * float(unit.ramp_kw(np.array(self._hours))))
        self._block.at_most(f"{name} headroom", more, self._applies * (ceiling_kw - self._power(name)))
        return more

    def _store(self, name: str, store: Storage) -> "Expressions":
        """It can stop charging, and discharge what it holds at the step's end for as long as the next solve takes."""
        usable_kwh = self._network.blocks[name].variables["within_band"] - store.kwh(store.soc_min_pct)
        gives = self._block.variable(f"{name} gives", self._applies * self._rating(name, store.max_discharge_kw))
        discharge = self._network.blocks[name].variables["discharge"]
        energy_limit_kw = discharge + usable_kwh * (store.discharge_efficiency / self._hours)
        self._block.at_most(f"{name} energy", gives, self._applies * energy_limit_kw)
        change: Expressions = gives - self._power(name)
        return change

    def _line(self, name: str, line: Line, limit_kw: "Operand") -> None:
        planned = self._network.blocks[name].variables
        forth, back = (
            self._block.variable(f"{name} {way}", self._applies * limit_kw) - planned[way] for way in ("forth", "back")
        )
        self.by_bus[line.from_bus] += line.efficiency * back - forth
        self.by_bus[line.to_bus] += line.efficiency * forth - back
