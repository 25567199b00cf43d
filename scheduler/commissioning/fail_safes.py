"""What a device would do if its setpoints stopped, and whether every setpoint fits its register."""

import math
from collections.abc import Iterator

from gridhelm.adapters.modbus.driver import Duty, PowerControl
from gridhelm.models.core.formatting import kw
from gridhelm.models.core.setpoints import Setpoint
from gridhelm.models.core.spec import format_duration
from gridhelm.models.settings.device import TimerChannel
from gridhelm.models.site import Site
from gridhelm.scheduler.commissioning.findings import Finding


def check_plug_timers(site: Site) -> Iterator[Finding]:
    """Zigbee2MQTT has two timers, and which of them works depends on the plug."""
    for name, asset in site.devices.items():
        timer = asset.device.setpoint.valid_for if asset.device else None
        subject = f"assets.{name}.device.setpoint.valid_for"
        if isinstance(timer, TimerChannel) and timer.field == "countdown" and not timer.on_only:
            message = (
                "A Tuya plug's 'countdown' toggles it, so it would SWITCH ON one that is off. Add 'on_only: true'."
            )
            yield Finding("warning", subject, message)
        elif isinstance(timer, TimerChannel) and timer.field == "on_time":
            message = (
                "On a Tuya TS011F, 'on_time' is no fail-safe: write 'field: countdown, on_only: true' for that plug."
            )
            yield Finding("note", subject, message)


def check_control(subject: str, control: PowerControl, duty: Duty, *, is_sunspec: bool) -> Iterator[Finding]:
    for power_kw in filter(math.isfinite, (duty.lowest_kw, duty.highest_kw)):
        try:
            control.encode(Setpoint(power_kw=power_kw))
        except ValueError as error:
            yield Finding("warning", subject, f"A setpoint of {kw(power_kw)}, its rating, would be refused: {error}.")
    if not control.release:
        message = "It has no 'release', so it KEEPS ITS LAST SETPOINT when that lapses, or when the bridge stops."
        yield Finding("warning", subject, message)

    if control.timer:
        yield Finding(
            "ok", subject, f"Its timer in register {control.timer.address} ends a setpoint without the bridge."
        )
    elif not is_sunspec and (every_s := control.heartbeat.every if control.heartbeat else control.rewrite_every_s):
        message = (
            f"It is written every {format_duration(every_s)} while a setpoint is valid. If the bridge's machine dies, "
            "only the device's own timeout releases it: pull the cable once, and watch."
        )
        yield Finding("note", subject, message)
    else:
        cause = (
            "The device has no SunSpec revert timer."
            if is_sunspec
            else "Map 'valid_for', 'heartbeat' or 'rewrite_every' if the device has a timeout."
        )
        message = f"NOTHING REVERTS IT if the bridge's machine or the cable dies: it keeps its last setpoint. {cause}"
        yield Finding("warning", subject, message)
