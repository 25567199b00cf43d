"""One series over one timeline: the given forecast where there is one, the built-in one elsewhere."""

from dataclasses import dataclass

import numpy as np

from gridhelm.models.core.arrays import Flags, Floats, Ints
from gridhelm.models.core.errors import PlanningError
from gridhelm.models.core.samples import Samples, SeriesData
from gridhelm.models.core.spec import DAY, HOUR, MINUTE
from gridhelm.models.core.timeline import Timeline, local_date, midnight
from gridhelm.models.forecasting.distributions import Distribution
from gridhelm.models.forecasting.filled_gaps import without_filled_gaps
from gridhelm.models.forecasting.predictor import Prediction, Predictor
from gridhelm.models.forecasting.roles import Kind, Role
from gridhelm.models.site import Site

HISTORY_DAYS = 54
"""Before the last midnight: what a window of 56 days holds at any time of any day."""
ENOUGH_DAYS = 5
"""Whole days of errors from which scenarios can be drawn."""
_PAPER = {
    Kind.DEMAND: (Distribution.NORMAL, 0.1),
    Kind.SUPPLY: (Distribution.BETA, 0.25),
    Kind.WIND_SPEED: (Distribution.WEIBULL, 0.25),
    Kind.PRICE: (Distribution.NORMAL, 0.1),
    Kind.EVENT: (Distribution.NORMAL, 0.0),
}
"""The distribution of a forecast's error, and its deviation as a share of the forecast."""
_PRICE_CAUTION = 0.8
"""The share of an estimated price's swing that is kept, lest a store speculate on it."""


@dataclass(frozen=True, eq=False)
class Outlook:
    """By step, as sign × value."""

    role: Role
    central: Floats
    issued: Floats
    covered: Flags
    """Where the forecast source gives a value."""
    std: Floats
    """For the paper's distribution, where there are too few errors to replay."""
    floor: float
    ceiling: Floats
    predictions: tuple[tuple[Flags, Prediction], ...]
    """Each with the steps that it serves."""
    weather: tuple[str, ...] = ()
    """The inputs that it rests on."""

    @property
    def distribution(self) -> Distribution:
        return _PAPER[self.role.kind][0]

    @property
    def days_of_errors(self) -> int:
        """How far back errors can be replayed, or 0 while there are too few."""
        ages = [prediction.model.days_back for _, prediction in self.predictions]
        served = sum(steps for steps, _ in self.predictions)
        if not ages or min(map(len, ages)) < ENOUGH_DAYS or (self.std > 0)[np.equal(served, 0)].any():
            return 0
        return int(max(days[-1] for days in ages))

    @property
    def uncertain(self) -> bool:
        return bool(self.std.any())

    @property
    def wind(self) -> Prediction | None:
        """The prediction for its first steps, if it is of wind."""
        return next((prediction for _, prediction in self.predictions if prediction.model.windy), None)

    def bounded(self, paths: Floats) -> Floats:
        return np.minimum(np.maximum(paths, self.floor), self.ceiling)

    def effect_kw(self, timeline: Timeline) -> float:
        """The mean change in net load between a deviation below the forecast and one above, halved."""
        low, high = self.role.net_load_kw(self.central + np.outer([-1, 1], self.std), timeline)
        return float(np.average(high - low, weights=timeline.hours)) / 2

    def replay(self, days_back: Ints, shifts: Ints) -> Floats:
        errors = np.zeros((len(days_back), len(self.central)))
        for steps, prediction in self.predictions:
            np.copyto(errors, prediction.model.replay(prediction, days_back, shifts), where=steps)
        return errors


