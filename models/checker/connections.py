"""The rules of grid connections and lines."""

import numpy as np

from gridhelm.models.assets import Grid, Line
from gridhelm.models.checker.inspection import Inspection, checks
from gridhelm.models.core.plan import Columns


@checks("grid")
def check_grid(check: Inspection, grid: Grid, columns: Columns) -> None:
    power = columns["power_kw"]
    most_in, most_out = (
        np.inf if limit is None else np.maximum(check.value(limit), 0)
        for limit in (grid.max_import_kw, grid.max_export_kw)
    )
    check.require("connection limit", power, 0 if grid.export_price is None else -most_out, most_in)
    check.require("outage", power * (check.available == 0), 0, 0)
    check.net_kw[grid.bus] += power


@checks("line")
def check_line(check: Inspection, line: Line, columns: Columns) -> None:
    power = columns["power_kw"]
    check.require("line limit", np.abs(power), 0, line.max_kw * check.available)
    check.net_kw[line.from_bus] -= np.where(power > 0, power, line.efficiency * power)
    check.net_kw[line.to_bus] += np.where(power > 0, line.efficiency * power, power)
