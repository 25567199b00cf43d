"""`gridhelm override`."""

import json
import math
import secrets
from typing import TYPE_CHECKING, Annotated, Any

import typer

from gridhelm.models.core.errors import InputError
from gridhelm.scheduler.cli.common import JsonOption, SiteArgument, out, print_json
from gridhelm.scheduler.cli.operating import ask, check_asset, is_silent

if TYPE_CHECKING:
    from gridhelm.models.site import Site

_Document = dict[str, Any]


def command(
    site_path: SiteArgument,
    asset: Annotated[str | None, typer.Argument(metavar="[ASSET]", show_default=False)] = None,
    power: Annotated[float | None, typer.Option(metavar="KW", help="Negative charges a store.")] = None,
    running: Annotated[bool | None, typer.Option("--on/--off", help="Run or stop a generator or a job.")] = None,
    shift: Annotated[float | None, typer.Option(metavar="KW", help="Move a load's demand by this.")] = None,
    duration: Annotated[str | None, typer.Option("--for", metavar="DURATION", show_default="1h")] = None,
    start: Annotated[str | None, typer.Option("--from", metavar="TIME", show_default="now")] = None,
    until: Annotated[str | None, typer.Option(metavar="TIME", help="Instead of --for.")] = None,
    label: Annotated[str | None, typer.Option("--id", help="A name for it, to change or clear it by.")] = None,
    clear: Annotated[bool, typer.Option("--clear", help="End the asset's overrides, or the one with --id.")] = False,
    pause: Annotated[bool | None, typer.Option("--pause/--resume", help="Without ASSET: all setpoints.")] = None,
    as_json: JsonOption = False,
) -> None:
    """Give the running daemon an order for one asset, or pause or resume it."""
    from gridhelm.adapters.config.site_file import load_site

    given = {"power_kw": power, "running": running, "shift_kw": shift, "for": duration, "from": start, "until": until}
    order: _Document = {key: value for key, value in given.items() if value is not None}
    if (pause is None) == (asset is None) or (pause is not None and (order or clear or label)):
        raise InputError("Give an ASSET and what it is to do, or --pause or --resume alone.")
    if clear and order:
        raise InputError("--clear goes with no other option than --id.")
    if not all(math.isfinite(value or 0) for value in (power, shift)):
        raise InputError("A power must be a finite number of kW.")
    site = load_site(site_path)
    if asset is None:
        reply = _set_pause(site, bool(pause))
    else:
        check_asset(site, asset)
        order |= {"clear": label or True} if clear else {}
        reply = _send_order(site, asset, order | {"id": label if label and not clear else secrets.token_hex(4)})
    if as_json:
        print_json(reply)
    if not reply["accepted"]:
        raise InputError(f"the override of '{asset}' is refused: {reply['reason']}")
    if not as_json:
        named = f" as '{reply['id']}'" if asset and not clear else ""
        out.print(f"Accepted{named}: {reply['reason']}", soft_wrap=True)


def _send_order(site: "Site", asset: str, order: _Document) -> _Document:
    from gridhelm.adapters.mqtt import Topics
    from gridhelm.adapters.mqtt.payloads import Fields, PayloadError

    topics = Topics(site)
    question, answer = topics.of(asset, "override/set"), topics.of(asset, "override/reply")
    try:
        Fields(order, site.zone).label("id")  # the reply is told from others by it
    except PayloadError as error:
        raise InputError(f"--{error}.") from None
    return ask(site, question, json.dumps(order), answer, lambda reply: reply["id"] == order["id"])


def _set_pause(site: "Site", paused: bool) -> _Document:
    from gridhelm.adapters.mqtt import Topics

    topics, word = Topics(site), "pause" if paused else "resume"
    ask(site, topics.command, word, topics.status, lambda status: status["paused"] == paused and not is_silent(status))
    reason = "the daemon is paused, and devices fall back by themselves" if paused else "the daemon sends setpoints"
    return {"accepted": True, "reason": reason, "id": None}
