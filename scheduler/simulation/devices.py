"""A site's devices and meters, simulated, as the broker sees them: they take setpoints and report telemetry."""

from collections.abc import Iterable, Mapping
from contextlib import suppress

import numpy as np

from gridhelm.adapters.mqtt import Link, Message, Topics
from gridhelm.adapters.mqtt.payloads import PayloadError, dump, read_setpoint
from gridhelm.adapters.simulator.dynamic_plant import DynamicPlant
from gridhelm.adapters.sources.reader import SeriesReader, Side
from gridhelm.models.control.decision import HISTORY
from gridhelm.models.core.errors import InputError, ServiceError
from gridhelm.models.core.plan import Plan
from gridhelm.models.core.setpoints import Setpoint
from gridhelm.models.core.spec import DAY
from gridhelm.models.core.timeline import step_end, step_start
from gridhelm.models.site import Site


class Outcomes:
    """What the series turn out to be in each of the site's steps."""

    def __init__(self, site: Site) -> None:
        self._site, self._reader = site, SeriesReader(site)
        self._start: int | None = None
        self._values: dict[str, float] = {}
        self.repeated: set[str] = set()
        """The series for whose present an earlier day has stood in."""

    def at(self, moment: int) -> Mapping[str, float]:
        site = self._site
        if (start := step_start(moment, site.schedule.step, site.zone)) != self._start:
            self._start, end = start, step_end(moment, site.schedule.step, site.zone)
            for name in site.used_series:
                try:
                    self._values[name] = self._read(name, start, end)
                except (InputError, ServiceError):  # a rehearsal may well include stopping the database
                    if name not in self._values:
                        raise
        return self._values

    def _read(self, name: str, start: int, end: int) -> float:
        """The actual value, else the forecast. A meter's history never holds the present, so else an earlier day's."""
        sides: tuple[Side, ...] = ("actual", "forecast")
        for days in (range(1), range(1, HISTORY // DAY + 1)):
            sources = [self._reader.read(name, side, start - days[-1] * DAY, end) for side in sides]
            for back in days:
                for samples in sources:
                    if np.isfinite(value := samples.mean_over(np.array([start, end]) - back * DAY, 0.5)[0]):
                        if back:
                            self.repeated.add(name)
                        return float(value)
        raise InputError(
            f"series.{name} has no value for {self._reader.local(start)}, nor for that time of day in the "
            f"{HISTORY // DAY} days before. `gridhelm load --to-today` moves older files to the present."
        )


class SimulatedDevices:
    """Each follows its newest setpoint until `valid_until`, and then behaves as it does alone."""

    def __init__(self, site: Site, link: Link, start: int, *, overloads: bool = True) -> None:
        self._site, self._link, self._topics = site, link, Topics(site)
        self.plant, self.outcomes = DynamicPlant(site, start, overloads=overloads), Outcomes(site)
        self.setpoints: dict[str, Setpoint] = {}
        """As they were sent, while they are valid."""
        self._valid_until: dict[str, float] = {}
        self.readings: dict[str, dict[str, float]] = {}
        """As last reported."""
        self.reports_sent = 0

    def receive(self, messages: Iterable[Message]) -> None:
        for message in messages:
            name, leaf = self._topics.split(message.topic)
            if leaf == "setpoint" and name in self._site.devices and not message.retained:
                with suppress(PayloadError):
                    self.setpoints[name], _, self._valid_until[name] = read_setpoint(message.payload)
                    self.plant.tell(name, self.setpoints[name], self._valid_until[name])
        self.setpoints = {
            name: each for name, each in self.setpoints.items() if self.plant.now < self._valid_until[name]
        }

    def report(self) -> dict[str, str]:
        """Publishes the reports that are due. Returns the payloads by topic."""
        payloads = {}
        for name, reading in self.plant.reports().items():
            values = reading.model_dump(exclude_none=True).items()
            self.readings[name] = {key: v if isinstance(v, bool) else round(v, 6) + 0.0 for key, v in values}
            payloads[self._topics.of(name, "telemetry")] = dump(self.readings[name])
        for topic, payload in payloads.items():
            self._link.publish(topic, payload)
        self.reports_sent += len(payloads)
        return payloads

    def run(self, end: int) -> list[Plan]:
        """Lets the time pass, and returns what happened."""
        return self.plant.run(end, self.outcomes.at(self.plant.now))
