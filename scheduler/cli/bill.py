"""`gridhelm bill`."""

from datetime import datetime
from typing import TYPE_CHECKING, Annotated

import typer

from gridhelm.scheduler.cli.common import JsonOption, SiteArgument, err, out, parse_day, print_json

if TYPE_CHECKING:
    from gridhelm.models.accounting.metered import PeriodBill
    from gridhelm.scheduler.planning.metered_bill import SiteBill

_MOST_GAPS = 10


def command(
    site_path: SiteArgument,
    first: Annotated[str, typer.Option("--from", metavar="DATE", help="The first local day.", show_default=False)],
    end: Annotated[str, typer.Option("--to", metavar="DATE", help="The day after the last.", show_default=False)],
    meter: Annotated[
        str | None, typer.Option(metavar="SERIES", help="The metered import, in place of the grid's meter_series.")
    ] = None,
    grid: Annotated[str | None, typer.Option(metavar="NAME", help="Only this grid.")] = None,
    as_json: JsonOption = False,
) -> None:
    """Itemise the bill of the metered import, to lay beside the invoice."""
    from gridhelm.adapters.config.site_file import load_site
    from gridhelm.scheduler.planning.metered_bill import bill_days

    days = parse_day(first, "--from"), parse_day(end, "--to")
    bill = bill_days(load_site(site_path), *days, grid=grid, meter=meter)
    if as_json:
        print_json(bill.as_json())
    else:
        _print(bill)
    for name, own in bill.bills.items():
        for gap in own.gaps[:_MOST_GAPS]:
            err.print(f"warning: {name} has no readings from {_between(bill, *gap)}.", soft_wrap=True)
        if len(own.gaps) > _MOST_GAPS:
            err.print(f"warning: ... and {len(own.gaps) - _MOST_GAPS} more gaps, which --json lists.")
    for note in bill.notes:
        err.print(f"note: {note}", soft_wrap=True)


def _between(bill: "SiteBill", start: int, end: int) -> str:
    return " to ".join(f"{datetime.fromtimestamp(moment, bill.site.zone):%Y-%m-%d %H:%M}" for moment in (start, end))


def _print(bill: "SiteBill") -> None:
    from gridhelm.scheduler.cli.schedules import print_tariffs

    for name, own in bill.bills.items():
        out.print(f"The import of '{name}', from {bill.meters[name]}.\n", soft_wrap=True)
        for period in own.periods:
            _print_period(bill, period)
    print_tariffs(bill.site)
    parts = ", ".join(f"{kind} {money:,.2f}" for kind, money in bill.by_kind.items() if abs(money) >= 0.005)
    heading = "Cost of what was read" if any(own.gaps for own in bill.bills.values()) else "Cost"
    out.print(f"{heading}: {sum(bill.by_kind.values()):z,.2f} {bill.site.currency}", style="bold", end="")
    out.print(f" ({parts})" if parts else "")


def _print_period(bill: "SiteBill", period: "PeriodBill") -> None:
    from rich import box
    from rich.table import Table

    from gridhelm.adapters.reports.bill_lines import days_of, period_rows

    zone = bill.site.zone
    out.print(days_of(period.start, period.end, zone), style="bold")
    if period.is_partial:
        covered = days_of(*period.covered, zone)
        out.print(f"Partial: only {covered}. Demand and fixed charges count in full.", style="yellow", soft_wrap=True)
    if not period.lines:
        out.print("No readings, so its cost is not known.\n", style="yellow")
        return
    if period.missing_s:
        hours = f"{period.missing_s / 3600:,.2f}".rstrip("0").rstrip(".")
        out.print(f"Incomplete: {hours} h have no readings, so energy and peaks may be higher.", style="yellow")
    table = Table("Charge", "Set by", box=box.SIMPLE_HEAD, pad_edge=False)
    for heading in ("Quantity", "Cost"):
        table.add_column(heading, justify="right", no_wrap=True)
    for row in period_rows(period, zone):
        table.add_row(*row)
    out.print(table)