class SeriesForecaster:
    """Keeps the fits for one series, and renews one when the data that it rests on differ."""

    def __init__(self, site: Site, role: Role) -> None:
        self._site = site
        self._role, self._zone, self._spec = role, site.zone, site.series[role.name]
        self.cell = next((cell for cell in (HOUR, 30 * MINUTE) if cell <= site.schedule.step), 15 * MINUTE)
        self._fits: dict[bool, tuple[list[object], Predictor]] = {}

    def outlook(self, data: SeriesData, timeline: Timeline, now: float, *, learn: bool) -> Outlook:
        """Without `learn`, a given forecast is taken as it is."""
        role, edges = self._role, timeline.edges
        public = data.forecast.between(-np.inf, self._spec.published_until(now, self._zone))
        given, measured = _signed(public, role.sign), _signed(data.actual.ended_by(now), role.sign)
        issued = given.mean_over(edges, 0 if role.kind is Kind.EVENT else 0.5)
        covered = np.isfinite(issued)
        central = np.where(covered, issued, 0)
        certain = role.kind is Kind.EVENT or (role.kind is Kind.PRICE and covered.all() and not len(measured))
        floor, ceiling = -np.inf, np.full(len(central), np.inf)
        if certain:
            return Outlook(role, central, central, covered, np.zeros(len(central)), floor, ceiling, ())

        predictions = []
        if learn and covered.any() and (corrected := self._predict(measured, given, issued, edges)):
            predictions.append((covered, corrected))
        if not covered.all():
            if estimate := self._estimate(measured, given, issued, edges):
                predictions.append((~covered, estimate))
            else:
                central[~covered] = self._guess(given, measured)
        for steps, prediction in predictions:
            central[steps], ceiling[steps] = prediction.mean[steps], prediction.ceiling[steps]
        floor = min([1.5 * central.min(), 0, *(prediction.floor for _, prediction in predictions)])

        std = _PAPER[role.kind][1] * np.abs(central) * np.where(covered, role.kind is not Kind.PRICE, 3)
        for steps, prediction in predictions:
            if learn and prediction.model.typical_error is not None:
                shape = prediction.spread[steps] / max(float(np.sqrt(np.mean(prediction.spread[steps] ** 2))), 1e-12)
                std[steps] = prediction.model.typical_error * shape
        if role.kind is Kind.PRICE and not covered.all():
            level = np.average(central[~covered], weights=timeline.hours[~covered])
            central[~covered] = level + _PRICE_CAUTION * (central[~covered] - level)
        issued = np.where(covered, issued, central)
        return Outlook(role, central, issued, covered, std, floor, ceiling, tuple(predictions) if learn else ())

    def _estimate(self, measured: Samples, given: Samples, issued: Floats, edges: Ints) -> Prediction | None:
        """The built-in forecast: from measurements, or else from what the forecast source said until it stopped."""
        stated = given.between(edges[0] - 2 * HISTORY_DAYS * DAY, edges[np.isnan(issued).argmax()])
        if (
            self._role.kind is Kind.PRICE
            and len(stated)
            and (not len(measured) or stated.ends[-1] >= measured.ends[-1])
        ):
            return self._predict(stated, None, issued, edges)
        return self._predict(measured, None, issued, edges) or self._predict(stated, None, issued, edges)

    def _guess(self, given: Samples, measured: Samples) -> float:
        for samples in (measured, given):
            if len(samples):
                return float(np.average(samples.values, weights=samples.ends - samples.starts))
        if self._role.blind_guess is None:
            raise PlanningError(
                f"nothing is known of the price series '{self._role.name}', now or in the last {HISTORY_DAYS} days, "
                "so it cannot be estimated. Check its source"
            )
        return self._role.blind_guess

    def _predict(self, truth: Samples, given: Samples | None, issued: Floats, edges: Ints) -> Prediction | None:
        if not len(truth):
            return None
        origin = int(min(truth.ends[-1], edges[-1]))
        today = midnight(local_date(max(origin, int(edges[0])), self._zone), self._zone)
        start = today - HISTORY_DAYS * DAY
        seen = truth.between(start, today)
        # While there is little to learn from, every new measurement counts.
        if (seen.ends - seen.starts).sum() < 2 * DAY:
            seen = truth.between(start, origin)
        if not len(seen) or seen.starts[0] >= origin:
            return None
        until = int(min(seen.ends[-1], origin))
        start = max(start, today + min((int(seen.starts[0]) - today) // DAY, -1) * DAY)
        end = today + ((int(edges[-1]) - today) // (7 * DAY) + 2) * 7 * DAY
        forecast = None if given is None else given.between(start, until)
        key: list[object] = [start, today, end]
        for samples in (seen, forecast) if forecast else (seen,):
            key += [samples.starts.tobytes(), samples.ends.tobytes(), samples.values.tobytes()]
        fit = self._fits.get(given is None)
        if fit is None or fit[0] != key:
            grid = np.arange(start, end + 1, self.cell)
            seen = seen if self._role.kind is Kind.PRICE else without_filled_gaps(seen)
            fit = self._fits[given is None] = key, Predictor(self._role.kind, seen, forecast, grid, today, self._site)
        return fit[1].predict(truth, given, issued, origin, edges)


def _signed(samples: Samples, sign: int) -> Samples:
    return samples if sign > 0 else Samples(samples.starts, samples.ends, -samples.values)
