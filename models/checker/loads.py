"""The rules of demand that is served, shifted or shed."""

import numpy as np

from gridhelm.models.assets import Load
from gridhelm.models.checker.inspection import Inspection, checks
from gridhelm.models.core.plan import Columns
from gridhelm.models.core.values import evaluate


@checks("load")
def check_load(check: Inspection, load: Load, columns: Columns) -> None:
    demand = check.value(load.demand)
    shift, shed = columns["shift_kw"], columns["shed_kw"]
    check.require("served power", columns["power_kw"] - demand - shift + shed, 0, 0)
    check.require("shedding", shed, 0, np.maximum(demand + shift, 0))
    allowed = 0 if load.shed_price is None else load.max_shed_pct / 100 * np.maximum(demand, 0)
    if load.shed_price is None or load.max_shed_pct < 100:
        check.expect("shed_kw", shed - allowed, "is left unserved by up to {:.4g} kW")
    forecast = evaluate(load.demand, check.context.forecast, check.timeline)
    limit = (load.shift.max_pct / 100 if load.shift else 0) * np.maximum(np.maximum(demand, forecast), 0)
    check.require("shift limit", np.abs(shift), 0, limit)
    if load.shift:
        is_due = check.ends_a_day | ((check.timeline.ends == check.timeline.end) & (not check.context.rolling))
        unbalanced = np.abs(check.so_far_today(shift, check.state.shifted_today_kwh)) * is_due
        check.expect("shift_sum_kwh", unbalanced, "ends the day {:.4g} kWh from its demand", 24 * check.tolerance_kw)
    check.net_kw[load.bus] -= columns["power_kw"]
