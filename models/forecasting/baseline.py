"""The forecast for a day ahead or more: a given one with its faults removed, or a blend of typical days."""

from functools import lru_cache

import numpy as np

from gridhelm.models.core.arrays import Floats, Ints
from gridhelm.models.core.samples import Samples
from gridhelm.models.core.spec import DAY, HOUR
from gridhelm.models.core.timeline import wall_clock
from gridhelm.models.forecasting.profiles import DayTypes, daylight, follows_the_sun
from gridhelm.models.forecasting.regression import ridge
from gridhelm.models.forecasting.roles import Kind
from gridhelm.models.site import Site

Term = tuple[Floats, float]
"""A table of corrections, and the weight that it has before there is evidence."""

_BLUR_HOURS = (1.5, 5)
"""Weather comes early or late, so a forecast of it is often better blurred."""
_DOUBT_DAYS = 40


class Baseline:
    """Fitted on a grid of cells that covers past and future. `truth` and `given` are NaN where unknown."""

    def __init__(
        self, kind: Kind, edges: Ints, site: Site, truth: Floats, given: Floats | None, weights: Floats
    ) -> None:
        zone = site.zone
        self._cell = int(edges[1] - edges[0])
        self._weather = kind in (Kind.SUPPLY, Kind.WIND_SPEED)
        self.solar = kind is Kind.SUPPLY and follows_the_sun(Samples.on(edges, truth), zone)
        clock = wall_clock(edges[:-1], zone)
        if self._weather:  # which ignores summer time
            latest = np.flatnonzero(np.isfinite(truth))[-1]
            clock = edges[:-1] + (clock[latest] - edges[latest])
        calendar = DayTypes.of(clock, self._cell, site.holidays)
        table = calendar.table(truth)
        usual = calendar.typical(table, 8)
        self._usual = calendar.cells(usual)
        self._mean = max(float(np.nanmean(np.abs(truth))), 1e-9)
        self.informed = np.isfinite(truth - (self._usual if given is None else given))
        """Where it rests on a forecast or on earlier days, so that its error is a fair sample."""

        unseen = _unseen_day(truth, (clock % DAY + self._cell / 2) / HOUR, self.solar)
        clear_sky = calendar.highest(table, 14) if self.solar else None
        self._scale = np.ones(len(truth))
        if clear_sky is not None:
            sky = calendar.cells(clear_sky)
            self._scale = np.maximum(np.where(np.isfinite(sky), sky, np.fmax(unseen, truth)), 0)

        everywhere = slice(None)
        if given is None:
            start, own_terms = np.where(np.isfinite(self._usual), self._usual, unseen), []
            terms = _typical_day_terms(self._weather, calendar, table, usual, clear_sky)
        else:
            start, own_terms = given, self._forecast_terms(everywhere, given)
            terms = _bias_terms(kind, calendar, table, table - calendar.table(given), usual, self.solar)
        terms = [*own_terms, *((calendar.cells(term), prior) for term, prior in terms)]
        columns, priors = np.nan_to_num([term for term, _ in terms]), np.array([prior for _, prior in terms])
        rows = self.informed
        doubt = _DOUBT_DAYS * calendar.slots
        blend = ridge(columns[:, rows].T, (truth - start)[rows], weights[rows], priors, doubt, 0.1)
        self._own_blend = blend[: len(own_terms)]
        self._offset = blend[len(own_terms) :] @ columns[len(own_terms) :] + (start if given is None else 0)
        if kind is Kind.DEMAND:
            errors = np.where(rows, truth - start - blend @ columns, np.nan)
            self._scale = _error_scale(calendar, errors, weights)

    def over(self, cells: slice, given: Floats | None) -> tuple[Floats, Floats]:
        """The baseline (NaN where `given` is), and a scale to which its errors are in proportion."""
        base, scale = self._offset[cells], self._scale[cells]
        if given is None:
            return base, scale
        terms = np.array([term for term, _ in self._forecast_terms(cells, given)])
        base = base + given + self._own_blend @ terms
        if self.solar:
            scale = np.fmax(scale, given)
        elif self._weather:
            scale = (np.fmax(given + terms[1], 0) / self._mean + 0.3) ** 0.5
        return base, scale

    def ceiling(self, cells: slice) -> Floats:
        """What a clear sky gave lately, for the sun."""
        return self._scale[cells]

    def _forecast_terms(self, cells: slice, given: Floats) -> list[Term]:
        """Corrections that depend on the forecast itself: towards the usual day, its blurred self, and a later self."""
        known = np.isfinite(given)
        values, usual = np.where(known, given, 0), self._usual[cells]
        terms = [(np.where(np.isfinite(usual), usual - values, 0), 0.0)]
        shape = self._scale[cells] if self.solar else 1.0
        for hours in _BLUR_HOURS if self._weather else (1,):
            bell = _bell(hours * HOUR / self._cell)
            totals, masses = (_blurred(part, bell) for part in (values, known * shape))
            blurred = np.where(masses > 1e-9, shape * totals / np.maximum(masses, 1e-9), values)
            terms.append((blurred - values, 0.2 if self._weather and not self.solar else 0.0))
        index, hour = np.arange(len(given)), HOUR // self._cell
        slope = (given.take(index + hour, mode="clip") - given.take(index - hour, mode="clip")) / 2
        return [*terms, (np.where(np.isfinite(slope), slope, 0), 0.0)]


