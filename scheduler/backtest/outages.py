"""The outages that really happened, which the plant meets a step before the controller hears of them."""

from collections.abc import Mapping

import numpy as np

from gridhelm.models.core.arrays import Floats
from gridhelm.models.core.setpoints import Setpoint
from gridhelm.models.core.state import AssetState
from gridhelm.models.core.values import evaluate
from gridhelm.models.resilience.hazards import risks
from gridhelm.models.site import Site
from gridhelm.scheduler.backtest.record import RecordedSeries

States = Mapping[str, AssetState]


class Outages:
    def __init__(self, site: Site, record: RecordedSeries) -> None:
        self._site, self._hours = site, record.timeline.hours
        self.available: dict[str, Floats] = {
            name: (evaluate(risk.actual, record.outcomes, record.timeline) < 1e-6).astype(float)
            for name, risk in risks(site).items()
            if risk.actual is not None
        }
        """By connection and step. One that is out for any part of a step is out for all of it."""

    def during(self, step: int, states: States) -> dict[str, AssetState]:
        return _with_service(states, {name: bool(available[step]) for name, available in self.available.items()})

    def as_met(self, step: int, states: States, setpoints: Mapping[str, Setpoint]) -> dict[str, AssetState]:
        """The plant's states. In the step of a fault no generator can start, unless it was told to beforehand."""
        met = self.during(step, states)
        if not any(states[name].available and not met[name].available for name in self.available):
            return met
        cold = [
            name
            for name, unit in self._site.dispatchables.items()
            if unit.is_switched and not states[name].running and not (name in setpoints and setpoints[name].running)
        ]
        return _with_service(met, dict.fromkeys(cold, False))

    @property
    def figures(self) -> dict[str, float]:
        """`outage_h`, the time in which any connection was out."""
        if not self.available:
            return {}
        return {"outage_h": float(self._hours @ (1 - np.min(list(self.available.values()), axis=0)))}


def _with_service(states: States, available: Mapping[str, bool]) -> dict[str, AssetState]:
    return {**states, **{name: states[name].model_copy(update={"available": on}) for name, on in available.items()}}
