"""Sets of backtests: sites × spans × policies, side by side on local processes or a cluster."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from pathlib import Path
from typing import Any

from gridhelm.adapters.cluster import parallel_map
from gridhelm.adapters.config.site_file import load_site
from gridhelm.adapters.state_store.archive import without_access
from gridhelm.models.core.errors import InputError
from gridhelm.models.core.plan import Plan
from gridhelm.models.core.samples import SeriesData
from gridhelm.models.core.timeline import Timeline, midnight
from gridhelm.models.forecasting import assess
from gridhelm.models.settings.mqtt import MqttSettings
from gridhelm.models.site import Site
from gridhelm.scheduler.backtest.inputs import read_inputs
from gridhelm.scheduler.backtest.peak_rule import PEAK_RULE
from gridhelm.scheduler.backtest.run import HINDSIGHT_LIMIT_S, POLICY_NAMES, run_backtest
from gridhelm.scheduler.backtest.ticked_steps import check_tick, coarse_series

_LONGEST_DAYS = 3660


@dataclass(frozen=True, eq=False)
class BacktestCase:
    """A site over a span, with its series in memory: a cluster's workers need no files, and get no passwords."""

    site: Site
    series: Mapping[str, SeriesData]
    timeline: Timeline
    warnings: tuple[str, ...] = ()
    tick: int | None = None

    @property
    def steps(self) -> int:
        return len(self.timeline)

    def assess_forecasts(self) -> dict[str, Any]:
        return assess(self.site, self.series, self.timeline.start, self.timeline.end)


@dataclass(frozen=True, eq=False)
class BacktestResult:
    plans: Mapping[str, Plan]

    def score(self, policy: str) -> float | None:
        """0 is the idle bill and 1 the proven bound with hindsight. None where there is nothing to win."""
        idle, best = self.plans["idle"].cost, float(self.plans["hindsight"].figures["bound"])
        return (idle - self.plans[policy].cost) / (idle - best) if idle - best > 1e-6 * max(abs(idle), 1) else None


def policies_to_run(policy: str, cases: Sequence[BacktestCase], *, compare: bool) -> tuple[str, ...]:
    """A comparison takes in the rule for peaks where there is a demand charge."""
    if not compare:
        return (policy,)
    has_peaks = any(grid.on_demand(case.site.facts) for case in cases for grid in case.site.grids.values())
    return (*POLICY_NAMES[:-1], PEAK_RULE, POLICY_NAMES[-1]) if has_peaks or policy == PEAK_RULE else POLICY_NAMES


def read_case(site: Site | Path, first_day: date, day_after: date, tick: int | None = None) -> BacktestCase:
    site = site if isinstance(site, Site) else load_site(site)
    if not 0 < (day_after - first_day).days <= _LONGEST_DAYS:
        raise InputError(
            f"--to {day_after} must be after --from {first_day}, by ten years at most. It names the day after the last."
        )
    if tick is not None:
        check_tick(site, tick)
    start, end = midnight(first_day, site.zone), midnight(day_after, site.zone)
    timeline = Timeline.aligned(start, end, site.schedule.step, site.zone)
    inputs = read_inputs(site, timeline)
    coarse = coarse_series(site, inputs.series, timeline, tick) if tick else []
    no_access = {"influx": None, "mqtt": MqttSettings(), "series": without_access(site).series}
    return BacktestCase(site.model_copy(update=no_access), inputs.series, timeline, (*inputs.warnings, *coarse), tick)


def run_cases(
    cases: Sequence[BacktestCase],
    policies: Sequence[str],
    *,
    time_limit_s: float = HINDSIGHT_LIMIT_S,
    cluster: str | None = None,
    on_steps: Callable[[int], None] = lambda steps: None,
) -> list[BacktestResult]:
    """`on_steps` hears of progress: step by step from a lone run, and run by run from a set."""
    tasks = [(case, policy, time_limit_s) for case in cases for policy in policies]
    if len(tasks) == 1 and cluster is None:
        return [BacktestResult({policies[0]: _run(tasks[0], lambda: on_steps(1))})]
    plans: dict[BacktestCase, dict[str, Plan]] = {case: {} for case in cases}
    with parallel_map(cluster) as map_tasks:
        for (case, policy, _), plan in zip(tasks, map_tasks(_run, tasks), strict=True):
            plans[case][policy] = plan
            on_steps(case.steps)
    return [BacktestResult(by_policy) for by_policy in plans.values()]


def _run(task: tuple[BacktestCase, str, float], on_step: Callable[[], None] | None = None) -> Plan:
    case, policy, time_limit_s = task
    start, end = case.timeline.start, case.timeline.end
    return run_backtest(case.site, case.series, start, end, policy, on_step, time_limit_s=time_limit_s, tick=case.tick)
