"""The trim loop's feedback: which readings may be acted on.

Devices take time to move and meters report at their own pace. A store's new power beside a meter's old one would
count a correction twice, and the reverse would take it back. So after a change the loop keeps to the last readings
that belonged together, until the device has arrived and the meter has reported since.
"""

import logging
import math
from collections.abc import Mapping

from gridhelm.models.assets import Grid, Storage
from gridhelm.models.core.setpoints import Setpoint
from gridhelm.models.core.spec import HOUR
from gridhelm.models.core.state import AssetState, Reading
from gridhelm.models.dispatch.trim import trim
from gridhelm.models.site import Site
from gridhelm.scheduler.dispatch.leases import Lease
from gridhelm.scheduler.dispatch.ratings import rating_kw
from gridhelm.scheduler.dispatch.telemetry import LIVE_LIMITS, Telemetry

log = logging.getLogger(__name__)

ARRIVAL_S = 10
"""By then a device is taken to have moved as far as it will."""
_NEAR = 0.02  # of the rating
_TOGETHER_S = 0.25  # a gateway sends one sample's readings one after another


class TrimLoop:
    def __init__(self, site: Site, telemetry: Telemetry) -> None:
        self._site, self._telemetry = site, telemetry
        self._readings: dict[str, Reading] = {}
        self._arrivals: dict[str, float] = {}
        self._has_failed = False

    def powers_kw(
        self,
        setpoints: Mapping[str, Setpoint],
        states: Mapping[str, AssetState],
        leases: Mapping[str, Lease],
        now: float,
    ) -> dict[str, float]:
        site, telemetry = self._site, self._telemetry
        if not any(setpoint.band for setpoint in setpoints.values()):
            self._readings = {}
            return {}
        fresh = {name: telemetry.reading(name, now) or Reading() for name in site.assets}
        moved = {name: lease for name, lease in leases.items() if lease.setpoint.band or self._is_store(name)}
        arrived_at = max((self._arrival(name, lease, fresh[name]) for name, lease in moved.items()), default=-math.inf)
        meters = [name for name in site.of_type(Grid) if fresh[name].power_kw is not None]
        metered_at = min((telemetry.reported_at(name, "power_kw") for name in meters), default=math.inf)
        changed_at = max((lease.changed_at for lease in moved.values()), default=-math.inf)
        if metered_at > changed_at and min(now, metered_at + _TOGETHER_S) >= arrived_at:
            self._readings = fresh | {name: self._taken(name, lease, fresh[name]) for name, lease in moved.items()}
        readings = {}
        for name, state in states.items():
            present = {"available": state.available, "soc_pct": state.soc_pct if self._is_store(name) else None}
            present |= {key: getattr(state, key) for key in LIVE_LIMITS}
            readings[name] = self._readings.get(name, Reading()).model_copy(update=present)
        try:
            powers_kw = trim(site, setpoints, readings, site.mqtt.valid_for / HOUR)
        except Exception:
            if not self._has_failed:
                log.exception("the trim failed, so setpoints go out as planned")
            self._has_failed = True
            return {}
        return {name: power_kw for name, power_kw in powers_kw.items() if math.isfinite(power_kw)}

    def _is_store(self, name: str) -> bool:
        return isinstance(self._site.assets[name], Storage)

    def _arrival(self, name: str, lease: Lease, reading: Reading) -> float:
        """When the device was first seen to do what it was last told."""
        if lease.changed_at <= self._arrivals.get(name, -math.inf) <= lease.changed_at + ARRIVAL_S:
            return self._arrivals[name]
        reported_at, rating = self._telemetry.reported_at(name, "power_kw"), rating_kw(self._site.assets[name])
        if reading.power_kw is not None:
            excess_kw = reading.power_kw - lease.setpoint.power_kw
            slack_kw = _NEAR * (rating if math.isfinite(rating) else abs(reading.power_kw))
            if self._is_store(name) and abs(excess_kw) <= slack_kw:
                self._arrivals[name] = min(max(reported_at, lease.changed_at), lease.changed_at + ARRIVAL_S)
                return self._arrivals[name]
            if not self._is_store(name) and excess_kw <= slack_kw and reported_at > lease.changed_at:
                self._arrivals[name] = min(reported_at, lease.changed_at + ARRIVAL_S)
                return self._arrivals[name]
        return lease.changed_at + ARRIVAL_S

    def _taken(self, name: str, lease: Lease, reading: Reading) -> Reading:
        """A store that has said nothing since it was told is taken to follow."""
        is_known = reading.power_kw is not None and self._telemetry.has_reported(name, lease.changed_at)
        if is_known or not self._is_store(name):
            return reading
        return reading.model_copy(update={"power_kw": lease.setpoint.power_kw})
