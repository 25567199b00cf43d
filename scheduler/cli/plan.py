"""`gridhelm plan`."""

import time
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
    err,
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
    """Make one day-ahead plan from the forecasts. Without a span, a site with feeds plans from now on."""
    from gridhelm.adapters.config.site_file import load_site
    from gridhelm.adapters.sources.reader import SeriesReader
    from gridhelm.scheduler.cli.schedules import check_files, print_plan, write_files
    from gridhelm.scheduler.planning.day_ahead import plan_span, span_ahead
    from gridhelm.scheduler.planning.hidden_peaks import hidden_peaks

    site = load_site(site_path)
    check_files(site, report, csv, mps)
    reader, step_s, note = SeriesReader(site), parse_step(step, "--step"), None
    is_live = any(series.follows_the_clock for series in site.series.values())
    if is_live and (day, start, hours) == (None, None, None):
        first, end, note = span_ahead(site, reader, time.time(), step_s or site.schedule.day_ahead.step)
    else:
        first, end = parse_span(day, start, hours, site.zone)
    plan = plan_span(site, first, end, gap=gap, time_limit_s=time_limit, step=step_s, mps=mps, reader=reader)
    write_files(site, plan, "Day-ahead plan", report, csv)
    if as_json:
        print_json(plan.as_json())
    else:
        print_plan(site, plan)
    for warning in hidden_peaks(site, plan.timeline, reader, "--step {}"):
        err.print(f"warning: {warning}", soft_wrap=True)
    if note:
        err.print(f"note: {note}", soft_wrap=True)
