"""Each asset's state as time passes: measured where telemetry is fresh, and otherwise inferred from its setpoint."""

import math
from collections.abc import Mapping

from gridhelm.models.accounting.states import advance, initial_state
from gridhelm.models.assets import Store
from gridhelm.models.core.setpoints import Setpoint
from gridhelm.models.core.spec import DAY, HOUR
from gridhelm.models.core.state import AssetState, JobRequest, Reading, Tally
from gridhelm.models.core.timeline import local_date, midnight
from gridhelm.models.site import Site
from gridhelm.scheduler.dispatch.leases import Lease
from gridhelm.scheduler.dispatch.telemetry import Telemetry

_LONGEST_GAP = 40 * DAY  # enough to end any day and any month


class StateEstimator:
    def __init__(self, site: Site, states: Mapping[str, AssetState], at: float) -> None:
        self._site = site
        jobs = site.jobs.keys() - states.keys()
        unknown = {name: state for name, state in initial_state(site, at).items() if name in jobs}
        self.states = {name: states.get(name) or unknown.get(name, AssetState()) for name in site.assets}
        self.at = at
        self.flows: dict[str, Reading] = {}
        """What each asset is taken to do until the next turn. One that is missing is not known."""
        self._untracked_since: dict[str, float] = {}
        """For devices that were neither measured nor under orders."""
        self._soc_seen: dict[str, object] = {}
        self._silent_meters: set[str] = set()
        """Grids that have a meter, whose flow is only the plan's for now. That sets no peak."""

    def resume(self, leases: Mapping[str, Lease], telemetry: Telemetry, now: float) -> None:
        """Bridges the time since the last save. Devices held their setpoints until these lapsed."""
        self._soc_seen = {name: fields.get("soc_pct") for name, fields in telemetry.measurements.items()}
        self.flows = self._flows(telemetry, leases, {}, self.at)
        self.advance(min(now, max((lease.valid_until for lease in leases.values()), default=self.at)))
        if self.at < now:
            self.flows, self._untracked_since = {}, dict.fromkeys(self.states, self.at)
            self.advance(now)

    def advance(self, now: float) -> None:
        if now <= self.at:
            return
        start = max(self.at, now - _LONGEST_GAP)
        flows = {name: flow for name, flow in self.flows.items() if name not in self._silent_meters}
        for name, store in self._site.stores.items():
            if name in flows:
                soc_pct = store.soc_after(self.states[name].soc_pct, flows[name].power_kw or 0, (now - start) / HOUR)
                flows[name] = flows[name].model_copy(update={"soc_pct": soc_pct})
        self.states, self.at = advance(self._site, self.states, flows, start, now), now

    def shift_clock(self, seconds: float) -> None:
        """The wall clock was set. Minimum times are durations, so they move with it."""
        for name, state in self.states.items():
            if state.switched_at is not None:
                self._change(name, switched_at=state.switched_at + seconds)
        self._untracked_since = {name: since + seconds for name, since in self._untracked_since.items()}
        self.flows, now = {}, self.at + seconds
        self.advance(now)
        self.at = now

    def observe(self, telemetry: Telemetry, leases: Mapping[str, Lease], planned_kw: Mapping[str, float]) -> None:
        """Takes in what is known at `self.at`. `leases` are those in force, and `planned_kw` serves absent meters."""
        now, conditions = self.at, {}
        for name in self._site.assets:
            measured = telemetry.reading(name, now) or Reading()
            told = leases[name].setpoint if name in leases else None
            condition = Reading(power_kw=measured.power_kw, running=measured.running)
            if condition == Reading() and told:
                condition = Reading(power_kw=told.power_kw, running=told.running)
            conditions[name] = condition
            if store := self._site.stores.get(name):
                self._observe_soc(name, store, telemetry, is_tracked=condition != Reading())
            elif condition == Reading():
                self._untracked_since.setdefault(name, now)
            elif (since := self._untracked_since.pop(name, None)) is not None and name in self._site.dispatchables:
                self._count_unseen_energy(name, measured, since)
        self.states = advance(self._site, self.states, conditions, now, now)
        self.flows = self._flows(telemetry, leases, planned_kw, now)
        self._silent_meters = {
            name
            for name in self._site.grids
            if telemetry.has_reported(name, -math.inf) and (telemetry.reading(name, now) or Reading()).power_kw is None
        }

    def has_lost_track_of(self, store: str) -> bool:
        return store in self._untracked_since

    def assume_just_switched(self) -> None:
        """With no history, no minimum time can be taken as served."""
        for name in self._site.dispatchables:
            self._change(name, switched_at=self.at)

    def replace_tally(self, grid: str, charge: str, tally: Tally) -> None:
        self._change(grid, tallies=self.states[grid].tallies | {charge: tally})

    def announce(self, name: str, before: tuple[JobRequest, ...], after: tuple[JobRequest, ...]) -> None:
        """Follows a change in a job's announced runs. One that is sent again keeps what was delivered."""
        runs = {run.id: run for run in self.states[name].jobs}
        for gone in {run.id for run in before} - {run.id for run in after}:
            runs.pop(gone, None)
        for run in set(after) - set(before):
            runs[run.id] = run.model_copy(update={"delivered_kwh": runs.get(run.id, run).delivered_kwh})
        self._change(name, jobs=tuple(sorted(runs.values(), key=lambda run: run.start)))

    def _observe_soc(self, name: str, store: Store, telemetry: Telemetry, *, is_tracked: bool) -> None:
        measured = telemetry.measurements.get(name, {}).get("soc_pct")
        if measured and measured != self._soc_seen.get(name):
            self._soc_seen[name] = measured
            self._untracked_since.pop(name, None)
            hours = (self.at - measured.at) / HOUR
            self._change(name, soc_pct=store.soc_after(measured.value, self.states[name].power_kw, hours))
        elif not is_tracked and self.at - telemetry.reported_at(name, "soc_pct") > self._site.daemon.stale_after:
            self._untracked_since.setdefault(name, self.at)

    def _count_unseen_energy(self, name: str, measured: Reading, since: float) -> None:
        """A unit that was running is taken to have run all the while, unless it is found to be off."""
        state, zone = self.states[name], self._site.zone
        is_off = measured.running is False or (measured.running is None and measured.power_kw == 0)
        if state.running and not is_off:
            hours = (self.at - max(since, midnight(local_date(self.at, zone), zone))) / HOUR
            energy_kwh = max(state.power_kw, measured.power_kw or 0, 0) * hours
            self._change(name, energy_today_kwh=state.energy_today_kwh + energy_kwh)

    def _flows(
        self, telemetry: Telemetry, leases: Mapping[str, Lease], planned_kw: Mapping[str, float], now: float
    ) -> dict[str, Reading]:
        flows = {}
        for name in self._site.assets:
            measured, lease, state = telemetry.reading(name, now) or Reading(), leases.get(name), self.states[name]
            told = lease.setpoint if lease else Setpoint(power_kw=0)
            power_kw = measured.power_kw
            if name in self._site.grids:
                power_kw = planned_kw.get(name) if power_kw is None else power_kw
            elif lease and name not in self._site.profiled:
                # A reading from before an order says nothing about what the device does now.
                if power_kw is None or not telemetry.has_reported(name, lease.changed_at):
                    has_answered = telemetry.has_reported(name, lease.changed_at, any_field=True)
                    power_kw = 0 if measured.running is False and has_answered else told.power_kw
            elif lease and power_kw is None:
                power_kw = planned_kw.get(name, told.power_kw)
            if power_kw is None or not math.isfinite(power_kw):
                continue
            flows[name] = Reading(power_kw=power_kw, running=state.running)
            if "shed_kw" in self._site.assets[name].setpoint_fields:
                if lease and not telemetry.has_reported(name, lease.changed_at, any_field=True):
                    measured = Reading()
                shift_kw = told.shift_kw if measured.shift_kw is None else measured.shift_kw
                shed_kw = told.shed_kw if measured.shed_kw is None else measured.shed_kw
                flows[name] = Reading(power_kw=power_kw, shift_kw=shift_kw, shed_kw=shed_kw)
        return flows

    def _change(self, name: str, **values: object) -> None:
        self.states[name] = self.states[name].model_copy(update=values)
