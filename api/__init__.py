"""gridhelm's Python API. All that is here is kept in later releases; the packages behind it are private."""

from __future__ import annotations

import warnings
from datetime import date, timedelta
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

from gridhelm.models.core.errors import InputError, PlanningError, ServiceError

if TYPE_CHECKING:  # the solver stack is imported on first use
    import pandas as pd

    from gridhelm.models.core.plan import Plan
    from gridhelm.models.site import Site

__all__ = [
    "InputError",
    "PlanningError",
    "Schedule",
    "ServiceError",
    "backtest",
    "bill",
    "contracts",
    "pareto",
    "plan",
    "size",
]


class Schedule:
    """What `plan` and `backtest` return."""

    def __init__(self, site: Site, result: Plan) -> None:
        self._site, self._plan = site, result

    @property
    def cost(self) -> float:
        """Money only, in the site's currency."""
        return self._plan.cost

    def table(self) -> pd.DataFrame:
        """One row a step, indexed by its start in the site's zone, with the columns of `--csv`."""
        from gridhelm.adapters.reports.spreadsheet import schedule_table

        return schedule_table(self._site, self._plan)

    def as_json(self) -> dict[str, Any]:
        """The document that `--json` prints, with the bill and the violations."""
        return self._plan.as_json()

    def __repr__(self) -> str:
        return f"<Schedule of {self._site.name}: {self.cost:.2f} {self._site.currency}>"


def plan(
    site: str | PathLike[str],
    day: date | str,
    *,
    gap: float = 1e-4,
    time_limit_s: float = 60,
    step: str | timedelta | None = None,
) -> Schedule:
    """The day-ahead plan for one local day, from the site file's forecasts. `step` replaces its `day_ahead.step`."""
    from gridhelm.adapters.sources.reader import SeriesReader
    from gridhelm.scheduler.cli.common import parse_step
    from gridhelm.scheduler.planning.day_ahead import plan_span
    from gridhelm.scheduler.planning.hidden_peaks import hidden_peaks

    _require(0 <= gap <= 1 and time_limit_s > 0, "gap must lie between 0 and 1, and time_limit_s above 0.")
    loaded, start, end = _site_and_day(site, day)
    step_s = parse_step(f"{step.total_seconds():g}s" if isinstance(step, timedelta) else step, "step")
    reader = SeriesReader(loaded)
    planned = plan_span(loaded, start, end, gap=gap, time_limit_s=time_limit_s, step=step_s, reader=reader)
    for warning in hidden_peaks(loaded, planned.timeline, reader, 'step="{}"'):
        warnings.warn(warning, stacklevel=2)
    return Schedule(loaded, planned)


def backtest(site: str | PathLike[str], start: date | str, end: date | str, *, policy: str = "stochastic") -> Schedule:
    """The closed loop on what really happened, from the day `start` up to the midnight that begins `end`."""
    from gridhelm.scheduler.backtest.batch import read_case, run_cases

    case = read_case(Path(site), _day(start, "start"), _day(end, "end"))
    return Schedule(case.site, run_cases([case], [policy])[0].plans[policy])


def bill(
    site: str | PathLike[str], start: date | str, end: date | str, *, meter: str | None = None, grid: str | None = None
) -> dict[str, Any]:
    """The bill of the metered import up to the midnight that begins `end`, as `gridhelm bill --json` prints it."""
    from gridhelm.adapters.config.site_file import load_site
    from gridhelm.scheduler.planning.metered_bill import bill_days

    days = _day(start, "start"), _day(end, "end")
    return bill_days(load_site(Path(site)), *days, grid=grid, meter=meter).as_json()


def pareto(site: str | PathLike[str], day: date | str, *, points: int = 20) -> dict[str, Any]:
    """One day's front of cost against welfare, as `gridhelm pareto --json` prints it."""
    from gridhelm.scheduler.planning.pareto import trace_span

    _require(points >= 2, "points must be at least 2.")
    return trace_span(*_site_and_day(site, day), points).as_json()


def size(study: str | PathLike[str], *, time_limit_s: float | None = None) -> dict[str, Any]:
    """How many of each candidate to build, as `gridhelm size --json` prints it."""
    from gridhelm.adapters.config.study_file import load_study
    from gridhelm.models.studies.sizing_study import SizingStudy
    from gridhelm.scheduler.planning.studies import run_sizing

    return run_sizing(*load_study(Path(study), SizingStudy), time_limit_s=time_limit_s).as_json()


def contracts(study: str | PathLike[str]) -> dict[str, Any]:
    """What volume of each offer to sign, as `gridhelm contracts --json` prints it."""
    from gridhelm.adapters.config.study_file import load_study
    from gridhelm.models.studies.contracts_study import ContractsStudy
    from gridhelm.scheduler.planning.studies import run_contracts

    return run_contracts(*load_study(Path(study), ContractsStudy)).as_json()


def _require(holds: bool, message: str) -> None:
    if not holds:
        raise InputError(message)


def _day(day: date | str, argument: str) -> date:
    from gridhelm.scheduler.cli.common import parse_day

    return parse_day(day if isinstance(day, str) else f"{day:%Y-%m-%d}", argument)


def _site_and_day(path: str | PathLike[str], day: date | str) -> tuple[Site, int, int]:
    from gridhelm.adapters.config.site_file import load_site
    from gridhelm.models.core.timeline import midnight

    site, first = load_site(Path(path)), _day(day, "day")
    return site, midnight(first, site.zone), midnight(first + timedelta(days=1), site.zone)
