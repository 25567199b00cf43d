"""When the plant has moved so far from what the plan assumed that a new one cannot wait for the next step."""

from collections.abc import Mapping
from typing import NamedTuple

from gridhelm.models.assets import Store
from gridhelm.models.core.plan import Plan
from gridhelm.models.core.spec import MINUTE
from gridhelm.models.core.state import AssetState, Override
from gridhelm.models.core.timeline import step_start
from gridhelm.models.site import Site
from gridhelm.scheduler.dispatch.deviation import ForecastDeviation
from gridhelm.scheduler.dispatch.process_image import ProcessImage

LARGE_DERATING = 0.2
"""Of a store's rating. A smaller change of its live limits waits for the next step's plan, while safety keeps it."""
REST_S = MINUTE
"""Since the last cycle began, so that a limit that flaps cannot keep the solver busy."""


class Trigger(NamedTuple):
    reason: str
    outdates: bool = False
    """A cycle that is running began before something that it should have known of."""


class Replanning:
    def __init__(self, site: Site) -> None:
        self._site, self.deviation = site, ForecastDeviation(site)
        self.plant_status: object = None
        """What is in service, running, stuck and overridden."""
        self._last_cycle: tuple[Mapping[str, AssetState], float] | None = None

    def triggers(self, image: ProcessImage, overrides: Mapping[str, Override], plan: Plan | None) -> list[Trigger]:
        triggers = [Trigger("deviation")] if self.deviation.observe(plan, image.readings, image.now) else []
        before = self.plant_status
        self.accept(image, overrides)
        if self.plant_status != before:
            triggers.append(Trigger("plant", outdates=True))
        elif self._is_derated(image):
            triggers.append(Trigger("plant"))
        return triggers

    def accept(self, image: ProcessImage, overrides: Mapping[str, Override]) -> None:
        """Takes the present status as planned for, as after the dispatcher has itself switched a unit."""
        out = [name for name, state in image.states.items() if not state.available]
        units = self._site.dispatchables.items()
        running = [name for name, unit in units if unit.is_switched and image.states[name].running]
        self.plant_status = out, running, sorted(image.unheeded), overrides

    def begin_cycle(self, image: ProcessImage) -> dict[str, AssetState]:
        """The states to plan from. A unit that switched moments after a step began did so at its start.

        Otherwise each minimum time would cost a further step. Safety keeps the moments that are then missing.
        """
        site, states = self._site, dict(image.states)
        slack_s = min(site.daemon.follow_within, site.schedule.step / 5)
        for name in site.dispatchables:
            moment = states[name].switched_at
            if moment is not None and moment - (start := step_start(moment, site.schedule.step, site.zone)) <= slack_s:
                states[name] = states[name].model_copy(update={"switched_at": start})
        self._last_cycle = states, image.now
        return states

    def _is_derated(self, image: ProcessImage) -> bool:
        if self._last_cycle is None:
            return False
        planned, at = self._last_cycle
        return image.now - at >= REST_S and any(
            _limits_differ(store, planned[name], image.states[name]) for name, store in self._site.stores.items()
        )


def _limits_differ(store: Store, before: AssetState, after: AssetState) -> bool:
    ratings_kw = store.max_charge_kw, store.max_discharge_kw
    sides = zip(store.live_range_kw(before), store.live_range_kw(after), ratings_kw, strict=True)
    return any(abs(new_kw - old_kw) > LARGE_DERATING * rating_kw for old_kw, new_kw, rating_kw in sides)
