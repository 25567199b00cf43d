"""Many joint paths of a site's series: its own past errors replayed, or else Monte Carlo draws."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gridhelm.models.core.arrays import Floats, Ints
from gridhelm.models.core.scenarios import PROBE_QUANTILES
from gridhelm.models.core.spec import HOUR
from gridhelm.models.core.timeline import Timeline
from gridhelm.models.forecasting.monte_carlo import MonteCarlo
from gridhelm.models.forecasting.outlook import Outlook
from gridhelm.models.forecasting.predictor import Prediction
from gridhelm.models.forecasting.roles import Kind

_DRAWS = 300  # enough for quantiles; scenarios are chosen among all the Monte Carlo paths
_MEMORY_DAYS = 28
_SELECTIVITY = 2
"""A moment of the usual unlikeness weighs e to the minus this of one that is just the same."""


@dataclass(frozen=True, eq=False)
class Ensemble:
    outlooks: Sequence[Outlook]
    timeline: Timeline
    paths: dict[str, Floats]
    """Paths × steps. A series with no errors to replay is normal here, cut off at its bounds."""
    weights: Floats
    replayed: frozenset[str]
    origins: tuple[Ints, Ints]
    """The days back and the shift in seconds from which each path's errors are replayed."""

    def like_days(self) -> tuple[dict[str, Floats], Floats]:
        """Paths and weights for judging peaks, which hang on the highest paths alone.

        The error of a day on which a works started unexpectedly, replayed on a busy day, is a load that it could never
        draw. So a load without a given forecast repeats its past days, and those that began like this one weigh most.
        """
        paths, unlikeness = dict(self.paths), np.zeros(len(self.weights))
        for outlook in self.outlooks:
            if outlook.role.kind is Kind.DEMAND and outlook.role.name in self.replayed:
                steps, prediction = outlook.predictions[0]
                days_back, shifts = self.origins
                shifts = shifts + prediction.model.clock_shifts(days_back)
                unlikeness += prediction.model.unlikeness(prediction, days_back, shifts)
                if prediction.model.is_unaided and steps.all():
                    by_weather = outlook.central - prediction.mean
                    repeated = prediction.model.repeat(prediction, days_back, shifts)
                    paths[outlook.role.name] = outlook.bounded(repeated + by_weather)
        weights = self.weights * np.exp(-_SELECTIVITY * unlikeness / max(float(self.weights @ unlikeness), 1e-12))
        return paths, weights / weights.sum()

    @cached_property
    def net_loads_kw(self) -> dict[str, Floats]:
        """By carrier, paths × steps, less their mean."""
        totals: dict[str, Floats] = {}
        for role in (outlook.role for outlook in self.outlooks):
            if role.carrier:
                net = role.net_load_kw(self.paths[role.name], self.timeline)
                totals[role.carrier] = net + totals.get(role.carrier, 0)
        return {carrier: total - self.weights @ total for carrier, total in totals.items()}

    def first_step(self) -> dict[str, Floats]:
        """Each series where its carrier's net load is at each of `PROBE_QUANTILES`.

        The paths on either side of a quantile are averaged, lest one series' accident be taken for the rule.
        """
        blends = {carrier: self._blends(net[:, 0]) for carrier, net in self.net_loads_kw.items()}
        return {
            outlook.role.name: blends[outlook.role.carrier] @ self.paths[outlook.role.name][:, 0]
            if outlook.role.carrier
            else np.full(len(PROBE_QUANTILES), outlook.central[0])
            for outlook in self.outlooks
        }

    def _blends(self, net: Floats) -> Floats:
        order = np.argsort(net, kind="stable")
        above = np.cumsum(self.weights[order])
        below = above - self.weights[order]
        levels = np.array(PROBE_QUANTILES)[:, None]
        reach = np.minimum(np.minimum(levels, 1 - levels), 0.04)
        shares = np.maximum(np.minimum(above, levels + reach) - np.maximum(below, levels - reach), 0)
        blends = np.empty_like(shares)
        blends[:, order] = shares / shares.sum(axis=1, keepdims=True)
        return np.asarray(blends)


def build_ensemble(outlooks: Sequence[Outlook], timeline: Timeline, monte_carlo: MonteCarlo) -> Ensemble:
    history = {outlook.role.name: outlook.days_of_errors for outlook in outlooks}
    days_back, shifts = _origins(max(history.values(), default=0))
    weights = 0.5 ** (days_back / _MEMORY_DAYS) if len(days_back) else np.ones(_DRAWS)
    weights /= weights.sum()
    winds = {outlook.role.name: wind for outlook in outlooks if history[outlook.role.name] and (wind := outlook.wind)}
    analogues = _analogues(winds.values(), days_back)
    paths = {}
    for outlook in outlooks:
        name = outlook.role.name
        if history[name]:
            errors = outlook.replay(*analogues) if name in winds else outlook.replay(days_back, shifts)
        elif outlook.std.any():
            errors = outlook.std * monte_carlo.scores(name, slice(len(weights)), timeline)
        else:
            errors = np.zeros((len(weights), len(timeline)))
        paths[name] = outlook.bounded(errors + (outlook.central - weights @ errors))
    replayed = frozenset(name for name in history if history[name])
    return Ensemble(outlooks, timeline, paths, weights, replayed, (days_back, shifts))


def _origins(days: int) -> tuple[Ints, Ints]:
    """Every earlier day at this time and an hour or two either side. Sharing them keeps series correlated."""
    hours = 2 if days < 35 else 1
    shifts = HOUR * np.arange(-hours, hours + 1)
    return np.repeat(np.arange(1, days + 1), len(shifts)), np.tile(shifts, days)


def _analogues(winds: Collection[Prediction], days_back: Ints) -> tuple[Ints, Ints]:
    """For wind, as many past hours whose weather was most like the present's, whatever their time of day."""
    if not winds:
        return days_back, days_back
    days, hours = np.divmod(np.arange(0, 24 * days_back[-1], 2), 24)
    days, shifts = days + 1, (hours - 12) * HOUR
    unlikeness = np.sum([wind.model.unlikeness(wind, days, shifts) for wind in winds], axis=0)
    nearest = np.argsort(unlikeness, kind="stable")[: len(days_back)]
    return days[nearest], shifts[nearest]
