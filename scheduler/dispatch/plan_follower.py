"""What each device is meant to do, before the trim and safety: the plan or else its safe mode, then any override."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import datetime

from gridhelm.models.core.codes import Code
from gridhelm.models.core.formatting import kw
from gridhelm.models.core.plan import Plan
from gridhelm.models.core.setpoints import Setpoint
from gridhelm.models.core.state import Override
from gridhelm.models.dispatch.early_start import early_starts
from gridhelm.models.dispatch.plan_setpoints import open_band, safe_setpoint, setpoints_at, stopped
from gridhelm.models.dispatch.required_levels import kept_on_course
from gridhelm.models.site import Site
from gridhelm.scheduler.dispatch.explanations import Explainer
from gridhelm.scheduler.dispatch.leases import Lease
from gridhelm.scheduler.dispatch.override_ramp import OverrideRamps
from gridhelm.scheduler.dispatch.process_image import ProcessImage

GRACE_S = 20
"""How long setpoints stand while their successors are being solved. Going by the old plan meanwhile would flap."""


@dataclass(frozen=True, eq=False)
class ActivePlan:
    plan: Plan
    setpoints: Mapping[str, Setpoint]
    """For its first step."""
    overrides: tuple[Override, ...] = ()
    """Those that it was made round."""


class PlanFollower:
    def __init__(self, site: Site) -> None:
        self._site, self._explainer = site, Explainer(site)
        self.active: ActivePlan | None = None
        """The last good plan."""
        self.is_planning_failing = False
        self.is_in_safe_mode = False
        """There is no plan to follow, and the wait for one is over."""
        self.intended: dict[str, Setpoint] = {}
        self._without_order: dict[str, ActivePlan] = {}
        """For each device but generators, the last plan that was not made round an order for it."""
        self._later: dict[ActivePlan, tuple[int, dict[str, Setpoint]]] = {}
        self._ramps = OverrideRamps(site)
        self._planless_since: float | None = None

    @property
    def plan(self) -> Plan | None:
        return self.active.plan if self.active else None

    def follow(self, active: ActivePlan) -> None:
        self.active, self._later = active, {}
        ordered = {order.asset for order in active.overrides}
        self._without_order |= dict.fromkeys(
            self._site.devices.keys() - self._site.dispatchables.keys() - ordered, active
        )

    def step(self, now: float) -> int | None:
        """The step of the last good plan that holds `now`, unless that plan is too old to follow."""
        if self.active is None:
            return None
        timeline = self.active.plan.timeline
        until = min(timeline.end, timeline.edges[1] + self._site.daemon.keep_plan_for)
        return timeline.index(now) if timeline.start <= now < until else None

    def overdue_s(self, now: float) -> float:
        """How long ago the last good plan should have had a successor."""
        return now - int(self.active.plan.timeline.edges[1]) if self.active else 0

    def planned_kw(self, now: float) -> dict[str, float]:
        """What the plan expects of the assets whose power no setpoint fixes."""
        if self.active is None or (step := self.step(now)) is None:
            return {}
        names = (*self._site.connections, *self._site.profiled)
        return {name: float(self.active.plan.assets[name]["power_kw"][step]) for name in names}

    def setpoints(
        self, image: ProcessImage, overrides: Mapping[str, Override], leases: Mapping[str, Lease]
    ) -> dict[str, Setpoint]:
        """`overrides` and `leases` are those in force."""
        planned, intended = self._planned(image, overrides, leases), {}
        for name in self._site.devices:
            setpoint, order = planned.get(name), overrides.get(name)
            if name in image.awaited and (not order or name in image.unmeasured):
                continue
            if name in image.unmeasured and (setpoint or order):
                setpoint = stopped(self._site, name, Code.FALLBACK, "Idle: its state of charge is not known.")
            elif order:
                setpoint = self._overridden(order, setpoint or self.safe_setpoint(name, image))
                setpoint = self._ramps.ramped(name, setpoint, image)
            elif name in image.unheeded:
                setpoint = image.unheeded[name]
            if setpoint:
                intended[name] = setpoint
        self._ramps.keep_only(overrides)
        self.intended = intended
        return intended

    def safe_setpoint(self, name: str, image: ProcessImage) -> Setpoint:
        before = self.intended.get(name)
        held = before if before and before.source == "fallback" else None
        reason = {"reason": Code.FALLBACK.value, "explanation": "In its safe mode: there is no plan to follow."}
        return safe_setpoint(self._site, name, image.states[name], image.now, held).model_copy(update=reason)

    def _planned(
        self, image: ProcessImage, overrides: Mapping[str, Override], leases: Mapping[str, Lease]
    ) -> dict[str, Setpoint]:
        """Nothing for a device that has had no setpoint yet, while the first plan is on its way."""
        now, active, step = image.now, self.active, self.step(image.now)
        if active and not self.is_planning_failing and 0 <= self.overdue_s(now) < GRACE_S:
            step = 0
        if active is None or step is None:
            return self._without_plan(image, leases)
        self._planless_since, self.is_in_safe_mode = None, False
        planned = dict(self._setpoints_of(active, step, image))
        planned |= kept_on_course(self._site, active.plan, step, planned, image.states)
        if image.mean_over_s is None:  # an ideal plant starts on the step's edge
            planned |= early_starts(self._site, active.plan, step, image.states, now)
        for order in active.overrides:
            has_counted = order.start <= now and order.end > active.plan.timeline.edges[step]
            if has_counted and order.asset in planned and order.asset not in overrides:
                planned[order.asset] = self._after_an_order(order.asset, planned[order.asset], image)
        return planned

    def _without_plan(self, image: ProcessImage, leases: Mapping[str, Lease]) -> dict[str, Setpoint]:
        self._planless_since = image.now if self._planless_since is None else self._planless_since
        self.is_in_safe_mode |= self.is_planning_failing or abs(image.now - self._planless_since) >= GRACE_S
        if self.is_in_safe_mode:
            return {name: self.safe_setpoint(name, image) for name in self._site.devices}
        return {
            name: self.safe_setpoint(name, image) if lease.setpoint.source == "override" else lease.setpoint
            for name, lease in leases.items()
        }

    def _after_an_order(self, name: str, planned: Setpoint, image: ProcessImage) -> Setpoint:
        """The plan was made round an order that has since ended, and the next is on its way.

        Meanwhile the last plan without an order holds. A generator stays as it is, as switching twice would cost more.
        """
        if self.is_planning_failing:
            instead = self.safe_setpoint(name, image)
        elif (earlier := self._without_order.get(name)) and image.now < earlier.plan.timeline.end:
            instead = self._setpoints_of(earlier, max(earlier.plan.timeline.index(image.now), 0), image)[name]
        else:
            text = "The order has ended. It stays as it is until the next plan, which is being made."
            return self.intended.get(name, planned).model_copy(update={"explanation": text})
        if planned.shed_kw is None:
            return instead
        power_kw = max(0, planned.power_kw - (planned.shift_kw or 0))
        return instead.model_copy(
            update={"power_kw": power_kw, "shift_kw": 0.0, "shed_kw": planned.shed_kw}
        )  # what is shed stays shed

    def _setpoints_of(self, active: ActivePlan, step: int, image: ProcessImage) -> Mapping[str, Setpoint]:
        if step == 0:
            return active.setpoints
        if active not in self._later or self._later[active][0] != step:
            out_of_service = {name for name, state in image.states.items() if not state.available}
            setpoints = setpoints_at(self._site, active.plan, step, out_of_service)
            self._later[active] = step, self._explainer.explained(active.plan, image.states, setpoints, step=step)
        return self._later[active][1]

    def _overridden(self, order: Override, planned: Setpoint) -> Setpoint:
        changes = self._site.devices[order.asset].overridden(order, planned)
        action = f"shifting {kw(order.shift_kw)}" if order.shift_kw is not None else f"at {kw(changes['power_kw'])}"
        until = datetime.fromtimestamp(order.end, self._site.zone)
        text = f"On an operator's order {'off' if order.running is False else action} until {until:%Y-%m-%d %H:%M}."
        labels = {"source": "override", "reason": Code.OVERRIDE.value, "explanation": text}
        return planned.model_copy(update=changes | labels | {"band": open_band(self._site, order.asset)})
