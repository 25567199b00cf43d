"""What devices report, and how much of it is believed."""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

from gridhelm.adapters.mqtt.payloads import Report
from gridhelm.models.assets import Storage
from gridhelm.models.core.formatting import kw
from gridhelm.models.core.spec import HOUR, MINUTE, format_duration
from gridhelm.models.core.state import Reading
from gridhelm.models.site import Site
from gridhelm.scheduler.daemon.status.alarms import Alarm
from gridhelm.scheduler.dispatch.ratings import plausible_kw, rating_kw

CLOCK_TOLERANCE_S = MINUTE
SOC_TOLERANCE_PCT = 5
CONFIRMATIONS, CONFIRMATION_S = 3, MINUTE
"""A state of charge that jumped is believed once it has stayed for so many readings and so long."""
LIVE_LIMITS = ("max_charge_kw", "max_discharge_kw")
_LIMIT_MARGIN = 20  # cells may allow many times what their inverter does; a wrong unit is a factor of 1000
_SHORTEST_DOUBT_S = 10  # so that a fault in every other message is one problem, not a stream of them


class Measured(NamedTuple):
    value: bool | float
    at: float


Beliefs = dict[str, dict[str, Measured]]
"""By asset and by field of `Reading`."""


class _Jump(NamedTuple):
    since: float
    readings: int
    latest: Measured


class _Doubt(NamedTuple):
    message: str
    at: float
    until: float


class Telemetry:
    """Each field has an age of its own, since a device may report each on its own topic."""

    def __init__(self, site: Site, remembered: Beliefs, now: float) -> None:
        self._site, self._settings = site, site.daemon
        self._plausible_kw = {name: plausible_kw(site, asset) for name, asset in site.assets.items()}
        oldest = now - self._settings.stale_after - self._settings.bridge_for
        self.beliefs: Beliefs = {}
        for name, fields in remembered.items():
            if _latest(fields) >= oldest:
                self.beliefs[name] = dict(fields)
            elif (
                "available" in fields and not fields["available"].value
            ):  # one that is switched off for repair is silent
                self.beliefs[name] = {"available": fields["available"]}
        self._jumps: dict[str, _Jump] = {}
        self._doubts: dict[str, _Doubt] = {}

    def hear(self, name: str, report: Report, now: float, *, retained: bool = False) -> Reading | None:
        """The part of a report that is believed."""
        if retained and report.time is None:
            return None
        at = now if report.time is None else report.time
        if not now - self._settings.stale_after <= at <= now + CLOCK_TOLERANCE_S:
            if not retained:
                side = "ahead" if at > now else "old"
                self.doubt(name, f"its time is {format_duration(abs(at - now))} {side}. Check the device's clock", now)
            return None
        at = min(at, now)
        known, faults = self.beliefs.get(name, {}), list(report.faults)
        believed: dict[str, Any] = {}
        for key, value in report.reading:
            if value is None or (key in known and at < known[key].at):
                continue
            if fault := self._fault(name, key, Measured(value, at)):
                faults.append(fault)
            else:
                believed[key] = value
        if faults:
            self.doubt(name, faults[0], now)
        elif doubt := self._doubts.get(name):
            self._doubts[name] = doubt._replace(until=doubt.at + _SHORTEST_DOUBT_S)
        if not believed:
            return None
        self.beliefs[name] = known | {key: Measured(value, at) for key, value in believed.items()}
        return Reading(**believed)

    def doubt(self, name: str, fault: str, now: float) -> None:
        self._doubts[name] = _Doubt(f"telemetry is not believed: {fault}", now, now + self._settings.stale_after)

    def forget_doubts(self) -> None:
        self._doubts, self._jumps = {}, {}

    def reading(self, name: str, now: float) -> Reading | None:
        """What is believed now. `available` stands until it is taken back, and `running` while the device is heard."""
        if not (fields := self.beliefs.get(name)):
            return None
        oldest = now - self._settings.stale_after
        lasting = ("available", "running") if _latest(fields) >= oldest else ("available",)
        values: dict[str, Any] = {key: value for key, (value, at) in fields.items() if at >= oldest or key in lasting}
        return Reading(**values) if values else None

    def heard_at(self, name: str, key: str | None = None) -> float:
        fields = self.beliefs.get(name, {})
        return fields[key].at if key in fields else _latest({} if key else fields)

    def has_reported(self, name: str, since: float, *, any_field: bool = False) -> bool:
        """Its power, unless `any_field`."""
        return self.heard_at(name, None if any_field else "power_kw") > since

    def knows_soc(self, name: str, now: float) -> bool:
        """Measured lately, or not so long ago that an estimate from the power cannot bridge the gap."""
        return now - self.heard_at(name, "soc_pct") <= self._settings.stale_after + self._settings.bridge_for

    def oldest_age_s(self, now: float) -> float:
        measuring = (fields for fields in self.beliefs.values() if fields.keys() != {"available"})
        return max((now - _latest(fields) for fields in measuring), default=0)

    def problems(self, now: float) -> Iterator[Alarm]:
        self._doubts = {name: doubt for name, doubt in self._doubts.items() if now < doubt.until}
        for name, doubt in self._doubts.items():
            yield Alarm("bad_telemetry", name, doubt.message)
        limit = format_duration(self._settings.stale_after)
        for name, fields in self.beliefs.items():
            if "soc_pct" in fields and isinstance(self._site.assets[name], Storage):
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
        store, last = self._site.assets[name], self.beliefs.get(name, {}).get(key)
        jump = self._jumps.pop(name, None)
        if not isinstance(store, Storage) or last is None or _can_follow(store, last, measured):
            return None
        if jump and _can_follow(store, jump.latest, measured):
            jump = _Jump(jump.since, jump.readings + 1, measured)
        else:
            jump = _Jump(measured.at, 1, measured)
        if jump.readings >= CONFIRMATIONS and measured.at - jump.since >= CONFIRMATION_S:
            return None  # the battery has recalibrated itself
        self._jumps[name] = jump
        return f"soc_pct jumped from {last.value:g} to {value:g}"


def shifted(beliefs: Beliefs, seconds: float) -> Beliefs:
    return {
        name: {key: Measured(value, at + seconds) for key, (value, at) in fields.items()}
        for name, fields in beliefs.items()
    }


def _latest(fields: Mapping[str, Measured]) -> float:
    return max((measured.at for measured in fields.values()), default=-float("inf"))


def _can_follow(store: Storage, before: Measured, after: Measured) -> bool:
    fastest_pct_per_h = 150 * rating_kw(store) / store.discharge_efficiency / store.capacity_kwh + store.loss_pct_per_h
    return abs(after.value - before.value) <= SOC_TOLERANCE_PCT + fastest_pct_per_h * (after.at - before.at) / HOUR
