"""Showing backtests in the terminal."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from rich import box
from rich.progress import Progress
from rich.table import Table

from gridhelm.models.core.plan import Plan
from gridhelm.models.core.timeline import local_date
from gridhelm.scheduler.backtest.batch import BacktestCase, BacktestResult
from gridhelm.scheduler.cli.common import err, out
from gridhelm.scheduler.cli.schedules import print_bill


@contextmanager
def progress_bar(steps: int) -> Iterator[Callable[[int], None]]:
    with Progress(console=err, transient=True, disable=not err.is_terminal) as progress:
        task = progress.add_task("Backtest", total=steps)
        yield lambda done: progress.advance(task, done)


def print_result(case: BacktestCase, result: BacktestResult, assessment: Mapping[str, Any] | None, policy: str) -> None:
    site, plan = case.site, result.plans[policy]
    first, last = (local_date(moment, site.zone) for moment in (case.timeline.start, case.timeline.end - 1))
    out.print(f"{site.name}, {first} to {last}: {case.steps:,} steps under the {policy} policy")
    print_bill(site, plan)
    out.print(_wear_and_tear(plan))
    if plan.figures.get("outage_h") or plan.figures.get("welfare", 1) < 1 - 1e-9:
        out.print(_service(plan))
    if len(result.plans) > 1:
        out.print(_comparison(result))
    if hindsight := result.plans.get("hindsight"):
        out.print(f"With hindsight no bill is below {hindsight.figures['bound']:z,.2f} {site.currency}.")
    if len(result.plans) > 1:
        out.print("A score is the share that a policy saves of what lies between the idle bill and that bound.")
    if assessment:
        out.print(_forecasts(assessment))


def _wear_and_tear(plan: Plan) -> str:
    counts = [f"{name} {count:,} starts" for name, count in plan.figures["starts"].items()]
    counts += [f"{name} {count:,.1f} cycles" for name, count in plan.figures["cycles"].items()]
    if "setpoint_changes" in plan.figures:
        counts.append(f"{plan.figures['setpoint_changes']:,} setpoint changes")
    return ", ".join(counts)


def _service(plan: Plan) -> str:
    figures = plan.figures
    return (
        f"Outages: {figures.get('outage_h', 0):,.1f} h. Not served: {figures['energy_not_served_kwh']:,.1f} kWh, "
        f"{figures['critical_not_served_kwh']:,.1f} of it critical. Welfare index: {figures['welfare']:.4f}"
    )


def _table(first: str, *headings: str) -> Table:
    table = Table(first, box=box.SIMPLE_HEAD, pad_edge=False, collapse_padding=True)
    for heading in headings:
        table.add_column(heading, justify="right", overflow="fold")
    return table


def _comparison(result: BacktestResult) -> Table:
    """A column for each policy, since a bill has more kinds than a terminal has room for."""
    plans = result.plans.values()
    table = _table("", *result.plans)
    decimals = 0 if max(abs(plan.cost) for plan in plans) >= 10_000 else 2
    for kind in next(iter(plans)).bill:
        if any(abs(plan.bill[kind]) >= 0.005 for plan in plans):
            table.add_row(kind, *(f"{plan.bill[kind]:z,.{decimals}f}" for plan in plans))
    table.add_row("bill", *(f"{plan.cost:z,.{decimals}f}" for plan in plans), style="bold")
    table.add_row("score", *(_number(result.score(name), "z.3f") for name in result.plans), style="bold")
    for label, key in (("unit starts", "starts"), ("cycles", "cycles")):
        if any(plan.figures[key] for plan in plans):
            table.add_row(label, *(f"{sum(plan.figures[key].values()):,.0f}" for plan in plans))
    table.add_row("changes", *(_number(plan.figures.get("setpoint_changes"), ",") for plan in plans))
    table.add_row("violations", *(str(len(plan.violations)) for plan in plans))
    return table


def _forecasts(assessment: Mapping[str, Any]) -> Table:
    table = _table("series", "lead", "mean error", "as given", "same as\nyesterday", "80 % band\nheld, %")
    for name, leads in assessment.items():
        for lead, figures in leads.items():
            errors = (_number(figures[key], ".4g") for key in ("mae", "given_mae", "naive_mae"))
            table.add_row(name, lead.replace("_", " "), *errors, _number(figures["band_80_pct"], ".0f"))
    table.caption = "\n".join(
        f"{name} took '{other}' as an input {pct:.0f} % of the time."
        for name, leads in assessment.items()
        for other, pct in leads["next_day"].get("weather_used_pct", {}).items()
    )
    return table


def _number(value: float | None, style: str) -> str:
    return "–" if value is None else format(value, style)
