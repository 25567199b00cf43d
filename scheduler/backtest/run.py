"""One policy over one span."""

from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np

from gridhelm.models.accounting.lines import itemised
from gridhelm.models.accounting.states import initial_state
from gridhelm.models.control.planning import certain, checked_plan
from gridhelm.models.control.policy import POLICIES
from gridhelm.models.core.errors import InputError, suggest
from gridhelm.models.core.plan import Plan
from gridhelm.models.core.samples import SeriesData
from gridhelm.models.core.timeline import Timeline
from gridhelm.models.optimisation.highs import Limits
from gridhelm.models.optimisation.problem import Problem
from gridhelm.models.optimisation.solver import Solver
from gridhelm.models.resilience import service_figures
from gridhelm.models.site import Site
from gridhelm.scheduler.backtest.closed_loop import closed_loop
from gridhelm.scheduler.backtest.outages import Outages
from gridhelm.scheduler.backtest.peak_rule import PEAK_RULE
from gridhelm.scheduler.backtest.record import RecordedSeries

POLICY_NAMES = (*POLICIES, "idle", "rule", "hindsight")
"""Those that suit every site."""
HINDSIGHT_LIMIT_S = 120.0

_TRADING_LIMIT_S = 5.0  # a longer search hardly narrows the gap


def check_policy(policy: str) -> None:
    if policy not in (known := (*POLICY_NAMES, PEAK_RULE)):
        raise InputError(f"there is no policy '{policy}'. {suggest(policy, known)}")


def run_backtest(
    site: Site,
    series: Mapping[str, SeriesData],
    start: int,
    end: int,
    policy: str = "stochastic",
    on_step: Callable[[], None] | None = None,
    *,
    time_limit_s: float = HINDSIGHT_LIMIT_S,
    tick: int | None = None,
) -> Plan:
    """What happened, checked and billed. `time_limit_s` is for the `hindsight` solve, and `tick` for the others."""
    check_policy(policy)
    record = RecordedSeries(site, series, Timeline.aligned(start, end, site.schedule.step, site.zone))
    ticks = RecordedSeries(site, series, Timeline.regular(start, end, tick, site.zone)) if tick else None
    if policy == "hindsight":
        plan = _hindsight(site, record, time_limit_s)
    else:
        plan = closed_loop(site, record, policy, ticks, on_step)
        plan = replace(plan, figures={**plan.figures, "tick_s": tick}) if tick else plan
    service = service_figures(site, plan) | Outages(site, record).figures
    return itemised(
        site, replace(plan, figures={"policy": policy, **plan.figures, **_counts(site, plan.detail or plan), **service})
    )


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
