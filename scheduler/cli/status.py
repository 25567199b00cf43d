"""`gridhelm status`."""

import json
from enum import StrEnum
from typing import TYPE_CHECKING, Annotated, Any

import typer

from gridhelm.models.core.errors import ServiceError
from gridhelm.scheduler.cli.common import JsonOption, SiteArgument, out, print_json
from gridhelm.scheduler.cli.operating import describe_setpoint, is_silent, local_time, operator_session

if TYPE_CHECKING:
    from gridhelm.models.site import Site

_RETAINED_WITHIN_S = 3


class Unhealthy(StrEnum):
    OFFLINE = "offline"
    DEGRADED = "degraded"


def command(
    site_path: SiteArgument,
    fail_on: Annotated[
        Unhealthy | None,
        typer.Option(help="For a monitor: exit with status 1 if the daemon is in this state or worse."),
    ] = None,
    as_json: JsonOption = False,
) -> None:
    """Show what the running daemon reports: its state, problems, setpoints, peaks and orders."""
    from gridhelm.adapters.config.site_file import load_site

    site = load_site(site_path)
    status = _fetch(site)
    if as_json:
        print_json(status)
    else:
        _show(site, status)
    if fail_on and status["state"] in (fail_on, Unhealthy.OFFLINE):
        raise typer.Exit(1)


def _fetch(site: "Site") -> dict[str, Any]:
    from gridhelm.adapters.mqtt import Topics

    topics, retained = Topics(site), dict[str, bytes]()
    lists = (topics.of("+", "override"), topics.of("+", "job"), topics.outage)
    with operator_session(site, (*lists, topics.status)) as link:

        def has_status() -> bool:
            retained.update((message.topic, message.payload) for message in link.receive())
            return topics.status in retained

        link.wait(_RETAINED_WITHIN_S, has_status)  # it is subscribed to last, and so comes last
    if topics.status not in retained:
        raise ServiceError(
            f"the broker has nothing on {topics.status}. Is the daemon running, and may this login read it?"
        )
    try:
        status: dict[str, Any] = {"problems": [], **json.loads(retained.pop(topics.status))}
        if status["state"] != "offline" and is_silent(status):
            status = {"state": "offline", "reason": f"it has been silent since {status['time']}", "problems": []}
        for kind in ("override", "job", "outage"):
            status[f"{kind}s"] = [
                order | ({"asset": name} if name else {})
                for topic, payload in retained.items()
                for name, leaf in [topics.split(topic)]
                if leaf == kind and name in ("", *site.assets)
                for order in json.loads(payload or "[]")
            ]
    except (ValueError, KeyError, TypeError):
        raise ServiceError(f"what the broker holds under {topics.root} was not written by gridhelm.") from None
    return status


def _show(site: "Site", status: dict[str, Any]) -> None:
    from gridhelm.adapters.text_file import printable
    from gridhelm.models.core.formatting import figure, money

    lines = [f"{site.name} is {status['state']}" + (f": {status['reason']}" if "reason" in status else "")]
    if status.get("paused"):
        lines.append("It is paused, and sends no setpoints. End that with: gridhelm override SITE --resume")
    lines += [f"  ! {each['message']} (since {local_time(each['since'], site.zone)})" for each in status["problems"]]
    if status.get("planned_at"):
        lines.append(f"Last plan:  {local_time(status['planned_at'], site.zone)}")
    if "cost_today" in status:
        saved = f", {money(status['saving_today'], site.currency)} saved" if "saving_today" in status else ""
        lines.append(f"Today:      {money(status['cost_today'], site.currency)}{saved}")
    if "emissions_today_kg" in status:
        lines.append(f"Emissions:  {figure(status['emissions_today_kg'])} kg of CO₂ today")
    if "endurance_h" in status:
        lines.append(f"Endurance:  {figure(status['endurance_h'])} h as an island")
    for name, feed in status.get("feeds", {}).items():
        labels = {"fetched_at": "fetched", "known_until": "reaches to", "next_fetch": "next"}
        times = (f", {label} {local_time(feed[key], site.zone)}" for key, label in labels.items() if feed[key])
        lines.append(f"Feed:       {name} ({feed['feed']}) is {feed['state']}{''.join(times)}")
    lines += [f"Peak:       {_describe_peak(site, peak)}" for peak in status.get("peaks", ())]
    width = max(map(len, site.assets))
    for name, setpoint in status.get("assets", {}).items():
        level = f", at {setpoint['soc_pct']:g} %" if "soc_pct" in setpoint else ""
        lines.append(f"  {name:{width}}  {describe_setpoint(site, name, setpoint)}{level}")
    for kind in ("override", "job", "outage"):
        for order in status[f"{kind}s"]:
            span = " to ".join(local_time(order[key], site.zone) for key in ("from", "until"))
            terms = ", ".join(f"{key} {value}" for key, value in order.items() if key not in ("id", "from", "until"))
            lines.append(f"{kind.capitalize()} '{order['id']}': {terms}, {span}")
    out.print("\n".join(map(printable, lines)), soft_wrap=True)


def _describe_peak(site: "Site", peak: dict[str, Any]) -> str:
    from gridhelm.models.core.formatting import kw, money

    times = [local_time(each["time"], site.zone)[:-3] for each in peak["peaks"] if each["time"]]
    when = f" ({', '.join(times)})" if times else ""
    billed = f", billed as {kw(peak['billed_kw'])}" if peak["billed_kw"] != peak["measured_kw"] else ""
    cost = f"{money(peak['cost'], site.currency)} until {local_time(peak['end'], site.zone)[:10]}"
    free = f"free up to {kw(peak['free_kw'])}" if "free_kw" in peak else "it can rise no further"
    now = free if peak["counts_now"] else "it does not count now"
    return f"{peak['asset']} {peak['charge']}: {kw(peak['measured_kw'])}{when}{billed}, {cost}; {now}"
