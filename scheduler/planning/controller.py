"""One cycle of control: commit if need be, solve the corrective stage, check it, and derive the setpoints.

The daemon, the demo and the backtest all call this. A decision depends on its snapshot and memory alone.
"""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from gridhelm.models.control.band import fitted_bands, keeping_final_level, within_charging_limit
from gridhelm.models.control.commitment import (
    circumstances,
    commit,
    committed_total,
    covers,
    held,
    shifting_loads,
    switched_assets,
    with_room_to_settle,
    with_runs_held,
)
from gridhelm.models.control.decision import Commitment, Decision, Memory, Snapshot
from gridhelm.models.control.horizon import commitment_timeline, corrective_timeline, review_end
from gridhelm.models.control.live_limits import with_live_limits
from gridhelm.models.control.orders import in_force, with_orders
from gridhelm.models.control.peaks.connections import shaved_grids
from gridhelm.models.control.peaks.shaver import PeakShaver
from gridhelm.models.control.planning import checked_plan
from gridhelm.models.control.policy import POLICIES, are_worth_weighing
from gridhelm.models.core.plan import Plan
from gridhelm.models.core.scenarios import Scenarios
from gridhelm.models.core.setpoints import GridBand, Setpoint
from gridhelm.models.core.spec import HOUR
from gridhelm.models.core.timeline import Timeline
from gridhelm.models.dispatch.plan_setpoints import NEGLIGIBLE_KW, open_band, setpoints_at
from gridhelm.models.forecasting import Forecaster
from gridhelm.models.formulation.terms import Target
from gridhelm.models.optimisation.highs import Limits
from gridhelm.models.optimisation.problem import Problem
from gridhelm.models.optimisation.program import InfeasibleError
from gridhelm.models.optimisation.rounding import WEAK_GAP
from gridhelm.models.optimisation.solver import Solution, Solver
from gridhelm.models.optimisation.terminal_value import terminal_values
from gridhelm.models.resilience import endurance_figures, prepare, risk_figures
from gridhelm.models.site import Site
from gridhelm.models.site.zones import meter_zones
from gridhelm.scheduler.containment import Containment
from gridhelm.scheduler.dispatch.explanations import Explainer

REVIEW_EVERY = 3 * HOUR
CLEAR_GAIN = 5e-4
"""Of the money that the commitment moves. For less, operators would rather keep the schedule that they were given."""
STEADINESS = 1e-3
"""Of the typical price: what a store's setpoint is charged, per kWh, for leaving the last one."""
RISEN_RISK = 0.02
"""A rise in the probability of an outage that calls for a review at once."""
_SEARCH_NODES = 30  # unlike a time limit, this ends the search at the same point on every run


@dataclass(frozen=True, eq=False)
class _Committed:
    commitment: Commitment
    plan: Plan | None = None
    reason: str | None = None


