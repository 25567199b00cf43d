"""Made-up storms, the outages that they cause, and the series of the storm-hub example."""

from dataclasses import dataclass, replace

import numpy as np

from gridhelm.adapters.example_data.series import ExampleSeries, Profile, synthetic_series
from gridhelm.models.core.arrays import Floats
from gridhelm.models.core.spec import HOUR
from gridhelm.models.core.timeline import Timeline
from gridhelm.models.resilience.hazards import faults_per_h
from gridhelm.models.settings.resilience import OutageRisk

_HUB_PROFILES = {
    "spot": Profile("price", 60),
    "power_demand": Profile("industry", 1000),
    "heat_demand": Profile("heat", 550),
    "gas_demand": Profile("homes", 180),
    "water_demand": Profile("homes", 450),
    "wind_speed": Profile("wind_speed", 5),
}
_FAIR_WIND_M_PER_S = 10
_REPAIR_SPREAD = 0.4  # the deviation of its logarithm


@dataclass(frozen=True)
class Storm:
    peak_at: float
    peak_m_per_s: float
    width_h: float
    """The deviation of the bell that the wind follows. Lightning keeps to a third of it."""
    strikes_per_h: float = 0

    def _bell(self, timeline: Timeline, width_h: float) -> Floats:
        return np.asarray(np.exp(-0.5 * (((timeline.starts + timeline.ends) / 2 - self.peak_at) / HOUR / width_h) ** 2))

    def wind_m_per_s(self, timeline: Timeline, fair: Floats) -> Floats:
        return np.asarray(fair + (self.peak_m_per_s - fair) * self._bell(timeline, self.width_h))

    def lightning(self, timeline: Timeline) -> Floats:
        bell = self._bell(timeline, self.width_h / 3)
        return np.asarray(self.strikes_per_h * bell * (bell > 0.5))

    def as_it_turns_out(self, random: np.random.Generator) -> "Storm":
        """A forecast misses the time by about 1.5 h, and the strength and the length by about 12 % and 20 %."""
        late_h, stronger, longer = random.normal(0, (1.5, 0.12, 0.2)).tolist()
        return replace(
            self,
            peak_at=self.peak_at + late_h * HOUR,
            peak_m_per_s=self.peak_m_per_s * float(np.exp(stronger)),
            width_h=self.width_h * float(np.exp(longer)),
        )


def hub_series(
    timeline: Timeline, storms: tuple[Storm, Storm] | None = None, *, seed: int = 0
) -> dict[str, ExampleSeries]:
    """Fair weather, but for a storm as forecast and as it came. The price is per MWh. Outages are not included."""
    series = synthetic_series(timeline, _HUB_PROFILES, seed=seed)
    fair = series["wind_speed"]
    winds = [_FAIR_WIND_M_PER_S * np.tanh(speed / _FAIR_WIND_M_PER_S) for speed in (fair.forecast, fair.actual)]
    strikes = [np.zeros(len(timeline))] * 2
    if storms:
        winds = [storm.wind_m_per_s(timeline, wind) for storm, wind in zip(storms, winds, strict=True)]
        strikes = [storm.lightning(timeline) for storm in storms]
    return series | {
        "wind_speed": ExampleSeries(winds[0], winds[1]),
        "lightning": ExampleSeries(strikes[0], strikes[1]),
    }


def draw_outages(
    timeline: Timeline, wind_m_per_s: Floats, strikes_per_h: Floats, risk: OutageRisk, random: np.random.Generator
) -> Floats:
    """1 while the connection is out. Faults come at the weather's rate, and repairs take a log-normal time."""
    faults = risk.exposure * faults_per_h(wind_m_per_s, strikes_per_h) * timeline.hours
    is_out = np.zeros(len(timeline))
    for step in np.flatnonzero(random.random(len(timeline)) < -np.expm1(-faults)):
        if not is_out[step]:
            repair_s = risk.storm_repair * random.lognormal(-(_REPAIR_SPREAD**2) / 2, _REPAIR_SPREAD)
            is_out[step : timeline.index(timeline.starts[step] + repair_s) + 1] = 1
    return is_out
