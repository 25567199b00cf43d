"""The Pyomo model of a site in one scenario: a block for each asset, and a balance on each bus."""

from collections.abc import Hashable
from functools import partial
from typing import Protocol, cast

import numpy as np
import pyomo.core as pyo

from gridhelm.models.assets import Asset
from gridhelm.models.core.arrays import Floats
from gridhelm.models.formulation.block import Block, Declarations
from gridhelm.models.formulation.inputs import Inputs
from gridhelm.models.formulation.terms import Target
from gridhelm.models.formulation.weights import Penalty
from gridhelm.models.optimisation.full_charge import keep_full_charge
from gridhelm.models.optimisation.meter_rules import keep_meter_rules
from gridhelm.models.site import Site

BUS_PREFIX = "bus:"  # no asset's name has a colon


class Extension(Hashable, Protocol):
    """Further equations on the same asset blocks. Equal extensions must build equal equations."""

    def formulate(self, network: "Network") -> None: ...


class SiteInputs(Inputs, Protocol):
    @property
    def site(self) -> Site: ...
    @property
    def extensions(self) -> tuple[Extension, ...]: ...


class Network:
    """Built from a sample problem. It serves every problem of the same structure."""

    def __init__(self, sample: SiteInputs) -> None:
        self.site = sample.site
        self.model = pyo.ConcreteModel()
        self.declared = Declarations()
        self.blocks: dict[str, Block] = {}
        self._sample = sample
        self._common = Block("", self.model, sample, self.declared, None)
        for name, asset in self.site.assets.items():
            block = self.add_block(name)
            _add_units(block)
            asset.formulate(block)
            _add_targets(block, asset)
        for name in self.site.stores:
            keep_full_charge(self.site, self.blocks[name])
        keep_meter_rules(self.site, self.blocks, self.add_block)
        for extension in self._common.structure(lambda p: cast(SiteInputs, p).extensions):
            extension.formulate(self)
        for name, bus in self.site.buses.items():
            self._balance(name, bus.vent)

    def add_block(self, name: str) -> Block:
        component = pyo.Block(concrete=True)
        self.model.add_component(f"block {name}", component)
        self.blocks[name] = Block(name, component, self._sample, self.declared, self._common)
        return self.blocks[name]

    def release(self) -> None:
        for block in (self._common, *self.blocks.values()):
            block.release()
        del self.model, self.declared, self._sample

    def _balance(self, bus: str, vents: bool) -> None:
        """What flows in flows out, but for what is vented or, as a last resort, spilled."""
        block = self.add_block(BUS_PREFIX + bus)
        if vents:
            surplus = block.variable("vented")
            block.discourage(surplus)
        else:
            surplus = block.slack("spilled", Penalty.SPILL, block.hours)
        block.output("spilled_kw", 0 if vents else surplus)
        block.equal("balance", sum(self.declared.injections.get(bus, []), -surplus), 0, price_as="marginal_price")


def _add_units(block: Block) -> None:
    name = block.name
    if block.structure(lambda p: p.terms_of(name).units is not None):
        limits = block.input("unit_limits", lambda p: p.terms_of(name).units or (), size=2)
        block.units = block.variable("units", limits[1:], limits[:1], size=1, stage="design", integer=True)
        block.output("units", block.units)


def _add_targets(block: Block, asset: Asset) -> None:
    name = block.name
    forms = block.structure(lambda p: tuple((t.column, len(t.values), t.is_order) for t in p.terms_of(name).targets))
    for index, form in enumerate(forms):
        _add_target(block, asset, index, *form)


def _add_target(block: Block, asset: Asset, index: int, column: str, steps: int, is_order: bool) -> None:
    name, hours = block.name, block.hours[:steps]

    def target(problem: Inputs) -> Target:
        return problem.terms_of(name).targets[index]

    def order_weight(problem: Inputs) -> Floats:
        # An order to start or stop outranks all else: it may be an emergency stop.
        weight = 200 * asset.most_flow_kw(problem) if column == "running" else 1
        return np.array([weight])

    applies = block.input(f"target{index}_applies", lambda p: np.isfinite(target(p).values), steps)
    wanted = block.input(
        f"target{index}_value", lambda p: np.where(np.isfinite(target(p).values), target(p).values, 0), steps
    )
    if is_order:
        weight = hours * block.input(f"target{index}_weight", order_weight, size=1)
        departure = partial(block.slack, penalty=Penalty.ORDER, weight=weight, size=steps, stage="step")
        above, below = departure(f"target{index}_above"), departure(f"target{index}_below")
    else:
        above, below = (block.variable(f"target{index}_{way}", size=steps, stage="step") for way in ("above", "below"))
        prices = block.input(f"target{index}_prices", lambda p: (target(p).price_above, target(p).price_below), 2)
        block.steer(hours * (prices[:1] * above + prices[1:] * below))
    block.equal(f"target{index}", applies * block.outputs[column][:steps], wanted + above - below)
