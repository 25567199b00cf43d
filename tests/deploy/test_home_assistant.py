"""What the daemon announces to Home Assistant, held against the messages that it really sends and accepts."""

import json
import re
from collections import Counter

import pytest
from jinja2 import Environment, StrictUndefined

from gridhelm.adapters.mqtt.payloads import Fields
from gridhelm.scheduler.daemon.orders.parsing import read_override

pytestmark = pytest.mark.xdist_group("hour")


@pytest.fixture(scope="module")
def entities(hour):
    """By platform and object id, with `~` expanded."""
    found = {}
    for topic, payload, _ in hour.heard:
        if topic.startswith("homeassistant/") and topic != "homeassistant/status":
            match = re.fullmatch(r"homeassistant/(\w+)/gridhelm_yard/([\w-]+)/config", topic)
            config = json.loads(payload)
            topics = {key: value.replace("~", config["~"]) for key, value in config.items() if key.endswith("_topic")}
            found[match[1], match[2]] = config | topics
    return found


def render(template, **variables):
    return Environment(undefined=StrictUndefined).from_string(template).render(variables)


def states(hour, topic, template):
    payloads = {message.payload for message in hour.heard if message.topic == topic}
    compiled = Environment(undefined=StrictUndefined).from_string(template)
    return {compiled.render(value_json=json.loads(payload)) for payload in payloads}


def test_each_entity_is_unique_and_belongs_to_a_device(hour, entities):
    assert len({config["unique_id"] for config in entities.values()}) == len(entities)
    devices = {config["device"]["name"] for config in entities.values()}
    assert devices == {"yard", *(f"yard {name}" for name in hour.site.assets)}


def test_a_start_of_home_assistant_has_the_entities_announced_again_but_not_twice(hour, entities):
    announcements = Counter(message.topic for message in hour.heard if message.topic.endswith("/config"))
    assert list(announcements.values()) == [2] * len(entities)


def test_each_sensor_reads_the_daemons_messages(hour, entities):
    seen = {
        name: states(hour, config["state_topic"], config["value_template"])
        for (_, name), config in entities.items()
        if "state_topic" in config
    }
    assert {name for name, values in seen.items() if not values} == {"reply-offices", "reply-pv", "reply-oven"}
    assert max(len(value) for values in seen.values() for value in values) <= 255
    assert seen["status"] == {"online", "degraded", "offline"}
    assert seen["override-battery"] == {"None", "5.0"}
    assert seen["running-diesel"] == {"ON", "OFF"}
    assert seen["reply-battery"] == {"accepted"}
    assert seen["reply-diesel"].pop().startswith("refused: running at 500 kW")
    for (platform, name), config in entities.items():
        if platform == "sensor" and "unit_of_measurement" in config:
            # Only a message that leaves the field out may give the empty result, which Home Assistant ignores.
            field = re.search(r"value_json\.(\w+)", config["value_template"])[1]
            payloads = (json.loads(message.payload) for message in hour.heard if message.topic == config["state_topic"])
            assert "" not in seen[name] or any(field not in payload for payload in payloads)
            assert max(abs(float(value)) for value in seen[name] - {""}) < 1e6
    (availability,) = entities["sensor", "setpoint-battery"]["availability"]
    assert states(hour, availability["topic"], availability["value_template"]) == {"online", "offline"}


def test_each_control_gives_an_order_that_the_daemon_takes(hour, entities):
    orders = [
        (config["~"].rpartition("/")[2], config.get("payload_press") or render(config["command_template"], value=5.0))
        for config in entities.values()
        if config.get("command_topic", "").endswith("/override/set")
    ]
    assert {name for name, payload in orders if payload == "clear"} == set(hour.site.assets) - {"grid"}
    for name, payload in orders:
        if payload != "clear":
            override = read_override(hour.site, name, Fields(json.loads(payload), hour.site.zone), "id", 0, None)
            assert override.end == 3600
