"""`gridhelm series`."""

from typing import TYPE_CHECKING, Annotated

import typer

from gridhelm.models.core.errors import InputError, suggest
from gridhelm.scheduler.cli.common import (
    DayOption,
    HoursOption,
    JsonOption,
    SiteArgument,
    StartOption,
    err,
    parse_span,
    print_json,
)

if TYPE_CHECKING:
    from gridhelm.adapters.sources.reader import Side


def command(
    site_path: SiteArgument,
    name: Annotated[str, typer.Argument(metavar="NAME", help="A series of the site.", show_default=False)],
    day: DayOption = None,
    start: StartOption = None,
    hours: HoursOption = None,
    actual: Annotated[bool, typer.Option("--actual", help="Show what was measured, not the forecast.")] = False,
    as_json: JsonOption = False,
) -> None:
    """Show a series as it was read."""
    from gridhelm.adapters.config.site_file import load_site
    from gridhelm.adapters.sources.reader import SeriesReader
    from gridhelm.adapters.text_file import printable, quote
    from gridhelm.models.core.timeline import Timeline
    from gridhelm.models.core.units import MODEL_UNITS

    site = load_site(site_path)
    if name not in site.series:
        raise InputError(f"{site_path}: there is no series {quote(name)}. {printable(suggest(name, site.series))}")
    series = site.series[name]
    if actual and not series.actual:
        raise InputError(f"{site_path}: series.{name} has no 'actual' source. Add one, or leave out --actual.")
    side: Side = "actual" if actual or not series.forecast else "forecast"
    timeline = Timeline.regular(*parse_span(day, start, hours, site.zone), site.schedule.step, site.zone)
    reader = SeriesReader(site)
    values = reader.covering(name, side, timeline).tolist()
    unit = MODEL_UNITS[series.conversion.quantity].format(currency=site.currency)
    notes = reader.sources[name, side].notes()

    if as_json:
        print_json({"times": timeline.iso_starts(), "values": values, "unit": unit, "side": side, "notes": notes})
    else:
        print(f"{name} ({side}), in {unit}")
        for moment, value in zip(timeline.starts.tolist(), values, strict=True):
            print(f"{reader.local(moment)} {round(value, 6) + 0.0:14.10g}")
    for note in notes:
        err.print(f"note: {note}", soft_wrap=True)
