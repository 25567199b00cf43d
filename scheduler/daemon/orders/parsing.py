"""Reads an operator's message into an override, an outage notice or a job run, and refuses what cannot be done."""

import math
from typing import NamedTuple

from gridhelm.adapters.mqtt.payloads import Fields, PayloadError
from gridhelm.adapters.text_file import quote
from gridhelm.models.assets import Device
from gridhelm.models.assets.device import OverrideError
from gridhelm.models.assets.job_runs import RECURRING, usable_span
from gridhelm.models.core.errors import suggest
from gridhelm.models.core.formatting import kw, kwh
from gridhelm.models.core.plan import Plan
from gridhelm.models.core.spec import DAY, HOUR, format_duration
from gridhelm.models.core.state import JobRequest, OutageNotice, Override
from gridhelm.models.core.timeline import iso
from gridhelm.models.site import Site

LONGEST_ORDER = 31 * DAY
FURTHEST_START = 366 * DAY
_SPAN_KEYS = ("from", "until", "for", "id")


class Span(NamedTuple):
    start: int
    end: int


def read_span(fields: Fields, now: float, default_s: int | None = None) -> Span:
    start, end, duration = fields.moment("from"), fields.moment("until"), fields.duration("for")
    if end is not None and duration is not None:
        raise PayloadError("give 'for' or 'until', not both")
    start = now if start is None else start
    if end is None:
        if duration is None and default_s is None:
            raise PayloadError("say when it ends, with 'for' or 'until'")
        end = math.floor(start) + (duration if duration is not None else default_s or 0)
    if end <= now:
        raise PayloadError(f"it has expired: its end is {iso(end)}")
    if end < start + 1 and start > now:
        raise PayloadError("it must end after it starts")
    if end - max(start, now) > LONGEST_ORDER:
        raise PayloadError(f"it may last at most {format_duration(LONGEST_ORDER)}")
    if start - now > FURTHEST_START:
        raise PayloadError(f"it may start at most {format_duration(FURTHEST_START)} from now")
    return Span(math.floor(max(start, now)), math.ceil(end))


def bare_number_key(device: Device | None) -> str:
    return device.override_fields[0] if device else "power_kw"


def read_override(site: Site, name: str, fields: Fields, label: str, now: float, plan: Plan | None) -> Override:
    if (device := site.devices.get(name)) is None:
        raise PayloadError(f"a {site.assets[name].type} takes no setpoint. To do without it, announce an outage")
    fields.allow((*device.override_fields, *_SPAN_KEYS))
    power_kw, running, shift_kw = fields.number("power_kw"), fields.flag("running"), fields.number("shift_kw")
    if power_kw is None and running is None and shift_kw is None:
        raise PayloadError(f"say what the {device.type} is to do, with {' or '.join(device.override_fields)}")
    span = read_span(fields, now, HOUR)
    order = Override(id=label, asset=name, **span._asdict(), power_kw=power_kw, running=running, shift_kw=shift_kw)
    try:
        return device.checked_override(order, plan)
    except OverrideError as refusal:
        raise PayloadError(str(refusal)) from None


def read_outage(site: Site, fields: Fields, label: str, now: float) -> OutageNotice:
    fields.allow(("assets", "probability", *_SPAN_KEYS))
    connections = list(site.connections)
    names = fields.names("assets")
    if not names and len(site.electric_carriers) > 1:
        raise PayloadError(
            "the site file does not say which carrier is electricity, so name the connections in 'assets'"
        )
    if not (names := names or tuple(site.electric.grids)):
        raise PayloadError("the site has no electricity grid, so name the connections in 'assets'")
    for name in names:
        if name not in connections:
            raise PayloadError(f"assets: {quote(name)} is no grid or line. {suggest(name[:64], connections)}")
    probability = fields.number("probability")
    if probability is not None and not 0 < probability <= 1:
        raise PayloadError(f"probability: {probability:g} is not above 0 and at most 1")
    return OutageNotice(id=label, assets=names, **read_span(fields, now)._asdict(), probability=probability or 1)


def read_job(site: Site, name: str, fields: Fields, label: str, now: float) -> JobRequest:
    if (job := site.jobs.get(name)) is None:
        raise PayloadError(f"'{name}' is a {site.assets[name].type}, not a job")
    fields.allow(("energy_kwh", *_SPAN_KEYS))
    energy_kwh = fields.number("energy_kwh")
    if energy_kwh is None or energy_kwh <= 0:
        raise PayloadError("say how much energy the run needs, with an energy_kwh above 0")
    if label.startswith(RECURRING):
        raise PayloadError(f"id: one that starts with {quote(RECURRING)} belongs to a run in the site file")
    start, deadline = read_span(fields, now)
    run = JobRequest(id=label, start=start, deadline=deadline, energy_kwh=energy_kwh)
    opens, closes = usable_span(run, math.floor(now), site.schedule.step, site.zone)
    if energy_kwh > (most_kwh := job.max_kw * (closes - opens) / HOUR) * (1 + 1e-9):
        raise PayloadError(f"at {kw(job.max_kw)}, at most {kwh(most_kwh)} fit into the steps before the deadline")
    return run
