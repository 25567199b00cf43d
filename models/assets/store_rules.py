"""The equations of a store's power curves and of its daily cycles."""

from typing import TYPE_CHECKING

import numpy as np

from gridhelm.models.assets.store import Store
from gridhelm.models.core.arrays import Floats
from gridhelm.models.core.curves import section
from gridhelm.models.formulation.inputs import Inputs
from gridhelm.models.formulation.piecewise import piecewise

if TYPE_CHECKING:
    from gridhelm.models.formulation.block import Block, Expressions


def keep_curves(block: "Block", store: Store, first_kwh: "Expressions", last_kwh: "Expressions") -> None:
    """A step's power is at most the curve at the mean of its first and its last level."""
    name = block.name

    def near_pct(problem: Inputs) -> Floats:
        return np.asarray(problem.terms_of(name).curve_pct)

    for way, curve, rating_kw in (
        ("charge", store.charge_curve, store.max_charge_kw),
        ("discharge", store.discharge_curve, store.max_discharge_kw),
    ):
        if curve:
            mean_pct = (first_kwh + last_kwh) * (50 / store.capacity_kwh)
            corners = section(curve, 0, 100, rating_kw)
            near = near_pct if block.structure(lambda p: p.terms_of(name).curve_pct is not None) else None
            most_kw = piecewise(block, f"{way}_curve", mean_pct, corners, block.rated(1), sign=1, near=near)
            block.at_most(f"{way}_curve", block.variables[way], most_kw)


def keep_daily_cycles(block: "Block", store: Store) -> None:
    if store.max_cycles_per_day is None:
        return
    name, days = block.name, block.periods("days", lambda p: p.timeline.days)

    def left_kwh(problem: Inputs) -> Floats:
        left = np.full(len(days), store.daily_discharge_kwh)
        left[0] -= problem.states[name].energy_today_kwh
        left[-1] -= problem.terms_of(name).reserved_kwh
        return np.asarray(np.maximum(left, 0))

    discharged_kwh = block.totals(block.hours * block.variables["discharge"], days)
    block.at_most("daily_cycles", discharged_kwh, block.rated(block.input("discharge_left", left_kwh, len(days))))
