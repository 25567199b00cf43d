"""How low a store may end the first step, and still meet a raised minimum or a full charge in time."""

import numpy as np

from gridhelm.models.assets import Store
from gridhelm.models.assets.store_physics import FULL_WITHIN_PCT
from gridhelm.models.core.curves import height
from gridhelm.models.core.plan import Plan
from gridhelm.models.core.state import AssetState

_COUNTED_SHARE = 0.5
"""Of the charging power that the plan leaves unused. A connection or a peak may not allow all of it."""


def lowest_on_course_pct(name: str, store: Store, state: AssetState, plan: Plan) -> float:
    """Minus infinity where no such rule has a say."""
    timeline, soc_pct, power_kw = plan.timeline, plan.assets[name]["soc_pct"], plan.assets[name]["power_kw"]
    if store.has_steady_minimum and not store.full_charge_every:
        return -np.inf
    required_pct = store.minimum_pct(plan.series, timeline).astype(float)
    required_pct[required_pct <= store.soc_min_pct] = -np.inf
    fulls = np.flatnonzero(soc_pct >= store.soc_max_pct - FULL_WITHIN_PCT)
    if len(fulls) and (due := store.full_charge_due(state, timeline.start)) <= timeline.end:
        required_pct[fulls[max(int(np.searchsorted(timeline.ends[fulls], due, side="right")) - 1, 0)]] = (
            store.soc_max_pct
        )
    curve_kw = height(store.charge_curve, soc_pct) if store.charge_curve else np.inf
    unused_kw = np.maximum(np.minimum(store.max_charge_kw, curve_kw) + np.minimum(power_kw, 0), 0) * store.grid_charging
    spare_kw = _COUNTED_SHARE * store.charge_efficiency * unused_kw + np.maximum(power_kw, 0)
    made_up_pct = np.append(0, np.cumsum((spare_kw * timeline.hours)[1:])) / store.kwh(1)
    return float(soc_pct[0] - max((soc_pct - required_pct + made_up_pct).min(), 0))
