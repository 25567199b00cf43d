"""One optimisation: a site, a timeline, its futures, its state, and the terms that the caller sets."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np

from gridhelm.models.core.arrays import Floats, Ints
from gridhelm.models.core.scenarios import Scenarios
from gridhelm.models.core.state import AssetState
from gridhelm.models.core.timeline import Timeline
from gridhelm.models.core.values import Value, evaluate
from gridhelm.models.settings.control import Risk

if TYPE_CHECKING:
    from gridhelm.models.optimisation.network import Network
    from gridhelm.models.site import Site


@dataclass(frozen=True, eq=False)
class Target:
    """A wish that one of an asset's columns takes given values in the first steps. NaN leaves a step free."""

    column: str
    values: Floats
    price_above: float = 0
    price_below: float = 0
    """Per unit and hour of departure."""
    is_order: bool = False
    """An operator's order: it is met whenever physics allows, whatever the prices."""


@dataclass(frozen=True, eq=False)
class TerminalValue:
    """The worth of what a store holds above its minimum at the horizon's end, in slices of falling price."""

    slices_kwh: Floats
    prices: Floats


@dataclass(frozen=True, eq=False)
class Terms:
    """What the caller fixes or prices for one asset. An array has a value a step, and may have a row a scenario."""

    available: Floats | None = None
    """1 in service, 0 out. Absent: as the asset's state says, throughout."""
    running: Floats | None = None
    shift_kw: Floats | None = None
    """Held decisions. NaN leaves a step free."""
    lowest_kw: Floats | float = -np.inf
    highest_kw: Floats | float = np.inf
    """Limits on the power of a store or a renewable. The range must include zero."""
    targets: tuple[Target, ...] = ()
    leftover: TerminalValue | None = None
    reserved_kwh: float = 0
    """The part of the last day's energy budget that is set aside for after the horizon."""
    units: tuple[int, int] | None = None
    """The least and most copies of the asset, where their number is a decision."""
    opens_freely: bool = False
    """In a cyclic problem, a store's level before the first step is a decision, which the caller ties to others."""
    offers: tuple[str, ...] = ()
    """Those of a grid's contracts whose volume is a decision, up to their `volume_kw`."""

    def of_scenario(self, scenario: int) -> "Terms":
        by_scenario = {key: value[scenario] for key, value in vars(self).items() if getattr(value, "ndim", 0) == 2}
        return replace(self, **by_scenario) if by_scenario else self


class Extension(Hashable, Protocol):
    """Further equations on the same asset blocks. Equal extensions must build equal equations."""

    def formulate(self, network: "Network") -> None: ...


NO_TERMS = Terms()


@dataclass(frozen=True, eq=False)
class Problem:
    site: "Site"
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
    extensions: tuple[Extension, ...] = ()
    extra: Mapping[str, Floats] = field(default_factory=dict)
    """Inputs for the extensions."""

    def value(self, value: Value) -> Floats:
        return evaluate(value, self.scenarios.values, self.timeline)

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
        """1 in the steps of a scenario that follow a fault which may or may not come. Wishes are waived there."""
        return self.extra.get("after_fault", np.zeros(len(self.timeline)))

    @property
    def has_fault(self) -> Floats:
        """1 for each scenario with such steps, as a column."""
        return np.asarray(self.after_fault.max(axis=-1, keepdims=True))

    @property
    def scenario_count(self) -> int:
        return len(self.scenarios.probabilities)

    @cached_property
    def _price_sizes(self) -> list[float]:
        prices = (price for asset in self.site.assets.values() for price in asset.energy_prices())
        return [float(size) for price in prices if (size := np.abs(self.value(price)).mean()) > 0]

    @cached_property
    def typical_price(self) -> float:
        """The scale of what a kWh costs here, from which tie-breaks are sized."""
        return 1.0 if self.physics_only or not self._price_sizes else float(np.median(self._price_sizes))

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
