"""Keeps the trim from taking a store so low that it cannot meet a raised minimum or a full charge in time."""

from collections.abc import Mapping

import numpy as np

from gridhelm.models.assets import Store
from gridhelm.models.assets.store_physics import FULL_WITHIN_PCT
from gridhelm.models.core.arrays import Floats
from gridhelm.models.core.curves import height
from gridhelm.models.core.plan import Plan
from gridhelm.models.core.setpoints import GridBand, Setpoint
from gridhelm.models.core.spec import DAY
from gridhelm.models.core.state import AssetState
from gridhelm.models.core.timeline import wall_clock
from gridhelm.models.site import Site

_COUNTED_SHARE = 0.5
"""Of the charging power that the plan leaves unused. A connection or a peak may not allow all of it."""


def kept_on_course(
    site: Site, plan: Plan, step: int, setpoints: Mapping[str, Setpoint], states: Mapping[str, AssetState]
) -> dict[str, Setpoint]:
    """The setpoints whose bands must be narrowed for it."""
    narrowed = {}
    for name, store in site.stores.items():
        refills_slowly = store.soc_final_pct and (store.charge_curve or not store.grid_charging)
        has_rule = refills_slowly or store.full_charge_every or not store.has_steady_minimum
        band = setpoints[name].band if has_rule and name in setpoints else None
        if band is None:
            continue
        firm_pct, late_pct = _required_pct(name, store, states[name], plan)
        if (most_kw := _most_kw(name, store, states[name], plan, step, firm_pct)) < store.max_discharge_kw:
            # The peak's guard would go to the ratings, so the band itself takes that over.
            max_kw = band.peak_kw if band.max_kw is None else band.max_kw
            reach_kw = band.highest_power_kw if band.peak_kw is None else None
            band = _up_to(
                band.model_copy(update={"highest_power_kw": reach_kw, "max_kw": max_kw, "peak_kw": None}), most_kw
            )
        if (most_kw := _most_kw(name, store, states[name], plan, step, late_pct)) < store.max_discharge_kw:
            band = _up_to(band, most_kw)  # a charge that is late in any case yields to the peak's guard
        if band is not setpoints[name].band:
            narrowed[name] = setpoints[name].model_copy(update={"band": band})
    return narrowed


def _up_to(band: GridBand, most_kw: float) -> GridBand:
    highest_kw = most_kw if band.highest_power_kw is None else min(most_kw, band.highest_power_kw)
    return band.model_copy(update={"highest_power_kw": round(highest_kw, 6)})


def _most_kw(name: str, store: Store, state: AssetState, plan: Plan, step: int, required_pct: Floats) -> float:
    """The highest power in this step whose shortfall the later steps can make up."""
    hours = plan.timeline.hours[step:]
    soc_pct, power_kw = (plan.assets[name][column][step:] for column in ("soc_pct", "power_kw"))
    curve_kw = height(store.charge_curve, soc_pct) if store.charge_curve else np.inf
    unused_kw = np.maximum(np.minimum(store.max_charge_kw, curve_kw) + np.minimum(power_kw, 0), 0) * store.grid_charging
    spare_kw = _COUNTED_SHARE * store.charge_efficiency * unused_kw + np.maximum(power_kw, 0)
    made_up_pct = np.append(0, np.cumsum((spare_kw * hours)[1:])) / store.kwh(1)
    room_pct = max((soc_pct - required_pct[step:] + made_up_pct).min(), 0)
    if soc_pct[0] - room_pct <= store.present_minimum_pct(state) and power_kw[0] >= 0:
        return np.inf  # its own range sees to that
    first_pct = store.soc_before(soc_pct[0], power_kw[0], hours[0])
    return float(store.power_to_reach_kw(first_pct, soc_pct[0] - room_pct, hours[0]))


def _required_pct(name: str, store: Store, state: AssetState, plan: Plan) -> tuple[Floats, Floats]:
    """At each step's end: for the rules that can still be kept, and for a full charge that is late.

    Minus infinity where nothing more than the lowest minimum is asked.
    """
    timeline, late_pct = plan.timeline, np.full(len(plan.timeline), -np.inf)
    ends_a_day = np.diff(wall_clock(timeline.edges, timeline.zone) // DAY) > 0
    required_pct = np.maximum(store.minimum_pct(plan.series, timeline), ends_a_day * float(store.soc_final_pct or 0))
    fulls = np.flatnonzero(plan.assets[name]["soc_pct"] >= store.soc_max_pct - FULL_WITHIN_PCT)
    if len(fulls) and (due := store.full_charge_due(state, timeline.start)) <= timeline.end:
        if len(in_time := fulls[timeline.ends[fulls] <= due]):
            required_pct[in_time[-1]] = store.soc_max_pct
        else:
            late_pct[fulls[0]] = store.soc_max_pct
    return np.where(required_pct > store.soc_min_pct, required_pct, -np.inf), late_pct
