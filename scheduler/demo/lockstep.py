"""A daemon and simulated devices that talk through a real broker and share a simulated clock."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from gridhelm.adapters.mqtt import Link, Message, Topics, session
from gridhelm.adapters.mqtt.payloads import dump, load
from gridhelm.models.core.errors import ServiceError
from gridhelm.models.core.plan import Plan
from gridhelm.models.settings.mqtt import MqttSettings
from gridhelm.models.site import Site
from gridhelm.scheduler.daemon import Daemon, SimulatedClock
from gridhelm.scheduler.simulation.devices import SimulatedDevices

_PATIENCE_S = 120


class Lockstep:
    """The clock moves only when both sides have heard all that the other has said, so every run is the same."""

    def __init__(self, daemon: Daemon, clock: SimulatedClock, link: Link) -> None:
        self.daemon, self._clock, self._link, self._topics = daemon, clock, link, Topics(daemon.site)
        self.devices = SimulatedDevices(daemon.site, link, self.now, overloads=False)
        self._orders_sent = self._setpoints_heard = 0
        self._replies: list[Message] = []

    @property
    def now(self) -> int:
        return round(self._clock.now())

    def order(self, topic: str, document: Mapping[str, Any]) -> Any:
        """Sends an operator's order to a topic under the site's, such as `outage/set`, and returns the reply."""
        self._link.publish(f"{self._topics.root}/{topic}", dump(document))
        self._orders_sent += 1
        self._settle(replies=1)
        return load(self._replies.pop().payload)

    def report(self) -> None:
        """The devices report what they have measured by now, and the daemon answers."""
        self.devices.report()
        self._settle()

    def run(self, seconds: int) -> list[Plan]:
        """Lets a span pass under the setpoints in force, and returns what happened in it."""
        happened = self.devices.run(self.now + seconds)
        self._clock.advance(seconds)
        return happened

    def _settle(self, replies: int = 0) -> None:
        self.daemon.settle(received=self.devices.reports_sent + self._orders_sent)

        def has_all() -> bool:
            messages = self._link.receive()
            answers = [message for message in messages if message.topic.endswith("/reply")]
            self._replies += answers
            self._setpoints_heard += len(messages) - len(answers)
            self.devices.receive(messages)
            return self._setpoints_heard >= self.daemon.setpoints_sent and len(self._replies) >= replies

        if not self._link.wait(_PATIENCE_S, has_all):
            raise ServiceError(self._link.problem or "the daemon's messages do not reach the simulated devices")


@contextmanager
def lockstep(site: Site, state_dir: Path, start: int, login: MqttSettings | None = None) -> Iterator[Lockstep]:
    """`login` is that of the devices and the operator, where it is not the daemon's."""
    topics, clock = Topics(site), SimulatedClock(start)
    replies = [topic.removesuffix("set") + "reply" for topic in topics.orders() if topic.endswith("/set")]
    with (
        session(login or site.mqtt, [topics.of("+", "setpoint"), *replies], _PATIENCE_S) as link,
        Daemon(site, state_dir, clock) as daemon,
    ):
        daemon.connect(_PATIENCE_S)
        yield Lockstep(daemon, clock, link)
