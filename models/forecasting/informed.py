"""One series' outlook with what else is known: the weather, a roof's description, or a yearly consumption."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from gridhelm.models.core.arrays import Floats, Ints
from gridhelm.models.core.samples import Samples, SeriesData
from gridhelm.models.core.spec import DAY, HOUR
from gridhelm.models.core.timeline import Timeline, local_date, midnight
from gridhelm.models.core.units import Quantity
from gridhelm.models.forecasting.filled_gaps import without_filled_gaps
from gridhelm.models.forecasting.outlook import HISTORY_DAYS, Outlook, SeriesForecaster
from gridhelm.models.forecasting.roles import Kind, Role
from gridhelm.models.forecasting.selection import LEAST_DAYS
from gridhelm.models.forecasting.weather_fit import OWN_FORECAST, Input, LoadFit, Past, SupplyFit
from gridhelm.models.settings.computed import RoofSource, YearlySource
from gridhelm.models.site import Site

STANDARD_LOAD_DAYS = 2
"""With this much measured, a load's own past foretells it better than a standard shape does."""


class InformedForecaster:
    """Reshapes the data for a `SeriesForecaster`. Where no input helps, that one's outlook is passed on as it is.

    A load is forecast with the weather's part taken out, which is then put back. A supply gets a forecast from the
    weather, which is corrected like any given one.
    """

    def __init__(self, site: Site, role: Role) -> None:
        self._site, self._role, self._spec = site, role, site.series[role.name]
        self._plain = SeriesForecaster(site, role)
        self._cell = self._plain.cell
        self._fit: tuple[list[object], LoadFit | SupplyFit] | None = None

    def outlook(self, series: Mapping[str, SeriesData], timeline: Timeline, now: float, *, learn: bool) -> Outlook:
        data = series.get(self._role.name, SeriesData())
        if not learn or not (self._spec.weather or isinstance(self._spec.forecast, RoofSource | YearlySource)):
            return self._plain.outlook(data, timeline, now, learn=learn)
        public, measured = self._public(self._role.name, series, now), data.actual.ended_by(now)
        outlook = self._informed(series, public, measured, timeline, now)
        # Alarms and the limit on shifting go by the source's own forecast.
        issued = self._role.sign * public.mean_over(timeline.edges, 0.5)
        covered = np.isfinite(issued)
        return replace(outlook, covered=covered, issued=np.where(covered, issued, outlook.central))

    def _informed(
        self, series: Mapping[str, SeriesData], given: Samples, measured: Samples, timeline: Timeline, now: float
    ) -> Outlook:
        sign = self._role.sign
        is_known = (measured.ends - measured.starts).sum() >= STANDARD_LOAD_DAYS * DAY
        if is_known and isinstance(self._spec.forecast, YearlySource):
            given = Samples()
        inputs = {
            name: Input(self._site.series[name].conversion.quantity, self._public(name, series, now))
            for name in self._spec.weather
        }
        if isinstance(self._spec.forecast, RoofSource):
            inputs[OWN_FORECAST] = Input(Quantity.POWER, _times(given, sign))
        today = midnight(local_date(min(now, timeline.start), self._site.zone), self._site.zone)
        end = today + ((timeline.end - today) // (7 * DAY) + 2) * 7 * DAY
        edges = np.arange(today - HISTORY_DAYS * DAY, end + 1, self._cell)
        fit = self._fitted(edges, today, _times(measured, sign), _times(given, sign), inputs)
        if fit is None or not fit.names:
            return self._plain.outlook(SeriesData(given, measured), timeline, now, learn=True)

        stop = int(np.searchsorted(edges, timeline.end + 6 * HOUR))
        used = tuple(name for name in fit.names if name != OWN_FORECAST)
        if isinstance(fit, SupplyFit):
            given = given.overlaid(_times(fit.forecast(inputs, _times(given, sign), stop), sign))
            return replace(self._plain.outlook(SeriesData(given, measured), timeline, now, learn=True), weather=used)

        effect = Samples.on(edges[: stop + 1], fit.effect(inputs, stop))
        rest = replace(measured, values=measured.values - sign * _at(effect, (measured.starts + measured.ends) // 2))
        outlook = self._plain.outlook(SeriesData(given, rest), timeline, now, learn=True)
        floor = min(1.5 * float((sign * measured.values).min()), 0)
        central = np.maximum(outlook.central + effect.mean_over(timeline.edges), floor)
        return replace(outlook, central=central, floor=floor, weather=used)

    def _fitted(
        self, edges: Ints, today: int, truth: Samples, given: Samples, inputs: Mapping[str, Input]
    ) -> LoadFit | SupplyFit | None:
        """From whole days alone, so that one fit lasts a day."""
        truth, given = truth.clipped(edges[0], today), given.clipped(edges[0], today)
        if not inputs or (truth.ends - truth.starts).sum() < LEAST_DAYS * DAY:
            return None
        inputs = {name: one._replace(samples=one.samples.clipped(edges[0], today)) for name, one in inputs.items()}
        key: list[object] = [today, edges[-1]]
        for samples in (truth, given, *(one.samples for one in inputs.values())):
            key += [samples.starts.tobytes(), samples.ends.tobytes(), samples.values.tobytes()]
        if self._fit is None or self._fit[0] != key:
            site, count = self._site, HISTORY_DAYS * DAY // self._cell
            past = Past(edges, count, site.zone, _credible(without_filled_gaps(truth)), given, inputs, site.holidays)
            self._fit = key, LoadFit(past) if self._role.kind is Kind.DEMAND else SupplyFit(past)
        return self._fit[1]

    def _public(self, name: str, series: Mapping[str, SeriesData], now: float) -> Samples:
        until = self._site.series[name].published_until(now, self._site.zone)
        return series.get(name, SeriesData()).forecast.between(-np.inf, until)


def _times(samples: Samples, sign: int) -> Samples:
    return samples if sign > 0 else replace(samples, values=-samples.values)


def _at(samples: Samples, moments: Ints) -> Floats:
    return samples.values.take(np.searchsorted(samples.starts, moments, side="right") - 1, mode="clip")


def _credible(truth: Samples) -> Samples:
    """Without a meter's glitches, one of which would outweigh weeks in a sum of squares."""
    keep = np.abs(truth.values) <= (10 * np.quantile(np.abs(truth.values), 0.99) or np.inf)
    return Samples(truth.starts[keep], truth.ends[keep], truth.values[keep])
