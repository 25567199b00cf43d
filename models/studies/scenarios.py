"""A study's scenarios: given, or drawn around its days and perhaps reduced."""

import zlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from gridhelm.models.core.arrays import Floats, Ints
from gridhelm.models.core.units import Quantity
from gridhelm.models.core.values import SeriesRef, evaluate
from gridhelm.models.forecasting.distributions import Distribution, sample_paths
from gridhelm.models.forecasting.reduction import reduce_paths
from gridhelm.models.site import Site
from gridhelm.models.studies.days import Day
from gridhelm.models.studies.study import GivenScenario, Study


@dataclass(frozen=True, eq=False)
class StudyScenarios:
    days: tuple[Mapping[str, Floats], ...]
    """For each day, each series as scenarios × steps."""
    probabilities: Floats

    def __len__(self) -> int:
        return len(self.probabilities)

    def __getitem__(self, rows: slice | Ints) -> "StudyScenarios":
        """Some of the scenarios, as if there were no others."""
        # Copied into one layout, since sums round by it and must come out the same here and in a worker.
        days = tuple({name: np.ascontiguousarray(values[rows]) for name, values in day.items()} for day in self.days)
        return StudyScenarios(days, self.probabilities[rows] / self.probabilities[rows].sum())


def scenarios_of(study: Study, site: Site, days: Sequence[Day], samples: int = 0) -> StudyScenarios:
    """If `samples` exceeds the study's count, so many are drawn and reduced by k-means."""
    if not isinstance(study.scenarios, int):
        return _given(study.scenarios, days)
    if not any(spread.std_pct or spread.level_std_pct for spread in study.uncertainty.values()):
        return _given([GivenScenario(probability=1)], days)
    count = max(study.scenarios, samples)
    drawn = StudyScenarios(tuple(_draw(study, site, day, count) for day in days), np.full(count, 1 / count))
    return drawn if count == study.scenarios else _reduced(drawn, days, list(study.uncertainty), study.scenarios)


def _given(scenarios: Sequence[GivenScenario], days: Sequence[Day]) -> StudyScenarios:
    def rows(day: Day, name: str) -> Floats:
        values = (scenario.series.get(name, SeriesRef(series=name)) for scenario in scenarios)
        return np.array([evaluate(value, day.series, day.timeline) for value in values])

    probabilities = np.array([scenario.probability for scenario in scenarios])
    by_day = tuple({name: rows(day, name) for name in day.series} for day in days)
    return StudyScenarios(by_day, probabilities / probabilities.sum())


def _draw(study: Study, site: Site, day: Day, count: int) -> dict[str, Floats]:
    """Each series has random streams of its own, so that adding one leaves the others' draws as they were."""
    paths = {name: np.tile(values, (count, 1)) for name, values in day.series.items()}
    for name, spread in study.uncertainty.items():
        mean, stream = day.series[name], [study.seed, zlib.crc32(name.encode())]
        if spread.std_pct:
            distribution = Distribution(spread.distribution or _usual_distribution(site, name))
            random = np.random.default_rng([*stream, 1 + day.season])
            paths[name] = sample_paths(mean, day.timeline.hours, distribution, spread.std_pct / 100, random, count)
        if site.series[name].conversion.quantity != Quantity.PRICE:
            paths[name] = np.where(paths[name] * mean < 0, 0, paths[name])  # a demand does not turn into a supply
        variance = np.log1p((spread.level_std_pct / 100) ** 2)
        paths[name] *= np.random.default_rng([*stream, 0]).lognormal(-variance / 2, variance**0.5, (count, 1))
    return paths


def _usual_distribution(site: Site, name: str) -> Distribution:
    quantity = site.series[name].conversion.quantity
    supplies = (plant.available for plant in site.renewables.values())
    if quantity == Quantity.IRRADIANCE or any(getattr(supply, "series", None) == name for supply in supplies):
        return Distribution.BETA
    return Distribution.WEIBULL if quantity == Quantity.WIND_SPEED else Distribution.NORMAL


def _reduced(drawn: StudyScenarios, days: Sequence[Day], uncertain: Sequence[str], count: int) -> StudyScenarios:
    """A step counts by the hours that it stands for, and a series relative to its own size."""
    root_hours = np.concatenate([day.weight * day.timeline.hours for day in days]) ** 0.5
    paths = [np.hstack([day[name] for day in drawn.days]) for name in uncertain]
    reduction = reduce_paths(np.hstack([root_hours * rows / (np.abs(rows).mean() or 1) for rows in paths]), count)
    return StudyScenarios(drawn[reduction.members].days, reduction.probabilities)
