"""`gridhelm peak`."""

import json
import math
import secrets
from typing import Annotated, Any

import typer

from gridhelm.models.core.errors import InputError, suggest
from gridhelm.scheduler.cli.common import JsonOption, SiteArgument, out, print_json
from gridhelm.scheduler.cli.operating import ask


def command(
    site_path: SiteArgument,
    charge: Annotated[str | None, typer.Argument(metavar="[CHARGE]", help="Where there are several.")] = None,
    grid: Annotated[str | None, typer.Option(metavar="ASSET", help="Where several have that charge.")] = None,
    peak: Annotated[str | None, typer.Option("--set", metavar="KW[,KW...]", help="This period's peak.")] = None,
    day: Annotated[str | None, typer.Option("--discard", metavar="DATE", help="Forget this day's peak.")] = None,
    past: Annotated[str | None, typer.Option(metavar="KW[,KW...]", help="Earlier periods, newest first.")] = None,
    as_json: JsonOption = False,
) -> None:
    """Correct a peak that the running daemon holds for a demand charge."""
    from gridhelm.adapters.config.site_file import load_site
    from gridhelm.adapters.mqtt import Topics

    given = {"peak_kw": _numbers("--set", peak), "discard_day": day, "past_kw": _numbers("--past", past)}
    if not (order := dict[str, Any]((key, value) for key, value in given.items() if value is not None)):
        raise InputError("Say what is to change, with --set, --discard or --past. `gridhelm status` shows the peaks.")
    site = load_site(site_path)
    charges = [(name, each.name) for name, asset in site.grids.items() for each in asset.on_demand(site.facts)]
    grid, charge = _chosen(charges, grid, charge)
    order |= {"charge": charge, "id": secrets.token_hex(4)}
    question, answer = (Topics(site).of(grid, f"peak/{leaf}") for leaf in ("set", "reply"))
    reply = ask(site, question, json.dumps(order), answer, lambda reply: reply["id"] == order["id"])
    if as_json:
        print_json(reply)
    if not reply["accepted"]:
        raise InputError(f"the correction is refused: {reply['reason']}")
    if not as_json:
        out.print(f"Accepted: {reply['reason']}", soft_wrap=True)


def _numbers(option: str, text: str | None) -> list[float] | None:
    if text is None:
        return None
    try:
        numbers = [float(part) for part in text.split(",")]
    except ValueError:
        numbers = [math.nan]
    if not all(0 <= number < math.inf for number in numbers):
        raise InputError(f"{option} {text}: give kW, with commas between several, such as 310.5,280.")
    return numbers


def _chosen(charges: list[tuple[str, str]], grid: str | None, charge: str | None) -> tuple[str, str]:
    if not charges:
        raise InputError("the site has no demand charge, so it has no peak to correct.")
    if grid is not None and grid not in (grids := dict(charges)):
        raise InputError(f"--grid: '{grid}' is no grid with a demand charge. {suggest(grid, grids)}")
    charges = [each for each in charges if grid in (None, each[0])]
    if not (fitting := [each for each in charges if charge in (None, each[1])]):
        raise InputError(f"there is no demand charge '{charge}'. {suggest(str(charge), (name for _, name in charges))}")
    if len(fitting) > 1:
        choices = ", ".join(f"{name} --grid {asset}" if len(dict(fitting)) > 1 else name for asset, name in fitting)
        raise InputError(f"say which demand charge is meant: {choices}.")
    return fitting[0]
