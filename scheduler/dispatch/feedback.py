"""Keeps the trim's models of devices and meters up to date, and makes readings of different ages fit together."""

import math
from collections.abc import Iterable, Mapping

from gridhelm.models.core.state import Reading
from gridhelm.models.dispatch.feeders import Feeder
from gridhelm.models.dispatch.observer import LoadObserver
from gridhelm.models.dispatch.response import CapResponse, Response, StoreResponse
from gridhelm.models.site import Site
from gridhelm.models.site.zones import MeterZone
from gridhelm.scheduler.dispatch.leases import Lease
from gridhelm.scheduler.dispatch.process_image import ProcessImage
from gridhelm.scheduler.dispatch.telemetry import Measured

_TURN_S = 1e-3  # keeps the order of turns that share one moment

_Meter = tuple[tuple[str, str, int], ...]
"""The assets, fields and signs whose sum it reads."""


class Feedback:
    def __init__(self, site: Site) -> None:
        self._site, self._now = site, -math.inf
        self.stores: dict[str, StoreResponse] = {}
        self._responses: dict[str, Response] = {}
        self._observers: dict[tuple[_Meter, tuple[str, ...]], LoadObserver] = {}
        self._samples: Mapping[str, Measured] = {}
        self._new_at: dict[str, float] = {}
        """When each power that came in this turn was measured."""
        self._stamps: dict[str, float] = {}
        self._unused: set[tuple[_Meter, tuple[str, ...]]] = set()
        self.readings: dict[str, Reading] = {}
        """A store that has said nothing since it was last told is taken to follow."""

    def update(self, image: ProcessImage, leases: Mapping[str, Lease]) -> None:
        """`leases` are those that the turn before left in force."""
        for name, response in self._responses.items():
            response.tell(self._now, leases[name].setpoint.power_kw if name in leases else None)
        self._now, self._new_at, self.readings = max(image.now, self._now + _TURN_S), {}, dict(image.readings)
        for name, sample in image.power_samples.items():
            if sample is not self._samples.get(name):
                at = (
                    self._now if sample.at >= image.now else max(sample.at, self._stamps.get(name, -math.inf) + _TURN_S)
                )
                self._new_at[name] = self._stamps[name] = min(at, self._now)
        self._samples = image.power_samples
        for name, renewable in self._site.renewables.items():
            if name in self._new_at and renewable.curtailable:
                self._update_cap(name)
        for name in self._site.stores:
            self._update_store(name, leases.get(name))
        self._observers = {key: each for key, each in self._observers.items() if key not in self._unused}
        self._unused = set(self._observers)

    def observe_zone(self, zone: MeterZone) -> tuple[LoadObserver | None, float]:
        """The observer of its meter, and what that has yet to show. Without a grid, what gives way is the meter."""
        meter = [(name, "power_kw", 1) for name in zone.grids or zone.generators]
        meter += [(name, "shed_kw", 1) for name in zone.loads if not zone.grids]
        return self._observe(meter, (*zone.stores, *zone.renewables))

    def observe_feeder(self, feeder: Feeder) -> float:
        """The flow inwards that its lines' readings have yet to show."""
        return self._observe([(name, "power_kw", -sign) for name, sign in feeder.lines.items()], feeder.behind)[1]

    def _update_cap(self, name: str) -> None:
        if name in self._responses:
            self._responses[name].report(self._new_at[name], self._samples[name].value)
        else:
            self._responses[name] = CapResponse(self._new_at[name], self._samples[name].value)

    def _update_store(self, name: str, lease: Lease | None) -> None:
        sample, told_kw = self._samples.get(name), lease.setpoint.power_kw if lease else 0
        if name not in self.stores:
            at, rating_kw = self._new_at.get(name, self._now), self._site.stores[name].rating_kw or 1
            self._responses[name] = self.stores[name] = StoreResponse(
                at, sample.value if sample else told_kw, rating_kw
            )
        elif sample is None:
            self.stores[name].coast(self._now)
        elif name in self._new_at:
            self.stores[name].report(self._new_at[name], sample.value)
        if lease and (sample is None or sample.at <= lease.changed_at):
            self.readings[name] = self.readings.get(name, Reading()).model_copy(update={"power_kw": told_kw})

    def _observe(
        self, terms: Iterable[tuple[str, str, int]], assets: Iterable[str]
    ) -> tuple[LoadObserver | None, float]:
        meter = tuple(
            (name, key, sign) for name, key, sign in terms if getattr(self.readings.get(name), key, None) is not None
        )
        devices = tuple(name for name in assets if name in self._responses)
        if not meter or not devices:
            return None, 0
        reading_kw = sum(sign * getattr(self.readings[name], key) for name, key, sign in meter)
        read_at = [self._new_at[name] for name, _, _ in meter if name in self._new_at]
        self._unused.discard((meter, devices))
        if (observer := self._observers.get((meter, devices))) is None:
            rating_kw = sum(self._site.stores[name].rating_kw for name in devices if name in self.stores)
            observer = self._observers[meter, devices] = LoadObserver(
                max(read_at, default=self._now),
                reading_kw,
                [self._responses[name] for name in devices],
                rating_kw or max(abs(reading_kw), 1),
            )
        elif read_at:
            observer.read(max(read_at), reading_kw)
        if read_at or not self._new_at.keys().isdisjoint(devices):
            observer.revise()
        assumed_kw = sum(
            power_kw - self.stores[name].last_kw
            for name in devices
            if name in self.stores and (power_kw := self.readings.get(name, Reading()).power_kw) is not None
        )
        return observer, observer.unseen_kw - assumed_kw
