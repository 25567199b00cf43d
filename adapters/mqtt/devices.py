"""Translates setpoints and telemetry to and from a device's own topics. The MQTT client does the sending."""

import json
import math
from collections.abc import Iterator
from typing import Any

from gridhelm.adapters.mqtt.payloads import Report
from gridhelm.models.core.errors import suggest
from gridhelm.models.core.setpoints import Setpoint
from gridhelm.models.core.state import Reading
from gridhelm.models.settings.device import (
    READING_KEYS,
    Channel,
    PowerChannel,
    Scalar,
    SocChannel,
    SwitchChannel,
    TimerChannel,
)
from gridhelm.models.site import Site

_NOT_KNOWN = {"", "none", "null", "nan", "unknown", "unavailable"}
_USUAL_WORDS = {
    **dict.fromkeys(("true", "on", "1", "online"), True),
    **dict.fromkeys(("false", "off", "0", "offline"), False),
}


def outgoing(site: Site, name: str, setpoint: Setpoint, valid_for_s: float | None = None) -> list[tuple[str, str]]:
    """The topics and payloads that tell an asset's device its setpoint. Send them unretained.

    `valid_for_s` is the time left until the setpoint lapses; by default `mqtt.valid_for`.
    """
    device = site.assets[name].device
    if device is None:
        return []
    if valid_for_s is None:
        valid_for_s = site.mqtt.valid_for
    values = {
        "power": setpoint.power_kw,
        "running": setpoint.running,
        "shift": setpoint.shift_kw or 0,
        "shed": setpoint.shed_kw or 0,
        "valid_for": valid_for_s,
    }
    payloads: dict[str, Any] = {}
    for key, channel in device.setpoint.channels():
        is_withheld = isinstance(channel, TimerChannel) and channel.on_only and not setpoint.running
        if (value := values[key]) is None or is_withheld:
            continue
        if channel.field is None:
            payloads[channel.topic] = _encode(channel, value)
            continue
        for field, content in (*device.setpoint.constants.items(), (channel.field, _encode(channel, value))):
            _place(payloads.setdefault(channel.topic, {}), field, content)
    return [
        (topic, payload if isinstance(payload, str) else json.dumps(payload)) for topic, payload in payloads.items()
    ]


def polls(site: Site) -> list[tuple[str, str]]:
    """The topics and payloads that ask devices to report. Send them every `mqtt.repeat`, also while paused."""
    devices = (asset.device for asset in site.assets.values() if asset.device)
    return list(dict.fromkeys((poll.topic, poll.payload) for device in devices for poll in device.poll))


def subscriptions(site: Site) -> set[str]:
    return {channel.topic for _, _, channel in _telemetry_channels(site)}


def incoming(site: Site, topic: str, payload: bytes) -> list[tuple[str, Report]]:
    """What a device's message says of each asset that is mapped to its topic.

    A device may leave fields out, or say that it does not know. ValueError if all that was looked for is unreadable.
    """
    text = payload.decode("utf-8-sig", errors="replace").strip("\0 \t\r\n")
    try:
        document = json.loads(text)
    except (ValueError, RecursionError):
        document = text
    found: dict[str, dict[str, Any]] = {}
    faults = []
    channels = [(name, key, channel) for name, key, channel in _telemetry_channels(site) if channel.topic == topic]
    for name, key, channel in channels:
        try:
            value = _decode(channel, _pick(document, channel.field) if channel.field and text else document)
        except ValueError as fault:
            faults.append(f"assets.{name}.device.telemetry.{key}: {fault}")
        else:
            found.setdefault(name, {})[READING_KEYS[key]] = value
    if faults and len(faults) == len(channels):
        raise ValueError(faults[0])
    return [
        (name, Report(Reading(**values), unknown=tuple(key for key, value in values.items() if value is None)))
        for name, values in found.items()
    ]


def _telemetry_channels(site: Site) -> Iterator[tuple[str, str, Channel]]:
    for name, asset in site.assets.items():
        if asset.device:
            yield from ((name, key, channel) for key, channel in asset.device.telemetry.channels())


def _encode(channel: Channel, value: float) -> Scalar:
    if isinstance(channel, SwitchChannel):
        return channel.on if value else channel.off
    if isinstance(channel, PowerChannel):
        power = value * channel.units_per_kw
        return round(power) if channel.unit == "W" else round(power, 3 if channel.unit == "kW" else 6) + 0.0
    return max(1, math.ceil(value))  # to many timers, zero means for ever


def _decode(channel: Channel, value: object) -> float | bool | None:
    if isinstance(value, dict | list):
        raise ValueError(f"{_quoted(value)} holds several values. Name one with 'field'")
    if isinstance(channel, SwitchChannel):
        words = {} if {"on", "off"} & channel.model_fields_set else _USUAL_WORDS
        words = words | {_word(channel.on): True, _word(channel.off): False}
        if _word(value) not in words.keys() | _NOT_KNOWN:
            raise ValueError(f"{_quoted(value)} is neither {_quoted(channel.on)} nor {_quoted(channel.off)}")
        return words.get(_word(value))
    if _word(value) in _NOT_KNOWN:
        return None
    try:
        number = float(str(value))
    except ValueError:
        number = math.nan
    if not abs(number) < 1e15:
        raise ValueError(f"{_quoted(value)} is no number")
    if isinstance(channel, SocChannel):
        return 100 * number / channel.full
    assert isinstance(channel, PowerChannel)
    return number / channel.units_per_kw + 0.0


def _word(value: object) -> str:
    return f"{value:g}" if isinstance(value, float) else str(value).strip().casefold()


def _quoted(value: object) -> str:
    text = json.dumps(value)
    return text if len(text) <= 60 else f"{text[:60]}..."


def _pick(document: object, field: str) -> object:
    """The value at a dotted path. A number is a place in a list, and a key may itself hold dots."""
    if isinstance(document, list):
        document = {str(place): item for place, item in enumerate(document)}
    if not isinstance(document, dict):
        if document is None:
            return None
        raise ValueError(f"{_quoted(document)} is no JSON object, so it has no field '{field}'")
    if field in document:
        return document[field]
    first, _, rest = field.partition(".")
    if first not in document:
        raise ValueError(f"there is no field '{first}'. {suggest(first, (_quoted(key)[1:-1] for key in document))}")
    return _pick(document[first], rest)


def _place(document: dict[str, Any], field: str, value: Scalar) -> None:
    *parents, key = field.split(".")
    for parent in parents:
        document = document.setdefault(parent, {})
    document[key] = value
