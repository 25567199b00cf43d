"""Takes a generator to an operator's power no faster than its ramp. An order to stop is obeyed at once."""

from collections.abc import Collection
from typing import NamedTuple

from gridhelm.models.core.setpoints import Setpoint
from gridhelm.models.core.spec import HOUR
from gridhelm.models.site import Site
from gridhelm.scheduler.dispatch.process_image import ProcessImage


class _Point(NamedTuple):
    at: float
    power_kw: float


class OverrideRamps:
    def __init__(self, site: Site) -> None:
        self._site = site
        self._reached: dict[str, _Point] = {}

    def keep_only(self, overridden: Collection[str]) -> None:
        self._reached = {name: point for name, point in self._reached.items() if name in overridden}

    def ramped(self, name: str, ordered: Setpoint, image: ProcessImage) -> Setpoint:
        """It moves on at each `mqtt.repeat`."""
        unit, state, now = self._site.dispatchables.get(name), image.states[name], image.now
        if unit is None or not ordered.running:
            self._reached.pop(name, None)
            return ordered
        is_starting = unit.is_switched and (
            not state.running or (name in image.readings and unit.is_running(image.readings[name]) is False)
        )
        power_kw = ordered.power_kw
        if unit.ramp_kw_per_h:
            point = self._reached.get(name, _Point(now, unit.running_kw(state.power_kw)))
            if is_starting:
                point = _Point(now, min(power_kw, unit.start_kw or unit.min_kw))
            elif not 0 <= (seconds := now - point.at) < self._site.mqtt.repeat:
                reach_kw = unit.ramp_kw_per_h * min(max(seconds, 0), self._site.mqtt.valid_for) / HOUR
                point = _Point(now, min(max(power_kw, point.power_kw - reach_kw), point.power_kw + reach_kw))
            self._reached[name], power_kw = point, point.power_kw
        is_first_step = state.switched_at is not None and now < state.switched_at + self._site.schedule.step
        if unit.start_kw is not None and (is_starting or is_first_step):
            power_kw = min(power_kw, unit.start_kw)
        if power_kw == ordered.power_kw:
            return ordered
        explanation = f"{ordered.explanation} It is on its way there, as fast as it may go."
        return ordered.model_copy(update={"power_kw": power_kw, "explanation": explanation})
