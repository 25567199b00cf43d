"""How the simulated plant departs from an ideal one. The daemon never reads this."""

from typing import Annotated

from pydantic import Field

from gridhelm.models.core.spec import HOUR, Duration, Name, NonNegative, Percent, Positive, Spec

Delay = Annotated[Duration, Field(le=HOUR)]


class Dynamics(Spec):
    dead_time: Delay = 0
    """From a setpoint until the device begins to follow it."""
    ramp_kw_per_s: Positive | None = None
    shortfall_pct: Percent = 0
    """By how much a store or a generator gives less than it is told."""
    report_delay: Delay = 0
    """How old its reading is when it arrives."""
    report_every: Annotated[Delay, Field(ge=1)] = 1
    noise_kw: NonNegative = 0
    """The standard deviation of the error in its reported power."""


_IDEAL = Dynamics()


class Simulation(Spec):
    assets: dict[Name, Dynamics] = {}
    lost_pct: Percent = 0
    """Of setpoints and of reports."""

    def of(self, asset: str) -> Dynamics:
        return self.assets.get(asset, _IDEAL)
