"""What all commands share: arguments, output, and the reading of dates."""

import json
import sys
import time
from datetime import date, datetime, timedelta
from pathlib import Path
from typing import Annotated, Any
from zoneinfo import ZoneInfo

import typer
from rich.console import Console

from gridhelm.models.core.errors import InputError

SiteArgument = Annotated[Path, typer.Argument(metavar="SITE", help="The site file.", show_default=False)]
JsonOption = Annotated[bool, typer.Option("--json", help="Print one JSON document.")]
DayOption = Annotated[str | None, typer.Option(metavar="DATE", help="A local day: 2026-01-15, today or tomorrow.")]
StartOption = Annotated[str | None, typer.Option(metavar="TIME", help="The start, in ISO 8601; local without offset.")]
HoursOption = Annotated[float | None, typer.Option(help="The length of the span from --start.")]
ReportOption = Annotated[Path | None, typer.Option(metavar="FILE.html", help="Write a self-contained page.")]
CsvOption = Annotated[Path | None, typer.Option("--csv", metavar="FILE.csv", help="Write one row for each step.")]
MpsOption = Annotated[Path | None, typer.Option(metavar="FILE.mps", help="Write the model, even if it is not solved.")]
ClusterOption = Annotated[
    str | None, typer.Option(metavar="ADDRESS", help="A Dask scheduler to run on, instead of local processes.")
]

LONGEST_SPAN_HOURS = 24 * 366

# Markup is off so that users' names and paths stay text.
out = Console(markup=False, highlight=False, emoji=False)
err = Console(markup=False, highlight=False, emoji=False, stderr=True)


def print_json(document: Any) -> None:
    sys.stdout.write(json.dumps(document, allow_nan=False) + "\n")


def parse_day(text: str, option: str) -> date:
    try:
        day = date.fromisoformat(text)
    except ValueError:
        raise InputError(f"{option}: '{text}' is no date. Write it as 2026-01-15.") from None
    _check_year(day, option)
    return day


def parse_moment(text: str, option: str, zone: ZoneInfo) -> int:
    try:
        moment = datetime.fromisoformat(text)
    except ValueError:
        raise InputError(f"{option}: '{text}' is no time. Write it as 2026-01-15T14:00+01:00.") from None
    _check_year(moment, option)
    if moment.tzinfo is None:
        moment = moment.replace(tzinfo=zone)
        if moment.utcoffset() != moment.replace(fold=1).utcoffset():
            raise InputError(
                f"{option}: the clocks in {zone.key} skip or repeat {text}. Add an offset, such as +01:00."
            )
    return round(moment.timestamp())


def parse_step(text: str | None, option: str) -> int | None:
    from gridhelm.models.core.spec import parse_duration
    from gridhelm.models.settings.control import check_step

    try:
        return None if text is None else check_step(parse_duration(text))
    except ValueError as error:
        raise InputError(f"{option} is '{text}': {error}.") from None


def _check_year(day: date, option: str) -> None:
    if not 1970 <= day.year <= 2200:
        raise InputError(f"{option}: the year {day.year} is not between 1970 and 2200.")


def parse_span(day: str | None, start: str | None, hours: float | None, zone: ZoneInfo) -> tuple[int, int]:
    """The start and end given by `--day`, or by `--start` and `--hours`."""
    from gridhelm.models.core.timeline import local_date, midnight

    if day is not None and start is None and hours is None:
        today, days_ahead = local_date(time.time(), zone), {"today": 0, "tomorrow": 1}.get(day)
        first = parse_day(day, "--day") if days_ahead is None else today + timedelta(days_ahead)
        return midnight(first, zone), midnight(first + timedelta(days=1), zone)
    if day is None and start is not None and hours is not None:
        if not 1 / 60 <= hours <= LONGEST_SPAN_HOURS:
            raise InputError(f"--hours: {hours:g} is not between a minute and {LONGEST_SPAN_HOURS} hours.")
        moment = parse_moment(start, "--start", zone)
        return moment, moment + round(hours * 3600)
    raise InputError("Give either --day, or both --start and --hours.")
