"""Showing a plan or a backtest: in the terminal, as a page and as a spreadsheet."""

from collections.abc import Iterable, Mapping, Sequence
from datetime import datetime
from itertools import groupby
from pathlib import Path
from typing import TYPE_CHECKING

from rich import box
from rich.table import Table

from gridhelm.adapters.reports.bill_lines import HEADINGS, TEXT_COLUMNS, bill_rows, rate_sentence
from gridhelm.adapters.reports.output import check_destination
from gridhelm.adapters.reports.spreadsheet import write_csv
from gridhelm.models.accounting.lines import bill_lines
from gridhelm.models.core.errors import InputError
from gridhelm.models.core.plan import Plan
from gridhelm.models.site import Site
from gridhelm.models.tariffs.charge import BillLine
from gridhelm.scheduler.cli.common import err, out

if TYPE_CHECKING:
    from gridhelm.adapters.reports.dispatch import Episode

_MOST_VIOLATIONS = 10
_COLUMN_WIDTH = 13


def check_files(site: Site, report: Path | None, csv: Path | None, mps: Path | None = None) -> None:
    """Refuses a destination before the long work, not after it."""
    options: dict[Path, str] = {}
    for option, path in (("--report", report), ("--csv", csv), ("--mps", mps)):
        check_destination(path, site)
        if path and (other := options.setdefault(path.resolve(), option)) != option:
            raise InputError(f"{other} and {option} both name {path}. Give each a file of its own.")


def write_files(
    site: Site,
    plan: Plan,
    title: str,
    report: Path | None,
    csv: Path | None,
    comparison: Mapping[str, float] | None = None,
    *,
    happened: bool = False,
    episodes: Sequence["Episode"] = (),
) -> None:
    """`happened`: the plan is the record of a closed loop, so its series are the outcomes."""
    if csv:
        write_csv(csv, site, plan)
        err.print(f"Wrote {csv}")
    if report:
        from gridhelm.adapters.reports.schedule import write_report
        from gridhelm.scheduler.planning.fan import fan_for

        fan = fan_for(site, plan, happened=happened)
        write_report(report, site, plan, title=title, fan=fan, comparison=comparison, episodes=episodes)
        err.print(f"Wrote {report}")


def print_plan(site: Site, plan: Plan) -> None:
    columns = _columns(site, plan)
    per_table = max(2, (out.width - 12) // _COLUMN_WIDTH)
    for first in range(0, len(columns), per_table):
        shown = columns[first : first + per_table]
        table = Table("time", box=box.SIMPLE_HEAD, pad_edge=False)
        for heading, _ in shown:
            table.add_column(heading, justify="right", overflow="fold")
        for step, moment in enumerate(plan.timeline.starts.tolist()):
            table.add_row(f"{datetime.fromtimestamp(moment, site.zone):%a %H:%M}", *(cells[step] for _, cells in shown))
        out.print(table)
    print_bill(site, plan)
    if plan.status != "optimal":
        out.print(
            f"The search ended within {plan.figures['gap']:.2%} of the best possible. Raise --time-limit for more."
        )


def _columns(site: Site, plan: Plan) -> list[tuple[str, list[str]]]:
    shown = []
    for name, asset in site.assets.items():
        for key, unit in asset.shown_columns(plan.assets[name]).items():
            values = plan.assets[name][key]
            decimals = 0 if abs(values).max() >= 100 else 1
            shown.append((f"{name}\n{unit}", [f"{value:z,.{decimals}f}" for value in values]))
    return shown


def print_bill(site: Site, plan: Plan) -> None:
    parts = ", ".join(f"{kind} {money:,.2f}" for kind, money in plan.bill.items() if abs(money) >= 0.005)
    if any(grid.demand_charges or grid.tariff for grid in site.grids.values()):
        print_lines(site, bill_lines(site, plan))
    print_tariffs(site)
    out.print(f"Cost: {plan.cost:z,.2f} {site.currency}", style="bold", end="")
    out.print(f" ({parts})" if parts else "")
    if "emissions_kg" in plan.figures:
        out.print(f"Emissions: {plan.figures['emissions_kg']:,.1f} kg")
    if "outage_probability" in plan.figures:
        out.print(f"The plan is ready for an outage, whose probability is {plan.figures['outage_probability']:.1%}.")
    if "min_welfare" in plan.figures:
        out.print(f"Welfare index: {plan.figures['welfare']:.4f}")
    print_violations(site, plan)


def print_lines(site: Site, lines: Iterable[tuple[str, BillLine]]) -> None:
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, collapse_padding=True)
    for place, heading in enumerate(HEADINGS):
        table.add_column(heading, justify="left" if place < TEXT_COLUMNS else "right", overflow="fold")
    for period, rows in groupby(bill_rows(lines, site.zone), key=lambda row: row[0]):
        for place, row in enumerate(rows):
            table.add_row(period * (place == 0), *row[1:])
    out.print(table)


def print_tariffs(site: Site) -> None:
    for name, grid in site.grids.items():
        if rate := grid.tariff and grid.tariff.rate:
            out.print(f"The tariff of '{name}' is {rate_sentence(rate, site.currency)}", soft_wrap=True)
            for note in rate.notes:
                out.print(f"  {note}", soft_wrap=True)


def print_violations(site: Site, plan: Plan) -> None:
    for violation in plan.violations[:_MOST_VIOLATIONS]:
        start = datetime.fromtimestamp(violation.start, site.zone)
        out.print(f"Not met from {start:%Y-%m-%d %H:%M}: {violation.message}", style="yellow")
    if len(plan.violations) > _MOST_VIOLATIONS:
        out.print(f"... and {len(plan.violations) - _MOST_VIOLATIONS} more violations, which --json lists.")
