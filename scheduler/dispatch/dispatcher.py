"""What each device should do now: the plan or else its safe mode, then any override, then the trim, then safety."""

import logging
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import datetime

from gridhelm.models.assets import Asset, Generator, Job, Load, Storage
from gridhelm.models.core.formatting import kw
from gridhelm.models.core.setpoints import Setpoint
from gridhelm.models.core.state import AssetState, Override
from gridhelm.models.dispatch.plan_setpoints import open_band, safe_setpoint, setpoints_at
from gridhelm.models.reasons import Code, explain
from gridhelm.models.site import Site
from gridhelm.scheduler.daemon.persistence import ActivePlan
from gridhelm.scheduler.dispatch.leases import Lease
from gridhelm.scheduler.dispatch.ratings import devices
from gridhelm.scheduler.dispatch.safety import made_safe, stopped, within_live_limits
from gridhelm.scheduler.dispatch.telemetry import Telemetry
from gridhelm.scheduler.dispatch.trim_loop import TrimLoop

log = logging.getLogger(__name__)

GRACE_S = 20
"""How long setpoints stand while their successors are being solved. Going by the old plan meanwhile would flap."""


@dataclass(frozen=True, eq=False)
class DispatchInputs:
    now: float
    states: Mapping[str, AssetState]
    """With whatever is out of the plan marked as not available."""
    overrides: Mapping[str, Override]
    """Those in force."""
    leases: Mapping[str, Lease]
    unheeded: Mapping[str, Setpoint]
    """For stuck units."""
    unmeasured: frozenset[str]
    """The stores whose state of charge is not known."""
    awaited: frozenset[str]
    """The devices that must report before they are told anything."""
    is_failing: bool
    """The last cycle gave no plan."""


