"""A site's scenarios: many joint paths of its series, reduced to a few scenarios."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Literal

import numpy as np

from gridhelm.models.core.arrays import Floats, Ints
from gridhelm.models.core.samples import SeriesData
from gridhelm.models.core.scenarios import Scenarios
from gridhelm.models.core.timeline import Timeline
from gridhelm.models.forecasting.distributions import from_scores
from gridhelm.models.forecasting.ensemble import Ensemble, build_ensemble
from gridhelm.models.forecasting.informed import InformedForecaster
from gridhelm.models.forecasting.monte_carlo import MonteCarlo
from gridhelm.models.forecasting.outlook import Outlook
from gridhelm.models.forecasting.reduction import Reduction, reduce_paths
from gridhelm.models.forecasting.roles import roles_of
from gridhelm.models.site import Site

Method = Literal["learned", "paper"]

CENTRAL_PROBABILITY = 0.02
_BLOCK_HOURS = np.array([2, 5, 9, 14, 24, 48])
"""Paths are told apart by the energy that they need up to these leads, for that is what a store must answer."""


class Forecaster:
    """Its results depend on the arguments and the site alone. It keeps fits only to save time."""

    def __init__(self, site: Site) -> None:
        self._site = site
        roles = roles_of(site)
        self._series = {name: InformedForecaster(site, role) for name, role in roles.items()}
        self._monte_carlo = MonteCarlo(roles, site.control.seed)

    def central(
        self, series: Mapping[str, SeriesData], timeline: Timeline, now: float, method: Method = "learned"
    ) -> Scenarios:
        """The expected value of each series, as one scenario."""
        return self._collect(self._outlooks(series, timeline, now, method), {}, np.empty(0), {})

    def scenarios(
        self,
        series: Mapping[str, SeriesData],
        timeline: Timeline,
        now: float,
        count: int | None = None,
        method: Method = "learned",
        *,
        keeps_ensemble: bool = False,
        are_needed: Callable[[Scenarios], bool] = lambda ensemble: True,
    ) -> Scenarios:
        """Exactly `count` rows, the central one included. With None the Davies-Bouldin index chooses.

        "paper" takes given forecasts as they are and always draws from the paper's distributions.
        Where `are_needed` says no to the ensemble that is kept, there is only the central row.
        """
        ensemble, kept = self.ensemble(series, timeline, now, method), None
        if keeps_ensemble:
            paths, weights = ensemble.like_days()
            roles = [(outlook.role, outlook.issued) for outlook in ensemble.outlooks]
            issued = {role.name: role.sign * values for role, values in roles}
            kept = Scenarios({role.name: role.sign * paths[role.name] for role, _ in roles}, weights, issued)
            count = count if count == 1 or are_needed(kept) else 1
        reduction = None if count == 1 else self._reduce(ensemble, count and count - 1)
        if reduction is None:
            members, shares = _filled(np.zeros(1, np.int64), np.ones(1), (count or 1) - 1)
        else:
            members, shares = _filled(reduction.members, reduction.probabilities, count and count - 1)
        rows = {
            outlook.role.name: self._represent(outlook, ensemble, members, shares)
            for outlook in (ensemble.outlooks if len(members) else ())
        }
        return replace(self._collect(ensemble.outlooks, rows, shares, ensemble.first_step()), ensemble=kept)

    def ensemble(
        self, series: Mapping[str, SeriesData], timeline: Timeline, now: float, method: Method = "learned"
    ) -> Ensemble:
        """The paths before they are reduced."""
        return build_ensemble(self._outlooks(series, timeline, now, method), timeline, self._monte_carlo)

    def _outlooks(
        self, series: Mapping[str, SeriesData], timeline: Timeline, now: float, method: Method
    ) -> list[Outlook]:
        return [one.outlook(series, timeline, now, learn=method == "learned") for one in self._series.values()]

    def _reduce(self, ensemble: Ensemble, count: int | None) -> Reduction | None:
        """Cluster by net load, or by the other series where that is certain. None: nothing is uncertain."""
        timeline = ensemble.timeline
        uncertain = [outlook for outlook in ensemble.outlooks if outlook.uncertain]
        drivers = [outlook for outlook in uncertain if outlook.role.carrier]
        if not uncertain:
            return None
        if not ensemble.replayed:
            effects = {outlook.role.name: outlook.effect_kw(timeline) for outlook in drivers}
            if not any(effects.values()):
                effects = {outlook.role.name: 1.0 for outlook in uncertain}
            return self._monte_carlo.reduction(effects, count)
        powers = ensemble.net_loads_kw.values() if drivers else [ensemble.paths[o.role.name] for o in uncertain]
        elapsed = np.cumsum(timeline.hours)
        blocks = (elapsed[:, None] - timeline.hours[:, None] < _BLOCK_HOURS) * timeline.hours[:, None]
        blocks /= blocks.sum(axis=0) ** 0.5
        return reduce_paths(np.hstack([power @ blocks for power in powers]), count, weights=ensemble.weights)

    def _represent(self, outlook: Outlook, ensemble: Ensemble, members: Ints, shares: Floats) -> Floats:
        """The chosen paths, moved so that their mean is the central forecast: a few members alone would miss it."""
        name = outlook.role.name
        if not outlook.uncertain:
            return np.tile(outlook.central, (len(members), 1))
        if name in ensemble.replayed:
            rows = ensemble.paths[name][members]
        else:
            scores = self._monte_carlo.scores(name, members, ensemble.timeline)
            rows = from_scores(scores, outlook.central, outlook.std, outlook.distribution)
        return outlook.bounded(rows + (outlook.central - shares @ rows))

    def _collect(
        self, outlooks: Sequence[Outlook], rows: Mapping[str, Floats], shares: Floats, first_step: Mapping[str, Floats]
    ) -> Scenarios:
        values, issued, probes, estimated = {}, {}, {}, []
        for outlook in outlooks:
            name, sign = outlook.role.name, outlook.role.sign
            values[name] = sign * np.vstack([outlook.central, rows[name]] if rows else [outlook.central])
            issued[name] = sign * outlook.issued
            if first_step:
                probes[name] = sign * first_step[name]
            if self._site.series[name].forecast and not outlook.covered[0]:
                estimated.append(name)
        others = (1 - CENTRAL_PROBABILITY) * shares
        return Scenarios(values, np.append(1 - others.sum(), others), issued, probes, tuple(estimated))


def _filled(members: Ints, probabilities: Floats, count: int | None) -> tuple[Ints, Floats]:
    """Repeat members where there are too few, so that the caller's model keeps its size."""
    copies = np.arange(len(members) if count is None else count) % len(members)
    return members[copies], probabilities[copies] / np.bincount(copies)[copies]
