"""`gridhelm init`."""

import shlex
import time
from datetime import timedelta
from pathlib import Path
from typing import Annotated, Literal

import typer

from gridhelm.scheduler.cli.common import JsonOption, out, parse_day, print_json


def command(
    site_path: Annotated[
        Path, typer.Argument(metavar="SITE", help="The site file to write, or a folder for it.")
    ] = Path("site.yaml"),
    template: Annotated[
        Literal["battery", "island", "microgrids", "hub"],
        typer.Option(help="One battery, a diesel island, networked microgrids, or a hub of power, gas and heat."),
    ] = "battery",
    day: Annotated[
        str | None, typer.Option(metavar="DATE", help="The example series lie around this day, not today.")
    ] = None,
    as_json: JsonOption = False,
) -> None:
    """Write a commented site file that works, with example series."""
    from gridhelm.adapters.templates import ZONE, write_site
    from gridhelm.models.core.timeline import local_date

    around = local_date(time.time(), ZONE) if day is None else parse_day(day, "--day")
    written = write_site(site_path, template, around)
    if as_json:
        print_json({"template": template, "day": str(around), "files": [str(path) for path in written]})
        return
    site = shlex.quote(str(written[0]))
    out.print(f"Wrote {', '.join(map(str, written))}. The series are generated examples. Try:", soft_wrap=True)
    for words in (
        f"check {site}",
        f"plan {site} --day {around} --report plan.html",
        f"backtest {site} --from {around - timedelta(days=2)} --to {around} --compare",
    ):
        out.print(f"  gridhelm {words}", soft_wrap=True)
