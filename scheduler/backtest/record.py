"""Recorded series, as they turned out and as they were known at the time."""

from collections.abc import Mapping

import numpy as np

from gridhelm.models.control.decision import HISTORY, LOOK_AHEAD
from gridhelm.models.core.arrays import Floats
from gridhelm.models.core.errors import InputError
from gridhelm.models.core.samples import SeriesData
from gridhelm.models.core.timeline import Timeline, iso
from gridhelm.models.site import Site


class RecordedSeries:
    def __init__(self, site: Site, series: Mapping[str, SeriesData], timeline: Timeline) -> None:
        self.timeline = timeline
        self._site = site
        self._series = {name: series.get(name, SeriesData()) for name in (*site.used_series, *site.weather_series)}
        self.outcomes = {name: self._outcome(name) for name in site.used_series}
        """What happened in each step: the actual values, or the forecast of a series that has no others."""

    def _outcome(self, name: str) -> Floats:
        data = self._series[name]
        means = (data.actual if len(data.actual) else data.forecast).mean_over(self.timeline.edges)
        if np.isnan(means).any():
            first = iso(self.timeline.starts[np.isnan(means).argmax()])
            raise InputError(f"series.{name}: there is no value at {first}. Choose a span that it covers.")
        return means

    def forecasts(self) -> dict[str, Floats]:
        """Each step as its forecast source gives it; what happened where that has nothing."""
        issued = {name: self._series[name].forecast.mean_over(self.timeline.edges) for name in self.outcomes}
        return {name: np.where(np.isnan(values), self.outcomes[name], values) for name, values in issued.items()}

    def known_at(self, now: int) -> dict[str, SeriesData]:
        """Measurements that have ended, and forecasts that are published. The controller is given nothing else."""
        site, known = self._site, {}
        for name, data in self._series.items():
            spec = site.series[name]
            until = min(spec.published_until(now, site.zone), now + site.schedule.horizon + LOOK_AHEAD)
            if spec.published is not None and spec.forecast is None:
                ahead = data.actual.between(now - HISTORY, until)
            else:
                ahead = data.forecast_at(now, now - HISTORY, until)
            past = data.actual.between(now - HISTORY, now).ended_by(now)
            known[name] = SeriesData(ahead, past)
        return known
