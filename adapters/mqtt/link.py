"""One connection to the broker, which mends itself."""

import math
import secrets
import socket
import sys
import threading
import time
from collections import deque
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager, suppress
from typing import Any

from paho.mqtt.client import Client, MQTTMessage
from paho.mqtt.enums import CallbackAPIVersion, MQTTErrorCode, MQTTProtocolVersion
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties
from paho.mqtt.reasoncodes import ReasonCode
from paho.mqtt.subscribeoptions import SubscribeOptions

from gridhelm.adapters.mqtt.inbox import Inbox, Message
from gridhelm.adapters.mqtt.paho_client import MOST_IN_FLIGHT, PahoClient, tls_context
from gridhelm.models.core.errors import ServiceError
from gridhelm.models.settings.mqtt import MqttSettings

KEEPALIVE_S = 10
MOST_UNACKNOWLEDGED = 10_000
_UNSTEADY_CONNECTIONS, _UNSTEADY_SPAN_S = 5, 60
_PUBLISH_OVERHEAD = 15  # bytes of header, lengths, packet identifier and expiry


class BrokerError(ServiceError):
    """The broker cannot be reached, or refuses us."""


class Link:
    """Nothing here blocks but `wait`, `flush` and `close`. Use it from one thread; paho's own only fills queues.

    Nothing is kept for later: what is published while the connection is down is dropped, and so is what was
    unacknowledged when it broke. The owner watches `connections`, and sends its present state again.
    """

    def __init__(
        self,
        settings: MqttSettings,
        client_id: str,
        subscriptions: Collection[str] = (),
        *,
        wake: threading.Event | None = None,
        will: tuple[str, str] | None = None,
        keep_retain_flag: bool = False,
        largest_packet: int | None = None,
        optional: Collection[str] = (),
    ) -> None:
        """`keep_retain_flag`: under MQTT 5, a live message that its sender retained arrives marked as retained.

        `optional` are further subscriptions, whose refusal is no problem.
        """
        self.inbox = Inbox()
        self.connected = False
        """And subscribed."""
        self.connections = 0
        self.failure: str | None = None
        """Why the last attempt to connect failed, or the connection broke."""
        self.wake = wake or threading.Event()
        self._settings = settings
        self._is_v5 = settings.protocol == "5"
        self._subscriptions = sorted({*subscriptions, *optional})
        self._optional = optional
        self._keep_retain_flag = keep_retain_flag
        self._largest_packet = largest_packet
        self._brokers_largest_packet = math.inf
        self._connected_at: deque[float] = deque(maxlen=_UNSTEADY_CONNECTIONS)
        self._denied: list[str] = []
        self._unacknowledged: dict[int, str] = {}
        self._acknowledgements: deque[tuple[int, ReasonCode]] = deque()
        self._acknowledged = threading.Event()
        self._counted_connections = 0
        self._refused: dict[str, str] = {}
        self._client = self._new_client(client_id)
        if will:
            self._client.will_set(*will, qos=1, retain=True)

    def _new_client(self, client_id: str) -> PahoClient:
        settings = self._settings
        protocol = MQTTProtocolVersion.MQTTv5 if self._is_v5 else MQTTProtocolVersion.MQTTv311
        client = PahoClient(CallbackAPIVersion.VERSION2, client_id, protocol=protocol)
        client.suppress_exceptions = True  # or one would end the network thread in silence
        client.reconnect_delay_set(1, 5)
        client.max_queued_messages_set(MOST_UNACKNOWLEDGED)
        if settings.username:
            client.username_pw_set(
                settings.username, settings.password.get_secret_value() if settings.password else None
            )
        if settings.encrypted:
            client.tls_set_context(tls_context(settings))
        client.on_connect, client.on_connect_fail = self._on_connect, self._on_connect_fail
        client.on_subscribe, client.on_disconnect = self._on_subscribe, self._on_disconnect
        client.on_message, client.on_publish = self._on_message, self._on_publish
        return client

    def start(self) -> None:
        limit = self._properties(PacketTypes.CONNECT, "MaximumPacketSize", self._largest_packet)
        self._client.connect_async(*self._settings.address, KEEPALIVE_S, properties=limit)
        self._client.loop_start()

    def close(self, timeout_s: float = 2) -> None:
        """Delivers what it can in the time, and leaves without the will being sent."""
        self.flush(timeout_s)
        self._client.disconnect()
        # The network thread may be waiting for a broker that does not answer.
        stopper = threading.Thread(target=self._client.stop, daemon=True)
        stopper.start()
        stopper.join(timeout_s if self.connected else 0)
        self.connected = False

    def publish(self, topic: str, payload: str, *, retain: bool = False, expiry_s: int | None = None) -> None:
        if not self.connected:
            return
        self._count_acknowledgements()
        if len(f"{topic}{payload}".encode()) + _PUBLISH_OVERHEAD > self._brokers_largest_packet:
            # The broker would end the connection, and again after each reconnection if the message is retained.
            self._refused[topic] = f"it takes {self._brokers_largest_packet} bytes at most. Raise its packet size"
            return
        expiry = self._properties(PacketTypes.PUBLISH, "MessageExpiryInterval", expiry_s)
        sent = self._client.publish(topic, payload, qos=1, retain=retain, properties=expiry)
        if sent.rc == MQTTErrorCode.MQTT_ERR_SUCCESS:
            self._unacknowledged[sent.mid] = topic

    def receive(self) -> list[Message]:
        return self.inbox.take()

    def wait(self, timeout_s: float, until: Callable[[], object] | None = None) -> bool:
        """Waits for a condition; by default, for a further message."""
        count = self.inbox.count
        return _wait(self.wake, until or (lambda: self.inbox.count > count), timeout_s)

    def flush(self, timeout_s: float) -> bool:
        """Waits until the broker has acknowledged all that was published, or the connection is lost."""
        return _wait(self._acknowledged, lambda: not self.connected or not self.backlog, timeout_s)

    @property
    def backlog(self) -> int:
        self._count_acknowledgements()
        return len(self._unacknowledged)

    @property
    def problem(self) -> str | None:
        broker = "the broker at {}:{}".format(*self._settings.address)
        self._count_acknowledgements()
        times = tuple(self._connected_at)
        if len(times) == _UNSTEADY_CONNECTIONS and time.monotonic() - times[0] < _UNSTEADY_SPAN_S:
            return f"{broker} keeps dropping the connection. Is a second daemon running for this site?"
        if not self.connected:
            return self.failure and f"{broker} {self.failure}"
        if self._refused:
            topic, reason = min(self._refused.items())
            others = f" and {len(self._refused) - 1} other topics" if len(self._refused) > 1 else ""
            return f"{broker} refuses messages to {topic}{others}: {reason}"
        if self._denied:
            return f"{broker} refuses the subscription to {self._denied[0]}. Check its ACL"
        return None

    def _count_acknowledgements(self) -> None:
        if self._counted_connections != self.connections:
            self._counted_connections = self.connections
            self._unacknowledged.clear()
            self._refused.clear()
        while self._acknowledgements:
            message_id, reason = self._acknowledgements.popleft()
            topic = self._unacknowledged.pop(message_id, "")
            if not reason.is_failure:
                self._refused.pop(topic, None)
            elif topic and len(self._refused) < MOST_UNACKNOWLEDGED:
                self._refused[topic] = f"{str(reason).lower()}. Check its ACL"

    def _properties(self, packet_type: int, name: str, value: int | None) -> Properties | None:
        if not (self._is_v5 and value):
            return None
        properties = Properties(packet_type)  # type: ignore[no-untyped-call]
        setattr(properties, name, value)
        return properties

    def _on_connect(self, client: Client, _data: Any, _flags: Any, reason: ReasonCode, limits: Any) -> None:
        if reason.is_failure:
            mend = "Set 'protocol: 3.1.1'" if "protocol" in str(reason) else "Check the user name and password"
            self._fail(f"refuses the connection: {str(reason).lower()}. {mend}")
            return
        self._client.begin_connection(getattr(limits, "ReceiveMaximum", MOST_IN_FLIGHT))
        self._brokers_largest_packet = getattr(limits, "MaximumPacketSize", math.inf)
        if isinstance(channel := client.socket(), socket.socket):
            channel.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        if not self._subscriptions:
            self._on_subscribe(client, None, 0, [], None)
        elif self._is_v5:
            options = SubscribeOptions(qos=1, retainAsPublished=self._keep_retain_flag)
            client.subscribe([(topic, options) for topic in self._subscriptions])
        else:
            client.subscribe([(topic, 1) for topic in self._subscriptions])

    def _on_subscribe(self, _client: Client, _data: Any, _id: int, reasons: list[ReasonCode], _properties: Any) -> None:
        answers = zip(self._subscriptions, reasons, strict=False)
        self._denied = [topic for topic, reason in answers if reason.is_failure and topic not in self._optional]
        self._connected_at.append(time.monotonic())
        self.connections += 1
        self.connected, self.failure = True, None
        self.wake.set()

    def _on_connect_fail(self, _client: Client, _data: Any) -> None:
        self._fail(f"cannot be reached: {sys.exception()}")  # paho calls this while it handles the error

    def _on_disconnect(self, _client: Client, _data: Any, _flags: Any, reason: ReasonCode, _properties: Any) -> None:
        if self.connected:
            self._fail(f"was lost: {str(reason).lower()}")
        elif "refuses" not in (self.failure or ""):
            self._fail("did not accept the connection. Check 'port', 'protocol' and the TLS keys")

    def _fail(self, failure: str) -> None:
        self.connected, self.failure = False, failure
        self._acknowledged.set()
        self.wake.set()

    def _on_message(self, _client: Client, _data: Any, message: MQTTMessage) -> None:
        with suppress(UnicodeDecodeError):
            self.inbox.put(Message(message.topic, bytes(message.payload), bool(message.retain)))
        self.wake.set()

    def _on_publish(self, _client: Client, _data: Any, message_id: int, reason: ReasonCode, _properties: Any) -> None:
        self._acknowledgements.append((message_id, reason))
        self._acknowledged.set()


def _wait(event: threading.Event, condition: Callable[[], object], timeout_s: float) -> bool:
    deadline = time.monotonic() + timeout_s
    while True:
        event.clear()
        if condition():
            return True
        if time.monotonic() >= deadline:
            return False
        event.wait(deadline - time.monotonic())


@contextmanager
def session(settings: MqttSettings, subscriptions: Collection[str] = (), timeout_s: float = 10) -> Iterator[Link]:
    """A connection for one command, with an identity of its own so that it never evicts the daemon."""
    link = Link(settings, f"gridhelm.{secrets.token_hex(6)}", subscriptions)
    link.start()
    try:
        link.wait(timeout_s, lambda: link.connected or link.failure)
        if not link.connected:
            raise BrokerError(link.problem or "the broker at {}:{} does not answer".format(*settings.address))
        yield link
    finally:
        link.close()
