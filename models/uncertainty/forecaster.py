"""A site's futures: many joint paths of its series, reduced to a few scenarios."""

from collections.abc import Mapping
from typing import Literal

import numpy as np

from models.arrays import Floats
from models.samples import SeriesData
from models.scenarios import PROBE_QUANTILES, Scenarios
from models.site import Site
from models.spec import HOUR
from models.timeline import Timeline
from models.uncertainty.baseline import MEMORY_DAYS
from models.uncertainty.distributions import PATHS, correlated_scores
from models.uncertainty.outlook import Outlook, SeriesForecaster
from models.uncertainty.reduction import reduce_paths
from models.uncertainty.roles import roles_of

Method = Literal["learned", "paper"]

CENTRAL_PROBABILITY = 0.02
_BLOCK_HOURS = np.array([2, 5, 9, 14, 24, 48])


class Forecaster:
    """Its results depend on the arguments and the site alone. It keeps fits only to save time."""

    def __init__(self, site: Site) -> None:
        self._site = site
        self._series = {name: SeriesForecaster(site, role) for name, role in roles_of(site).items()}

    def central(
        self, series: Mapping[str, SeriesData], timeline: Timeline, now: float, method: Method = "learned"
    ) -> Scenarios:
        outlooks = self._outlooks(series, timeline, now, method)
        return self._result(outlooks, {o.role.name: o.central[None] for o in outlooks}, np.ones(1), {})

    def scenarios(
        self,
        series: Mapping[str, SeriesData],
        timeline: Timeline,
        now: float,
        count: int | None = None,
        method: Method = "learned",
    ) -> Scenarios:
        """`count` rows, the central one included. None: the Davies-Bouldin index chooses."""
        outlooks = self._outlooks(series, timeline, now, method)
        days = max((o.days_of_errors for o in outlooks), default=0)
        if days:
            shifts = np.arange(-2, 3) if days < 35 else np.arange(-1, 2)
            days_back = np.repeat(np.arange(1, days + 1), len(shifts))
            weights = 0.5 ** (days_back / MEMORY_DAYS)
        else:
            weights = np.ones(PATHS // 10)
        weights /= weights.sum()
        paths = {}
        for index, o in enumerate(outlooks):
            if o.days_of_errors:
                errors = o.replay(days_back, np.tile(shifts * HOUR, days))
                path = o.central + errors - weights @ errors
            else:
                rng = np.random.default_rng([self._site.control.seed, index])
                path = o.central + o.std * correlated_scores(np.cumsum(timeline.hours), len(weights), rng)
            paths[o.role.name] = np.clip(path, o.floor, o.ceiling)
        net = sum(o.role.net_load_kw(paths[o.role.name], timeline) for o in outlooks) + np.zeros(
            (len(weights), len(timeline))
        )
        order = np.argsort(net[:, 0])
        probes = order[np.searchsorted(np.cumsum(weights[order]), PROBE_QUANTILES).clip(max=len(order) - 1)]
        first = {
            o.role.name: paths[o.role.name][probes, 0] if o.role.carrier else np.full(4, o.central[0]) for o in outlooks
        }
        if count == 1:
            return self._result(outlooks, {o.role.name: o.central[None] for o in outlooks}, np.ones(1), first)
        ends = np.searchsorted(np.cumsum(timeline.hours), _BLOCK_HOURS).clip(max=len(timeline) - 1)
        reduction = reduce_paths(np.cumsum(net * timeline.hours, axis=1)[:, ends], count and count - 1, weights=weights)
        copies = np.arange(count - 1 if count else len(reduction.members)) % len(reduction.members)
        members, shares = reduction.members[copies], (reduction.probabilities / np.bincount(copies))[copies]
        values = {}
        for o in outlooks:
            chosen = paths[o.role.name][members]
            values[o.role.name] = np.vstack(
                [o.central, np.clip(chosen - shares @ chosen + o.central, o.floor, o.ceiling)]
            )
        return self._result(outlooks, values, np.append(CENTRAL_PROBABILITY, (1 - CENTRAL_PROBABILITY) * shares), first)

    def _outlooks(
        self, series: Mapping[str, SeriesData], timeline: Timeline, now: float, method: Method
    ) -> list[Outlook]:
        return [
            forecaster.outlook(series.get(name, SeriesData()), timeline, now, learn=method == "learned")
            for name, forecaster in self._series.items()
        ]

    def _result(
        self, outlooks: list[Outlook], values: dict[str, Floats], probabilities: Floats, first: dict[str, Floats]
    ) -> Scenarios:
        signs = {o.role.name: o.role.sign for o in outlooks}
        return Scenarios(
            values={name: signs[name] * rows for name, rows in values.items()},
            probabilities=probabilities,
            issued={o.role.name: o.role.sign * o.issued for o in outlooks},
            first_step={name: signs[name] * rows for name, rows in first.items()},
            estimated=tuple(
                o.role.name for o in outlooks if self._site.series[o.role.name].forecast and not o.covered[0]
            ),
        )
