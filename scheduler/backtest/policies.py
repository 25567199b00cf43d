"""What gives the setpoints in a closed loop: the controller, or one of two rules to compare it with."""

from collections.abc import Mapping
from datetime import timedelta
from typing import Protocol

from gridhelm.models.assets import Generator, Renewable, Storage
from gridhelm.models.control.decision import Memory, Snapshot
from gridhelm.models.core.setpoints import GridBand, Setpoint
from gridhelm.models.core.state import AssetState
from gridhelm.models.core.timeline import local_date, local_moment
from gridhelm.models.dispatch.plan_setpoints import safe_setpoint
from gridhelm.models.site import Site
from gridhelm.models.site.zones import meter_zones
from gridhelm.scheduler.backtest.record import RecordedSeries
from gridhelm.scheduler.planning.controller import Controller


class SetpointPolicy(Protocol):
    def setpoints(self, now: int, states: Mapping[str, AssetState]) -> Mapping[str, Setpoint]: ...


class Idle:
    def setpoints(self, now: int, states: Mapping[str, AssetState]) -> Mapping[str, Setpoint]:
        return {}


class Rule:
    """Self-consumption: every store holds the meter at zero."""

    def __init__(self, site: Site) -> None:
        self._site = site

    def setpoints(self, now: int, states: Mapping[str, AssetState]) -> Mapping[str, Setpoint]:
        site = self._site
        uncapped = Setpoint(power_kw=1e12, band=GridBand())  # with a band, what it curtails counts as a surplus
        return {
            **dict.fromkeys(site.of_type(Storage), Setpoint(power_kw=0, band=GridBand(min_kw=0, max_kw=0))),
            **dict.fromkeys(site.of_type(Renewable), uncapped),
        }


class Controlled:
    """The daemon's controller, called as the daemon calls it."""

    def __init__(self, site: Site, policy: str, record: RecordedSeries) -> None:
        self._site, self._record = site, record
        self._controller, self._memory = Controller(site, policy, explains=False), Memory()
        self._last_cycle = record.timeline.start
        self.commitments = 0

    def setpoints(self, now: int, states: Mapping[str, AssetState]) -> Mapping[str, Setpoint]:
        series = self._record.known_at(now)
        if not all(len(data.forecast) or len(data.actual) for data in series.values()):
            return self._safe_modes(states)  # the record's very first step: nothing has been measured yet
        snapshot = Snapshot(now, series, states, day_ahead_due=self._is_due(now), ends_at=self._record.timeline.end)
        decision = self._controller.decide(snapshot, self._memory)
        self._memory, self._last_cycle = decision.memory, now
        self.commitments += decision.day_ahead is not None
        # Whatever splits the power between a zone's connections is taken to follow the published plan.
        shared = (name for zone in meter_zones(self._site) if len(zone.grids) > 1 for name in zone.grids)
        split = {name: Setpoint(power_kw=decision.plan.assets[name]["power_kw"][0]) for name in shared}
        return {**decision.setpoints, **split}

    def _safe_modes(self, states: Mapping[str, AssetState]) -> dict[str, Setpoint]:
        names = (*self._site.of_type(Storage), *self._site.of_type(Generator))
        return {name: safe_setpoint(self._site, name, states[name]) for name in names}

    def _is_due(self, now: int) -> bool:
        zone = self._site.zone
        days = (local_date(now, zone), local_date(now, zone) - timedelta(days=1))
        times = (local_moment(day, at, zone) for day in days for at in self._site.schedule.day_ahead.at)
        return any(self._last_cycle < moment <= now for moment in times)
