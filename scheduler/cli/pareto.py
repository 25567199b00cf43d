"""`gridhelm pareto`."""

from typing import TYPE_CHECKING, Annotated

import typer

from gridhelm.scheduler.cli.common import JsonOption, ReportOption, SiteArgument, err, out, parse_span, print_json

if TYPE_CHECKING:
    from gridhelm.models.site import Site
    from gridhelm.scheduler.planning.pareto import Pareto


def command(
    site_path: SiteArgument,
    day: Annotated[str, typer.Option(metavar="DATE", help="A local day, such as 2026-01-15.", show_default=False)],
    points: Annotated[int, typer.Option(min=2, max=200, help="How many levels of welfare to try.")] = 20,
    report: ReportOption = None,
    as_json: JsonOption = False,
) -> None:
    """Show what serving more of a day's demand costs, and the compromise between the two."""
    from gridhelm.adapters.config.site_file import load_site
    from gridhelm.adapters.reports.output import check_destination
    from gridhelm.scheduler.planning.pareto import trace_span

    site = load_site(site_path)
    check_destination(report, site)
    pareto = trace_span(site, *parse_span(day, None, None, site.zone), points)
    if report:
        from gridhelm.adapters.reports.front import write_front_report

        write_front_report(report, site, pareto.plan, pareto.front, pareto.without_shifting, pareto.shifting_saving)
        err.print(f"Wrote {report}")
    if as_json:
        print_json(pareto.as_json())
    else:
        _print(site, pareto)


def _print(site: "Site", pareto: "Pareto") -> None:
    from rich import box
    from rich.table import Table

    from gridhelm.adapters.reports.front_tables import front_tables
    from gridhelm.models.core.formatting import money
    from gridhelm.scheduler.cli.schedules import print_violations

    for listed in front_tables(site, pareto.front, pareto.without_shifting):
        table = Table(title=listed.title, title_justify="left", box=box.SIMPLE_HEAD, pad_edge=False)
        for heading in (*listed.headings, ""):
            table.add_column(heading, justify="right")
        for index, row in enumerate(listed.rows):
            is_chosen = index == listed.marked_row
            table.add_row(*row, "compromise" * is_chosen, style="bold" if is_chosen else None)
        out.print(table)
    chosen = pareto.front.compromise
    out.print(f"Compromise: {money(chosen.cost, site.currency)} at a welfare of {chosen.welfare:.3f}", style="bold")
    if pareto.shifting_saving is not None:
        out.print(f"Load shifting saves {money(pareto.shifting_saving, site.currency)} at that welfare.")
    if len(pareto.front.points) == 1:
        out.print("There is nothing to trade. Only an electric load with a 'shed_price' is shed to save money.")
    print_violations(site, pareto.plan)
