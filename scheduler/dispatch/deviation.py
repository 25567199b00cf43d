"""How far demand and renewable supply are from what the plan assumed."""

import math
from collections.abc import Mapping

from gridhelm.models.core.plan import Plan
from gridhelm.models.core.spec import MINUTE
from gridhelm.models.core.state import Reading
from gridhelm.models.core.timeline import step_end
from gridhelm.models.site import Site

LARGE = 0.3
"""Of the planned demand, or of the devices' ratings together if that is more."""
LASTING_S = MINUTE


class ForecastDeviation:
    def __init__(self, site: Site) -> None:
        self._site = site
        ratings_kw = (device.rating_kw for name, device in site.devices.items() if name not in site.profiled)
        self._ratings_kw = sum(filter(math.isfinite, ratings_kw))
        self._error_kw: float | None = None
        self._integral = self._seconds = 0.0
        self._large_for_s = 0.0
        self._is_large = False
        self._answered_step: int | None = None

    def advance(self, seconds: float) -> None:
        """What was last observed has held for so long."""
        if self._error_kw is not None:
            self._integral += self._error_kw * seconds
            self._seconds += seconds
        self._large_for_s = self._large_for_s + seconds if self._is_large else 0

    def observe(self, plan: Plan | None, readings: Mapping[str, Reading], now: float) -> bool:
        """Whether a new plan is called for, which is at most once in a step."""
        self._error_kw, self._is_large = None, False
        if plan is None or not 0 <= (step := plan.timeline.index(now)) < len(plan.timeline):
            return False
        if errors_kw := self._errors_kw(plan, step, readings):
            demand_kw = sum(float(plan.assets[name]["power_kw"][step]) for name in self._site.loads)
            self._error_kw = sum(errors_kw)
            self._is_large = abs(self._error_kw) > LARGE * max(demand_kw, self._ratings_kw)
        if not self._is_large or self._large_for_s < LASTING_S:
            return False
        answered, self._answered_step = self._answered_step, step_end(now, self._site.schedule.step, self._site.zone)
        return answered != self._answered_step

    def close(self) -> dict[str, float]:
        """The mean since the last call, of demand less renewable supply: measured minus planned."""
        figures = {"forecast_error_kw": self._integral / self._seconds} if self._seconds else {}
        self._integral = self._seconds = self._large_for_s = 0.0
        return figures

    def _errors_kw(self, plan: Plan, step: int, readings: Mapping[str, Reading]) -> list[float]:
        errors_kw = (
            device.forecast_error_kw(readings[name], plan.assets[name], step)
            for name, device in self._site.profiled.items()
            if name in readings
        )
        return [error_kw for error_kw in errors_kw if error_kw is not None]
