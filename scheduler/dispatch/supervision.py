"""Compares what devices do with what they were told."""

import math
from collections.abc import Iterator, Mapping
from typing import Literal, NamedTuple

from gridhelm.models.assets import Asset, Generator, Grid, Job, Line, Load, Renewable, Storage
from gridhelm.models.core.formatting import kw
from gridhelm.models.core.setpoints import Setpoint
from gridhelm.models.core.spec import HOUR, format_duration
from gridhelm.models.core.state import AssetState, Override, Reading, Record
from gridhelm.models.site import Site
from gridhelm.scheduler.daemon.status.alarms import Alarm
from gridhelm.scheduler.dispatch.leases import Lease
from gridhelm.scheduler.dispatch.ratings import rating_kw
from gridhelm.scheduler.dispatch.telemetry import Telemetry

TOLERANCE = 0.1
"""Of the rating."""
_TAPERS_ABOVE_PCT, _TAPERS_NEAR_PCT = 90, 3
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
        for name, asset in self._site.assets.items():
            reading, lease = telemetry.reading(name, now), leases.get(name)
            if reading and isinstance(asset, Storage):
                self._check_sign(name, asset, reading, now)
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

    def stuck_overrides(self, now: float) -> dict[str, Override]:
        """Has the plan count on what stuck units really give."""
        return {
            name: Override(
                id="stuck",
                asset=name,
                start=math.floor(min(now, fault.until - self._settings.retry_after)),
                end=math.ceil(fault.until),
                running=True,
                power_kw=fault.stuck_kw,
            )
            for name, fault in self.faults.items()
            if fault.ignored
        }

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
        asset, state, told, fault = self._site.assets[name], states[name], lease.setpoint, self.faults.get(name)
        if self.is_out(name):
            return
        if isinstance(asset, Generator) and _has_stopped(asset, state, told, reading):
            if state.switched_at is not None and state.switched_at > lease.switched_at:
                self._raise_fault(name, now, "tripped", "it stopped while it was told to run", is_out=True)
            elif reported_at - lease.switched_at >= self._settings.follow_within:
                limit = format_duration(self._settings.follow_within)
                self._raise_fault(name, now, "failed_start", f"it did not start within {limit}", is_out=True)
            return
        if isinstance(asset, Generator) and told.running and not is_on_grid(self._site, asset.bus, states):
            reading = Reading(running=reading.running)  # on an island it follows the load
        if not (deviation := _deviation(asset, state, told, reading)):
            self.reset(name)
            return
        timeout_s = self._settings.follow_within
        if isinstance(asset, Generator) and asset.ramp_kw_per_h:
            timeout_s += self._site.schedule.step
        if fault or reported_at - self._deviating_since.setdefault(name, reported_at) < timeout_s:
            return
        if isinstance(asset, Generator) and state.running:
            stuck_kw = min(max(state.power_kw, asset.min_kw), asset.max_kw)
            self._raise_fault(name, now, "not_following", deviation, stuck_kw=stuck_kw, ignored=told)
        else:
            # A store that forms an island's grid gives what the load takes, and the island cannot do without it.
            is_out = isinstance(asset, Storage) and is_on_grid(self._site, asset.bus, states)
            # One that does a fair part of what it is told, as when it is cold, is better than none.
            is_out &= not (told.power_kw and _USEFUL_SHARE <= state.power_kw / told.power_kw <= 1)
            self._raise_fault(name, now, "not_following", deviation, is_out=is_out)

    def _raise_fault(self, name: str, now: float, kind: str, message: str, **terms: object) -> None:
        if terms.get("is_out"):
            message += f". The plan does without it for {format_duration(self._settings.retry_after)}"
        until = now + self._settings.retry_after
        self.faults[name] = Fault.model_validate({"kind": kind, "message": message, "until": until, **terms})
        self._deviating_since.pop(name, None)

    def _check_sign(self, name: str, store: Storage, reading: Reading, now: float) -> None:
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
    broken = frozenset(name for name in site.of_type(Line) if not states[name].available)
    network = next(buses for buses in site.networks(broken) if bus in buses)
    return any(grid.bus in network and states[name].available for name, grid in site.of_type(Grid).items())


def _has_stopped(unit: Generator, state: AssetState, told: Setpoint, reading: Reading) -> bool:
    if not unit.is_switched or not told.running or state.running:
        return False
    return reading.running is not None or (reading.power_kw is not None and told.power_kw > 0)


def _deviation(asset: Asset, state: AssetState, told: Setpoint, reading: Reading) -> str | None:
    if isinstance(asset, Load):
        shed_kw, wanted_kw = reading.shed_kw, told.shed_kw or 0
        if shed_kw is not None and wanted_kw - shed_kw > TOLERANCE * (abs(told.power_kw) + wanted_kw):
            return f"it sheds {kw(shed_kw)} and was told {kw(wanted_kw)}"
        return None
    if isinstance(asset, Generator) and asset.is_switched and state.running and not told.running:
        return "it runs and was told to stop"
    if (power_kw := reading.power_kw) is None:
        return None
    rating = rating_kw(asset)
    excess_kw, slack_kw = power_kw - told.power_kw, TOLERANCE * (rating if math.isfinite(rating) else abs(power_kw))
    if isinstance(asset, Renewable):
        is_capped = asset.curtailable and told.reason.startswith(("curtail", "override"))
        is_deviating = is_capped and excess_kw > slack_kw
    elif isinstance(asset, Storage):
        # A battery's own management slows it down near either end.
        is_full = state.soc_pct >= min(_TAPERS_ABOVE_PCT, asset.soc_max_pct - _TAPERS_NEAR_PCT)
        is_empty = state.soc_pct <= asset.soc_min_pct + _TAPERS_NEAR_PCT
        tapers = (is_full and told.power_kw <= power_kw <= 0) or (is_empty and 0 <= power_kw <= told.power_kw)
        lowest_kw, highest_kw = asset.live_range_kw(state)
        keeps_limit = abs(power_kw - min(max(told.power_kw, lowest_kw), highest_kw)) <= slack_kw
        is_deviating = abs(excess_kw) > slack_kw and not (tapers or keeps_limit)
    else:
        is_deviating = isinstance(asset, Generator | Job) and abs(excess_kw) > slack_kw
    hint = ", as if its sign were reversed" if abs(power_kw + told.power_kw) <= slack_kw else ""
    return f"it reports {kw(power_kw)} and was told {kw(told.power_kw)}{hint}" if is_deviating else None
