"""One optimisation: a site, a timeline, its scenarios, its state, and the terms that the caller sets."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from statistics import median
from typing import TYPE_CHECKING, Any

import numpy as np

from gridhelm.models.core.arrays import Floats, Ints
from gridhelm.models.core.scenarios import Scenarios
from gridhelm.models.core.site_facts import SiteFacts
from gridhelm.models.core.state import AssetState
from gridhelm.models.core.timeline import Timeline
from gridhelm.models.core.values import Value, evaluate
from gridhelm.models.formulation.terms import Terms
from gridhelm.models.settings.control import Risk
from gridhelm.models.site import Site

if TYPE_CHECKING:  # it imports the solver stack
    from gridhelm.models.optimisation.network import Extension


NO_TERMS = Terms()
_LOSS_IN_TYPICAL_PRICES = 100


@dataclass(frozen=True, eq=False)
class Problem:
    site: Site
    timeline: Timeline
    scenarios: Scenarios
    states: Mapping[str, AssetState]
    terms: Mapping[str, Terms] = field(default_factory=dict)
    parents: Ints | None = None
    shared_steps: Ints | None = None
    """Scenario s takes the decisions of `parents[s]`, an earlier scenario, in its first `shared_steps[s]` steps,
    and must have the same inputs there. Absent: every scenario shares its first step with scenario 0."""
    rejoins_at: Ints | None = None
    """The step from which a scenario takes its parent's decisions again, whatever state it is in. Absent: never."""
    rolling: bool = False
    """Part of a closed loop: `soc_final_pct` holds at each local midnight, not at the horizon's end."""
    cyclic: bool = False
    """Each store ends every day at the level at which it began it, and that level is a decision."""
    physics_only: bool = False
    """Money and the stores' final levels count for nothing, so only the targets steer."""
    breaks_ties: bool = True
    """False: the objective holds real costs alone, so that bounds on it are bounds on money."""
    risk: Risk = field(default_factory=Risk)
    extensions: tuple["Extension", ...] = ()
    extra: Mapping[str, Floats] = field(default_factory=dict)
    """Inputs for the extensions."""

    def value(self, value: Value) -> Floats:
        return evaluate(value, self.scenarios.values, self.timeline)

    @property
    def facts(self) -> SiteFacts:
        return self.site.facts

    @property
    def co2_price(self) -> float:
        return self.site.control.co2_price

    def terms_of(self, asset: str) -> Terms:
        return self.terms.get(asset, NO_TERMS)

    def with_terms(self, asset: str, **changes: Any) -> "Problem":
        return replace(self, terms={**self.terms, asset: replace(self.terms_of(asset), **changes)})

    def with_all_terms(self, changes: Mapping[str, Mapping[str, Any]]) -> "Problem":
        """`with_terms` for many assets at once."""
        changed = {asset: replace(self.terms_of(asset), **keys) for asset, keys in changes.items()}
        return replace(self, terms={**self.terms, **changed})

    def available(self, asset: str) -> Floats:
        given = self.terms_of(asset).available
        return np.full(len(self.timeline), float(self.states[asset].available)) if given is None else given

    @property
    def after_fault(self) -> Floats:
        """1 in the steps of a scenario that follow a fault which may or may not come. Soft limits are waived there."""
        return self.extra.get("after_fault", np.zeros(len(self.timeline)))

    @property
    def has_fault(self) -> Floats:
        """1 for each scenario with such steps, as a column."""
        return np.asarray(self.after_fault.max(axis=-1, keepdims=True))

    @property
    def scenario_count(self) -> int:
        return len(self.scenarios.probabilities)

    def loss_price(self, *, is_critical: bool) -> Floats:
        """Per kWh that a fault leaves unserved. What is not critical costs half, and so is given up first."""
        given = self.site.resilience.lost_energy_price
        price = self.value(_LOSS_IN_TYPICAL_PRICES * self.typical_price if given is None else given)
        return np.maximum(price, 0) * (1 if is_critical else 0.5)

    def demand_kw(self, bus: str) -> Floats:
        """The central forecast of the loads that lines join to the bus."""
        network = self.site.network_of(bus)
        demands = (self.value(load.demand) for load in self.site.loads.values() if load.bus in network)
        return sum((np.atleast_2d(demand)[0] for demand in demands), np.zeros(len(self.timeline)))

    def net_demand_kw(self, bus: str) -> Floats:
        """The same less the renewables there, without those that a study has yet to decide on."""
        network, central = self.site.network_of(bus), {name: rows[0] for name, rows in self.scenarios.values.items()}
        built = (unit for name, unit in self.site.renewables.items() if not self.terms_of(name).units)
        supplies = (unit.available_kw(central, self.timeline) for unit in built if unit.bus in network)
        return self.demand_kw(bus) - sum(supplies, np.zeros(len(self.timeline)))

    def state_of(self, asset: object) -> AssetState:
        """For an asset that does not know its name."""
        return next(self.states[name] for name, each in self.site.assets.items() if each is asset)

    def supply_prices(self, bus: str, visited: frozenset[str] = frozenset()) -> Floats | None:
        """What the cheapest outside source charges for a kWh at the bus in each step, on the central forecast."""
        network = self.site.network_of(bus)
        there = (asset for asset in self.site.on_buses.values() if asset.bus in network)
        offers = [price for asset in there if (price := asset.supply_price(self, visited | network)) is not None]
        return np.min(offers, axis=0) if offers else None

    @cached_property
    def _energy_prices(self) -> list[Floats]:
        return [self.value(price) for asset in self.site.assets.values() for price in asset.energy_prices()]

    @cached_property
    def lowest_price(self) -> float:
        return min((float(prices.min()) for prices in self._energy_prices), default=0)

    @cached_property
    def typical_price(self) -> float:
        """The scale of what a kWh costs here, from which tie-breaks are sized."""
        if self.physics_only:
            return 1.0
        return float(median([size for prices in self._energy_prices if (size := np.abs(prices).mean()) > 0] or [1]))

    @cached_property
    def dearest_price(self) -> float:
        """More than any kWh can be worth here, from which penalties are sized."""
        if self.physics_only:
            return 100.0
        return max(self.typical_price, *(asset.dearest_price(self) for asset in self.site.assets.values()))

    @cached_property
    def most_flow_kw(self) -> float:
        """More than can flow anywhere on the site: the finite bound of whatever has no rating."""
        copies = {name: terms.units[1] for name, terms in self.terms.items() if terms.units}
        flows_kw = [asset.most_flow_kw(self) * copies.get(name, 1) for name, asset in self.site.assets.items()]
        shifts = (terms.shift_kw for terms in self.terms.values() if terms.shift_kw is not None)
        return 1 + 2 * sum([*flows_kw, *(float(np.nan_to_num(held).max(initial=0)) for held in shifts)])
