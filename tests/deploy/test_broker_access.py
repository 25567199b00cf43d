"""The broker's configuration and ACL, through gridhelm's own client."""

import re
from contextlib import ExitStack

import pytest

from gridhelm.adapters.mqtt import BrokerError, session
from gridhelm.models.settings.mqtt import MqttSettings
from tests.deploy.broker import DeployedBroker
from tests.servers import Certificates

ROOT = "gridhelm/yard"
ORDERS = {
    "command",
    "outage/set",
    "asset/battery/override/set",
    "asset/diesel/override/set",
    "asset/oven/job/set",
    "asset/grid/peak/set",
}
FROM_DAEMON = {
    *("status", "plan", "outage", "outage/reply", "asset/oven/job", "asset/oven/job/reply", "asset/grid/peak/reply"),
    *("asset/battery/setpoint", "asset/diesel/setpoint", "asset/battery/override", "asset/battery/override/reply"),
}
TELEMETRY = {"asset/battery/telemetry", "asset/diesel/telemetry"}
EVERYTHING = ORDERS | FROM_DAEMON | TELEMETRY
WRITES = {
    "gridhelm": FROM_DAEMON,
    "operator": ORDERS,
    "homeassistant": ORDERS - {"asset/grid/peak/set"},
    "gridhelm-bridge": TELEMETRY,
    "battery": {"asset/battery/telemetry"},
    "diesel": {"asset/diesel/telemetry"},
    "guest": set(),
}


@pytest.fixture(scope="module")
def broker(real_servers, tmp_path_factory, certificates):
    with DeployedBroker(tmp_path_factory.mktemp("broker"), certificates, WRITES) as broker:
        yield broker


def connect(broker, user, subscriptions=(), **changes):
    return session(MqttSettings(**broker.login(user) | changes), subscriptions, timeout_s=60)


def heard_until_the_end(link):
    """The broker keeps the order, so nothing more is on its way once the last message is in."""
    heard = []

    def has_ended():
        heard.extend((message.topic.removeprefix(f"{ROOT}/"), message.payload.decode()) for message in link.receive())
        return heard and heard[-1][1] == "end"

    assert link.wait(60, has_ended)
    return set(heard[:-1])


def test_who_may_write_and_read_what(broker):
    with ExitStack() as stack:
        links = {user: stack.enter_context(connect(broker, user, ["#"])) for user in WRITES}
        for user, link in links.items():
            for topic in EVERYTHING:
                link.publish(f"{ROOT}/{topic}", user)
            assert link.flush(60)
            assert "Check its ACL" in link.problem
        links["gridhelm"].publish(f"{ROOT}/asset/battery/setpoint", "end")

        delivered = {(topic, user) for user, topics in WRITES.items() for topic in topics}
        assert heard_until_the_end(links["operator"]) == delivered
        assert heard_until_the_end(links["gridhelm"]) == delivered
        setpoints = {(f"asset/{name}/setpoint", "gridhelm") for name in ("battery", "diesel")}
        assert heard_until_the_end(links["gridhelm-bridge"]) == setpoints
        assert heard_until_the_end(links["battery"]) == {("asset/battery/setpoint", "gridhelm")}


def test_home_assistant_can_delete_an_entity(broker):
    gone, kept = (f"homeassistant/sensor/gridhelm_yard/{key}/config" for key in ("gone", "kept"))
    for user, topic, payload in (("gridhelm", gone, "{}"), ("gridhelm", kept, "{}"), ("homeassistant", gone, "")):
        with connect(broker, user) as link:
            link.publish(topic, payload, retain=True)
            assert (link.flush(60), link.problem) == (True, None)
    with connect(broker, "homeassistant", ["homeassistant/#"]) as link:
        link.publish("homeassistant/status", "end")
        assert heard_until_the_end(link) == {(kept, "{}")}
        link.publish(kept, "", retain=True)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"password": "another horse"}, "refuses the connection"),
        ({"username": None, "password": None}, "refuses the connection"),
        ({"ca_file": None, "tls": True}, "certificate verify failed"),
        ({"host": "localhost"}, "mismatch"),
        ({"ca_file": None}, "TLS"),
    ],
)
def test_a_wrong_login_or_an_unproven_broker_is_refused(broker, changes, message):
    with pytest.raises(BrokerError, match=message) as refusal, connect(broker, "gridhelm", **changes):
        pass
    assert "horse" not in str(refusal.value)


def test_a_broker_that_asks_for_a_certificate(real_servers, tmp_path, certificates):
    asking = f"cafile {certificates.ca}\nrequire_certificate true"
    with DeployedBroker(tmp_path, certificates, ["gridhelm"], asking) as broker:
        with connect(broker, "gridhelm", cert_file=certificates.client_cert, key_file=certificates.client_key) as link:
            assert link.connected
        foreign = Certificates.create(tmp_path / "foreign")
        for changes in ({}, {"cert_file": foreign.client_cert, "key_file": foreign.client_key}):
            with pytest.raises(BrokerError), connect(broker, "gridhelm", **changes):
                pass


@pytest.mark.xdist_group("hour")
def test_the_acl_lets_the_real_daemon_say_all_that_it_has_to_say(hour):
    def kinds(topics):
        return {re.sub(r"asset/\w+", "asset/+", topic) for topic in topics}

    assert not hour.problems & {"broker", "influx", "series"}
    ours = (message.topic.removeprefix(f"{ROOT}/") for message in hour.heard if message.topic.startswith(ROOT))
    assert kinds(ours) == kinds(EVERYTHING - {"command"})
