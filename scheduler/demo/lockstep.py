"""A daemon and simulated devices that talk through a real broker and share a simulated clock."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from gridhelm.adapters.mqtt import Link, Message, Topics, session
from gridhelm.adapters.mqtt.payloads import dump, load
from gridhelm.models.core.errors import ServiceError
from gridhelm.models.core.plan import Plan
from gridhelm.models.core.setpoints import Setpoint
from gridhelm.models.settings.mqtt import MqttSettings
from gridhelm.models.site import Site
from gridhelm.scheduler.daemon import Daemon, SimulatedClock
from gridhelm.scheduler.simulation.devices import SimulatedDevices

_MOST_EXCHANGES = 4  # line losses make each trim miss by a few per cent
_SETTLED_SHARE = 2e-3
_PATIENCE_S = 120


class Lockstep:
    """The clock moves only when both sides have heard all that the other has said, so every run is the same."""

    def __init__(self, daemon: Daemon, clock: SimulatedClock, link: Link) -> None:
        self.daemon, self._clock, self._link, self._topics = daemon, clock, link, Topics(daemon.site)
        self.devices = SimulatedDevices(daemon.site, link, self.now)
        self._orders_sent = self._setpoints_heard = 0
        self._replies: list[Message] = []
        self._unreported: Plan | None = None

    @property
    def now(self) -> int:
        return round(self._clock.now())

    def order(self, topic: str, document: Mapping[str, Any]) -> Any:
        """Sends an operator's order to a topic under the site's, such as `outage/set`, and returns the reply."""
        self._link.publish(f"{self._topics.root}/{topic}", dump(document))
        self._orders_sent += 1
        self._settle(replies=1)
        return load(self._replies.pop().payload)

    def report(self, seconds: int) -> None:
        """The devices report and the daemon answers, until they agree on the coming span.

        The first report is of the span that has just ended: a cycle knows no more than it would in real time.
        """
        if self._unreported:
            self.devices.report(self._unreported)
            self._unreported = None
            self._settle()
        for _ in range(_MOST_EXCHANGES):
            before = dict(self.devices.setpoints)
            self.devices.report(self.devices.respond(self.now, self.now + seconds))
            self._settle()
            if self._follows_still(before):
                break

    def run(self, seconds: int) -> Plan:
        """Lets a span pass under the setpoints in force, and returns what happened in it."""
        self._unreported = happened = self.devices.run(self.now, self.now + seconds)
        self._clock.advance(seconds)
        return happened

    def _follows_still(self, before: Mapping[str, Setpoint]) -> bool:
        after = self.devices.setpoints
        return before.keys() == after.keys() and all(
            before[name].running == new.running
            and abs(before[name].power_kw - new.power_kw) <= _SETTLED_SHARE * max(abs(new.power_kw), 1)
            and (before[name].shift_kw, before[name].shed_kw) == (new.shift_kw, new.shed_kw)
            for name, new in after.items()
        )

    def _settle(self, replies: int = 0) -> None:
        self.daemon.settle(received=self.devices.reports_sent + self._orders_sent)

        def has_all() -> bool:
            messages = self._link.receive()
            answers = [message for message in messages if message.topic.endswith("/reply")]
            self._replies += answers
            self._setpoints_heard += len(messages) - len(answers)
            self.devices.receive(messages, self.now)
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
