"""Which of the rules that a site file adds to a store holds it back, or drives it."""

import numpy as np

from gridhelm.models.assets import Store
from gridhelm.models.core.formatting import figure, kwh
from gridhelm.models.reasons.situation import NOISE_KW, Situation, reaches

NOISE_PCT = 0.05


def minimum_pct(now: Situation, store: Store) -> float:
    return float(store.minimum_pct(now.plan.series, now.plan.timeline)[now.step])


def required_level(now: Situation, name: str, store: Store, until: int) -> str:
    """A clause that names a raised minimum or a full charge which the plan just meets before step `until`."""
    timeline, soc_pct = now.plan.timeline, now.plan.assets[name]["soc_pct"]
    minimums_pct = store.minimum_pct(now.plan.series, timeline)
    due = store.full_charge_due(now.state(name), now.start)
    for step in range(now.step, until):
        if store.soc_min_pct < minimums_pct[step] and soc_pct[step] <= minimums_pct[step] + NOISE_PCT:
            return f"for soc_min_pct, {figure(minimums_pct[step])} % at {now.clock(timeline.ends[step])}"
        if due <= timeline.end and soc_pct[step] >= store.soc_max_pct - NOISE_PCT:
            return f"for full_charge_every, which {'is' if due > now.start else 'was'} due at {now.clock(due)}"
    return ""


def binding_rule(now: Situation, name: str, store: Store, power_kw: float) -> str:
    """A sentence, or nothing if no such rule binds in this step."""
    timeline, planned_kw = now.plan.timeline, now.plan.assets[name]["power_kw"]
    hours = float(timeline.hours[now.step])
    lowest_kw, highest_kw = store.curve_range_kw(store.soc_before(now.planned(name, "soc_pct"), power_kw, hours), hours)
    if power_kw < -NOISE_KW and reaches(-power_kw, -lowest_kw) and -lowest_kw < store.max_charge_kw:
        return "The limit is charge_curve."
    if power_kw > NOISE_KW and reaches(power_kw, highest_kw) and highest_kw < store.max_discharge_kw:
        return "The limit is discharge_curve."
    if store.max_cycles_per_day is not None and power_kw >= -NOISE_KW and power_kw < store.max_discharge_kw - NOISE_KW:
        rest_of_day = (timeline.days == timeline.days[now.step]) & (timeline.starts >= now.start)
        used_kwh = now.state(name).energy_today_kwh
        if reaches(used_kwh + np.maximum(planned_kw, 0) @ (timeline.hours * rest_of_day), store.daily_discharge_kwh):
            return (
                f"max_cycles_per_day allows {kwh(store.daily_discharge_kwh)} a day, and it has given {kwh(used_kwh)}."
            )
    if (store.grid_charging and store.grid_export) or not now.grids(store.bus):
        return ""
    import_kw, soc_pct = now.net_import_kw(store.bus), now.planned(name, "soc_pct")
    has_room = soc_pct < store.soc_max_pct - NOISE_PCT and -store.max_charge_kw + NOISE_KW < power_kw <= NOISE_KW
    if not store.grid_charging and has_room and import_kw >= -NOISE_KW:
        return "It may not charge from the grid."
    has_more = (
        soc_pct > minimum_pct(now, store) + NOISE_PCT and -NOISE_KW <= power_kw < store.max_discharge_kw - NOISE_KW
    )
    return "It may not export." if not store.grid_export and has_more and import_kw <= NOISE_KW else ""
