"""How a load or a supply has followed the weather, learned from the days before a midnight."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple
from zoneinfo import ZoneInfo

import numpy as np

from gridhelm.models.core.arrays import Floats, Ints
from gridhelm.models.core.holidays import Holidays
from gridhelm.models.core.samples import Samples
from gridhelm.models.core.spec import DAY, HOUR
from gridhelm.models.core.timeline import wall_clock
from gridhelm.models.core.units import Quantity
from gridhelm.models.forecasting.profiles import DayTypes, follows_the_sun
from gridhelm.models.forecasting.selection import select_inputs

OWN_FORECAST = "(its own forecast)"
"""As an input, a roof's forecast gets a factor for each time of day: for shade, dirt and a wrong description."""
_MEMORY_DAYS = 28
_NEUTRAL_C = 18
"""The usual base of degree days."""
_HOURS_OF_DAY = np.arange(0, 24, 2)
_WIND_QUANTILES = np.array([0.02, 0.2, 0.4, 0.6, 0.8, 0.92, 0.99])


class Input(NamedTuple):
    quantity: Quantity
    samples: Samples


@dataclass(frozen=True, eq=False)
class Past:
    """A regular grid of whole days, of which the first `count` cells have passed."""

    edges: Ints
    count: int
    zone: ZoneInfo
    truth: Samples
    given: Samples
    inputs: Mapping[str, Input]
    holidays: Holidays | None = None


