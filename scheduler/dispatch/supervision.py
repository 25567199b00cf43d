"""Compares what devices do with what they were told."""

import math
from collections.abc import Collection, Iterator, Mapping
from typing import Literal, NamedTuple

from gridhelm.models.assets import Dispatchable, Store
from gridhelm.models.core.setpoints import Setpoint
from gridhelm.models.core.spec import HOUR, format_duration
from gridhelm.models.core.state import AssetState, Override, Reading, Record
from gridhelm.models.site import Site
from gridhelm.scheduler.dispatch.alarm import Alarm
from gridhelm.scheduler.dispatch.leases import Lease
from gridhelm.scheduler.dispatch.telemetry import Telemetry

_SIGN_CHECK_CHANGE_PCT = 4
_USEFUL_SHARE = 0.25


class Fault(Record):
    kind: Literal["failed_start", "tripped", "not_following", "reversed_sign"]
    message: str
    until: float
    is_out: bool = False
    """The plan does without the device."""
    stuck_kw: float | None = None
    ignored: Setpoint | None = None
    """A unit that runs at a power of its own is planned at `stuck_kw`, and is still told `ignored`."""


class _Trend(NamedTuple):
    soc_pct: float
    at: float
    reported_kwh: float = 0


class Supervisor:
    def __init__(self, site: Site, faults: Mapping[str, Fault]) -> None:
        self._site, self._settings = site, site.daemon
        self.faults = dict(faults)
        self._deviating_since: dict[str, float] = {}
        self._trends: dict[str, _Trend] = {}

    def review(
        self, now: float, states: Mapping[str, AssetState], leases: Mapping[str, Lease], telemetry: Telemetry
    ) -> None:
        """`states` are as measured, and `leases` those in force."""
        self.faults = {name: fault for name, fault in self.faults.items() if now < fault.until}
        for name in self._site.devices:
            reading, lease = telemetry.reading(name, now), leases.get(name)
            if lease and telemetry.is_interrupted(name, now):
                continue  # or each failed read would give a device that does not follow its time anew
            if reading and (store := self._site.stores.get(name)):
                self._check_sign(name, store, reading, now)
            if reading is None or lease is None or reading.available is False:
                self._deviating_since.pop(name, None)
            elif telemetry.has_reported(name, lease.changed_at, any_field=True):
                self._compare(name, states, lease, reading, now, telemetry.reported_at(name))

    def shift_clock(self, seconds: float) -> None:
        self.faults = {name: f.model_copy(update={"until": f.until + seconds}) for name, f in self.faults.items()}
        self._deviating_since, self._trends = {}, {}

    def reset(self, name: str) -> None:
        """An operator's order has the device tried again at once."""
        self.faults.pop(name, None)
        self._deviating_since.pop(name, None)

    def is_out(self, name: str) -> bool:
        return name in self.faults and self.faults[name].is_out

    def stuck_overrides(self, now: float, but: Collection[str]) -> list[Override]:
        """Has the plan count on what stuck units really give."""
        return [
            Override(
                id="stuck",
                asset=name,
                start=math.floor(min(now, fault.until - self._settings.retry_after)),
                end=math.ceil(fault.until),
                running=True,
                power_kw=fault.stuck_kw,
            )
            for name, fault in self.faults.items()
            if fault.ignored and name not in but
        ]

    def problems(self) -> Iterator[Alarm]:
        for name, fault in self.faults.items():
            yield Alarm(fault.kind, name, fault.message)

    def _compare(
        self,
        name: str,
        states: Mapping[str, AssetState],
        lease: Lease,
        reading: Reading,
        now: float,
        reported_at: float,
    ) -> None:
        asset, unit = self._site.devices[name], self._site.dispatchables.get(name)
        state, told, fault = states[name], lease.setpoint, self.faults.get(name)
        if self.is_out(name):
            return
        start_s = unit.start_time if unit and told.running else 0
        if start_s and reported_at < lease.switched_at + start_s:
            return  # it is still starting
        if unit and _has_stopped(unit, state, told, reading):
            if state.switched_at is not None and state.switched_at > lease.switched_at:
                self._raise_fault(name, now, "tripped", "it stopped while it was told to run", is_out=True)
            elif reported_at - lease.switched_at >= start_s + self._settings.follow_within:
                limit = format_duration(start_s + self._settings.follow_within)
                self._raise_fault(name, now, "failed_start", f"it did not start within {limit}", is_out=True)
            return
        if unit and told.running and not is_on_grid(self._site, asset.bus, states):
            reading = Reading(running=reading.running)  # on an island it follows the load
        if not (deviation := asset.complaint(state, told, reading)):
            self.reset(name)
            return
        timeout_s = self._settings.follow_within
        if unit and unit.ramp_kw_per_h:
            timeout_s += self._site.schedule.step
        if fault or reported_at - self._deviating_since.setdefault(name, reported_at) < timeout_s:
            return
        if unit and state.running:
            stuck_kw = unit.running_kw(state.power_kw)
            self._raise_fault(name, now, "not_following", deviation, stuck_kw=stuck_kw, ignored=told)
        else:
            # A store that forms an island's grid gives what the load takes, and the island cannot do without it.
            is_out = name in self._site.stores and is_on_grid(self._site, asset.bus, states)
            # One that does a fair part of what it is told, as when it is cold, is better than none.
            is_out &= not (told.power_kw and _USEFUL_SHARE <= state.power_kw / told.power_kw <= 1)
            self._raise_fault(name, now, "not_following", deviation, is_out=is_out)

    def _raise_fault(self, name: str, now: float, kind: str, message: str, **terms: object) -> None:
        if terms.get("is_out"):
            message += f". The plan does without it for {format_duration(self._settings.retry_after)}"
        until = now + self._settings.retry_after
        self.faults[name] = Fault.model_validate({"kind": kind, "message": message, "until": until, **terms})
        self._deviating_since.pop(name, None)

    def _check_sign(self, name: str, store: Store, reading: Reading, now: float) -> None:
        """A store that says it discharges must not be filling."""
        if reading.soc_pct is None or reading.power_kw is None:
            self._trends.pop(name, None)
            return
        trend = self._trends.get(name, _Trend(reading.soc_pct, now))
        trend = _Trend(trend.soc_pct, now, trend.reported_kwh + reading.power_kw * (now - trend.at) / HOUR)
        expected_pct, change_pct = -100 * trend.reported_kwh / store.capacity_kwh, reading.soc_pct - trend.soc_pct
        if abs(change_pct) >= _SIGN_CHECK_CHANGE_PCT:
            if 0.5 < -expected_pct / change_pct < 2:
                deviation = "its power and its state of charge disagree: discharge must be positive"
                self._raise_fault(name, now, "reversed_sign", deviation, is_out=True)
            trend = _Trend(reading.soc_pct, now)
        self._trends[name] = trend


def is_on_grid(site: Site, bus: str, states: Mapping[str, AssetState]) -> bool:
    broken = frozenset(name for name in site.lines if not states[name].available)
    network = next(buses for buses in site.networks(broken) if bus in buses)
    return any(grid.bus in network and states[name].available for name, grid in site.grids.items())


def _has_stopped(unit: Dispatchable, state: AssetState, told: Setpoint, reading: Reading) -> bool:
    if not unit.is_switched or not told.running or state.running:
        return False
    return reading.running is not None or (reading.power_kw is not None and told.power_kw > 0)
