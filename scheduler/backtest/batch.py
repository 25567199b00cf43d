"""Sets of backtests: sites × spans × policies, side by side on local processes or a cluster."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from pathlib import Path
from typing import Any

from adapters.cluster import parallel_map
from adapters.site_file import load_site
from adapters.sources import SeriesReader
from models.decision import HISTORY, LOOK_AHEAD
from models.errors import InputError
from models.plan import Plan
from models.samples import SeriesData
from models.settings.mqtt import MqttSettings
from models.site import Site
from models.timeline import Timeline, midnight
from models.uncertainty import assess
from scheduler.backtest.run import HINDSIGHT_LIMIT_S, POLICY_NAMES, check_policy, run_backtest

_LONGEST_DAYS = 3660


@dataclass(frozen=True, eq=False)
class Case:
    """A site over a span, with its series in memory: a cluster's workers need no files, and get no passwords."""

    site: Site
    series: Mapping[str, SeriesData]
    timeline: Timeline

    @property
    def steps(self) -> int:
        return len(self.timeline)

    def assess_forecasts(self) -> dict[str, Any]:
        return assess(self.site, self.series, self.timeline.start, self.timeline.end)


@dataclass(frozen=True, eq=False)
class Result:
    plans: Mapping[str, Plan]

    def score(self, policy: str) -> float | None:
        """0 is the idle bill and 1 the proven bound with hindsight. None where there is nothing to win."""
        idle, best = self.plans["idle"].cost, float(self.plans["hindsight"].figures["bound"])
        return (idle - self.plans[policy].cost) / (idle - best) if idle - best > 1e-6 * max(abs(idle), 1) else None


def policies_to_run(policy: str, *, compare: bool) -> tuple[str, ...]:
    check_policy(policy)
    return POLICY_NAMES if compare else (policy,)


def read_case(site: Site | Path, first_day: date, day_after: date) -> Case:
    site = site if isinstance(site, Site) else load_site(site)
    if not 0 < (day_after - first_day).days <= _LONGEST_DAYS:
        raise InputError(
            f"--to {day_after} must be after --from {first_day}, by ten years at most. It names the day after the last."
        )
    start, end = midnight(first_day, site.zone), midnight(day_after, site.zone)
    timeline, reader = Timeline.aligned(start, end, site.schedule.step, site.zone), SeriesReader(site)
    for name in site.used_series:
        reader.covering(name, "actual" if site.series[name].actual else "forecast", timeline)
    series = reader.read_all(start - HISTORY, end + site.schedule.horizon + LOOK_AHEAD)
    return Case(site.model_copy(update={"influx": None, "mqtt": MqttSettings()}), series, timeline)


def run_cases(
    cases: Sequence[Case],
    policies: Sequence[str],
    *,
    time_limit_s: float = HINDSIGHT_LIMIT_S,
    cluster: str | None = None,
    on_steps: Callable[[int], None] = lambda steps: None,
) -> list[Result]:
    """`on_steps` hears of progress: step by step from a lone run, and run by run from a set."""
    tasks = [(case, policy, time_limit_s) for case in cases for policy in policies]
    if len(tasks) == 1 and cluster is None:
        return [Result({policies[0]: _run(tasks[0], lambda: on_steps(1))})]
    plans: dict[Case, dict[str, Plan]] = {case: {} for case in cases}
    with parallel_map(cluster) as map_tasks:
        for (case, policy, _), plan in zip(tasks, map_tasks(_run, tasks), strict=True):
            plans[case][policy] = plan
            on_steps(case.steps)
    return [Result(by_policy) for by_policy in plans.values()]


def _run(task: tuple[Case, str, float], on_step: Callable[[], None] | None = None) -> Plan:
    case, policy, time_limit_s = task
    start, end = case.timeline.start, case.timeline.end
    return run_backtest(case.site, case.series, start, end, policy, on_step, time_limit_s=time_limit_s)
