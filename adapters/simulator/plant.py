"""A simulated plant. Devices follow their setpoints as far as physics lets them, and the grid takes the rest."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from gridhelm.adapters.simulator.power_flow import PowerFlow
from gridhelm.models.assets import Dispatchable, Load
from gridhelm.models.control.planning import certain
from gridhelm.models.core.arrays import Floats
from gridhelm.models.core.plan import Plan
from gridhelm.models.core.setpoints import Setpoint
from gridhelm.models.core.state import AssetState, Reading
from gridhelm.models.core.timeline import Timeline
from gridhelm.models.core.values import SeriesRef, evaluate
from gridhelm.models.formulation.terms import Target, Terms
from gridhelm.models.optimisation.highs import Limits
from gridhelm.models.optimisation.problem import Problem
from gridhelm.models.optimisation.program import InfeasibleError
from gridhelm.models.optimisation.solver import Solver
from gridhelm.models.site import Site
from gridhelm.models.site.zones import meter_zones

# When the setpoints do not balance, the least reluctant asset gives way first.
_GRID, _FALL, _CURTAIL, _RISE, _STORE, _START, _JOB, _SHED = 0.01, 0.5, 1, 2, 5, 10, 50, 100
_DETOUR = 0.05
_LIMITS = Limits(gap=1e-6, exact=False)
_UNSERVED_KW = 1e-4


class Plant:
    """The physics are the planner's own equations, solved for one step with money left out."""

    def __init__(
        self,
        site: Site,
        *,
        stores_work: bool = True,
        is_ideal: bool = True,
        ratings_kw: Mapping[str, float] | None = None,
    ) -> None:
        """Under ideal control stores keep their meter rules exactly, and generators switch rather than lose load.

        A line in `ratings_kw` carries more than that only where no other way has room.
        """
        self._ratings_kw = ratings_kw or {}
        self._power_flow, self._is_ideal = PowerFlow(site, stores_work=stores_work), is_ideal
        self._site, self._stores_work, self._solver = site, stores_work, Solver()
        self._ruled_zones = [
            z for z in meter_zones(site) if not all(s.grid_charging and s.grid_export for s in z.stores.values())
        ]
        self._follows_demand = {
            name
            for zone in meter_zones(site)
            for name, unit in zone.generators.items()
            if not zone.grids and len(unit.supplied_buses) == 1
        }

    def respond(
        self,
        setpoints: Mapping[str, Setpoint],
        states: Mapping[str, AssetState],
        series: Mapping[str, float],
        start: int,
        end: int,
    ) -> Plan:
        """What happens in one step. Without a setpoint a store idles, and a generator runs only if it is needed."""
        timeline = Timeline(np.array([start, end], dtype=np.int64), self._site.zone)
        values = {name: np.array([value]) for name, value in series.items()}
        shifts_kw = {
            name: self._shift_kw(name, setpoints.get(name), states[name], values, timeline) for name in self._site.loads
        }
        plan = self._power_flow.solve(setpoints, shifts_kw, states, values, timeline)
        if plan and not (self._is_ideal and self._breaks_meter_rule(plan)):
            return plan
        problem = Problem(self._site, timeline, certain(values), states, rolling=True, physics_only=True)
        ranks = _price_ranks(problem)
        terms = {name: self._terms(problem, name, setpoints.get(name), ranks) for name in self._site.assets}
        terms |= {name: replace(terms[name], shift_kw=np.array([shift_kw])) for name, shift_kw in shifts_kw.items()}
        problem = replace(problem, terms=terms)
        if any(term.running is not None for term in terms.values()):
            try:
                plan = self._solver.solve(problem, _LIMITS).plan
                if not (self._is_ideal and self._falls_short(plan, setpoints)):
                    return plan
            except InfeasibleError:
                pass
            freed = (
                name
                for name, unit in self._site.dispatchables.items()
                if unit.earliest_power(states[name], start) <= start or (name in setpoints and setpoints[name].running)
            )
            problem = replace(problem, terms=terms | {name: replace(terms[name], running=None) for name in freed})
        return self._solver.solve(problem, _LIMITS).plan

    def _breaks_meter_rule(self, plan: Plan) -> bool:
        for zone in self._ruled_zones:
            import_kw = sum(plan.assets[name]["power_kw"][0] for name in zone.grids)
            for name, store in zone.stores.items():
                may_trade = store.grid_charging if import_kw > 0 else store.grid_export
                if not may_trade and plan.assets[name]["power_kw"][0] * import_kw < -_UNSERVED_KW:
                    return True
        return False

    def _falls_short(self, plan: Plan, setpoints: Mapping[str, Setpoint]) -> bool:
        planned_kw = {name: setpoint.shed_kw or 0 for name, setpoint in setpoints.items()}
        unserved_kw = sum(plan.assets[name]["shed_kw"][0] - planned_kw.get(name, 0) for name in self._site.loads)
        return bool(max(unserved_kw, *(bus["spilled_kw"][0] for bus in plan.buses.values())) > _UNSERVED_KW)

    def _terms(self, problem: Problem, name: str, setpoint: Setpoint | None, ranks: Mapping[str, float]) -> Terms:
        site, timeline, power_kw = self._site, problem.timeline, setpoint.power_kw if setpoint else 0
        rank, export_rank = ranks.get(name, 0), ranks.get(f"export:{name}", 0)
        if name in site.grids:
            return Terms(targets=_aim("power_kw", power_kw, _GRID * (1 + rank), _GRID * (1 + export_rank)))
        if name in site.stores and not self._stores_work:
            return Terms(lowest_kw=0, highest_kw=0)
        if renewable := site.renewables.get(name):
            supply_kw = float(renewable.available_kw(problem.scenarios.values, timeline).flat[0])
            cap_kw = max(power_kw, 0) if setpoint else supply_kw
            return Terms(highest_kw=cap_kw, targets=_aim("power_kw", min(cap_kw, supply_kw), 0, _CURTAIL))
        if unit := site.dispatchables.get(name):
            is_on = bool(setpoint and (setpoint.running or power_kw))
            rise = (_RISE if is_on else _START) * (1 + rank)
            fall = 0 if name in self._follows_demand else _FALL
            # Left alone, a running unit stops as soon as its ramp and its minimum time allow.
            is_held = unit.is_switched and (setpoint or not problem.states[name].running)
            held = np.array([float(is_on)]) if is_held else None
            return Terms(running=held, targets=_aim("power_kw", power_kw, rise, fall))
        if name in site.loads:
            shed = _aim("shed_kw", setpoint.shed_kw or 0 if setpoint else 0, _SHED * (1 + rank), _FALL)
            return Terms(targets=shed)
        if (rating_kw := self._ratings_kw.get(name)) is not None:
            return Terms(targets=_aim("power_kw", rating_kw, _DETOUR, 0) + _aim("power_kw", -rating_kw, 0, _DETOUR))
        if job := site.jobs.get(name):
            eager_kw = job.eager_kw(problem.states[name], timeline.start, timeline.end, timeline.zone)
            return Terms(targets=_aim("power_kw", power_kw if setpoint else eager_kw, _JOB, _JOB))
        return Terms(targets=_aim("power_kw", power_kw, _STORE, _STORE) if name in site.devices else ())

    def _shift_kw(
        self, name: str, setpoint: Setpoint | None, state: AssetState, series: Mapping[str, Floats], timeline: Timeline
    ) -> float:
        load = self._site.loads[name]
        if not (load.shift and setpoint and setpoint.shift_kw and state.available):
            return 0
        demand_kw = max(float(evaluate(load.demand, series, timeline)[0]), 0)
        if isinstance(load.demand, SeriesRef) and self._site.series[load.demand.series].forecast:
            return max(setpoint.shift_kw, -demand_kw)
        # With no forecast of its own to go by, the flexible share is that of the real demand.
        limit_kw = load.shift.max_pct / 100 * demand_kw
        return min(max(setpoint.shift_kw, -limit_kw), limit_kw)


