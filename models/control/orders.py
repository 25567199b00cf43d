"""Operators' overrides, as terms of a problem."""

from collections.abc import Iterable

import numpy as np

from gridhelm.models.core.arrays import Floats
from gridhelm.models.core.state import Override
from gridhelm.models.core.timeline import Timeline
from gridhelm.models.formulation.terms import Target
from gridhelm.models.optimisation.problem import Problem

_COLUMNS = ("power_kw", "running", "shift_kw")


def ordered(overrides: Iterable[Override], asset: str, column: str, timeline: Timeline) -> Floats:
    """The ordered value in each step, or NaN. Of two orders, the later in the list wins."""
    values = np.full(len(timeline), np.nan)
    for order in overrides:
        if order.asset == asset and (value := getattr(order, column)) is not None:
            applies = timeline.overlap(order.start, order.end) > 0.5
            applies[0] = order.start <= timeline.start < order.end
            values[applies] = value
    return values


def with_orders(problem: Problem, overrides: tuple[Override, ...]) -> Problem:
    """An order is met whenever physics allows. For a renewable it is a cap."""
    for name in dict.fromkeys(order.asset for order in overrides if order.asset in problem.site.devices):
        asset = problem.site.devices[name]
        values = {column: ordered(overrides, name, column, problem.timeline) for column in _COLUMNS}
        if asset.takes_cap:
            problem = problem.with_terms(name, highest_kw=np.nan_to_num(values["power_kw"], nan=np.inf))
            continue
        if not asset.is_switched:  # it has no switch to set: off means no power
            values["power_kw"][values.pop("running") == 0] = 0
        orders = [Target(column, row, is_order=True) for column, row in values.items() if np.isfinite(row).any()]
        problem = problem.with_terms(name, targets=(*problem.terms_of(name).targets, *orders))
    return problem


def in_force(overrides: Iterable[Override], now: int) -> set[str]:
    return {order.asset for order in overrides if order.start <= now < order.end}
