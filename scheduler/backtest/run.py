"""One policy over one span."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from gridhelm.adapters.simulator.plant import Plant
from gridhelm.models.accounting.lines import itemised
from gridhelm.models.accounting.states import initial_state
from gridhelm.models.checker.audit import Context, certify
from gridhelm.models.control.planning import certain, checked_plan
from gridhelm.models.control.policy import POLICIES
from gridhelm.models.core.errors import InputError, suggest
from gridhelm.models.core.plan import Columns, Plan
from gridhelm.models.core.samples import SeriesData
from gridhelm.models.core.setpoints import Setpoint
from gridhelm.models.core.timeline import Timeline
from gridhelm.models.optimisation.highs import Limits
from gridhelm.models.optimisation.problem import Problem
from gridhelm.models.optimisation.solver import Solver
from gridhelm.models.resilience import service_figures
from gridhelm.models.site import Site
from gridhelm.scheduler.backtest.ideal_steps import ideal_steps
from gridhelm.scheduler.backtest.outages import Outages
from gridhelm.scheduler.backtest.policies import Controlled, policy_named
from gridhelm.scheduler.backtest.record import RecordedSeries
from gridhelm.scheduler.dispatch.dispatcher import Dispatcher, DispatchState

POLICY_NAMES = (*POLICIES, "idle", "rule", "hindsight")
HINDSIGHT_LIMIT_S = 120.0

_TRADING_LIMIT_S = 5.0  # a longer search hardly narrows the gap
_NOTICED_SHARE = 0.01
"""Of an asset's largest setpoint: a smaller change is not counted as one."""
_SOLVED_ONLY = ("energy_value", "marginal_price", "peak_kw")


def check_policy(policy: str) -> None:
    if policy not in POLICY_NAMES:
        raise InputError(f"there is no policy '{policy}'. {suggest(policy, POLICY_NAMES)}")


def run_backtest(
    site: Site,
    series: Mapping[str, SeriesData],
    start: int,
    end: int,
    policy: str = "stochastic",
    on_step: Callable[[], None] | None = None,
    *,
    time_limit_s: float = HINDSIGHT_LIMIT_S,
) -> Plan:
    """What happened, checked and billed. `time_limit_s` is for the `hindsight` solve."""
    check_policy(policy)
    record = RecordedSeries(site, series, Timeline.aligned(start, end, site.schedule.step, site.zone))
    plan = (
        _hindsight(site, record, time_limit_s) if policy == "hindsight" else _closed_loop(site, record, policy, on_step)
    )
    service = service_figures(site, plan) | Outages(site, record).figures
    return itemised(site, replace(plan, figures={"policy": policy, **plan.figures, **_counts(site, plan), **service}))


def _hindsight(site: Site, record: RecordedSeries, time_limit_s: float) -> Plan:
    outcome = replace(certain(record.outcomes), issued=record.forecasts())
    states = initial_state(site, record.timeline.start)
    problem = Problem(site, record.timeline, outcome, states, rolling=True, breaks_ties=False)
    problem = problem.with_all_terms({name: {"available": on} for name, on in Outages(site, record).available.items()})
    solution = Solver().solve(problem, Limits(time_s=time_limit_s, trading_time_s=_TRADING_LIMIT_S))
    plan = checked_plan(solution)
    planned = {name: plan.assets[name] | {"planned_kw": plan.assets[name]["power_kw"]} for name in site.stores}
    bound = plan.cost - max(solution.objective - solution.bound, 0)
    return replace(plan, assets={**plan.assets, **planned}, figures={**plan.figures, "bound": bound})


def _closed_loop(site: Site, record: RecordedSeries, policy: str, on_step: Callable[[], None] | None) -> Plan:
    timeline = record.timeline
    steering, first_states = policy_named(site, policy, record), initial_state(site, timeline.start)
    saved = DispatchState(at=timeline.start, states=first_states)
    dispatcher = Dispatcher(site, saved, timeline.start, in_file_order=policy == "rule")
    steps, orders = [], []
    for step, planned in ideal_steps(site, record, steering, dispatcher, Plant(site, stores_work=policy != "idle")):
        steps.append(step)
        orders.append(planned)
        if on_step:
            on_step()

    assets = {name: _joined([step.assets[name] for step in steps]) for name in site.assets}
    for name in site.stores:
        assets[name]["planned_kw"] = np.array([sent[name].power_kw if name in sent else 0.0 for sent in orders])
    buses = {name: _joined([step.buses[name] for step in steps]) for name in site.buses}
    figures = {"setpoint_changes": _setpoint_changes(site, orders)}
    if isinstance(steering, Controlled):
        figures["commitments"] = steering.commitments
    plan = Plan(timeline, assets, buses, record.outcomes, "simulated", figures=figures)
    return certify(site, plan, Context(first_states, record.forecasts(), Outages(site, record).available, rolling=True))


def _joined(steps: Sequence[Columns]) -> Columns:
    return {key: np.concatenate([step[key] for step in steps]) for key in steps[0] if not key.startswith(_SOLVED_ONLY)}


def _setpoint_changes(site: Site, orders: Sequence[Mapping[str, Setpoint]]) -> int:
    """How often a store, a generator or a load was told something new."""
    rows_kw = [
        [(sent[name].shift_kw or 0 if name in site.loads else sent[name].power_kw) for sent in orders if name in sent]
        for name in (*site.stores, *site.dispatchables, *site.loads)
    ]
    return sum(int((np.abs(np.diff(row)) > _NOTICED_SHARE * np.abs(row).max()).sum()) for row in rows_kw if row)


def _counts(site: Site, plan: Plan) -> dict[str, dict[str, float]]:
    """Each generator's starts, and each store's discharge in multiples of its capacity."""
    starts = {
        name: int((np.diff(plan.assets[name]["running"], prepend=unit.initial.running) > 0.5).sum())
        for name, unit in site.dispatchables.items()
    }
    cycles = {
        name: float(plan.timeline.hours @ np.maximum(plan.assets[name]["power_kw"], 0))
        / (store.discharge_efficiency * store.capacity_kwh)
        for name, store in site.stores.items()
    }
    return {"starts": dict(starts), "cycles": cycles}
