"""Home Assistant's MQTT discovery: a device for the site and one for each asset, with sensors and override controls."""

import json
import math
from collections.abc import Iterator
from typing import Any

from gridhelm.adapters.mqtt.inbox import Message
from gridhelm.models.assets import Asset, Device
from gridhelm.models.site import Site

DISCOVERY_PREFIX = "homeassistant"
BIRTH = Message(f"{DISCOVERY_PREFIX}/status", b"online")
"""What Home Assistant publishes once it has started. A copy that the broker had retained is no news."""

Entity = tuple[str, str, dict[str, Any]]
"""Its platform, a key without hyphens, and its configuration. `~` in a topic stands for its device's topic."""

_POWER = {"device_class": "power", "unit_of_measurement": "kW"}
_MEASURED = {"state_class": "measurement", "suggested_display_precision": 1}
_LONGEST_STATE = 255
_UNRATED_KW = 1e6


def discovery_messages(site: Site) -> list[tuple[str, str]]:
    """Topics and payloads, to be published retained."""
    root = f"{site.mqtt.prefix}/{site.name}"
    daemon_is_up = {
        "topic": f"{root}/status",
        "value_template": "{{ 'offline' if value_json.state == 'offline' else 'online' }}",
    }

    def message(entity: Entity, suffix: str, base: str, device: dict[str, Any]) -> tuple[str, str]:
        platform, key, config = entity
        shared: dict[str, Any] = {
            "~": base,
            "unique_id": f"{base}/{key}",
            "device": device,
            "origin": {"name": "gridhelm"},
        }
        if key != "status":
            shared["availability"] = [daemon_is_up]
        return f"{DISCOVERY_PREFIX}/{platform}/gridhelm_{site.name}/{key}{suffix}/config", json.dumps(config | shared)

    hub = {"identifiers": [root], "name": site.name, "manufacturer": "gridhelm", "model": "site"}
    messages = [message(entity, "", root, hub) for entity in _site_entities()]
    for name, asset in site.assets.items():
        base = f"{root}/asset/{name}"
        device = hub | {"identifiers": [base], "name": f"{site.name} {name}", "model": asset.type, "via_device": root}
        entities = list(_telemetry_entities(asset))
        if steered := site.devices.get(name):
            entities += _setpoint_entities(steered, site.mqtt.valid_for)
            entities += _override_entities(steered, has_buttons=name in site.dispatchables)
        messages += [message(entity, f"-{name}", base, device) for entity in entities]
    return messages


def _site_entities() -> Iterator[Entity]:
    status = {"state_topic": "~/status", "value_template": "{{ value_json.state }}"}
    yield "sensor", "status", {"name": "Status", "json_attributes_topic": "~/status", **status}
    for command in ("replan", "pause", "resume"):
        yield _button(command, command.capitalize(), "~/command", command)


def _telemetry_entities(asset: Asset) -> Iterator[Entity]:
    """A value that is mapped to a device's own topic is left to that device's integration."""
    mapped = dict(asset.device.telemetry.channels()) if asset.device else {}

    def sensor(key: str, name: str, kind: dict[str, str]) -> Entity:
        # A message may leave the field out, and Home Assistant ignores an empty result.
        source = {"state_topic": "~/telemetry", "value_template": f"{{{{ value_json.{key} | default('') }}}}"}
        return "sensor", key, {"name": name, **source, **kind, **_MEASURED}

    if "power" not in mapped and "power_kw" in asset.expected_telemetry:
        yield sensor("power_kw", "Power", _POWER)
    if "soc" not in mapped and "soc_pct" in asset.expected_telemetry:
        yield sensor("soc_pct", "State of charge", {"device_class": "battery", "unit_of_measurement": "%"})


def _setpoint_entities(asset: Device, valid_for_s: int) -> Iterator[Entity]:
    def sensor(key: str, name: str, expression: str, platform: str = "sensor", **more: object) -> Entity:
        source = {"state_topic": "~/setpoint", "value_template": f"{{{{ {expression} }}}}"}
        return platform, key, {"name": name, **source, "expire_after": valid_for_s, **more}

    power = _POWER | _MEASURED
    yield sensor("setpoint", "Setpoint", "value_json.power_kw", "sensor", **power)
    yield sensor("source", "Setpoint source", "value_json.source")
    yield sensor("reason", "Reason", "value_json.reason")
    yield sensor("explanation", "Explanation", f"(value_json.explanation | default(''))[:{_LONGEST_STATE}]")
    if "running" in asset.setpoint_fields:
        running = "'ON' if value_json.running else 'OFF'"
        yield sensor("running", "Told to run", running, "binary_sensor", device_class="running")
    if "shed_kw" in asset.setpoint_fields:
        yield sensor("shed", "Shed", "value_json.shed_kw | default(0)", "sensor", **power)
    if "shift_kw" in asset.setpoint_fields and asset.override_range_kw:
        yield sensor("shift", "Shift", "value_json.shift_kw | default(0)", "sensor", **power)


def _override_entities(asset: Device, *, has_buttons: bool) -> Iterator[Entity]:
    """Each override lasts an hour. The daemon refuses what the device cannot do, and the reply says why."""
    if asset.override_range_kw is None:
        return
    key = asset.override_fields[0]
    lowest_kw, highest_kw = (math.copysign(_UNRATED_KW, kw) if math.isinf(kw) else kw for kw in asset.override_range_kw)
    number = {
        "name": f"Override {key.removesuffix('_kw')}",
        "command_topic": "~/override/set",
        "command_template": f'{{"{key}": {{{{ value }}}}, "for": "1h"}}',
        "state_topic": "~/setpoint",
        "value_template": f"{{{{ value_json.{key} if value_json.source == 'override' else 'None' }}}}",
        "min": lowest_kw,
        "max": max(highest_kw, lowest_kw + 0.01),
        "step": 0.01,
        "mode": "box",
    }
    yield "number", "override", number | _POWER
    if has_buttons:
        for key, name, running in (("start", "Run for an hour", True), ("stop", "Stop for an hour", False)):
            yield _button(key, name, "~/override/set", json.dumps({"running": running, "for": "1h"}))
    yield _button("clear", "Clear override", "~/override/set", "clear")
    answer = "'accepted' if value_json.accepted else 'refused: ' ~ value_json.reason"
    reply = {"state_topic": "~/override/reply", "value_template": f"{{{{ ({answer})[:{_LONGEST_STATE}] }}}}"}
    yield "sensor", "reply", {"name": "Last override", "entity_category": "diagnostic", **reply}


def _button(key: str, name: str, topic: str, payload: str) -> Entity:
    return "button", key, {"name": name, "command_topic": topic, "payload_press": payload}
