"""`gridhelm init`."""

import shlex
import sys
import time
from datetime import timedelta
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

from gridhelm.models.core.errors import InputError
from gridhelm.scheduler.cli.common import JsonOption, out, parse_day, print_json

if TYPE_CHECKING:
    from gridhelm.adapters.templates.own_site import OwnSite


def _own(text: str, metavar: str = "NUMBER") -> Any:
    return typer.Option(help=text, metavar=metavar, rich_help_panel="Your own site")


def command(
    context: typer.Context,
    site_path: Annotated[
        Path, typer.Argument(metavar="SITE", help="The site file to write, or a folder for it.")
    ] = Path("site.yaml"),
    template: Annotated[
        Literal["battery", "island", "microgrids", "hub", "us-commercial", "germany", "norway", "flanders"],
        typer.Option(
            metavar="NAME",
            help="battery, island (with diesel), microgrids, hub (power, gas and heat); or a battery on the tariff "
            "of us-commercial, germany, norway or flanders.",
        ),
    ] = "battery",
    day: Annotated[
        str | None, typer.Option(metavar="DATE", help="The example series lie around this day, not today.")
    ] = None,
    zone: Annotated[str | None, _own("The country or price zone, such as DE, SE3 or GB-C.", "ZONE")] = None,
    place: Annotated[str | None, _own("For the weather, such as 48.14,11.58.", "LAT,LON")] = None,
    battery_kwh: Annotated[float | None, _own("The battery's capacity.")] = None,
    battery_kw: Annotated[float | None, _own("Its power. Absent: full in two hours.")] = None,
    roof_kw: Annotated[float | None, _own("The solar modules' peak power.")] = None,
    tilt: Annotated[float | None, _own("Their degrees from the horizontal. Absent: 30.")] = None,
    azimuth: Annotated[float | None, _own("Where they face: 90 is east, 180 south.")] = None,
    yearly_kwh: Annotated[float | None, _own("The yearly consumption. Absent: 4000.")] = None,
    use: Annotated[str | None, _own("What gives the load its first shape.", "home|business")] = None,
    fees: Annotated[float | None, _own("Fees and taxes on each kWh from the market. Absent: 0.15.")] = None,
    export_price: Annotated[float | None, _own("What an exported kWh earns.")] = None,
    price: Annotated[float | None, _own("A fixed price for a kWh, instead of --zone.")] = None,
    currency: Annotated[str | None, _own("With --price, such as USD.", "CODE")] = None,
    timezone: Annotated[str | None, _own("With --price, such as America/Denver.", "NAME")] = None,
    feed_url: Annotated[str | None, _own("A mirror to ask instead of the services.", "URL")] = None,
    as_json: JsonOption = False,
) -> None:
    """Write a site file that works: your own, or an example with series. A terminal is asked which."""
    from gridhelm.adapters import templates
    from gridhelm.adapters.templates.own_site import OwnSite
    from gridhelm.scheduler.cli.questions import ask, checked

    flags = {key: context.params[key] for key in OwnSite.model_fields if context.params[key] is not None}
    source = context.get_parameter_source("template")
    wants_example = day is not None or (source is not None and source.name != "DEFAULT")
    if flags and wants_example:
        flag = next(iter(flags)).replace("_", "-")
        raise InputError(f"--{flag} describes your own site, and --template and --day an example. Give one kind.")
    templates.site_path(site_path)  # before any question
    is_settled = wants_example or (flags.keys() & {"zone", "price"} and flags.keys() & {"battery_kwh", "roof_kw"})
    if not (is_settled or as_json) and _is_on_terminal():
        own = ask(flags)
    else:
        own = checked(OwnSite, flags) if flags else None
    if own:
        _report_own(own, templates.write_own_site(site_path, own.text()), as_json)
    else:
        _write_example(site_path, template, day, as_json)


def _is_on_terminal() -> bool:
    return all(stream and stream.isatty() for stream in (sys.stdin, sys.stdout, sys.stderr))


def _report_own(own: "OwnSite", written: list[Path], as_json: bool) -> None:
    notes = ['Its lines that say "assumed" are guesses: check them before you trust a figure.']
    if own.converts_currency:
        notes.append("Its money is in euros, as the market's prices come.")
    if own.zone and not own.region:
        notes.append(f"Prices: {own.price_terms}.")
    if own.place:
        notes.append("Weather: From Open-Meteo.com, CC BY 4.0, free for non-commercial use.")
    if own.roof_kw and not find_spec("pvlib"):
        notes.append("The roof needs pvlib. Install gridhelm with its extra: pip install '.[solar]'")
    if as_json:
        print_json({"template": None, "day": None, "files": [str(path) for path in written], "notes": notes})
        return
    site = shlex.quote(str(written[0]))
    lines = [f"Wrote {', '.join(map(str, written))}.", *notes, "Try:", f"  gridhelm plan {site} --report plan.html"]
    out.print("\n".join([*lines, f"  gridhelm check {site}"]), soft_wrap=True)


def _write_example(site_path: Path, template: str, day: str | None, as_json: bool) -> None:
    from gridhelm.adapters.templates import ZONE, write_example
    from gridhelm.models.core.timeline import local_date

    around = local_date(time.time(), ZONE) if day is None else parse_day(day, "--day")
    written = write_example(site_path, template, around)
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