class _Fit:
    def __init__(self, past: Past, clock: Ints) -> None:
        self._edges, self._count = past.edges, past.count
        self._cell = cell = int(past.edges[1] - past.edges[0])
        self._calendar = DayTypes.of(clock, cell, past.holidays)
        self._hours = (clock % DAY + cell / 2) / HOUR
        self._days = np.arange(past.count) * cell // DAY
        self._weights = 0.5 ** ((self._days[-1] - self._days) / _MEMORY_DAYS)
        self._truth, self._given = (self._padded(self._past(samples)) for samples in (past.truth, past.given))
        known = {name: (one.quantity, self._values(one, 0, past.count)) for name, one in past.inputs.items()}
        self._seen = {name: (quantity, seen) for name, (quantity, seen) in known.items() if np.isfinite(seen).any()}
        self.names: tuple[str, ...] = ()
        """The inputs that help."""

    def _past(self, samples: Samples) -> Floats:
        return samples.mean_over(self._edges[: self._count + 1], 0.5)

    def _padded(self, values: Floats) -> Floats:
        return np.append(values, np.full(len(self._edges) - 1 - len(values), np.nan))

    def _values(self, one: Input, first: int, stop: int) -> Floats:
        """Over the hour around each cell, so that hourly values make no stairs."""
        values = one.samples.mean_over(self._edges[first : stop + 1], 0.5)
        return values if self._cell == HOUR else _mean_of_known(values, np.ones(HOUR // self._cell + 1), centred=True)

    def _typical(self, values: Floats, likeness: Floats | float = 1.0) -> Floats:
        """What earlier days showed at each cell's time."""
        return self._calendar.cells(self._calendar.typical(self._calendar.table(values), 8, likeness))


class LoadFit(_Fit):
    """The weather's part of a load. It is judged by what it adds to the usual day, or to a given forecast."""

    def __init__(self, past: Past) -> None:
        super().__init__(past, wall_clock(past.edges[:-1], past.zone))
        usual = self._typical(np.abs(self._truth))
        self._activity = np.nan_to_num(usual / max(float(np.nanmean(np.abs(self._truth))), 1e-9), nan=1)
        rest = self._truth - self._given if len(past.given) else self._truth
        columns = {name: self._columns(*seen, 0) for name, seen in self._seen.items()}
        unusual = {
            name: np.column_stack([self._unusual(one, rest) for one in part.T]) for name, part in columns.items()
        }
        nothing = np.empty((past.count, 0))
        chosen = select_inputs(self._unusual(rest[: past.count], rest), nothing, unusual, self._days, self._weights)
        self.names, self._coefficients = chosen.names, chosen.coefficients
        effect = np.hstack([nothing, *(columns[name] for name in self.names)]) @ self._coefficients
        self._level = float(np.nanmean(effect))
        self._usual_effect = np.nan_to_num(self._typical(self._padded(effect - self._level)))
        self._past_effect = effect - self._level

    def effect(self, inputs: Mapping[str, Input], stop: int) -> Floats:
        """In each cell up to `stop`. Where the weather is not known, it is taken to be as on the last days."""
        first = max(self._count - DAY // self._cell, 0)
        columns = [
            self._columns(inputs[name].quantity, self._values(inputs[name], first, stop), first) for name in self.names
        ]
        ahead = (np.hstack(columns) @ self._coefficients - self._level)[self._count - first :]
        effect = np.append(self._past_effect, ahead)
        return np.where(np.isfinite(effect), effect, self._usual_effect[:stop])

    def _columns(self, quantity: Quantity, values: Floats, first: int) -> Floats:
        if quantity != Quantity.TEMPERATURE:
            return values[:, None]
        # Heating and cooling have slopes of their own. Walls follow the last day, and people the hour.
        lasting = _mean_of_known(values, np.ones(DAY // self._cell), centred=False)
        now, day = values - _NEUTRAL_C, lasting - _NEUTRAL_C
        activity = self._activity[first : first + len(values)]
        return np.column_stack([side(part, 0) * activity for part in (now, day) for side in (np.minimum, np.maximum)])

    def _unusual(self, values: Floats, like: Floats) -> Floats:
        values = np.where(np.isfinite(like), self._padded(values), np.nan)
        return (values - self._typical(values, self._calendar.same_day_type))[: self._count]


class SupplyFit(_Fit):
    """Sun or wind as a function of the weather. It is judged against a given forecast, or else the usual day."""

    def __init__(self, past: Past) -> None:
        # The sun ignores summer time.
        super().__init__(past, past.edges[:-1] + (wall_clock(past.edges[:1], past.zone) - past.edges[:1]))
        self._is_solar = follows_the_sun(Samples.on(past.edges, self._truth), past.zone)
        self._usual, self._has_given = self._typical(self._truth), bool(len(past.given))
        self._sky = self._calendar.cells(self._calendar.highest(self._calendar.table(self._truth), 14))
        self._highest = float(np.nanmax(self._truth))
        self._knots = {name: np.unique(np.nanquantile(seen, _WIND_QUANTILES)) for name, (_, seen) in self._seen.items()}
        cells = slice(past.count)
        reference = (self._given if self._has_given else self._usual)[cells]
        columns = {name: self._columns(name, *seen, cells) for name, seen in self._seen.items()}
        target, always = self._truth[cells] - reference, self._always(reference)
        chosen = select_inputs(target, always, columns, self._days, self._weights)
        self.names, self._coefficients = chosen.names, chosen.coefficients
        self._past_forecast = self._bounded(reference + chosen.held_out, reference)

    def forecast(self, inputs: Mapping[str, Input], given: Samples, stop: int) -> Samples:
        """Up to the cell `stop`. Each past day is foretold from the others, so that its error is a fair sample."""
        cells = slice(self._count, stop)
        reference = given.mean_over(self._edges[self._count : stop + 1], 0.5) if self._has_given else self._usual[cells]
        columns = [
            self._columns(name, inputs[name].quantity, self._values(inputs[name], self._count, stop), cells)
            for name in self.names
        ]
        ahead = reference + np.hstack([self._always(reference), *columns]) @ self._coefficients
        return Samples.on(self._edges[: stop + 1], np.append(self._past_forecast, self._bounded(ahead, reference)))

    def _always(self, reference: Floats) -> Floats:
        """What needs no weather, so that no input is credited with it. A given forecast is to be beaten as it is."""
        if self._has_given:
            return 0 * reference[:, None]
        return reference[:, None] if self._is_solar else np.column_stack([reference, np.ones(len(reference))])

    def _columns(self, name: str, quantity: Quantity, values: Floats, cells: slice) -> Floats:
        ones = np.ones(len(values))
        if not self._is_solar:
            curve = _hats(values, self._knots[name]) if quantity == Quantity.WIND_SPEED else ones
            return np.column_stack([values, curve])
        if quantity in (Quantity.IRRADIANCE, Quantity.POWER):
            return np.asarray(values[:, None] * np.column_stack([ones, _hats(self._hours[cells], _HOURS_OF_DAY)]))
        return np.column_stack([self._sky[cells], self._sky[cells] * (values - self._knots[name].mean())])

    def _bounded(self, values: Floats, reference: Floats) -> Floats:
        return np.asarray(np.clip(values, 0, np.maximum(1.2 * self._highest, reference)))


def _hats(values: Floats, knots: Floats | Ints) -> Floats:
    """Columns whose sums are all the curves that run straight between the knots."""
    return np.column_stack([np.interp(values, knots, one) for one in np.eye(len(knots))])


def _mean_of_known(values: Floats, window: Floats, *, centred: bool) -> Floats:
    known, offset = np.isfinite(values), len(window) // 2 if centred else 0
    totals, masses = (np.convolve(part, window)[offset:][: len(values)] for part in (np.nan_to_num(values), known))
    return np.where(known, totals / np.maximum(masses, 1), np.nan)
