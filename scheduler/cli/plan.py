"""`gridhelm plan`."""

from typing import Annotated

import typer

from gridhelm.scheduler.cli.common import (
    CsvOption,
    DayOption,
    HoursOption,
    JsonOption,
    MpsOption,
    ReportOption,
    SiteArgument,
    StartOption,
    parse_span,
    parse_step,
    print_json,
)


def command(
    site_path: SiteArgument,
    day: DayOption = None,
    start: StartOption = None,
    hours: HoursOption = None,
    step: Annotated[str | None, typer.Option(metavar="DURATION", help="Instead of the site's day_ahead.step.")] = None,
    gap: Annotated[float, typer.Option(min=0, max=1, help="Stop this close to the proven bound.")] = 1e-4,
    time_limit: Annotated[float, typer.Option(min=0.01, metavar="SECONDS", help="Then take the best so far.")] = 60,
    report: ReportOption = None,
    csv: CsvOption = None,
    mps: MpsOption = None,
    as_json: JsonOption = False,
) -> None:
    """Make one day-ahead plan from the forecasts."""
    from gridhelm.adapters.config.site_file import load_site
    from gridhelm.scheduler.cli.schedules import check_files, print_plan, write_files
    from gridhelm.scheduler.planning.day_ahead import plan_span

    site = load_site(site_path)
    check_files(site, report, csv, mps)
    span = parse_span(day, start, hours, site.zone)
    plan = plan_span(site, *span, gap=gap, time_limit_s=time_limit, step=parse_step(step, "--step"), mps=mps)
    write_files(site, plan, "Day-ahead plan", report, csv)
    if as_json:
        print_json(plan.as_json())
    else:
        print_plan(site, plan)
