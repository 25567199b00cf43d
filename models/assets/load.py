"""Demand, part of which may be moved within the day or shed."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Literal

import numpy as np

from gridhelm.models.assets.base import BusAsset
from gridhelm.models.core.arrays import Floats
from gridhelm.models.core.spec import NonNegative, Percent, Spec
from gridhelm.models.core.timeline import Timeline
from gridhelm.models.core.values import OptionalPrice, Power, evaluate
from gridhelm.models.formulation.weights import Penalty

if TYPE_CHECKING:
    from gridhelm.models.formulation.block import Block, Expressions
    from gridhelm.models.optimisation.problem import Problem


class Shift(Spec):
    max_pct: Percent
    """Of the forecast demand, either way. The shift sums to zero over each local day."""
    price: NonNegative = 0
    """Per kWh moved away."""


class Load(BusAsset):
    """Served power = demand + shift − shed."""

    type: Literal["load"]
    demand: Power
    shift: Shift | None = None
    shed_price: OptionalPrice = None
    """Absent: shedding is the last resort, and a violation."""
    max_shed_pct: Percent = 100
    """How much of the demand may be shed at `shed_price`. More is the last resort, and a violation."""
    critical: bool | None = None
    """Must be carried through an outage. Absent: true unless the load has a `shed_price`."""

    @property
    def is_critical(self) -> bool:
        return self.shed_price is None if self.critical is None else self.critical

    def dearest_price(self, problem: "Problem") -> float:
        return float(abs(problem.value(self.shed_price or 0)).max()) + (self.shift.price if self.shift else 0)

    def most_flow_kw(self, problem: "Problem") -> float:
        issued = evaluate(self.demand, problem.scenarios.issued, problem.timeline)
        return 2 * float(max(abs(problem.value(self.demand)).max(), issued.max()))

    def shift_limit_kw(self, forecast: Mapping[str, Floats], timeline: Timeline) -> Floats:
        share = self.shift.max_pct / 100 if self.shift else 0
        return share * np.maximum(evaluate(self.demand, forecast, timeline), 0)

    def shift_range_kw(self, problem: "Problem", name: str) -> tuple[Floats, Floats]:
        """The lowest and the highest shift in each step. No more is moved away than is expected to be there."""
        limit = self.shift_limit_kw(problem.scenarios.issued, problem.timeline)
        limit = limit * np.atleast_2d(problem.available(name))[0]
        expected = np.maximum(np.atleast_2d(problem.value(self.demand))[0], 0)
        return -np.minimum(limit, expected), limit

    def formulate(self, block: "Block") -> None:
        """served = demand + shift − shed, where shedding is first priced and then a last resort."""
        demand = block.varying("demand", self.demand)
        shift = self._add_shift(block) if self.shift else 0
        penalty = Penalty.UNSERVED_CRITICAL if self.is_critical else Penalty.UNSERVED
        shed = block.slack("unserved", penalty, block.hours)
        sheddable = block.input("sheddable", lambda p: self.sheddable_kw(p, block.name))
        if self.shed_price is not None:
            priced = block.variable("shed", np.inf if self.max_shed_pct == 100 else self.max_shed_pct / 100 * sheddable)
            shed = shed + priced
            block.pay(block.hours * block.varying("shed_price", self.shed_price) * shed)
            block.discourage(priced, weight=4)
        block.at_most("shed_limit", shed, sheddable + shift)
        block.inject(self.bus, shed - demand - shift)
        block.output("power_kw", demand + shift - shed)
        block.output("shift_kw", shift)
        block.output("shed_kw", shed)

    def sheddable_kw(self, problem: "Problem", name: str) -> Floats:
        # The shift is one decision for all scenarios, and must not make one of low demand infeasible.
        floor = -self._shift_bounds_kw(problem, name)[0] if self.shift else 0
        return np.asarray(np.maximum(problem.value(self.demand), np.maximum(floor, 0)))

    def _shift_bounds_kw(self, problem: "Problem", name: str) -> tuple[Floats, Floats]:
        held = problem.terms_of(name).shift_kw
        if held is not None and np.isfinite(held).all():
            return held, held
        lowest, highest = self.shift_range_kw(problem, name)
        if held is None:
            return lowest, highest
        return np.where(np.isnan(held), lowest, held), np.where(np.isnan(held), highest, held)

    def _add_shift(self, block: "Block") -> "Expressions":
        """Over each day, Σ Δt·shift makes up for what was shifted earlier that day."""
        name, steps = block.name, block.steps

        def bounds(problem: "Problem") -> Floats:
            lowest, highest = self._shift_bounds_kw(problem, name)
            return np.asarray(np.maximum(np.concatenate([highest, lowest, -lowest, -highest]), 0))

        most_added, least_added, most_removed, least_removed = block.input("bounds", bounds, 4 * steps).reshape(4, -1)
        added = block.variable("added", most_added, least_added, stage="shared")
        removed = block.variable("removed", most_removed, least_removed, stage="shared")
        block.pay(block.hours * (self.shift.price if self.shift else 0) * removed)
        block.discourage(added + removed)

        def is_held(problem: "Problem") -> bool:
            held = problem.terms_of(name).shift_kw
            return held is not None and bool(np.isfinite(held).all())

        if not block.structure(is_held):
            days = block.periods("days", lambda p: p.timeline.days)
            today = np.arange(len(days)) == 0
            earlier = block.input("shifted", lambda p: today * p.states[name].shifted_today_kwh, size=len(days))
            over, under = (
                block.slack(way, Penalty.SOFT_LIMIT, 1, size=len(days), stage="shared") for way in ("over", "under")
            )
            block.equal("daily_sum", earlier + block.totals(block.hours * (added - removed), days), over - under)
        return np.asarray(added - removed)