def _typical_day_terms(
    weather: bool, calendar: DayTypes, table: Floats, usual: Floats, clear_sky: Floats | None
) -> list[Term]:
    """Ways in which a day may differ from the usual one."""
    recent = calendar.typical(table, 2) - usual
    if clear_sky is not None:
        return [(recent, 0.2), (clear_sky - usual, 0.1)]
    blurred, flat = calendar.smoothed(usual, 1) - usual, calendar.smoothed(usual, 24) - usual
    lasting = calendar.typical(table, 60) - usual
    if weather:
        return [(blurred, 0.4), (flat, 0.6), (lasting, 0.3)]
    alike = calendar.alike(table)
    any_day, day_type = calendar.typical(table, 14), calendar.typical(table, 14, alike)
    weekday = calendar.typical(table, 28, calendar.same_weekday) - calendar.typical(table, 28, alike)
    terms = [
        (recent, 0.2),
        (blurred, 0.3),
        (flat, 0.05),
        (lasting, 0.0),
        (day_type - any_day, 0.6),
        (weekday, 0.2),
    ]
    if (rota := calendar.in_rotation(table - day_type)) is not None:
        terms.append((calendar.typical(table, 28, rota * alike) - day_type, 0.5))
    return terms


def _bias_terms(
    kind: Kind, calendar: DayTypes, table: Floats, errors: Floats, usual: Floats, solar: bool
) -> list[Term]:
    """Ways in which a given forecast may be wrong day after day."""
    bias = calendar.typical(errors, 10)
    terms = [(bias, 0.3), (calendar.typical(errors, 2) - bias, 0.1)]
    if not solar:
        terms += [(calendar.smoothed(bias, 24), 0.2), (calendar.smoothed(usual, 24) - usual, 0.0)]
    if kind is Kind.DEMAND:
        terms.append((calendar.typical(errors, 14, calendar.alike(table)) - bias, 0.1))
    return terms


@lru_cache(maxsize=16)
def _bell(width: float) -> Floats:
    reach = int(2.5 * width)
    return np.exp(-0.5 * (np.arange(-reach, reach + 1) / width) ** 2)


def _blurred(values: Floats, bell: Floats) -> Floats:
    return np.convolve(values, bell)[len(bell) // 2 :][: len(values)]


def _unseen_day(truth: Floats, hours: Floats, solar: bool) -> Floats:
    """For the first day: the mean so far, shaped like a day where it is the sun's."""
    known = np.isfinite(truth)
    if not solar:
        return np.full(len(truth), truth[known].mean())
    sun = daylight(hours)
    return np.asarray(sun * max(truth[known].sum(), 0) / max(sun[known].sum(), 0.2 * known.sum()))


def _error_scale(calendar: DayTypes, errors: Floats, weights: Floats) -> Floats:
    known = np.isfinite(errors)
    sizes = np.abs(errors[known])
    if not sizes.any():
        return np.ones(len(errors))
    slots, weights = calendar.slot[known], weights[known]
    # Three days of the overall mean steady each slot's own.
    steady = 3 * np.average(sizes, weights=weights)
    by_slot = (np.bincount(slots, weights * sizes, calendar.slots) + steady) / (
        np.bincount(slots, weights, calendar.slots) + 3
    )
    return np.asarray(calendar.smoothed(by_slot[None], 1)[0, calendar.slot])
