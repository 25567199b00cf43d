"""A generator's fuel by its output: what a data sheet must say, and its equations."""

from itertools import pairwise
from typing import TYPE_CHECKING

import numpy as np

from gridhelm.models.core.curves import Points, section
from gridhelm.models.core.errors import SpecError
from gridhelm.models.formulation.piecewise import piecewise

if TYPE_CHECKING:
    from gridhelm.models.formulation.block import Block, Expressions, Operand


def check_fuel_curve(curve: Points, max_kw: float) -> None:
    if curve[-1][0] < max_kw:
        message = f"it ends at {curve[-1][0]:g} kW, and max_kw is {max_kw:g}. Add the fuel at full load"
        raise SpecError(("fuel_curve",), message)
    for (_, less), (power_kw, more) in pairwise(curve):
        if more < less:
            message = f"the fuel falls to {more:g} at {power_kw:g} kW. Give the fuel per hour, not per kWh"
            raise SpecError(("fuel_curve",), message)


def fuel_per_kwh(curve: Points, min_kw: float, max_kw: float, power_kw: float) -> float:
    """For the last kWh up to this power. For a unit with one power, the mean."""
    powers_kw, fuel = section(curve, min_kw, max_kw)
    if len(powers_kw) == 1:
        return float(fuel[0] / max_kw)
    slopes = np.diff(fuel) / np.diff(powers_kw)
    return float(slopes[np.searchsorted(powers_kw[1:-1], power_kw - 1e-6)])


def fuel_per_h(
    block: "Block", curve: Points, min_kw: float, max_kw: float, power: "Expressions", running: "Operand | None"
) -> "Operand":
    """Without a switch, a unit may run for a part of a step, and so at its best point."""
    if running is None:
        running = block.variable("running_share", 1, rated=True)
    return piecewise(block, "fuel", power, section(curve, min_kw, max_kw), running, sign=-1)
