"""One series' fitted forecaster: a baseline, corrected by its latest errors, and the errors that remain."""

from dataclasses import dataclass
from functools import cached_property
from zoneinfo import ZoneInfo

import numpy as np

from models.arrays import Floats, Ints
from models.samples import Samples
from models.spec import DAY, HOUR
from models.uncertainty.baseline import MEMORY_DAYS, fit_baseline
from models.uncertainty.regression import ridge
from models.uncertainty.roles import Kind

ENOUGH_DAYS = 5
"""Whole days of errors from which scenarios can be drawn."""
_LEAD_HOURS = np.array([0.25, 0.5, 1, 1.5, 2, 3, 4, 6, 9, 12, 18, 24, 36, 48, 72])
_LEVELS = np.array([0, 0.05, 0.15, 0.3, 0.5, 0.7, 0.9, 1.1])
_SKY_MARGIN = 1.2


@dataclass(frozen=True, eq=False)
class Prediction:
    """By step. `mean` is NaN where a given forecast is missing."""

    mean: Floats
    spread: Floats
    """In proportion to the size of errors that the time of day, the level and the latest errors suggest."""
    floor: float
    ceiling: Floats
    origin: int
    """The end of the last measurement."""
    edges: Ints
    model: "Predictor"


class Predictor:
    """Learns from `truth` and `given` (None: forecast by itself) on a grid of whole days around `midnight`."""

    def __init__(
        self, kind: Kind, truth: Samples, given: Samples | None, edges: Ints, midnight: int, zone: ZoneInfo
    ) -> None:
        self._kind, self._edges, self._midnight = kind, edges, midnight
        self._cell = cell = int(edges[1] - edges[0])
        self._per_day = DAY // cell
        self._windows = np.array([1, max(2, HOUR // cell), 4 * HOUR // cell, self._per_day])
        measured = truth.mean_over(edges, 0)
        forecast = None if given is None else given.mean_over(edges, 0.5)
        past = (midnight - int(edges[0])) // cell
        weights = 0.5 ** (np.maximum(past - np.arange(len(measured)), 0) / self._per_day / MEMORY_DAYS)
        self._baseline = baseline = fit_baseline(kind, edges, zone, measured, forecast, weights)
        self._offset_sums, self._scale_sums = _running_sum(baseline.offset), _running_sum(baseline.scale)
        self._lowest, self._highest = float(np.nanmin(measured)), float(np.nanmax(measured))
        self._mean_scale = max(float(baseline.scale[: past + self._per_day].mean()), 1e-9)

        base = baseline.offset if forecast is None else baseline.gain * forecast + baseline.offset
        errors = np.where(baseline.informed, measured - base, np.nan)
        first_errors = (measured - base)[np.isfinite(measured - base)]
        self.typical_error = float(np.sqrt(np.mean(first_errors**2))) if len(first_errors) * cell >= 6 * HOUR else None
        """The baseline's root mean square error, once some hours of it have been seen."""
        self._size = max(float(np.abs(first_errors).sum()) / max(len(first_errors), 1), 1e-9)

        # Only days that are mostly known are kept, end to end, and the last is followed by the first again.
        whole = np.flatnonzero(np.isfinite(errors[:past]).reshape(-1, self._per_day).mean(axis=1) >= 0.6)
        self.days_back: Ints = (past // self._per_day - whole)[::-1]
        """The age of each day whose errors can be replayed."""
        kept = (whole[:, None] * self._per_day + np.arange(self._per_day)).ravel()
        self._errors, self._scale, self._weights = errors[kept], baseline.scale[kept], weights[kept]
        self._base = np.where(np.isfinite(base), base, baseline.offset)[kept]
        self._states, self._unrest = self._latest(self._errors, self._scale, np.arange(len(kept)))
        self._leads = np.unique(np.ceil(_LEAD_HOURS * HOUR / cell).astype(np.int64)) - 1
        self._coefficients, self._spread_by_level = self._fit_correction()

    def predict(self, truth: Samples, given: Samples | None, origin: int, edges: Ints) -> Prediction:
        """The steps between `edges`, from what was measured up to `origin`."""
        day = self._per_day
        both = np.concatenate([origin + self._cell * np.arange(-day, 1), edges])
        base, scale = self._mean_over(self._offset_sums, both), self._mean_over(self._scale_sums, both)
        measured = truth.mean_over(both[: day + 1], 0)
        forecast = np.zeros(len(edges) - 1)
        if given is not None:
            forecast = given.mean_over(edges, 0.5)
            base[:day] += self._baseline.gain * given.mean_over(both[: day + 1], 0.5)
            base[day + 1 :] += self._baseline.gain * forecast
        states, unrest = self._latest(measured - base[:day], scale[:day], np.array([day]))
        last, base, scale = base[day - 1 : day], base[day + 1 :], scale[day + 1 :]
        correction = self._correction(self._coefficients_at(edges - origin), states, scale, np.nan_to_num(base - last))
        floor, ceiling = self._bounds(scale, forecast, measured)
        mean = np.clip(base + correction[0], floor, ceiling)
        return Prediction(
            mean, self._spread(mean, scale, unrest, edges - origin)[0], floor, ceiling, origin, edges, self
        )

    def replay(self, prediction: Prediction, days_back: Ints, shifts: Ints) -> Floats:
        """The errors of the same forecast made `days_back` earlier and `shifts` seconds later, sized for today."""
        leads = prediction.edges - prediction.origin
        position = np.searchsorted(self.days_back, days_back).clip(max=len(self.days_back) - 1)
        position = np.where(self.days_back[position] == days_back, position, days_back % len(self.days_back))
        time_of_day = (prediction.origin - self._midnight) % DAY
        origins = (-(position + 1) * self._per_day + (time_of_day + shifts) // self._cell) % len(self._errors)
        first = np.maximum(leads[:-1], 0) // self._cell
        cells = np.maximum(np.rint(leads[1:] / self._cell).astype(np.int64) - first, 1)
        starts = origins[:, None] + first % len(self._errors)
        ends = starts + cells
        errors, base, scale = ((sums.take(ends, mode="clip") - sums[starts]) / cells for sums in self._replay_sums)
        ramp = base - self._base[origins - 1, None]
        correction = self._correction(self._coefficients_at(leads), self._states[origins], scale, ramp)
        spread = self._spread(base + correction, scale, self._unrest[origins], leads)
        return np.asarray((errors - correction) * np.minimum(prediction.spread / np.maximum(spread, 1e-12), 3))

    @cached_property
    def _replay_sums(self) -> list[Floats]:
        channels = (np.nan_to_num(self._errors), self._base, self._scale)
        return [_running_sum(np.tile(channel, 3)) for channel in channels]

    def _mean_over(self, sums: Floats, edges: Ints) -> Floats:
        position = np.clip((edges - self._edges[0]) / self._cell, 0, len(sums) - 1)
        cell = np.minimum(position.astype(np.int64), len(sums) - 2)
        totals = sums[cell] + (position - cell) * (sums[cell + 1] - sums[cell])
        return np.asarray((totals[1:] - totals[:-1]) / np.maximum(position[1:] - position[:-1], 1e-9))

    def _latest(self, errors: Floats, scale: Floats, origins: Ints) -> tuple[Floats, Floats]:
        """At each origin: the error per unit of scale over each window, and how unsettled the last hours were."""
        known = np.isfinite(errors)
        errors = np.where(known, errors, 0)
        starts = np.maximum(origins[:, None] - self._windows, 0)

        def windowed(values: Floats) -> Floats:
            sums = _running_sum(values)
            return np.asarray(sums[origins, None] - sums[starts])

        # The added term fades out what dusk and dawn, or a few readings, say of a whole window.
        fade = self._windows * (0.2 * self._mean_scale) ** 2
        states = windowed(errors * scale) / (windowed(known * scale**2) + fade)
        expected = windowed(known * scale)[:, -1] * self._size / self._mean_scale
        steady = 0.25 * self._per_day * self._size
        return states, (windowed(np.abs(errors))[:, -1] + steady) / (expected + steady)

    def _fit_correction(self) -> tuple[Floats, Floats]:
        """For each lead, the weight of each window's error and of the baseline's change; and the spread by level."""
        hours = (self._leads + 1) * self._cell / HOUR
        lasting = 3
        priors = np.zeros((len(hours), len(self._windows) + 1))
        priors[:, 0] = 0.85 * np.exp(-hours / lasting)
        priors[:, -2] = 0.4 * (1 - np.exp(-hours / lasting)) * np.exp(-hours / 36)
        if len(self._errors) < 2 * self._per_day:
            return priors, np.ones(len(_LEVELS))
        origins = np.arange(1, len(self._errors), max(HOUR // self._cell - 1, 1))
        targets = origins + self._leads[:, None]
        inside = targets < len(self._errors)
        targets = np.where(inside, targets, 0)
        errors, scale, base = self._errors[targets], self._scale[targets], self._base[targets]
        weights = self._weights[origins] * (inside & np.isfinite(errors) & np.isfinite(self._errors[origins - 1]))
        errors = np.nan_to_num(errors)
        ramp = base - self._base[origins - 1]
        columns = np.concatenate([scale[..., None] * self._states[origins], ramp[..., None]], axis=2)
        # Neighbouring origins share their errors at long leads, so they are less evidence than they seem.
        doubt = 30 * (1 + hours[:, None] / 2)
        coefficients = ridge(columns, errors, weights, priors, doubt, 1.0)

        correction = (columns @ coefficients[..., None])[..., 0]
        sizes = weights * np.abs(errors - correction)
        exposure = weights * scale
        exposure *= (sizes.sum(axis=1) / np.maximum(exposure.sum(axis=1), 1e-12))[:, None]
        near = hours <= 24
        levels = self._level(base + correction, scale)[near].ravel()
        bins = np.searchsorted((_LEVELS[1:] + _LEVELS[:-1]) / 2, levels)
        steady = 0.02 * exposure[near].sum() + 1e-12
        seen, expected = (np.bincount(bins, part[near].ravel(), len(_LEVELS)) + steady for part in (sizes, exposure))
        return coefficients, seen / expected

    def _coefficients_at(self, leads: Ints) -> Floats:
        """Interpolated to the middle of each step. Past the last fitted lead the correction dies away."""
        middles = (leads[1:] + leads[:-1]) / (2 * self._cell) - 0.5
        knots = np.append(self._leads, 2 * self._leads[-1])
        return np.array([np.interp(middles, knots, np.append(column, 0)) for column in self._coefficients.T])

    @staticmethod
    def _correction(coefficients: Floats, states: Floats, scale: Floats, ramp: Floats) -> Floats:
        return np.asarray(scale * (states @ coefficients[:-1]) + ramp * coefficients[-1])

    def _level(self, mean: Floats, scale: Floats) -> Floats:
        """The forecast as a share of the most that is likely."""
        if self._baseline.solar:
            return np.asarray(mean / np.maximum(scale, 1e-9))
        return (mean - self._lowest) / max(self._highest - self._lowest, 1e-9)

    def _spread(self, mean: Floats, scale: Floats, unrest: Floats, leads: Ints) -> Floats:
        by_level = np.interp(self._level(mean, scale), _LEVELS, self._spread_by_level)
        return np.asarray(scale * by_level * unrest[:, None] ** 0.4)

    def _bounds(self, scale: Floats, forecast: Floats, measured: Floats) -> tuple[float, Floats]:
        known = np.concatenate([measured, forecast, [self._lowest, self._highest]])
        lowest, highest = float(np.fmin.reduce(known)), float(np.fmax.reduce(known))
        floor = min(1.5 * lowest, 0)
        if self._kind is not Kind.SUPPLY:
            return floor, np.full(len(scale), np.inf)
        ceiling = np.full(len(scale), max(1.05 * highest, 0))
        if self._baseline.solar:
            ceiling = np.minimum(ceiling, np.maximum(_SKY_MARGIN * np.fmax(scale, forecast), 0))
        return floor, ceiling


def _running_sum(values: Floats) -> Floats:
    sums = np.zeros(len(values) + 1)
    np.cumsum(values, out=sums[1:])
    return sums
