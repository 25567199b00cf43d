"""The rules of sun and wind."""

import numpy as np

from gridhelm.models.assets import Renewable
from gridhelm.models.checker.inspection import Inspection, checks
from gridhelm.models.core.arrays import Floats
from gridhelm.models.core.plan import Columns


@checks("renewable")
def check_renewable(check: Inspection, renewable: Renewable, columns: Columns) -> None:
    supply = _supply_kw(check, renewable) * check.available
    check.require("availability", columns["power_kw"], 0 if renewable.curtailable else supply, supply)
    check.net_kw[renewable.bus] += columns["power_kw"]


def _supply_kw(check: Inspection, renewable: Renewable) -> Floats:
    if wind := renewable.wind:
        speed, order = check.value(wind.speed), 1 + ("linear", "quadratic", "cubic").index(wind.curve)
        rising = np.interp(
            np.abs(speed) ** order, [wind.cut_in_m_per_s**order, wind.rated_m_per_s**order], [0, wind.rated_kw]
        )
        supply = rising * ((speed > 0) & (speed <= wind.cut_out_m_per_s))
    elif solar := renewable.solar:
        supply = solar.efficiency * solar.area_m2 * check.value(solar.irradiance)
    else:
        supply = check.value(renewable.available or 0)
    return np.asarray(np.minimum(np.maximum(supply, 0), renewable.max_kw or np.inf))
