"""Simulated devices in real time, on a broker that a daemon may also be using."""

import math
import time
from collections import deque
from collections.abc import Callable, Sequence
from datetime import datetime
from typing import Any

from gridhelm.adapters.mqtt import Link, Message, Topics, devices
from gridhelm.adapters.mqtt.payloads import setpoint_json
from gridhelm.models.core.errors import ServiceError
from gridhelm.models.site import Site
from gridhelm.scheduler.simulation.devices import SimulatedDevices

LISTEN_FIRST_S = 3
"""For real devices, before a word is said."""
_ECHOES_KEPT = 120  # rounds of reports


def subscriptions(site: Site) -> set[str]:
    return {Topics(site).of("+", leaf) for leaf in ("setpoint", "telemetry")} | devices.subscriptions(site)


class RealTimeSimulation:
    """Made-up readings must never steer a real plant, so it stops when it hears telemetry that is not its own."""

    def __init__(self, site: Site, link: Link, say: Callable[[str], None]) -> None:
        self._site, self._link, self._say = site, link, say
        self._start = self._now = int(time.time())
        self._devices = SimulatedDevices(site, link, self._start - 1)
        self._reports: deque[dict[str, str]] = deque(maxlen=_ECHOES_KEPT)
        self._setpoints_heard = 0
        self._told: dict[str, str] = {}

    def run(self, seconds: int | None) -> None:
        """Reports once a second, or as often as the machine manages."""
        simulated, (host, port) = self._devices, self._site.mqtt.address
        simulated.outcomes.at(self._now)
        self._say(f"Playing the {len(self._site.assets)} assets of '{self._site.name}' on the broker at {host}:{port}.")
        time.sleep(LISTEN_FIRST_S)
        self._start = self._now = int(time.time())
        simulated.run(self._now)
        while self._now - self._start < (math.inf if seconds is None else seconds):
            self._receive(self._link.receive())
            self._tell_news()
            self._reports.append(simulated.report())
            time.sleep(min(1, max(0, self._now + 1 - time.time())))
            self._receive(self._link.receive())  # the answer to the report
            self._now = max(self._now + 1, int(time.time()))
            simulated.run(self._now)

    def summary(self) -> dict[str, Any]:
        """`assets` holds each one's last report, and its setpoint if one is in force."""
        assets: dict[str, Any] = {name: dict(reading) for name, reading in self._devices.readings.items()}
        for name, setpoint in self._devices.setpoints.items():
            assets.setdefault(name, {})["setpoint"] = setpoint_json(setpoint)
        return {"seconds": self._now - self._start, "setpoints": self._setpoints_heard, "assets": assets}

    def _receive(self, messages: Sequence[Message]) -> None:
        topics = Topics(self._site)
        for topic, payload, is_retained in messages:
            if topics.split(topic)[1] == "setpoint":
                self._setpoints_heard += 1
            elif not is_retained and all(sent.get(topic, "").encode() != payload for sent in self._reports):
                raise ServiceError(
                    f"something else reports on {topic}: a real device, or a second simulation. "
                    "Rehearse on a broker of its own, since a daemon would act on made-up readings."
                )
        self._devices.receive(messages)

    def _tell_news(self) -> None:
        """A line for each new reason, and not for each trim."""
        news = {
            f"series.{name}": "it lacks the present, so it repeats an earlier day"
            for name in self._devices.outcomes.repeated
        }
        news["the connection"] = self._link.problem or ("it is back" if "the connection" in self._told else "")
        for name in self._site.assets:
            if setpoint := self._devices.setpoints.get(name):
                news[name] = f"[{setpoint.reason or setpoint.source}] {setpoint.explanation}"
            elif name in self._told:
                news[name] = "its setpoint has lapsed, and it is on its own"
        for subject, text in news.items():
            if text and (gist := text.partition("]")[0]) != self._told.get(subject):
                self._told[subject] = gist
                self._say(f"{datetime.fromtimestamp(self._now, self._site.zone):%H:%M:%S} {subject}: {text}")
