"""What gives the setpoints in a closed loop: the controller, or one of two rules to compare it with."""

from collections.abc import Mapping
from datetime import timedelta
from typing import Protocol

from gridhelm.models.control.decision import Memory, Snapshot
from gridhelm.models.control.policy import POLICIES
from gridhelm.models.core.setpoints import GridBand, Setpoint
from gridhelm.models.core.state import AssetState
from gridhelm.models.core.timeline import local_date, local_moment
from gridhelm.models.dispatch.plan_setpoints import safe_setpoint
from gridhelm.models.site import Site
from gridhelm.models.site.zones import meter_zones
from gridhelm.scheduler.backtest.peak_rule import PEAK_RULE, PeakRule
from gridhelm.scheduler.backtest.record import RecordedSeries
from gridhelm.scheduler.dispatch.dispatcher import Dispatcher
from gridhelm.scheduler.dispatch.leases import Lease
from gridhelm.scheduler.dispatch.plan_follower import ActivePlan
from gridhelm.scheduler.dispatch.process_image import ProcessImage
from gridhelm.scheduler.planning.controller import Controller


class SetpointPolicy(Protocol):
    def plan(self, now: int, states: Mapping[str, AssetState]) -> Mapping[str, Setpoint]:
        """Decides anew, and returns the setpoints as decided."""

    def dispatch(self, dispatcher: Dispatcher, image: ProcessImage) -> dict[str, Lease]:
        """Has the dispatcher carry out the last decision."""


class Fixed:
    """The same setpoints all the time."""

    def __init__(self, setpoints: Mapping[str, Setpoint]) -> None:
        self._setpoints = setpoints

    def plan(self, now: int, states: Mapping[str, AssetState]) -> Mapping[str, Setpoint]:
        return self._setpoints

    def dispatch(self, dispatcher: Dispatcher, image: ProcessImage) -> dict[str, Lease]:
        return dispatcher.issue(self._setpoints, image)


def self_consumption(site: Site) -> dict[str, Setpoint]:
    """Every store holds the meter at zero."""
    uncapped = Setpoint(power_kw=1e12, band=GridBand())  # with a band, what it curtails counts as a surplus
    holding = Setpoint(power_kw=0, band=GridBand(min_kw=0, max_kw=0))
    return dict.fromkeys(site.stores, holding) | dict.fromkeys(site.renewables, uncapped)


def policy_named(site: Site, policy: str, record: RecordedSeries) -> SetpointPolicy:
    if policy in POLICIES:
        return Controlled(site, policy, record)
    if policy == PEAK_RULE:
        return PeakRule(site, record)
    return Fixed(self_consumption(site) if policy == "rule" else {})


class Controlled:
    """The daemon's controller, called as the daemon calls it."""

    def __init__(self, site: Site, policy: str, record: RecordedSeries) -> None:
        self._site, self._record = site, record
        self._controller, self._memory = Controller(site, policy, explains=False), Memory()
        self._last_cycle = record.timeline.start
        self._active: ActivePlan | None = None
        self._safe_modes: dict[str, Setpoint] = {}
        self._shared_grids = [name for zone in meter_zones(site) if len(zone.grids) > 1 for name in zone.grids]
        self.commitments = 0

    def plan(self, now: int, states: Mapping[str, AssetState]) -> Mapping[str, Setpoint]:
        site, series = self._site, self._record.known_at(now)
        if not all(len(data.forecast) or len(data.actual) for data in series.values()):
            names = (*site.stores, *site.dispatchables)  # the record's very first step: nothing has been measured yet
            self._active, self._safe_modes = (
                None,
                {name: safe_setpoint(site, name, states[name], now) for name in names},
            )
            return self._safe_modes
        snapshot = Snapshot(now, series, states, day_ahead_due=self._is_due(now), ends_at=self._record.timeline.end)
        decision = self._controller.decide(snapshot, self._memory)
        self._memory, self._last_cycle = decision.memory, now
        self._active = ActivePlan(decision.plan, decision.setpoints)
        self.commitments += decision.day_ahead is not None
        # Whatever splits the power between a zone's connections is taken to follow the published plan.
        split = {name: Setpoint(power_kw=decision.plan.assets[name]["power_kw"][0]) for name in self._shared_grids}
        return {**decision.setpoints, **split}

    def dispatch(self, dispatcher: Dispatcher, image: ProcessImage) -> dict[str, Lease]:
        if self._active and self._active is not dispatcher.follower.active:
            dispatcher.follower.follow(self._active)
        return dispatcher.dispatch(image, {}) if self._active else dispatcher.issue(self._safe_modes, image)

    def _is_due(self, now: int) -> bool:
        zone = self._site.zone
        days = (local_date(now, zone), local_date(now, zone) - timedelta(days=1))
        times = (local_moment(day, at, zone) for day in days for at in self._site.schedule.day_ahead.at)
        return any(self._last_cycle < moment <= now for moment in times)
