"""One series' fitted forecaster: a baseline, corrected by its latest errors, and the errors that remain."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gridhelm.models.core.arrays import Floats, Ints
from gridhelm.models.core.samples import Samples
from gridhelm.models.core.spec import DAY, HOUR
from gridhelm.models.core.timeline import wall_clock
from gridhelm.models.forecasting.baseline import Baseline
from gridhelm.models.forecasting.regression import ridge
from gridhelm.models.forecasting.roles import Kind
from gridhelm.models.site import Site

_MEMORY_DAYS = 21
"""The half-life of a day's weight in every fit."""
_LEAD_HOURS = np.array([0.25, 0.5, 1, 1.5, 2, 3, 4, 6, 9, 12, 18, 24, 36, 48, 72])
"""A correction is fitted for each of these leads."""
_LEVELS = np.array([0, 0.05, 0.15, 0.3, 0.5, 0.7, 0.9, 1.1])
"""The size of errors is learned at each of these shares of the most that is likely."""
_UNREST_CELLS = (2, 8)
_SKY_MARGIN = 1.2
_GLITCH = 10
_WIDENING = 1.1
"""Errors on the days that a fit has seen are smaller than those to come."""
_WIND_WIDENING = 0.15
"""More, hours ahead: past hours of like weather come in runs, so they show less variety than their number suggests."""
_SITUATION_HOURS = np.array([0, 4, 12, 24])


@dataclass(frozen=True, eq=False)
class Prediction:
    """By step. `mean` is NaN where a given forecast is missing."""

    model: "Predictor"
    mean: Floats
    spread: Floats
    """In proportion to the size of errors that the time of day, the level and the latest errors suggest."""
    floor: float
    ceiling: Floats
    origin: int
    """The end of the last measurement."""
    leads: Ints
    """The steps' edges, in seconds from the origin."""
    coefficients: Floats
    situation: Floats
    """The last measurement, and the baseline over the coming blocks of hours."""


