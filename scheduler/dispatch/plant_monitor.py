"""The dispatcher's inputs: telemetry, each asset's state, and which devices can be relied on."""

from collections.abc import Iterator, Mapping

from gridhelm.models.core.state import AssetState, Reading
from gridhelm.models.site import Site
from gridhelm.scheduler.dispatch.alarm import Alarm
from gridhelm.scheduler.dispatch.leases import Lease
from gridhelm.scheduler.dispatch.process_image import ProcessImage
from gridhelm.scheduler.dispatch.state_estimator import StateEstimator
from gridhelm.scheduler.dispatch.supervision import Fault, Supervisor
from gridhelm.scheduler.dispatch.telemetry import LIVE_LIMITS, Measurements, Telemetry

LISTEN_S = 5
LISTEN_FOR_KNOWN_S = 30
"""A store or generator that was on its own is told nothing until it has reported, or this long after connecting.
The longer wait is for one that has reported before."""


class PlantMonitor:
    def __init__(
        self,
        site: Site,
        saved_at: float,
        states: Mapping[str, AssetState],
        measurements: Measurements,
        faults: Mapping[str, Fault],
        now: float,
    ) -> None:
        self._site = site
        self.telemetry = Telemetry(site, measurements, now)
        self.estimator = StateEstimator(site, states, saved_at)
        self.supervisor = Supervisor(site, faults)
        self._known = frozenset(measurements)
        self.listening_since = now

    def supervise(self, leases: Mapping[str, Lease], now: float) -> None:
        self.supervisor.review(now, self._states({}, now), leases, self.telemetry)

    def shift_clock(self, seconds: float) -> None:
        self.telemetry.shift_clock(seconds)
        self.estimator.shift_clock(seconds)
        self.supervisor.shift_clock(seconds)
        self.listening_since += seconds

    def image(self, leases: Mapping[str, Lease], now: float) -> ProcessImage:
        readings = {name: reading for name in self._site.assets if (reading := self.telemetry.reading(name, now))}
        metered = (name for name, reading in readings.items() if reading.power_kw is not None)
        return ProcessImage(
            now=now,
            states=self._states(leases, now),
            readings=readings,
            power_samples={name: self.telemetry.measurements[name]["power_kw"] for name in metered},
            unheeded={name: fault.ignored for name, fault in self.supervisor.faults.items() if fault.ignored},
            unmeasured=self._unmeasured(now),
            awaited=self._awaited(leases, now),
        )

    def levels_pct(self, now: float) -> dict[str, float]:
        """The states of charge that are known."""
        return {name: self.estimator.states[name].soc_pct for name in self._site.stores.keys() - self._unmeasured(now)}

    def problems(self, now: float) -> Iterator[Alarm]:
        yield from self.telemetry.problems(now)
        yield from self.supervisor.problems()
        for name in filter(self._says_it_is_out, self._site.assets):
            kind = "outage" if name in self._site.connections else "unavailable"
            yield Alarm(kind, name, "it reports that it is out of service. The plan does without it")

    def _unmeasured(self, now: float) -> frozenset[str]:
        return frozenset(
            name
            for name in self._site.stores
            if not self.telemetry.knows_soc(name, now) or self.estimator.has_lost_track_of(name)
        )

    def _awaited(self, leases: Mapping[str, Lease], now: float) -> frozenset[str]:
        site, awaited = self._site, []
        for name in (site.stores.keys() | site.dispatchables.keys()) - leases.keys():
            reported_at = self.telemetry.reported_at(name, "soc_pct" if name in site.stores else None)
            timeout_s = LISTEN_FOR_KNOWN_S if name in self._known or name in self.telemetry.measurements else LISTEN_S
            if reported_at < self.listening_since - LISTEN_S and now - self.listening_since < timeout_s:
                awaited.append(name)
        return frozenset(awaited)

    def _states(self, leases: Mapping[str, Lease], now: float) -> dict[str, AssetState]:
        """As plans and safety take them. A unit that was told to switch, and still has time to, counts as switched.

        While its start time runs, it is off and has the moment at which it will be ready.
        """
        site, states, unmeasured = self._site, {}, self._unmeasured(now)
        for name, state in self.estimator.states.items():
            unit, lease = site.dispatchables.get(name), leases.get(name)
            is_out = self._says_it_is_out(name) or self.supervisor.is_out(name) or name in unmeasured
            changes: dict[str, object] = {"available": False} if is_out else {}
            limits = [key for key in LIVE_LIMITS if key in site.assets[name].telemetry_fields]
            if limits and (reading := self.telemetry.reading(name, now)):
                changes |= {key: limit_kw for key in limits if (limit_kw := getattr(reading, key)) is not None}
            if lease and unit and unit.is_switched and name not in self.supervisor.faults:
                told = lease.setpoint
                if now < (ready_at := lease.switched_at + unit.start_time) and self._is_starting(name, lease, now):
                    changes |= {"running": False, "power_kw": 0.0, "ready_at": ready_at}
                    changes |= {"switched_at": None} if state.running else {}
                elif bool(told.running) != state.running and (state.switched_at or 0) <= lease.switched_at:
                    changes |= {"running": not state.running, "power_kw": told.power_kw, "switched_at": now}
            states[name] = state.model_copy(update=changes) if changes else state
        return states

    def _is_starting(self, name: str, lease: Lease, now: float) -> bool:
        """It may say that it runs before it gives power."""
        state, reading = self.estimator.states[name], self.telemetry.reading(name, now)
        ran_before = state.running and (state.switched_at or 0) < lease.switched_at
        gives_power = reading and self._site.assets[name].is_running(Reading(power_kw=reading.power_kw))
        return bool(lease.setpoint.running and not ran_before and not gives_power)

    def _says_it_is_out(self, name: str) -> bool:
        measured = self.telemetry.measurements.get(name, {}).get("available")
        return measured is not None and not measured.value
