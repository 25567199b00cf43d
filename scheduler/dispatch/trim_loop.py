"""The trim loop's feedback: which readings may be acted on.

Devices take time to move and meters report at their own pace. A store's new power beside a meter's old one would
count a correction twice, and the reverse would take it back. So after a change the loop keeps to the last readings
that belonged together, until the device has arrived and the meter has reported since.
"""

import math
from collections.abc import Mapping

from gridhelm.models.core.setpoints import Setpoint
from gridhelm.models.core.spec import HOUR
from gridhelm.models.core.state import Reading
from gridhelm.models.dispatch.connections import overloaded_grids
from gridhelm.models.dispatch.trim import trim
from gridhelm.models.site import Site
from gridhelm.scheduler.containment import Containment
from gridhelm.scheduler.dispatch.leases import Lease
from gridhelm.scheduler.dispatch.process_image import ProcessImage
from gridhelm.scheduler.dispatch.telemetry import LIVE_LIMITS

ARRIVAL_S = 10
"""By then a device is taken to have moved as far as it will."""
_NEAR = 0.02  # of the rating
_TOGETHER_S = 0.25  # a gateway sends one sample's readings one after another


class TrimLoop:
    def __init__(self, site: Site, *, in_file_order: bool = False) -> None:
        self._site, self._in_file_order, self._contained = site, in_file_order, Containment()
        self._readings: dict[str, Reading] = {}
        self._arrivals: dict[str, float] = {}
        self._overloaded: set[tuple[str, int]] = set()

    def powers_kw(
        self, setpoints: Mapping[str, Setpoint], image: ProcessImage, leases: Mapping[str, Lease]
    ) -> dict[str, float]:
        site = self._site
        if not any(setpoint.band for setpoint in setpoints.values()):
            self._readings = {}
            return {}
        measured = image.readings if image.mean_over_s else self._coherent(image, leases)
        readings = {}
        for name, state in image.states.items():
            present = {"available": state.available, "soc_pct": state.soc_pct if self._is_store(name) else None}
            present |= {key: getattr(state, key) for key in LIVE_LIMITS}
            readings[name] = measured.get(name, Reading()).model_copy(update=present)
        with self._contained("the trim"):
            self._overloaded |= overloaded_grids(site, readings)
            hours = (image.mean_over_s or site.mqtt.valid_for) / HOUR
            powers_kw = trim(
                site, setpoints, readings, hours, in_file_order=self._in_file_order, overloaded=self._overloaded
            )
            return {name: power_kw for name, power_kw in powers_kw.items() if math.isfinite(power_kw)}
        return {}

    def _coherent(self, image: ProcessImage, leases: Mapping[str, Lease]) -> dict[str, Reading]:
        site, samples = self._site, image.power_samples
        fresh = {name: image.readings.get(name, Reading()) for name in site.assets}
        moved = {name: lease for name, lease in leases.items() if lease.setpoint.band or self._is_store(name)}
        at = {name: samples[name].at if name in samples else -math.inf for name in site.assets}
        arrived_at = max(
            (self._arrival(name, lease, fresh[name], at[name]) for name, lease in moved.items()), default=-math.inf
        )
        metered_at = min((at[name] for name in site.grids if name in samples), default=math.inf)
        changed_at = max((lease.changed_at for lease in moved.values()), default=-math.inf)
        if metered_at > changed_at and min(image.now, metered_at + _TOGETHER_S) >= arrived_at:
            self._readings = fresh | {
                name: self._taken(name, lease, fresh[name], at[name]) for name, lease in moved.items()
            }
        return self._readings

    def _is_store(self, name: str) -> bool:
        return name in self._site.stores

    def _arrival(self, name: str, lease: Lease, reading: Reading, reported_at: float) -> float:
        """When the device was first seen to do what it was last told."""
        if lease.changed_at <= self._arrivals.get(name, -math.inf) <= lease.changed_at + ARRIVAL_S:
            return self._arrivals[name]
        rating = self._site.assets[name].rating_kw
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

    def _taken(self, name: str, lease: Lease, reading: Reading, reported_at: float) -> Reading:
        """A store that has said nothing since it was told is taken to follow."""
        is_known = reading.power_kw is not None and reported_at > lease.changed_at
        if is_known or not self._is_store(name):
            return reading
        return reading.model_copy(update={"power_kw": lease.setpoint.power_kw})
