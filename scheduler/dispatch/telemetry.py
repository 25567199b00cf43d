"""What devices report, and which of it is plausible."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any, NamedTuple

from gridhelm.models.assets import Store
from gridhelm.models.core.formatting import kw
from gridhelm.models.core.spec import HOUR, MINUTE, format_duration
from gridhelm.models.core.state import Reading
from gridhelm.models.site import Site
from gridhelm.scheduler.dispatch.alarm import Alarm
from gridhelm.scheduler.dispatch.plausibility import plausible_kw

CLOCK_TOLERANCE_S = MINUTE
SOC_TOLERANCE_PCT = 5
CONFIRMATIONS, CONFIRMATION_S = 3, MINUTE
"""A state of charge that jumped is accepted once it has stayed for so many readings and so long."""
LIVE_LIMITS = ("max_charge_kw", "max_discharge_kw")
_RESTRICTIONS = (*LIVE_LIMITS, "available")
_LIMIT_MARGIN = 20  # cells may allow many times what their inverter does; a wrong unit is a factor of 1000
_SHORTEST_ALARM_S = 10  # so that a fault in every other message is one problem, not a stream of them


class Measured(NamedTuple):
    value: bool | float
    at: float


Measurements = dict[str, dict[str, Measured]]
"""By asset and by field of `Reading`."""


class _Jump(NamedTuple):
    since: float
    readings: int
    latest: Measured


class _Rejection(NamedTuple):
    message: str
    at: float
    until: float


class Telemetry:
    """Each field has an age of its own, since a device may report each on its own topic."""

    def __init__(self, site: Site, remembered: Measurements, now: float) -> None:
        self._site, self._settings = site, site.daemon
        self._plausible_kw = {name: plausible_kw(site, name) for name in site.assets}
        oldest = now - self._settings.stale_after - self._settings.bridge_for
        self.measurements: Measurements = {}
        for name, fields in remembered.items():
            if _latest(fields) >= oldest:
                self.measurements[name] = dict(fields)
            elif (
                "available" in fields and not fields["available"].value
            ):  # one that is switched off for repair is silent
                self.measurements[name] = {"available": fields["available"]}
        self._jumps: dict[str, _Jump] = {}
        self._rejections: dict[str, _Rejection] = {}
        self._withdrawn: set[tuple[str, str]] = set()
        """The assets and fields whose last measurement the device has since called unknown."""

    def receive(
        self,
        name: str,
        reading: Reading,
        now: float,
        time: float | None = None,
        unreadable: Iterable[str] = (),
        *,
        retained: bool = False,
    ) -> Reading | None:
        """The part of a report that is accepted. `time` is the device's own, and `unreadable` tells of other fields."""
        if retained and time is None:
            return None
        at = now if time is None else time
        if not now - self._settings.stale_after <= at <= now + CLOCK_TOLERANCE_S:
            if not retained:
                side = "ahead" if at > now else "old"
                self.reject(name, f"its time is {format_duration(abs(at - now))} {side}. Check the device's clock", now)
            return None
        at = min(at, now)
        known, faults = self.measurements.get(name, {}), list(unreadable)
        accepted: dict[str, Any] = {}
        for key, value in reading:
            if value is None or (key in known and at < known[key].at):
                continue
            if fault := self._fault(name, key, Measured(value, at)):
                faults.append(fault)
            else:
                accepted[key] = value
        if faults:
            self.reject(name, faults[0], now)
        elif rejection := self._rejections.get(name):
            self._rejections[name] = rejection._replace(until=rejection.at + _SHORTEST_ALARM_S)
        if not accepted:
            return None
        self.measurements[name] = known | {key: Measured(value, at) for key, value in accepted.items()}
        self._withdrawn -= {(name, key) for key in accepted}
        return Reading(**accepted)

    def withdraw(self, name: str, keys: Iterable[str], now: float, time: float | None = None) -> None:
        """The device does not know these fields any more, so nothing may be steered by their last values.

        A state of charge is bridged from its last measurement, as in a silence. A restriction is not lifted.
        """
        known, at = self.measurements.get(name, {}), now if time is None else time
        self._withdrawn |= {
            (name, key) for key in keys if key in known and known[key].at <= at and key not in _RESTRICTIONS
        }

    def reject(self, name: str, fault: str, now: float) -> None:
        self._rejections[name] = _Rejection(
            f"telemetry is not believed: {fault}", now, now + self._settings.stale_after
        )

    def shift_clock(self, seconds: float) -> None:
        self.measurements = {
            name: {key: Measured(value, at + seconds) for key, (value, at) in fields.items()}
            for name, fields in self.measurements.items()
        }
        self._rejections, self._jumps = {}, {}

    def reading(self, name: str, now: float) -> Reading | None:
        """What is fresh. `available` stands until it is taken back, and `running` while the device reports."""
        if not (fields := self.measurements.get(name)):
            return None
        oldest = now - self._settings.stale_after
        lasting = ("available", "running") if _latest(fields) >= oldest else ("available",)
        values: dict[str, Any] = {
            key: value
            for key, (value, at) in fields.items()
            if (at >= oldest or key in lasting) and (name, key) not in self._withdrawn
        }
        return Reading(**values) if values else None

    def reported_at(self, name: str, key: str | None = None) -> float:
        fields = self.measurements.get(name, {})
        return fields[key].at if key in fields else _latest({} if key else fields)

    def has_reported(self, name: str, since: float, *, any_field: bool = False) -> bool:
        """Its power, unless `any_field`."""
        return self.reported_at(name, None if any_field else "power_kw") > since

    def is_interrupted(self, name: str, now: float) -> bool:
        """Its power has become unknown so lately that the next reading may well bring it back."""
        return (name, "power_kw") in self._withdrawn and self.has_reported(name, now - self._settings.stale_after)

    def knows_soc(self, name: str, now: float) -> bool:
        """Measured lately, or not so long ago that an estimate from the power cannot bridge the gap."""
        return now - self.reported_at(name, "soc_pct") <= self._settings.stale_after + self._settings.bridge_for

    def oldest_age_s(self, now: float) -> float:
        measuring = (fields for fields in self.measurements.values() if fields.keys() != {"available"})
        return max((now - _latest(fields) for fields in measuring), default=0)

    def problems(self, now: float) -> Iterator[Alarm]:
        self._rejections = {name: rejection for name, rejection in self._rejections.items() if now < rejection.until}
        for name, rejection in self._rejections.items():
            yield Alarm("bad_telemetry", name, rejection.message)
        limit = format_duration(self._settings.stale_after)
        for name, fields in self.measurements.items():
            if "soc_pct" in fields and name in self._site.stores:
                if now - fields["soc_pct"].at > self._settings.stale_after and self.knows_soc(name, now):
                    yield Alarm("stale_telemetry", name, f"no state of charge for over {limit}, so it is estimated")
            elif fields.keys() != {"available"} and now - _latest(fields) > self._settings.stale_after:
                yield Alarm("stale_telemetry", name, f"no telemetry for over {limit}")

    def _fault(self, name: str, key: str, measured: Measured) -> str | None:
        value = measured.value
        if key in LIVE_LIMITS and value < 0:
            return f"{key} is {kw(value)}, but a limit is never negative"
        margin = _LIMIT_MARGIN if key in LIVE_LIMITS else 1
        if key.endswith("_kw") and abs(value) > margin * self._plausible_kw[name]:
            return f"{key} is {kw(value)}, far beyond the ratings. Is it in W?"
        if key != "soc_pct":
            return None
        if not 0 <= value <= 100:
            return f"soc_pct is {value:g}, outside 0 to 100"
        store, last = self._site.stores.get(name), self.measurements.get(name, {}).get(key)
        jump = self._jumps.pop(name, None)
        if store is None or last is None or _can_follow(store, last, measured):
            return None
        if jump and _can_follow(store, jump.latest, measured):
            jump = _Jump(jump.since, jump.readings + 1, measured)
        else:
            jump = _Jump(measured.at, 1, measured)
        if jump.readings >= CONFIRMATIONS and measured.at - jump.since >= CONFIRMATION_S:
            return None  # the battery has recalibrated itself
        self._jumps[name] = jump
        return f"soc_pct jumped from {last.value:g} to {value:g}"


def _latest(fields: Mapping[str, Measured]) -> float:
    return max((measured.at for measured in fields.values()), default=-float("inf"))


def _can_follow(store: Store, before: Measured, after: Measured) -> bool:
    fastest_pct_per_h = 150 * store.rating_kw / store.discharge_efficiency / store.capacity_kwh + store.loss_pct_per_h
    return abs(after.value - before.value) <= SOC_TOLERANCE_PCT + fastest_pct_per_h * (after.at - before.at) / HOUR