class Controller:
    def __init__(
        self,
        site: Site,
        policy: str = "stochastic",
        time_limit_s: float = 60,
        *,
        explains: bool = True,
        solver: Solver | None = None,
    ):
        self._site, self._policy, self._explains = site, POLICIES[policy], explains
        self._limits = Limits(time_s=time_limit_s, exact=False)
        self._solver, self._forecaster = solver or Solver(), Forecaster(site)
        self._explainer, self._contained = Explainer(site), Containment()
        self._locks_stores = site.schedule.lock_storage_mode or not self._policy.adapts
        self._has_choices = bool(switched_assets(site) or shifting_loads(site) or self._locks_stores)
        self._shavers = {grid: PeakShaver(site, grid) for grid in shaved_grids(site) if self._policy.adapts}

    def decide(self, snapshot: Snapshot, memory: Memory) -> Decision:
        """Raises `PlanningError` if the solver fails, or if nothing at all is known of a price."""
        timeline = corrective_timeline(self._site, snapshot)
        scenarios = self._scenarios(snapshot, timeline, self._policy.scenario_count(self._site, len(timeline)))
        problem = self._steadied(self._problem(snapshot, timeline, scenarios.sharing_first_step()), memory)

        committed = self._commitment(snapshot, memory.commitment, timeline)
        outcome = self._correct(problem, snapshot, committed.commitment)
        if committed.plan is None and self._has_choices:
            if outcome is None or outcome[1].violations:
                committed = self._commit(snapshot, "shortfall", committed.commitment)
            elif self._policy.adapts and self._is_review_urgent(committed.commitment, *outcome):
                committed = self._review(snapshot, committed.commitment)
            elif self._policy.adapts and snapshot.now >= committed.commitment.reviewed_at + REVIEW_EVERY:
                committed = self._review(snapshot, committed.commitment, review_end(self._site, snapshot.now))
            if committed.plan:
                outcome = self._correct(problem, snapshot, committed.commitment)
        if outcome is None:  # the commitment does not fit the shorter steps, so this cycle does without it
            central = self._central(snapshot, timeline)
            solution = self._solve(self._problem(snapshot, timeline, central), snapshot, committed.commitment)
            outcome = solution, checked_plan(solution)
        solution, plan = outcome

        setpoints = self._setpoints(snapshot, solution, plan, scenarios)
        return Decision(
            plan,
            setpoints,
            Memory(commitment=committed.commitment, setpoints=setpoints),
            committed.plan,
            committed.reason,
            problem.scenarios.values,
            scenarios.estimated,
            self._figures(solution, plan, committed.commitment),
        )

    def _figures(self, solution: Solution, plan: Plan, commitment: Commitment) -> dict[str, float]:
        """They are only reported, so those that fail are left out."""
        figures: dict[str, float] = {}
        with self._contained("working out the expected cost"):
            figures |= _cost_figures(solution, plan, commitment)
        with self._contained("working out the endurance"):
            figures |= endurance_figures(solution.problem, self._solver) if self._explains else {}
        return figures

    def _scenarios(self, snapshot: Snapshot, timeline: Timeline, count: int | None) -> Scenarios:
        series, now, method = snapshot.series, snapshot.now, self._policy.method
        tries_levels = bool(self._shavers) and self._policy.is_stochastic
        are_needed = partial(are_worth_weighing, self._site, timeline)
        return self._forecaster.scenarios(
            series, timeline, now, count, method, keeps_ensemble=tries_levels, are_needed=are_needed
        )

    def _central(self, snapshot: Snapshot, timeline: Timeline) -> Scenarios:
        if self._shavers:
            return self._scenarios(snapshot, timeline, 1)
        return self._forecaster.central(snapshot.series, timeline, snapshot.now, self._policy.method)

    def _problem(self, snapshot: Snapshot, timeline: Timeline, scenarios: Scenarios) -> Problem:
        site = self._site
        problem = Problem(site, timeline, scenarios, snapshot.assets, rolling=True, risk=site.control.risk)
        if timeline.end != snapshot.ends_at:
            worths = terminal_values(problem)
            problem = problem.with_all_terms({name: {"terminal_value": worth} for name, worth in worths.items()})
        for shaver in self._shavers.values():
            problem = shaver.added_to(problem, snapshot)
        return with_orders(problem, snapshot.overrides)

    def _steadied(self, problem: Problem, memory: Memory) -> Problem:
        price = STEADINESS * problem.typical_price

        def targets(name: str) -> tuple[Target, ...]:
            last_kw = memory.setpoints[name].power_kw if name in memory.setpoints else np.nan
            # Discharge may always fall, or a store would go on emptying itself into curtailed power.
            steady = Target("power_kw", np.array([last_kw]), price, 0 if last_kw > 0 else price)
            return *problem.terms_of(name).targets, steady

        return problem.with_all_terms({name: {"targets": targets(name)} for name in self._site.stores})

    def _solve(
        self,
        problem: Problem,
        snapshot: Snapshot,
        standing: Commitment | None,
        *,
        searches: bool = False,
        gap: float = Limits.gap,
    ) -> Solution:
        """`searches`: try every move of the rounded commitment, and branch if it stays far from its bound."""
        welfare = standing.compromise_welfare if standing else None
        limits = replace(self._limits, gap=gap, nodes=_SEARCH_NODES if searches else 0, searches_from=WEAK_GAP)
        return self._solver.solve(with_live_limits(prepare(problem, snapshot.outages, self._solver, welfare)), limits)

    def _correct(self, problem: Problem, snapshot: Snapshot, commitment: Commitment) -> tuple[Solution, Plan] | None:
        return self._checked(self._held(problem, snapshot, commitment), snapshot, commitment)

    def _held(self, problem: Problem, snapshot: Snapshot, commitment: Commitment) -> Problem:
        return held(problem, commitment, snapshot.overrides, lock_stores=self._locks_stores)

    def _checked(self, problem: Problem, snapshot: Snapshot, commitment: Commitment) -> tuple[Solution, Plan] | None:
        """None if the commitment cannot be kept."""
        try:
            solution = self._solve(problem, snapshot, commitment)
        except InfeasibleError:
            return None
        return solution, checked_plan(solution)

    def _commitment(self, snapshot: Snapshot, commitment: Commitment | None, timeline: Timeline) -> _Committed:
        if commitment is None or not covers(commitment, timeline):
            return self._commit(snapshot, "start")
        if snapshot.day_ahead_due:
            return self._commit(snapshot, "scheduled")
        if commitment.circumstances != circumstances(self._site, snapshot):
            return self._commit(snapshot, "changed", commitment)
        return _Committed(commitment)

    def _day_ahead_problem(self, snapshot: Snapshot) -> Problem:
        timeline = commitment_timeline(self._site, snapshot)
        central = self._central(snapshot, timeline)
        return with_room_to_settle(self._problem(snapshot, timeline, central), snapshot.overrides)

    def _commit(self, snapshot: Snapshot, reason: str, standing: Commitment | None = None) -> _Committed:
        solution = self._solve(self._day_ahead_problem(snapshot), snapshot, standing, searches=reason != "shortfall")
        return self._adopt(solution, snapshot, reason)

    def _adopt(self, solution: Solution, snapshot: Snapshot, reason: str) -> _Committed:
        plan = checked_plan(solution)
        return _Committed(commit(self._site, plan, snapshot), plan, reason)

    def _is_review_urgent(self, commitment: Commitment, solution: Solution, plan: Plan) -> bool:
        """When a storm looms, or load is shed or a peak is set beside an idle generator."""
        if not all(plan.assets[name]["running"][0] for name in commitment.running):
            sheds = any(plan.assets[name]["shed_kw"][0] > NEGLIGIBLE_KW for name in self._site.loads)
            if sheds or any(shaver.is_overrun(solution) for shaver in self._shavers.values()):
                return True
        return bool(plan.figures.get("outage_probability", 0) > commitment.outage_probability + RISEN_RISK)

    def _review(self, snapshot: Snapshot, commitment: Commitment, until: float = np.inf) -> _Committed:
        """A new commitment if, on the latest forecasts, it clearly beats the one in force. Runs change only `until`."""
        problem = self._day_ahead_problem(snapshot)
        kept = None
        if covers(commitment, problem.timeline):
            wholly_held = self._held(problem, snapshot, commitment)
            kept = self._checked(_with_last_step_open(wholly_held), snapshot, commitment)
            if kept and not kept[1].violations:
                problem = with_runs_held(problem, wholly_held, until)
        fresh = self._solve(problem, snapshot, commitment, gap=CLEAR_GAIN)
        if kept and kept[0].objective - fresh.objective <= CLEAR_GAIN * sum(map(abs, kept[1].bill.values())):
            risk = risk_figures(fresh.problem).get("outage_probability", 0)
            return _Committed(commitment.model_copy(update={"reviewed_at": snapshot.now, "outage_probability": risk}))
        return self._adopt(fresh, snapshot, "pays")

    def _setpoints(
        self, snapshot: Snapshot, solution: Solution, plan: Plan, scenarios: Scenarios
    ) -> dict[str, Setpoint]:
        site = self._site
        out_of_service = {name for name in site.assets if not np.atleast_2d(solution.problem.available(name))[0, 0]}
        setpoints = setpoints_at(site, plan, 0, out_of_service)
        bands: dict[str, GridBand | None] = dict.fromkeys(site.stores)
        if self._policy.adapts and bands:
            variants = solution.first_steps(scenarios.first_step) if scenarios.first_step else ()
            outcomes = [plan.assets, *filter(None, variants)]
            for zone in meter_zones(site, out_of_service):
                shavers = (self._shavers[grid] for grid in zone.grids if grid in self._shavers)
                limit_kw = min((shaver.charging_limit_kw(solution) for shaver in shavers), default=np.inf)
                for name, band in fitted_bands(zone, setpoints, outcomes).items():
                    band = keeping_final_level(band, zone.stores[name], plan.assets[name], plan.timeline)
                    bands[name] = within_charging_limit(band, setpoints[name].power_kw, limit_kw)
        setpoints |= {name: setpoints[name].model_copy(update={"band": band}) for name, band in bands.items()}
        for name in in_force(snapshot.overrides, snapshot.now) & setpoints.keys():
            setpoints[name] = setpoints[name].model_copy(update={"source": "override", "band": open_band(site, name)})
        if not self._explains:
            return setpoints
        return self._explainer.explained(plan, snapshot.assets, setpoints, overrides=snapshot.overrides)


def _with_last_step_open(problem: Problem) -> Problem:
    """With one step left open, the model that makes a commitment serves to price one too, and no other is built."""
    for name, terms in problem.terms.items():
        decisions = {"running": terms.running, "shift_kw": terms.shift_kw}
        opened = {key: np.append(values[:-1], np.nan) for key, values in decisions.items() if values is not None}
        problem = problem.with_terms(name, **opened) if opened else problem
    return problem


def _cost_figures(solution: Solution, plan: Plan, commitment: Commitment) -> dict[str, float]:
    problem = solution.problem
    costs = solution.costs()  # these pay for the levels that are defended, and the bill only for what is planned
    expected_cost = float(problem.scenarios.probabilities @ costs - costs[0] + plan.cost)
    committed_cost = committed_total(commitment, commitment.cost_per_h, problem.timeline.start, problem.timeline.end)
    return {
        "expected_cost": expected_cost,
        "expected_correction_cost": expected_cost - committed_cost,
        "scenarios": problem.scenario_count,
        **risk_figures(problem),
    }
