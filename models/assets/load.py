"""Demand, part of which may be moved within the day or shed."""

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, ClassVar, Literal

import numpy as np

from gridhelm.models.assets.base import (
    Changes,
    Costs,
    Legend,
    Series,
    daily_totals,
    energy_kwh,
    priced,
)
from gridhelm.models.assets.device import (
    ROUNDING_KW,
    TOLERANCE,
    OverrideError,
    Profiled,
    check_range,
)
from gridhelm.models.core.arrays import Floats
from gridhelm.models.core.formatting import energy, kw
from gridhelm.models.core.plan import Columns, Plan
from gridhelm.models.core.setpoints import Setpoint
from gridhelm.models.core.site_facts import SiteFacts
from gridhelm.models.core.spec import NonNegative, Percent, Spec
from gridhelm.models.core.state import AssetState, Override, Reading
from gridhelm.models.core.timeline import Timeline
from gridhelm.models.core.values import OptionalPrice, Power, Value, evaluate
from gridhelm.models.formulation.inputs import Inputs
from gridhelm.models.formulation.weights import Penalty

if TYPE_CHECKING:
    from gridhelm.models.formulation.block import Block, Expressions


class Shift(Spec):
    max_pct: Percent
    """Of the forecast demand, either way. The shift sums to zero over each local day."""
    price: NonNegative = 0
    """Per kWh moved away."""