def readings_of(site: Site, plan: Plan) -> dict[str, Reading]:
    """What the devices report of a plan's first step."""
    return {
        name: Reading.model_validate(
            {
                key: bool(values[0] > 0.5) if key == "running" else float(values[0])
                for key, values in plan.assets[name].items()
                if key in Reading.model_fields
            }
        )
        for name in site.assets
    }


def _aim(column: str, value: float, above: float, below: float) -> tuple[Target]:
    return (Target(column, np.array([value], dtype=float), above, below),)


def _price_ranks(problem: Problem) -> dict[str, float]:
    """From 0 for the cheapest to nearly 1 for the dearest, among grids, among generators, and among loads."""
    site = problem.site

    def shed_price(load: Load) -> float:
        return np.inf if load.shed_price is None else float(problem.value(load.shed_price).flat[0])

    def unit_price(unit: Dispatchable) -> float:
        price = unit.supply_price(problem)
        return np.inf if price is None else float(price[0])

    grids = site.grids.items()
    groups: list[dict[str, tuple[bool, float]]] = [
        {
            name: (bool(grid.on_demand(site.facts)), float(problem.value(grid.import_price).flat[0]))
            for name, grid in grids
        },
        {f"export:{name}": (False, -float(problem.value(grid.export_price or 0).flat[0])) for name, grid in grids},
        {name: (False, unit_price(unit)) for name, unit in site.dispatchables.items()},
        {name: (load.is_critical, shed_price(load)) for name, load in site.loads.items()},
    ]
    return {name: sorted(group.values()).index(key) / len(group) for group in groups for name, key in group.items()}
