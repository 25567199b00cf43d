"""What the daemon knows of the plant: telemetry, each asset's state, and which devices can be relied on."""

from collections.abc import Iterator, Mapping

from gridhelm.adapters.influx import Recorder
from gridhelm.adapters.mqtt import Message, Topics, devices
from gridhelm.adapters.mqtt.payloads import Report, check_size, read_telemetry
from gridhelm.models.assets import Generator, Grid, Line, Storage
from gridhelm.models.core.state import AssetState
from gridhelm.models.site import Site
from gridhelm.scheduler.daemon.cycles.metering import Metering
from gridhelm.scheduler.daemon.persistence import SavedState
from gridhelm.scheduler.daemon.status.alarms import Alarm
from gridhelm.scheduler.dispatch.leases import Lease
from gridhelm.scheduler.dispatch.state_estimator import StateEstimator
from gridhelm.scheduler.dispatch.supervision import Supervisor
from gridhelm.scheduler.dispatch.telemetry import LIVE_LIMITS, Telemetry, shifted

LISTEN_S = 5
LISTEN_FOR_KNOWN_S = 30
"""A store or generator that was on its own is told nothing until it has reported, or this long after connecting.
The longer wait is for one that has reported before."""


class PlantMonitor:
    def __init__(self, site: Site, saved: SavedState, recorder: Recorder, now: float) -> None:
        self._site, self._topics, self._recorder = site, Topics(site), recorder
        self.telemetry = Telemetry(site, saved.beliefs, now)
        self.estimator = StateEstimator(site, saved.states, saved.at)
        self.supervisor = Supervisor(site, saved.faults)
        self.metering = Metering(site)
        self._mapped = {
            channel.topic: name
            for name, asset in site.assets.items()
            for _, channel in (asset.device.telemetry.channels() if asset.device else ())
        }
        self._known = frozenset(saved.beliefs)
        self.listening_since = now
        self.estimator.resume(saved.leases, self.telemetry, now)

    def receive(self, message: Message, now: float) -> None:
        name = self._mapped.get(message.topic) or self._topics.split(message.topic)[0]
        if name not in self._site.assets or (message.retained and not message.payload):
            return
        try:
            if message.topic in self._mapped:
                check_size(message.payload)
                found = devices.incoming(self._site, message.topic, message.payload)
                reports = [(asset, Report(reading)) for asset, reading in found]
            else:
                reports = [(name, read_telemetry(message.payload, self._site.zone))]
        except ValueError as fault:
            if not message.retained:
                self.telemetry.reject(name, str(fault), now)
            return
        for asset, report in reports:
            if accepted := self.telemetry.receive(asset, report, now, retained=message.retained):
                self._recorder.telemetry(asset, accepted, min(now, report.time or now))

    def review(self, leases: Mapping[str, Lease], now: float) -> None:
        self.supervisor.review(now, self.states({}, now), leases, self.telemetry)
        self.metering.observe(self.telemetry, leases, now)

    def shift_clock(self, seconds: float) -> None:
        """The wall clock was set."""
        self.telemetry.measurements = shifted(self.telemetry.measurements, seconds)
        self.telemetry.clear_rejections()
        self.estimator.shift_clock(seconds)
        self.supervisor.shift_clock(seconds)
        self.metering.forget()
        self.listening_since += seconds

    def unmeasured(self, now: float) -> frozenset[str]:
        """The stores whose state of charge is not known."""
        return frozenset(
            name
            for name in self._site.of_type(Storage)
            if not self.telemetry.knows_soc(name, now) or self.estimator.has_lost_track_of(name)
        )

    def levels_pct(self, now: float) -> dict[str, float]:
        """The states of charge that are known."""
        measured = self._site.of_type(Storage).keys() - self.unmeasured(now)
        return {name: self.estimator.states[name].soc_pct for name in measured}

    def awaited(self, leases: Mapping[str, Lease], now: float) -> frozenset[str]:
        """The devices that must report before they are told anything."""
        awaited = []
        for name, asset in self._site.assets.items():
            if name in leases or not isinstance(asset, Storage | Generator):
                continue
            reported_at = self.telemetry.reported_at(name, "soc_pct" if isinstance(asset, Storage) else None)
            timeout_s = LISTEN_FOR_KNOWN_S if name in self._known or name in self.telemetry.measurements else LISTEN_S
            if reported_at < self.listening_since - LISTEN_S and now - self.listening_since < timeout_s:
                awaited.append(name)
        return frozenset(awaited)

    def states(self, leases: Mapping[str, Lease], now: float) -> dict[str, AssetState]:
        """As plans and safety take them. A unit that was told to switch, and still has time to, counts as switched."""
        states, unmeasured = {}, self.unmeasured(now)
        for name, state in self.estimator.states.items():
            asset, lease = self._site.assets[name], leases.get(name)
            is_out = self._says_it_is_out(name) or self.supervisor.is_out(name) or name in unmeasured
            changes: dict[str, object] = {"available": False} if is_out else {}
            if isinstance(asset, Storage) and (reading := self.telemetry.reading(name, now)):
                changes |= {key: limit_kw for key in LIVE_LIMITS if (limit_kw := getattr(reading, key)) is not None}
            if lease and isinstance(asset, Generator) and asset.is_switched and name not in self.supervisor.faults:
                told = lease.setpoint
                if bool(told.running) != state.running and (state.switched_at or 0) <= lease.switched_at:
                    changes |= {"running": not state.running, "power_kw": told.power_kw, "switched_at": now}
            states[name] = state.model_copy(update=changes) if changes else state
        return states

    def problems(self, leases: Mapping[str, Lease], now: float) -> Iterator[Alarm]:
        yield from self.telemetry.problems(now)
        yield from self.supervisor.problems()
        for name in sorted(self.unmeasured(now) - self.awaited(leases, now)):
            topic = self._topics.of(name, "telemetry")
            yield Alarm("no_telemetry", name, f"its state of charge is not known, so it idles. Send soc_pct to {topic}")
        for name, asset in self._site.assets.items():
            if self._says_it_is_out(name):
                kind = "outage" if isinstance(asset, Grid | Line) else "unavailable"
                yield Alarm(kind, name, "it reports that it is out of service. The plan does without it")

    def _says_it_is_out(self, name: str) -> bool:
        measured = self.telemetry.measurements.get(name, {}).get("available")
        return measured is not None and not measured.value