class Load(Profiled):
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

    legend: ClassVar[Legend] = Legend("loads", "#b4bfcc", 0)
    sign: ClassVar[int] = -1
    setpoint_fields: ClassVar[tuple[str, ...]] = ("power_kw", "shift_kw", "shed_kw")
    override_fields: ClassVar[tuple[str, ...]] = ("shift_kw",)
    telemetry_fields: ClassVar[tuple[str, ...]] = ("power_kw", "available", "shift_kw", "shed_kw")

    @property
    def is_critical(self) -> bool:
        return self.shed_price is None if self.critical is None else self.critical

    @property
    def rating_kw(self) -> float:
        return math.inf

    @property
    def profile(self) -> Value:
        return self.demand

    def costs(self, columns: Columns, state: AssetState, timeline: Timeline, series: Series, facts: SiteFacts) -> Costs:
        if self.shift:
            yield "shifting", priced(self.shift.price, -columns["shift_kw"], timeline, series)
        if self.shed_price is not None:
            yield "shedding", priced(self.shed_price, columns["shed_kw"], timeline, series)

    def advanced(self, state: AssetState, reading: Reading, start: float, end: float, facts: SiteFacts) -> Changes:
        shift_kw, shed_kw = reading.shift_kw or 0, reading.shed_kw or 0
        demand_kw = max((reading.power_kw or 0) - shift_kw + shed_kw, 0)
        flows_kw = {"shifted_today_kwh": shift_kw, "shed_today_kwh": shed_kw, "demanded_today_kwh": demand_kw}
        return daily_totals(state, start, end, facts.zone, **flows_kw)

    def profile_kw(self, series: Series, timeline: Timeline) -> Floats:
        return evaluate(self.demand, series, timeline)

    def unsteered_kw(self, reading: Reading, told: Setpoint | None) -> float | None:
        shift_kw = reading.shift_kw if reading.shift_kw is not None else told and told.shift_kw
        shed_kw = reading.shed_kw if reading.shed_kw is not None else told and told.shed_kw
        return None if reading.power_kw is None else reading.power_kw - (shift_kw or 0) + (shed_kw or 0)

    def safe_setpoint(self, state: AssetState, now: float, facts: SiteFacts, held: Setpoint | None = None) -> Setpoint:
        return Setpoint(power_kw=max((held or state).power_kw, 0), shift_kw=0, shed_kw=0, source="fallback")

    @property
    def override_range_kw(self) -> tuple[float, float] | None:
        return (-math.inf, math.inf) if self.shift else None

    def checked_override(self, order: Override, plan: Plan | None) -> Override:
        if self.shift is None:
            raise OverrideError("the site file gives this load no 'shift'")
        if plan is not None:
            demand_kw = evaluate(self.demand, plan.series, plan.timeline)
            during_kw = demand_kw[plan.timeline.overlap(order.start, order.end) > 0]
            most_kw = float((during_kw if len(during_kw) else demand_kw).max()) * self.shift.max_pct / 100
            check_range("shifting", abs(order.shift_kw or 0), 0, most_kw + ROUNDING_KW)
        return order

    def overridden(self, order: Override, planned: Setpoint) -> Changes:
        power_kw = max(0, planned.power_kw - (planned.shift_kw or 0) + (order.shift_kw or 0))
        return {"power_kw": power_kw, "shift_kw": order.shift_kw}

    def complaint(self, state: AssetState, told: Setpoint, reading: Reading) -> str | None:
        shed_kw, wanted_kw = reading.shed_kw, told.shed_kw or 0
        if shed_kw is not None and wanted_kw - shed_kw > TOLERANCE * (abs(told.power_kw) + wanted_kw):
            return f"it sheds {kw(shed_kw)} and was told {kw(wanted_kw)}"
        return None

    def action(self, setpoint: Setpoint) -> str:
        return f"Drawing {kw(setpoint.power_kw)}, with a shift of {kw(setpoint.shift_kw or 0)},"

    def shown_inputs(self) -> dict[str, Value | None]:
        return {"demand_kw": self.demand}

    def shown_columns(self, columns: Columns) -> dict[str, str]:
        moved = {"shift_kw": "shift kW", "shed_kw": "shed kW"}
        return {key: unit for key, unit in moved.items() if abs(columns[key]).max() > 0.005} or {"power_kw": "kW"}

    def remark(self, columns: Columns, timeline: Timeline) -> str:
        moved = {"shifted": -columns.get("shift_kw", np.zeros(1)), "shed": columns.get("shed_kw", np.zeros(1))}
        totals = {verb: energy_kwh(power_kw, timeline) for verb, power_kw in moved.items()}
        return ", ".join(f"{energy(total)} {verb}" for verb, total in totals.items() if total >= 0.05)

    def dearest_price(self, problem: Inputs) -> float:
        return float(abs(problem.value(self.shed_price or 0)).max()) + (self.shift.price if self.shift else 0)

    def most_flow_kw(self, problem: Inputs) -> float:
        scenarios, timeline = problem.scenarios, problem.timeline
        issued = evaluate(self.demand, scenarios.issued, timeline)
        probed = evaluate(self.demand, scenarios.first_step, timeline[:1]) if scenarios.first_step else issued
        return 2 * float(max(abs(problem.value(self.demand)).max(), issued.max(), probed.max()))

    def shift_limit_kw(self, forecast: Mapping[str, Floats], timeline: Timeline) -> Floats:
        share = self.shift.max_pct / 100 if self.shift else 0
        return share * np.maximum(evaluate(self.demand, forecast, timeline), 0)

    def shift_range_kw(self, problem: Inputs, name: str) -> tuple[Floats, Floats]:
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
            paid = block.variable("shed", np.inf if self.max_shed_pct == 100 else self.max_shed_pct / 100 * sheddable)
            shed = shed + paid
            block.pay(block.hours * block.varying("shed_price", self.shed_price) * shed)
            block.discourage(paid, weight=4)
        block.at_most("shed_limit", shed, sheddable + shift)
        block.inject(self.bus, shed - demand - shift)
        block.output("power_kw", demand + shift - shed)
        block.output("shift_kw", shift)
        block.output("shed_kw", shed)

    def sheddable_kw(self, problem: Inputs, name: str) -> Floats:
        # The shift is one decision for all scenarios, and must not make one of low demand infeasible.
        floor = -self._shift_bounds_kw(problem, name)[0] if self.shift else 0
        return np.asarray(np.maximum(problem.value(self.demand), np.maximum(floor, 0)))

    def _shift_bounds_kw(self, problem: Inputs, name: str) -> tuple[Floats, Floats]:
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

        def bounds(problem: Inputs) -> Floats:
            lowest, highest = self._shift_bounds_kw(problem, name)
            return np.asarray(np.maximum(np.concatenate([highest, lowest, -lowest, -highest]), 0))

        most_added, least_added, most_removed, least_removed = block.input("bounds", bounds, 4 * steps).reshape(4, -1)
        added = block.variable("added", most_added, least_added, stage="shared")
        removed = block.variable("removed", most_removed, least_removed, stage="shared")
        block.pay(block.hours * (self.shift.price if self.shift else 0) * removed)
        block.discourage(added + removed)

        def is_held(problem: Inputs) -> bool:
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
