"""A connection's failures are named, against a real broker."""

import gc
import socket
import threading
import warnings

import pytest
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties

from gridhelm.adapters.mqtt import BrokerError, Link, Message, session
from gridhelm.adapters.mqtt.inbox import DEPTH, LARGEST_PAYLOAD, Inbox
from gridhelm.models.core.errors import InputError
from gridhelm.models.settings.mqtt import MqttSettings
from tests.servers import Certificates, Mosquitto


def settings(broker, **keys):
    return MqttSettings(host=broker.host, port=broker.port, **keys)


def failure(settings):
    with pytest.raises(BrokerError) as caught, session(settings, timeout_s=60):
        pass
    return str(caught.value)


def test_a_wrong_password_is_named_and_not_quoted(tmp_path, real_servers):
    with Mosquitto(tmp_path, users={"gridhelm": "right"}) as broker:
        for protocol in ("5", "3.1.1"):
            message = failure(settings(broker, username="gridhelm", password="guess", protocol=protocol))
            assert "Check the user name and password" in message
            assert "guess" not in message


def test_tls_verifies_the_broker_and_can_show_a_certificate(tmp_path, real_servers, certificates):
    stranger = Certificates.create(tmp_path / "stranger")
    with Mosquitto(tmp_path, tls=certificates, extra="require_certificate true") as broker:
        own = {"cert_file": certificates.client_cert, "key_file": certificates.client_key}
        with session(settings(broker, ca_file=certificates.ca, **own), ["echo"], 60) as link:
            link.publish("echo", "hello")
            link.wait(60, lambda: link.inbox.count)
            assert link.receive() == [Message("echo", b"hello")]
        assert "certificate verify failed" in failure(settings(broker, ca_file=stranger.ca, **own))
        assert f"{broker.port}" in failure(settings(broker, ca_file=certificates.ca))
        assert f"{broker.port}" in failure(settings(broker))
        with pytest.raises(InputError, match=r"mqtt\.cert_file: .* must be a PEM file"):
            Link(settings(broker, cert_file=certificates.client_key), "unused")


def test_a_refusal_by_the_acl_is_reported(tmp_path, real_servers):
    with (
        Mosquitto(tmp_path, acl="topic readwrite allowed\n") as broker,
        session(settings(broker), timeout_s=60) as link,
    ):
        link.publish("allowed", "1")
        assert (link.flush(60), link.problem) == (True, None)
        link.publish("forbidden", "1")
        link.flush(60)
        assert "refuses messages to forbidden: not authorized" in link.problem


def test_a_message_that_the_client_library_cannot_parse_does_not_deafen_the_link(mosquitto):
    with session(settings(mosquitto), ["meter"], 60) as link, session(settings(mosquitto), timeout_s=60) as sender:
        properties = Properties(PacketTypes.PUBLISH)
        properties.ContentType = "\ufeffapplication/json"  # as copied from a file saved on Windows
        sender._client.publish("meter", "1", properties=properties)
        assert link.wait(60, lambda: link.connections == 2)
        sender.publish("meter", "2")
        assert link.wait(60, lambda: link.inbox.count)
        assert link.receive() == [Message("meter", b"2")]


def test_the_inbox_is_bounded_and_a_flood_costs_other_topics_nothing():
    inbox = Inbox(expected={"calm", "flooded"})
    inbox.put(Message("calm", b"x" * 10**6))
    for number in range(10_000):
        inbox.put(Message("flooded", b"%d" % number))
        inbox.put(Message(f"unknown/{number}", b""))
    messages = inbox.take()
    assert (len(messages), len(messages[0].payload), messages[-2].payload) == (
        1 + 2 * DEPTH,
        LARGEST_PAYLOAD + 1,
        b"9999",
    )


@pytest.mark.parametrize("is_tls_port", [True, False])
def test_a_failed_connection_leaves_no_socket_open(tmp_path, real_servers, certificates, is_tls_port):
    with Mosquitto(tmp_path, tls=certificates if is_tls_port else None) as broker:
        threads = set(threading.enumerate())
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", ResourceWarning)
            failure(settings(broker, tls=True))
            for thread in set(threading.enumerate()) - threads:
                thread.join(60)
            gc.collect()
        assert [str(warning.message) for warning in caught] == []


def test_no_more_is_in_flight_than_the_broker_will_receive():
    """Mosquitto acknowledges at once, so this broker is a script. Each of these packets is under 128 bytes."""

    def packet():
        kind, length = stream.read(2)
        return kind >> 4, stream.read(length)

    with socket.create_server(("127.0.0.1", 0)) as server:
        link = Link(MqttSettings(host="127.0.0.1", port=server.getsockname()[1]), "sender")
        link.start()
        with server.accept()[0] as peer, peer.makefile("rb") as stream:
            peer.settimeout(60)
            assert packet()[0] == PacketTypes.CONNECT
            peer.sendall(bytes([0x20, 6, 0, 0, 3, 0x21, 0, 2]))  # CONNACK, with a Receive Maximum of 2
            assert link.wait(60, lambda: link.connected)
            for number in range(5):
                link.publish("t", str(number))
            first, second = packet()[1], packet()[1]
            peer.sendall(bytes([0x40, 2]) + first[3:5])  # PUBACK
            third = packet()[1]
            link.close(0)
            assert packet()[0] == PacketTypes.DISCONNECT
    assert [body[-1:] for body in (first, second, third)] == [b"0", b"1", b"2"]


def test_a_message_too_large_for_the_broker_does_not_end_the_connection(tmp_path, real_servers):
    with Mosquitto(tmp_path, extra="max_packet_size 1000") as broker, session(settings(broker), ["#"], 60) as link:
        link.publish("plan", "x" * 1000)
        link.publish("setpoint", "x" * 977, expiry_s=60)
        assert link.wait(60, lambda: link.inbox.count)
        assert ([message.topic for message in link.receive()], link.connections) == (["setpoint"], 1)
        assert "refuses messages to plan: it takes 1000 bytes at most" in link.problem
