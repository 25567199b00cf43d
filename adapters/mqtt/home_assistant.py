"""Home Assistant's MQTT discovery: a device for the site and one for each asset, with sensors and override controls."""

import json
from collections.abc import Iterator
from typing import Any

from gridhelm.models.assets import Asset, Generator, Grid, Job, Line, Load, Renewable, Storage
from gridhelm.models.site import Site

DISCOVERY_PREFIX = "homeassistant"

Entity = tuple[str, str, dict[str, Any]]
"""Its platform, a key without hyphens, and its configuration. `~` in a topic stands for its device's topic."""

_POWER = {"device_class": "power", "unit_of_measurement": "kW"}
_MEASURED = {"state_class": "measurement", "suggested_display_precision": 1}
_LONGEST_STATE = 255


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
        if not isinstance(asset, Grid | Line):
            entities += [*_setpoint_entities(asset, site.mqtt.valid_for), *_override_entities(asset)]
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

    if "power" not in mapped and not isinstance(asset, Line):
        yield sensor("power_kw", "Power", _POWER)
    if "soc" not in mapped and isinstance(asset, Storage):
        yield sensor("soc_pct", "State of charge", {"device_class": "battery", "unit_of_measurement": "%"})


def _setpoint_entities(asset: Asset, valid_for_s: int) -> Iterator[Entity]:
    def sensor(key: str, name: str, expression: str, platform: str = "sensor", **more: object) -> Entity:
        source = {"state_topic": "~/setpoint", "value_template": f"{{{{ {expression} }}}}"}
        return platform, key, {"name": name, **source, "expire_after": valid_for_s, **more}

    power = _POWER | _MEASURED
    yield sensor("setpoint", "Setpoint", "value_json.power_kw", "sensor", **power)
    yield sensor("source", "Setpoint source", "value_json.source")
    yield sensor("reason", "Reason", "value_json.reason")
    yield sensor("explanation", "Explanation", f"(value_json.explanation | default(''))[:{_LONGEST_STATE}]")
    if isinstance(asset, Generator | Job):
        running = "'ON' if value_json.running else 'OFF'"
        yield sensor("running", "Told to run", running, "binary_sensor", device_class="running")
    if isinstance(asset, Load):
        yield sensor("shed", "Shed", "value_json.shed_kw | default(0)", "sensor", **power)
        if asset.shift:
            yield sensor("shift", "Shift", "value_json.shift_kw | default(0)", "sensor", **power)


def _override_entities(asset: Asset) -> Iterator[Entity]:
    """Each override lasts an hour. The daemon refuses what the device cannot do, and the reply says why."""
    if isinstance(asset, Load) and not asset.shift:
        return
    if isinstance(asset, Renewable) and not asset.curtailable:
        return
    key = "shift_kw" if isinstance(asset, Load) else "power_kw"
    lowest_kw, highest_kw = _override_range_kw(asset)
    number = {
        "name": "Override shift" if isinstance(asset, Load) else "Override power",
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
    if isinstance(asset, Generator):
        for key, name, running in (("start", "Run for an hour", True), ("stop", "Stop for an hour", False)):
            yield _button(key, name, "~/override/set", json.dumps({"running": running, "for": "1h"}))
    yield _button("clear", "Clear override", "~/override/set", "clear")
    answer = "'accepted' if value_json.accepted else 'refused: ' ~ value_json.reason"
    reply = {"state_topic": "~/override/reply", "value_template": f"{{{{ ({answer})[:{_LONGEST_STATE}] }}}}"}
    yield "sensor", "reply", {"name": "Last override", "entity_category": "diagnostic", **reply}


def _override_range_kw(asset: Asset) -> tuple[float, float]:
    unrated_kw = 1e6
    match asset:
        case Storage():
            return -asset.max_charge_kw, asset.max_discharge_kw
        case Generator() | Job() | Renewable():
            return 0, asset.max_kw or unrated_kw
        case _:
            return -unrated_kw, unrated_kw


def _button(key: str, name: str, topic: str, payload: str) -> Entity:
    return "button", key, {"name": name, "command_topic": topic, "payload_press": payload}
