"""How good the forecasts were over a span: their error beside seasonal-naive, and whether their bands held."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from gridhelm.models.core.arrays import Floats, Ints
from gridhelm.models.core.errors import PlanningError
from gridhelm.models.core.samples import Samples, SeriesData
from gridhelm.models.core.spec import DAY, HOUR
from gridhelm.models.core.timeline import Timeline
from gridhelm.models.forecasting.forecaster import Forecaster, Method
from gridhelm.models.forecasting.outlook import HISTORY_DAYS
from gridhelm.models.forecasting.roles import Kind, roles_of
from gridhelm.models.site import Site

_BAND = (0.1, 0.9)


@dataclass
class _Record:
    """One row of steps for each forecast that was made."""

    actual: list[Floats] = field(default_factory=list)
    forecast: list[Floats] = field(default_factory=list)
    naive: list[Floats] = field(default_factory=list)
    given: list[Floats] = field(default_factory=list)
    band: list[Floats] = field(default_factory=list)
    weather: Counter[str] = field(default_factory=Counter)

    def summary(self, steps: slice) -> dict[str, Any]:
        actual, forecast, naive, given = (
            np.array(rows)[:, steps] for rows in (self.actual, self.forecast, self.naive, self.given)
        )
        low, high = np.array(self.band)[:, :, steps].swapaxes(0, 1)
        judged = np.isfinite(actual) & np.isfinite(naive)
        # A night without sun is no test of a band.
        banded = np.isfinite(actual) & (high - low > 0.01 * (high - low).max())
        shares = {name: 100 * count / len(self.actual) for name, count in self.weather.items()}
        return {
            "mae": _mean(np.abs(forecast - actual)[judged]),
            "naive_mae": _mean(np.abs(naive - actual)[judged]),
            "given_mae": _mean(np.abs(given - actual)[judged]),
            "band_80_pct": _mean(100.0 * ((low <= actual) & (actual <= high))[banded]),
            **({"weather_used_pct": shares} if shares else {}),
        }


def assess(
    site: Site,
    series: Mapping[str, SeriesData],
    start: int,
    end: int,
    *,
    forecasts: int = 100,
    method: Method = "learned",
) -> dict[str, Any]:
    """Make up to `forecasts` forecasts across the span, each from the past alone, and compare them with what came.

    For each measured series: {"next_step": figures, "next_day": figures}. The figures are mean absolute errors in the
    model's units (ours, that of repeating the day before, that of the given forecast) and how often the 80 % band
    held; each is None where there was nothing to compare. A series with `weather` also has how often each was used.
    """
    roles = roles_of(site)
    records = {name: _Record() for name, role in roles.items() if role.kind is not Kind.EVENT and series[name].actual}
    forecaster, step = Forecaster(site), site.schedule.step
    for now in _origins(start, end, step, forecasts).tolist() if records else ():
        timeline = Timeline.regular(now, now + DAY, step, site.zone)
        try:
            ensemble = forecaster.ensemble(
                {name: _known(site, name, series[name], now) for name in (*roles, *site.weather_series)},
                timeline,
                now,
                method,
            )
        except PlanningError:
            continue
        for outlook in ensemble.outlooks:
            name, sign = outlook.role.name, outlook.role.sign
            if record := records.get(name):
                actual = series[name].actual
                record.actual.append(np.where(timeline.ends <= end, actual.mean_over(timeline.edges), np.nan))
                record.naive.append(actual.mean_over(timeline.edges - DAY))
                record.forecast.append(sign * outlook.central)
                record.given.append(np.where(outlook.covered, sign * outlook.issued, np.nan))
                record.weather.update({other: other in outlook.weather for other in site.series[name].weather})
                record.band.append(_quantiles(sign * ensemble.paths[name], ensemble.weights))
    return {
        name: {"next_step": record.summary(slice(1)), "next_day": record.summary(slice(None))}
        for name, record in records.items()
        if record.actual
    }


def _origins(start: int, end: int, step: int, most: int) -> Ints:
    """Evenly spaced, at a stride that shares no factor with a day, so that they visit every time of day."""
    stride = max(-(-(end - start) // (most * step)), 1)
    while np.gcd(stride, max(DAY // step, DAY // HOUR)) > 1:
        stride += 1
    return np.arange(start, end, stride * step)


def _known(site: Site, name: str, data: SeriesData, now: int) -> SeriesData:
    since = now - (HISTORY_DAYS + 2) * DAY
    published = site.series[name].published_until(now, site.zone)
    forecast: Samples = data.forecast_at(now, since, min(published, now + 2 * DAY))
    return SeriesData(forecast, data.actual.between(since, now))


def _quantiles(paths: Floats, weights: Floats) -> Floats:
    return np.quantile(paths, _BAND, axis=0, weights=weights, method="inverted_cdf")


def _mean(values: Floats) -> float | None:
    known = values[np.isfinite(values)]
    return float(known.mean()) if len(known) else None
