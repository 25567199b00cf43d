"""All that the daemon publishes over MQTT."""

import math
from collections.abc import Mapping
from typing import Any, Protocol

from gridhelm.adapters.mqtt import Topics, devices
from gridhelm.adapters.mqtt.home_assistant import discovery_messages
from gridhelm.adapters.mqtt.payloads import dump, write_setpoint
from gridhelm.models.core.spec import MINUTE
from gridhelm.models.core.state import AssetState
from gridhelm.models.site import Site
from gridhelm.scheduler.daemon.orders.book import OrderBook, Reply, order_json
from gridhelm.scheduler.daemon.persistence import SavedPlan
from gridhelm.scheduler.dispatch.leases import Lease


class MessageSink(Protocol):
    def publish(self, topic: str, payload: str, *, retain: bool = False, expiry_s: int | None = None) -> None: ...


class Publisher:
    """A retained document is sent when it changes, and again on each new connection: the broker may have lost it."""

    def __init__(self, site: Site, sink: MessageSink) -> None:
        self._site, self._sink, self._topics = site, sink, Topics(site)
        self._discovery = discovery_messages(site) if site.mqtt.home_assistant else []
        self._retained = dict(self._discovery)
        self._polls = devices.polls(site)
        self._polled_at = self._announced_at = -math.inf
        self.setpoints_sent = 0

    def resend_retained(self) -> None:
        for topic, payload in self._retained.items():
            self._sink.publish(topic, payload, retain=True)
        self._polled_at = -math.inf

    def announce(self, now: float) -> None:
        """To a Home Assistant that has started. Once a minute at most, so that setpoints never queue behind it."""
        if abs(now - self._announced_at) >= MINUTE:
            self._announced_at = now
            for topic, payload in self._discovery:
                self._sink.publish(topic, payload, retain=True)

    def setpoints(self, leases: Mapping[str, Lease]) -> None:
        valid_for = self._site.mqtt.valid_for
        for name, lease in leases.items():
            own = self._topics.of(name, "setpoint"), write_setpoint(lease.setpoint, lease.seq, lease.valid_until)
            for topic, payload in (own, *devices.outgoing(self._site, name, lease.setpoint)):
                self._sink.publish(topic, payload, expiry_s=valid_for)
        self.setpoints_sent += len(leases)

    def poll(self, now: float) -> None:
        if abs(now - self._polled_at) >= self._site.mqtt.repeat:
            self._polled_at = now
            for topic, payload in self._polls:
                self._sink.publish(topic, payload)

    def reply(self, order_topic: str, reply: Reply) -> None:
        self._sink.publish(order_topic.removesuffix("set") + "reply", dump(reply._asdict()))

    def plan(self, saved: SavedPlan) -> None:
        self._retain(self._topics.plan, saved.figures | saved.plan.as_json())

    def status(self, document: Mapping[str, Any]) -> None:
        self._retain(self._topics.status, document)

    def orders(self, book: OrderBook, states: Mapping[str, AssetState]) -> None:
        self._retain(self._topics.outage, [order_json(notice) for notice in book.orders.outages])
        for name in self._site.devices:
            overrides = [order_json(order) for order in book.listed("override", name)]
            self._retain(self._topics.of(name, "override"), overrides)
            if name in self._site.jobs:
                self._retain(self._topics.of(name, "job"), [order_json(run) for run in states[name].jobs])

    def _retain(self, topic: str, document: object) -> None:
        if (payload := dump(document)) != self._retained.get(topic):
            self._retained[topic] = payload
            self._sink.publish(topic, payload, retain=True)
