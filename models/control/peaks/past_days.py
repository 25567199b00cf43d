"""A connection's residual load on the last weeks' days."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from gridhelm.models.control.peaks.residual_load import ResidualLoad, residual_load
from gridhelm.models.control.planning import certain
from gridhelm.models.core.arrays import Floats, Ints
from gridhelm.models.core.samples import Samples, SeriesData
from gridhelm.models.core.spec import DAY
from gridhelm.models.core.state import AssetState
from gridhelm.models.core.timeline import Timeline
from gridhelm.models.core.units import Quantity
from gridhelm.models.forecasting.day_kinds import kinds_of, learned_likeness
from gridhelm.models.forecasting.filled_gaps import without_filled_gaps
from gridhelm.models.forecasting.profiles import DayTypes
from gridhelm.models.optimisation.problem import Problem
from gridhelm.models.site import Site

_LEAST_KNOWN = 0.8
"""Of a day's steps, for the day to be learned from."""


def as_recorded(data: SeriesData) -> Samples:
    """What was measured, or the forecast of a series that nobody measures."""
    return data.actual if len(data.actual) else data.forecast


def recorded_load(
    site: Site, grid: str, series: Mapping[str, SeriesData], states: Mapping[str, AssetState], span: Timeline
) -> tuple[Problem, ResidualLoad, Floats]:
    """The span as a problem, its residual load, and 1 for each step in which all loads and supplies are known."""
    means = {name: as_recorded(series.get(name, SeriesData())).mean_over(span.edges, 0.5) for name in site.used_series}
    is_known = np.isfinite(sum((asset.profile_kw(means, span) for asset in site.profiled.values()), span.hours))
    for values in means.values():
        gaps = np.isnan(values)
        values[gaps] = 0 if gaps.all() else values[~gaps].mean()
    in_service = {name: AssetState(available=state.available) for name, state in states.items()}
    problem = Problem(site, span, certain(means), in_service)
    return problem, residual_load(problem, grid, problem.scenarios.values), is_known.astype(float)


@dataclass(frozen=True, eq=False)
class PastDays:
    """Only days that are mostly known, oldest first. A table is days × steps of the wall clock."""

    site: Site
    days: Ints
    """Counted from the epoch."""
    load: ResidualLoad
    prices: Floats

    @classmethod
    def of(
        cls, site: Site, grid: str, series: Mapping[str, SeriesData], states: Mapping[str, AssetState], span: Timeline
    ) -> Self:
        measured = {
            name: SeriesData(data.forecast, without_filled_gaps(data.actual.between(span.start, span.end)))
            for name, data in series.items()
            if name in site.used_series and site.series[name].conversion.quantity is not Quantity.PRICE
        }
        problem, load, is_known = recorded_load(site, grid, {**series, **measured}, states, span)
        calendar = DayTypes.of(span.local_starts, site.schedule.step)
        is_kept = np.nan_to_num(calendar.table(is_known)).mean(axis=1) >= _LEAST_KNOWN

        def table(values: Floats | float) -> Floats:
            """The hour that a clock change skips has the mean."""
            cells = np.broadcast_to(values, (1, len(span)))[0]
            return np.asarray(np.nan_to_num(calendar.table(cells)[is_kept], nan=cells.mean(), posinf=np.inf))

        alternatives = tuple(one._replace(kw=table(one.kw)) for one in load.alternatives)
        days = span.local_starts[0] // DAY + np.flatnonzero(is_kept)
        prices = table(site.grids[grid].supply_price(problem))
        return cls(site, days, ResidualLoad(table(load.kw), alternatives), prices)

    @cached_property
    def _likeness(self) -> Floats:
        return learned_likeness(kinds_of(self.days, self.site.holidays), self.load.kw)

    def likeness(self, days: Ints) -> Floats:
        """Those days × the past ones, from 0 to 1."""
        holidays = self.site.holidays
        return self._likeness[np.ix_(kinds_of(days, holidays), kinds_of(self.days, holidays))]