class Dispatcher:
    def __init__(self, site: Site, telemetry: Telemetry, active_plan: ActivePlan | None) -> None:
        self._site, self._devices = site, devices(site)
        self.active_plan = active_plan
        self.intended: dict[str, Setpoint] = {}
        """Before the trim and safety."""
        self.is_in_safe_mode = False
        """There is no plan to follow, and the wait for one is over."""
        self._later: tuple[ActivePlan, int, dict[str, Setpoint]] | None = None
        self._trim = TrimLoop(site, telemetry)
        self._planless_since: float | None = None

    def step(self, now: float) -> int | None:
        """The step of the last good plan that holds `now`, unless that plan is too old to follow."""
        if self.active_plan is None:
            return None
        timeline = self.active_plan.plan.timeline
        until = min(timeline.end, timeline.edges[1] + self._site.daemon.keep_plan_for)
        return timeline.index(now) if timeline.start <= now < until else None

    def overdue_s(self, now: float) -> float:
        """How long ago the last good plan should have had a successor."""
        return now - int(self.active_plan.plan.timeline.edges[1]) if self.active_plan else 0

    def setpoints(self, inputs: DispatchInputs) -> dict[str, Setpoint]:
        planned, intended = self._planned(inputs), {}
        for name, asset in self._devices.items():
            setpoint, order = planned.get(name), inputs.overrides.get(name)
            if name in inputs.awaited and (not order or name in inputs.unmeasured):
                continue
            if name in inputs.unmeasured and (setpoint or order):
                setpoint = stopped(self._site, name, Code.FALLBACK, "Idle: its state of charge is not known.")
            elif order:
                setpoint = self._overridden(asset, order, setpoint or self._safe(name, inputs))
            elif name in inputs.unheeded:
                setpoint = inputs.unheeded[name]
            if setpoint:
                intended[name] = setpoint
        trimmed_kw = self._trim.powers_kw(intended, inputs.states, inputs.leases, inputs.now)
        self.intended, final = intended, {}
        for name, setpoint in intended.items():
            if isinstance(store := self._devices[name], Storage):  # or the meters would be blamed for its own limit
                setpoint = within_live_limits(store, setpoint, inputs.states[name])
            if abs((power_kw := trimmed_kw.get(name, setpoint.power_kw)) - setpoint.power_kw) > 1e-3:
                explanation = f"{setpoint.explanation} Trimmed to the meters' readings."
                setpoint = setpoint.model_copy(update={"power_kw": power_kw, "explanation": explanation})
            if name not in inputs.unmeasured:
                setpoint = made_safe(self._site, name, setpoint, inputs.states[name], inputs.now)
            final[name] = setpoint
        return final

    def release(self, inputs: DispatchInputs) -> dict[str, Setpoint]:
        """Each device's safe mode, for when the daemon stops."""
        note = {"band": None, "explanation": "Released: the daemon has stopped."}
        return {
            name: made_safe(self._site, name, self._safe(name, inputs), state, inputs.now).model_copy(update=note)
            for name, state in inputs.states.items()
            if name in inputs.leases
        }

    def _planned(self, inputs: DispatchInputs) -> dict[str, Setpoint]:
        """Nothing for a device that has had no setpoint yet, while the first plan is on its way."""
        now, active_plan, step = inputs.now, self.active_plan, self.step(inputs.now)
        if active_plan and not inputs.is_failing and 0 <= self.overdue_s(now) < GRACE_S:
            step = 0
        if active_plan is None or step is None:
            self._planless_since = now if self._planless_since is None else self._planless_since
            self.is_in_safe_mode |= inputs.is_failing or abs(now - self._planless_since) >= GRACE_S
            if self.is_in_safe_mode:
                return {name: self._safe(name, inputs) for name in self._devices}
            return {
                name: self._safe(name, inputs) if lease.setpoint.source == "override" else lease.setpoint
                for name, lease in inputs.leases.items()
            }
        self._planless_since, self.is_in_safe_mode = None, False
        planned = dict(active_plan.setpoints if step == 0 else self._later_step(active_plan, step, inputs))
        for order in active_plan.overrides:
            has_counted = order.start <= now and order.end > active_plan.plan.timeline.edges[step]
            if has_counted and order.asset in planned and order.asset not in inputs.overrides:
                planned[order.asset] = self._after_an_order(order.asset, planned[order.asset], inputs)
        return planned

    def _after_an_order(self, name: str, planned: Setpoint, inputs: DispatchInputs) -> Setpoint:
        """The plan was built round an order that has since ended. Load that it sheds stays shed."""
        changes: dict[str, object] = {"explanation": "In its safe mode until the next plan, as an order has ended."}
        if isinstance(self._devices[name], Load):
            changes |= {"power_kw": max(0, planned.power_kw - (planned.shift_kw or 0)), "shed_kw": planned.shed_kw}
        return self._safe(name, inputs).model_copy(update=changes)

    def _later_step(self, active_plan: ActivePlan, step: int, inputs: DispatchInputs) -> dict[str, Setpoint]:
        if not self._later or self._later[0] is not active_plan or self._later[1] != step:
            out_of_service = {name for name, state in inputs.states.items() if not state.available}
            setpoints = setpoints_at(self._site, active_plan.plan, step, out_of_service)
            try:
                setpoints = explain(self._site, active_plan.plan, inputs.states, setpoints, step=step)
            except Exception:
                log.exception("the setpoints could not be explained")
            self._later = active_plan, step, setpoints
        return self._later[2]

    def _safe(self, name: str, inputs: DispatchInputs) -> Setpoint:
        asset, state, before = self._devices[name], inputs.states[name], self.intended.get(name)
        safe = safe_setpoint(self._site, name, state)
        changes: dict[str, object] = {}
        if isinstance(asset, Job):  # waiting for a plan could cost it its deadline
            start = int(inputs.now)
            power_kw = asset.eager_kw(state, start, start + self._site.mqtt.valid_for, self._site.zone)
            changes = {"power_kw": power_kw, "running": power_kw > 0}
        elif (
            isinstance(asset, Load | Generator)
            and before
            and (before.source, before.running) == ("fallback", safe.running)
        ):
            changes = {"power_kw": before.power_kw}  # or it would chase its own meter's noise
        reason = {"reason": Code.FALLBACK.value, "explanation": "In its safe mode: there is no plan to follow."}
        return safe.model_copy(update=changes | reason)

    def _overridden(self, asset: Asset, order: Override, planned: Setpoint) -> Setpoint:
        power_kw, changes = order.power_kw or 0.0, dict[str, object]()
        if isinstance(asset, Load):
            power_kw = max(0, planned.power_kw - (planned.shift_kw or 0) + (order.shift_kw or 0))
            changes = {"shift_kw": order.shift_kw}
        elif isinstance(asset, Generator | Job):
            if order.running and order.power_kw is None:
                power_kw = asset.max_kw if isinstance(asset, Job) else self._planned_kw(order, asset)
            changes = {"running": bool(order.running)}
        action = f"shifting {kw(order.shift_kw)}" if order.shift_kw is not None else f"at {kw(power_kw)}"
        until = datetime.fromtimestamp(order.end, self._site.zone)
        return planned.model_copy(
            update={
                "power_kw": power_kw,
                "band": open_band(self._site, order.asset),
                "source": "override",
                "reason": Code.OVERRIDE.value,
                "explanation": f"On an operator's order {'off' if order.running is False else action} "
                f"until {until:%Y-%m-%d %H:%M}.",
                **changes,
            }
        )

    def _planned_kw(self, order: Override, unit: Generator) -> float:
        planned = self.active_plan.setpoints.get(order.asset) if self.active_plan else None
        return max(unit.min_kw, planned.power_kw if planned else 0)
