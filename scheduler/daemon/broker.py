"""The daemon's two connections to the broker. Telemetry has its own, so that no flood of it delays an order."""

import threading

from gridhelm.adapters.mqtt import Link, Topics, devices
from gridhelm.adapters.mqtt.home_assistant import BIRTH
from gridhelm.adapters.mqtt.payloads import dump
from gridhelm.models.site import Site
from gridhelm.scheduler.daemon.status.reporting import offline_status

LARGEST_PACKET = 2**20
"""Under MQTT 5 the broker keeps larger messages from us."""


def telemetry_topics(site: Site) -> set[str]:
    return {Topics(site).of(name, "telemetry") for name in site.assets} | devices.subscriptions(site)


class Broker:
    def __init__(self, site: Site, wake: threading.Event) -> None:
        self._settings, self._topics, self._telemetry_topics = site.mqtt, Topics(site), telemetry_topics(site)
        name, will = self._topics.root.replace("/", "."), dump(offline_status("the connection was lost"))
        self.control = Link(
            site.mqtt,
            name,
            self._topics.orders(),
            wake=wake,
            will=(self._topics.status, will),
            keep_retain_flag=True,
            largest_packet=LARGEST_PACKET,
        )
        births = {BIRTH.topic} if site.mqtt.home_assistant else set()
        self.meters = Link(
            site.mqtt,
            f"{name}.meters",
            self._telemetry_topics,
            wake=wake,
            largest_packet=LARGEST_PACKET,
            optional=births,
        )
        self.control.inbox.expected = {topic for asset in site.assets for topic in self._topics.orders(asset)}
        self.meters.inbox.expected = self._telemetry_topics | births

    def start(self) -> None:
        self.meters.start()
        self.control.start()

    def close(self) -> None:
        self.control.close()
        self.meters.close()

    def say_offline(self, reason: str) -> None:
        """A broker sends no will after a clean disconnection."""
        self.control.publish(self._topics.status, dump(offline_status(reason)), retain=True)

    def fits(self, site: Site) -> bool:
        return (site.mqtt, telemetry_topics(site)) == (self._settings, self._telemetry_topics)

    def is_seen_by_devices_of(self, site: Site) -> bool:
        return (site.mqtt.address, Topics(site).root) == (self._settings.address, self._topics.root)

    @property
    def connection(self) -> int | None:
        """A number that changes with each new connection. None while there is none."""
        return self.control.connections if self.control.connected else None

    @property
    def has_tried(self) -> bool:
        return all(link.connected or link.failure for link in (self.control, self.meters))

    @property
    def received(self) -> int:
        return self.control.inbox.count + self.meters.inbox.count

    @property
    def problem(self) -> str | None:
        return self.control.problem or self.meters.problem
