"""`gridhelm load`: copies a site's series from its files into InfluxDB."""

import time
from pathlib import Path
from typing import Annotated

import typer

from gridhelm.models.core.errors import InputError
from gridhelm.scheduler.cli.common import JsonOption, SiteArgument, out, parse_day, print_json


def command(
    site_file: SiteArgument,
    to_today: Annotated[
        bool, typer.Option("--to-today", help="Move the series by whole days, to cover today.")
    ] = False,
    day: Annotated[
        str | None, typer.Option(metavar="DATE", help="With --to-today: the day of the files that becomes today.")
    ] = None,
    output: Annotated[
        Path | None,
        typer.Option(metavar="FILE.yaml", help="Write a copy of the site file that reads the loaded series."),
    ] = None,
    url: Annotated[str | None, typer.Option(help="The server, for a site file without an 'influx' section.")] = None,
    database: Annotated[str | None, typer.Option(help="The database, likewise.")] = None,
    as_json: JsonOption = False,
) -> None:
    """Copy the site's series from its files into InfluxDB."""
    from gridhelm.adapters.config.site_file import load_site
    from gridhelm.adapters.influx import loading
    from gridhelm.models.core.timeline import iso, local_date, midnight

    if day is not None and not to_today:
        raise InputError("--day names the day that --to-today moves to today. Give both, or neither.")
    site = load_site(site_file)
    settings = loading.destination(site, url, database)
    series = loading.read_files(site)
    if not series:
        raise InputError(f"{site_file}: no series comes from a file, so there is nothing to load.")

    today = first = local_date(time.time(), site.zone)
    if to_today:
        first = loading.choose_day(site, series, today, parse_day(day, "--day") if day is not None else None)
    shift_s = midnight(today, site.zone) - midnight(first, site.zone)
    copy = loading.SiteCopy(site_file, output, site, settings, series) if output else None
    loading.write(site, settings, series, shift_s)
    if copy:
        copy.save()

    loaded = [
        {
            "series": one.name,
            "side": one.side,
            "points": len(one.samples),
            "start": iso(one.samples.starts[0] + shift_s),
            "end": iso(one.samples.ends[-1] + shift_s),
            "source": one.source(site),
        }
        for one in series
    ]
    if as_json:
        print_json({"moved_days": (today - first).days, "loaded": loaded, "site_file": output and str(output)})
        return
    out.print(f"Loaded into '{settings.database}' at {settings.url}, as measurement {loading.MEASUREMENT}:")
    for entry in loaded:
        out.print("  {series}.{side}: {points} points, {start} to {end}".format_map(entry), soft_wrap=True)
    if to_today:
        out.print(f"The files' {first} is now today, {today}.")
    out.print(f"{output} reads them." if output else "For a site file that reads them, add --output FILE.yaml.")