class Predictor:
    """Learns from `truth` and `given` (None: forecast by itself) on a grid of whole days around `midnight`."""

    def __init__(
        self, kind: Kind, truth: Samples, given: Samples | None, edges: Ints, midnight: int, site: Site
    ) -> None:
        self._kind, self._edges, self._midnight, self._zone = kind, edges, midnight, site.zone
        self.is_unaided = given is None
        self._cell = cell = int(edges[1] - edges[0])
        self._per_day = DAY // cell
        self._windows = np.unique([1, 2, HOUR // cell, 4 * HOUR // cell, self._per_day])
        self._spans = np.append(self._windows, _UNREST_CELLS)
        self._marks = np.concatenate([cell * np.arange(-self._per_day, 0), HOUR * _SITUATION_HOURS])
        measured = truth.mean_over(edges, 0)
        self._credible = _credible_size(measured, cell)
        measured[np.abs(measured) > self._credible] = np.nan
        forecast = None if given is None else given.mean_over(edges, 0.5)
        past = (midnight - int(edges[0])) // cell
        weights = 0.5 ** (np.maximum(past - np.arange(len(measured)), 0) / self._per_day / _MEMORY_DAYS)
        self._baseline = Baseline(kind, edges, site, measured, forecast, weights)
        self.windy = kind is Kind.WIND_SPEED or (kind is Kind.SUPPLY and not self._baseline.solar)
        """Its errors depend on the weather of the moment, and little on the time of day."""
        base, scale = self._baseline.over(slice(None), forecast)
        self._lowest, self._highest = float(np.nanmin(measured)), float(np.nanmax(measured))
        self._mean_scale = max(float(scale[np.isfinite(measured)].mean()), 1e-9)

        seen = (measured - base)[np.isfinite(measured - base)]
        self.typical_error = float(np.sqrt(np.mean(seen**2))) if len(seen) * cell >= 6 * HOUR else None
        """The baseline's root mean square error, once some hours of it have been seen."""
        self._mean_error = max(float(np.abs(seen).sum()) / max(len(seen), 1), 1e-9)

        # Only days that are mostly known are kept, end to end, and the last is followed by the first again.
        errors = np.where(self._baseline.informed, measured - base, np.nan)
        whole = np.flatnonzero(np.isfinite(errors[:past]).reshape(-1, self._per_day).mean(axis=1) >= 0.6)
        self.days_back: Ints = (past // self._per_day - whole)[::-1]
        """The age of each day whose errors can be replayed."""
        kept = (whole[:, None] * self._per_day + np.arange(self._per_day)).ravel()
        self._errors, self._scale = errors[kept], scale[kept]
        self._base = np.where(np.isfinite(base), base, np.nan_to_num(measured))[kept]
        self._mean_jump = max(float(np.nansum(np.abs(np.diff(self._errors)))) / max(len(kept), 1), 1e-9)
        self._states, self._unrest = self._latest(self._errors, self._scale, throughout=True)
        self._leads = np.unique(np.ceil(_LEAD_HOURS * HOUR / cell).astype(np.int64)) - 1
        coefficients, self._spread_by_level = self._fit_correction(weights[kept])
        self._coefficients = self._by_half_cell(coefficients)

    def predict(self, truth: Samples, given: Samples | None, issued: Floats, origin: int, edges: Ints) -> Prediction:
        """The steps between `edges`, from what was measured up to `origin`. `issued` is `given` in those steps."""
        day, leads = self._per_day, edges - origin
        # One pass over three sets of spans: the last day's cells, the situation's blocks, and the steps.
        marks = np.concatenate([origin + self._marks, edges])
        offset, scale, sky, forecast = self._baseline_between(marks, given)
        steps, blocks = slice(len(self._marks), None), slice(day, len(self._marks) - 1)
        if given is not None:
            forecast[steps] = issued
        base = offset + forecast

        measured = truth.mean_over(marks[: day + 1], 0)
        measured[np.abs(measured) > max(self._credible, _GLITCH * abs(measured[-1]))] = np.nan
        states, unrest = self._latest(measured - base[:day], scale[:day])
        coefficients = self._coefficients.take(np.maximum((leads[1:] + leads[:-1]) // self._cell, 0), 1, mode="clip")
        ramp = base[steps] - base[day - 1] if np.isfinite(base[day - 1]) else np.zeros(len(issued))
        floor, ceiling = self._bounds(sky[steps], forecast[steps], measured)
        mean = base[steps] + _correction(coefficients, states, scale[steps], ramp)
        mean = np.minimum(np.maximum(mean, floor), ceiling)
        spread = self._spread(mean, scale[steps], unrest, leads)
        situation = np.concatenate([measured[-1:], base[blocks]])
        return Prediction(self, mean, spread, floor, ceiling, origin, leads, coefficients, situation)

    def replay(self, prediction: Prediction, days_back: Ints, shifts: Ints) -> Floats:
        """The errors of the same forecast made `days_back` earlier and `shifts` seconds later, sized for today."""
        origins, leads = self._origins(prediction, days_back, shifts), prediction.leads
        errors, base, scale = self._means_after(origins, leads)
        ramp = base - self._base[origins - 1, None]
        correction = _correction(prediction.coefficients, self._states[origins], scale, ramp)
        spread = self._spread(base + correction, scale, self._unrest[origins], leads)
        widening = _WIDENING + self.windy * _WIND_WIDENING * (1 - _fading(leads, 2))
        resized = np.minimum(widening * prediction.spread / np.maximum(spread, 1e-12), 3)
        return np.asarray((errors - correction) * resized)

    def repeat(self, prediction: Prediction, days_back: Ints, shifts: Ints) -> Floats:
        """What followed those moments, moved by as much of their difference from the present as tends to last."""
        origins, leads = self._origins(prediction, days_back, shifts), prediction.leads
        errors, base, _ = self._means_after(origins, leads)
        difference = np.nan_to_num(prediction.situation[0] - (self._base + self._errors)[origins - 1])
        lasting = np.interp((leads[1:] + leads[:-1]) / (2 * self._cell) - 0.5, self._leads, self._persistence)
        return np.asarray(base + errors + difference[:, None] * lasting)

    def clock_shifts(self, days_back: Ints) -> Ints:
        """The seconds by which each of those days' routine came later than today's, across a change of the clock."""
        return self._clock_shifts.take(days_back, mode="clip")

    @cached_property
    def _clock_shifts(self) -> Ints:
        noons = self._midnight + DAY // 2 - DAY * np.arange(self.days_back[-1] + 1)
        offsets = wall_clock(noons, self._zone) - noons
        return np.asarray(offsets[0] - offsets)

    def _means_after(self, origins: Ints, leads: Ints) -> Floats:
        """The errors, the baseline and its scale, each as origins × steps."""
        first = np.maximum(leads[:-1], 0) // self._cell
        cells = np.minimum(np.maximum((leads[1:] + self._cell // 2) // self._cell - first, 1), len(self._errors))
        starts = origins[:, None] + first % len(self._errors)
        return np.asarray((self._sums.take(starts + cells, 1) - self._sums.take(starts, 1)) * (1 / cells))

    @cached_property
    def _persistence(self) -> Floats:
        """The errors' autocorrelation at each fitted lead. It never rises again, as it would a day later."""
        errors = np.nan_to_num(self._errors)
        products = np.array([errors @ np.roll(errors, lead + 1) for lead in self._leads])
        return np.asarray(np.minimum.accumulate(np.maximum(products / max(errors @ errors, 1e-12), 0)))

    def unlikeness(self, prediction: Prediction, days_back: Ints, shifts: Ints) -> Floats:
        """How far each past moment's situation was from the present one."""
        then = self._situations[self._origins(prediction, days_back, shifts)]
        now = np.sqrt(np.maximum(prediction.situation, 0))
        known = np.isfinite(now)
        return np.asarray((then - np.where(known, now, 0)) ** 2 @ (known / max(self._highest, 1e-9)))

    def _origins(self, prediction: Prediction, days_back: Ints, shifts: Ints) -> Ints:
        """Cells of the kept days. A day that was not kept is stood in for by another."""
        time_of_day = (prediction.origin - self._midnight) % DAY
        cells = (time_of_day + shifts) // self._cell + self._day_starts.take(days_back, mode="wrap")
        return np.asarray(cells % len(self._errors))

    @cached_property
    def _day_starts(self) -> Ints:
        """By age, a day's first cell, counted from the end."""
        position = np.arange(self.days_back[-1] + 1) % len(self.days_back)
        position[self.days_back] = np.arange(len(self.days_back))
        return np.asarray(-(position + 1) * self._per_day)

    @cached_property
    def _sums(self) -> Floats:
        return _running_sums(np.tile([np.nan_to_num(self._errors), self._base, self._scale], 3))

    @cached_property
    def _situations(self) -> Floats:
        marks = _SITUATION_HOURS * HOUR // self._cell
        blocks = np.diff(self._sums[1][np.arange(len(self._errors))[:, None] + marks], axis=1) / np.diff(marks)
        last = np.roll(self._base + np.nan_to_num(self._errors), 1)
        return np.asarray(np.sqrt(np.maximum(np.column_stack([last, blocks]), 0)))

    def _baseline_between(self, marks: Ints, given: Samples | None) -> Floats:
        """Between each two marks, the mean of: the baseline less `given`, its scale, the clear sky, and `given`."""
        position = np.minimum(np.maximum((marks - self._edges[0]) / self._cell, 0), len(self._edges) - 1.001)
        first, stop = int(position.min()), min(int(position.max()) + self._per_day // 4, len(self._edges) - 1)
        cells = slice(first, stop)
        forecast = None if given is None else given.mean_over(self._edges[first : stop + 1], 0.5)
        base, scale = self._baseline.over(cells, forecast)
        parts = np.zeros((5, stop - first))
        parts[0], parts[1], parts[2] = base, scale, self._baseline.ceiling(cells)
        if forecast is not None:
            parts[0] -= forecast
            parts[3], parts[4] = forecast, np.isnan(forecast)
            parts[np.isnan(parts)] = 0
        whole = position.astype(np.int64)
        totals = _running_sums(parts).take(whole - first, 1) + parts.take(whole - first, 1) * (position - whole)
        lengths = position[1:] - position[:-1]
        means = (totals[:, 1:] - totals[:, :-1]) / np.maximum(lengths, 1e-9)
        means[3, means[4] > 1e-6] = np.nan
        return np.asarray(means[:4])

    def _latest(self, errors: Floats, scale: Floats, *, throughout: bool = False) -> tuple[Floats, Floats]:
        """What the latest errors say, after the last cell or else before each one.

        The states are the error per unit of scale over each window, then the last cell's excess above and below the
        usual, for a large error fades at its own pace. The unrest is the last day's and the last cells', 1 being usual.
        """
        known = np.isfinite(errors)
        errors, scale = np.where(known, errors, 0), known * scale
        jumps = np.zeros(len(errors))
        jumps[1:] = np.abs(errors[1:] - errors[:-1]) * (known[1:] & known[:-1])
        sums = _running_sums(np.array([errors * scale, scale**2, np.abs(errors), jumps, scale]))
        origins = np.arange(len(errors))[:, None] if throughout else np.array([len(errors)])
        totals = sums.take(origins, 1) - sums.take(origins - self._spans, 1, mode="clip")
        products, squares, sizes, _, exposure = totals[..., : len(self._windows)]
        # The added terms fade out what dusk and dawn, or a few readings, say of a whole window.
        states = products / (squares + self._windows * (0.15 * self._mean_scale) ** 2)
        last, usual = states[..., :1], self._mean_error / self._mean_scale
        states = np.concatenate([states, np.maximum(last - usual, 0), np.minimum(last + usual, 0)], axis=-1)

        steady = self._per_day / 4
        day = (sizes[..., -1] / self._mean_error + steady) / (exposure[..., -1] / self._mean_scale + steady)
        jumped, exposed = totals[-2:, ..., len(self._windows) :].sum(axis=-1)
        return states, np.stack([day, (jumped / self._mean_jump + 1) / (exposed / self._mean_scale + 1)], axis=-1)

    def _fit_correction(self, weights: Floats) -> tuple[Floats, Floats]:
        """For each lead, the weight of each state and of the baseline's change; and the spread by level."""
        hours = (self._leads + 1) * self._cell / HOUR
        kept = np.exp(-hours / 3)
        priors = np.zeros((len(hours), self._states.shape[1] + 1))
        priors[:, 0], priors[:, len(self._windows) - 1] = 0.85 * kept, 0.4 * (1 - kept) * np.exp(-hours / 36)
        if len(self._errors) < 2 * self._per_day:
            return priors, np.ones(len(_LEVELS))
        origins = np.arange(1, len(self._errors), max(HOUR // self._cell - 1, 1))
        targets = origins + self._leads[:, None]
        inside = targets < len(self._errors)
        targets = np.where(inside, targets, 0)
        errors, scale, base = self._errors[targets], self._scale[targets], self._base[targets]
        weights = weights[origins] * (inside & np.isfinite(errors) & np.isfinite(self._errors[origins - 1]))
        errors = np.nan_to_num(errors)
        ramp = base - self._base[origins - 1]
        columns = np.concatenate([scale[..., None] * self._states[origins], ramp[..., None]], axis=2)
        # Neighbouring origins share their errors at long leads, so they are less evidence than they seem.
        doubt = 50 * hours[:, None]
        coefficients = ridge(columns, errors, weights, priors, doubt, 1.0)

        near = hours <= 6
        correction = (columns @ coefficients[..., None])[..., 0]
        sizes, exposure = (weights * np.abs(errors - correction))[near], (weights * scale)[near]
        exposure *= (sizes.sum(axis=1) / np.maximum(exposure.sum(axis=1), 1e-12))[:, None]
        levels = self._level(base + correction, scale)[near].ravel()
        bins = np.searchsorted((_LEVELS[1:] + _LEVELS[:-1]) / 2, levels)
        steady = 0.005 * exposure.sum() + 1e-12
        seen, expected = (np.bincount(bins, part.ravel(), len(_LEVELS)) + steady for part in (sizes, exposure))
        return coefficients, seen / expected

    def _by_half_cell(self, coefficients: Floats) -> Floats:
        """Terms × half cells of lead, to the middle of a step. Past the last fitted lead the correction dies away."""
        knots = 2 * np.append(self._leads, 2 * self._leads[-1]) + 1
        return np.array([np.interp(np.arange(knots[-1] + 1), knots, [*column, 0]) for column in coefficients.T])

    def _level(self, mean: Floats, scale: Floats) -> Floats:
        """The forecast as a share of the most that is likely."""
        if self._baseline.solar:
            return np.asarray(mean / np.maximum(scale, 1e-9))
        return (mean - self._lowest) / max(self._highest - self._lowest, 1e-9)

    def _spread(self, mean: Floats, scale: Floats, unrest: Floats, leads: Ints) -> Floats:
        by_level = np.interp(self._level(mean, scale), _LEVELS, self._spread_by_level)
        spread = scale * by_level * unrest[..., :1] ** 0.4
        if self._kind in (Kind.SUPPLY, Kind.WIND_SPEED):  # gusts and broken cloud last for hours; a kettle does not
            spread *= unrest[..., 1:] ** (0.45 * _fading(leads, 3))
        return np.asarray(spread)

    def _bounds(self, sky: Floats, forecast: Floats, measured: Floats) -> tuple[float, Floats]:
        """Only a series that has been negative may be so again, and no supply gives much more than it has."""
        known = np.concatenate([measured, forecast, [self._lowest, self._highest]])
        floor, highest = min(1.5 * float(np.fmin.reduce(known)), 0), float(np.fmax.reduce(known))
        if self._kind is not Kind.SUPPLY:
            return floor, np.full(len(sky), np.inf)
        ceiling = np.full(len(sky), max(1.05 * highest, 0))
        if self._baseline.solar:
            ceiling = np.minimum(ceiling, np.maximum(_SKY_MARGIN * np.fmax(sky, forecast), 0))
        return floor, ceiling


def _credible_size(measured: Floats, cell: int) -> float:
    """A reading far above anything that lasted three hours in all is a meter's glitch, and is learned as a gap."""
    sizes = np.sort(np.abs(measured[np.isfinite(measured)]))
    lasting = float(sizes[-3 * HOUR // cell]) if len(sizes) * cell >= 2 * DAY else 0
    return _GLITCH * lasting or np.inf


def _fading(leads: Ints, hours: float) -> Floats:
    """By step: 1 at the origin, and 1/e after `hours`."""
    return np.asarray(np.exp(np.maximum(leads[:-1], 0) / (-hours * HOUR)))


def _correction(coefficients: Floats, states: Floats, scale: Floats, ramp: Floats) -> Floats:
    return np.asarray(scale * (states @ coefficients[:-1]) + ramp * coefficients[-1])


def _running_sums(rows: Floats) -> Floats:
    sums = np.zeros((len(rows), rows.shape[1] + 1))
    rows.cumsum(axis=1, out=sums[:, 1:])
    return sums
