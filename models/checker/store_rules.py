"""The rules that a site file may add to a store: curves, cycles, its meter, and the periodic full charge."""

import numpy as np

from gridhelm.models.assets import Storage
from gridhelm.models.checker.inspection import Inspection
from gridhelm.models.core.arrays import Floats
from gridhelm.models.core.spec import HOUR
from gridhelm.models.core.values import SeriesRef, TimeOfUse

_FULL_WITHIN_PCT = 0.05


def minimum_pct(check: Inspection, store: Storage) -> tuple[Floats | float, float]:
    """The minimum at each step's end, and the least that it ever is."""
    minimum = store.soc_min
    if isinstance(minimum, SeriesRef):
        return np.clip(
            100 * check.plan.series[minimum.series] * minimum.scale + minimum.offset, 0, store.soc_max_pct
        ), 0
    if isinstance(minimum, TimeOfUse):
        return minimum.highest_over(check.timeline), min(minimum.amounts)
    return minimum, minimum


def check_added_rules(check: Inspection, store: Storage, power: Floats, soc: Floats) -> None:
    mean_pct = (np.append(check.state.soc_pct, soc[:-1]) + soc) / 2
    for way, curve, flow_kw in (("charge", store.charge_curve, -power), ("discharge", store.discharge_curve, power)):
        if curve:
            over_kw = flow_kw - np.interp(mean_pct, [point[0] for point in curve], [point[1] for point in curve])
            check.expect(f"{way}_curve", over_kw, f"{way}s {{:.4g}} kW faster than its curve allows")
    if store.max_cycles_per_day is not None:
        today_kwh = check.so_far_today(np.maximum(power, 0), check.state.energy_today_kwh)
        over_kwh = (today_kwh - store.max_cycles_per_day * store.capacity_kwh) * (power > check.tolerance_kw)
        tolerance = 24 * check.tolerance_kw / store.capacity_kwh
        check.expect("max_cycles_per_day", over_kwh / store.capacity_kwh, "does {:.4g} cycles too many", tolerance)
    if not store.grid_charging:
        check.expect("grid_charging", np.minimum(-power, _meter_kw(check, store)), "charges {:.4g} kW from the grid")
    if not store.grid_export:
        check.expect("grid_export", np.minimum(power, -_meter_kw(check, store)), "exports {:.4g} kW")
    if store.full_charge_every and check.context.rolling:
        timeline, before = check.timeline, check.state.full_at
        fulls = np.where(soc >= store.soc_max_pct - _FULL_WITHIN_PCT, timeline.ends, -np.inf)
        last_full = np.maximum.accumulate(np.append(timeline.start if before is None else before, fulls[:-1]))
        late_h = (timeline.ends - last_full - store.full_charge_every) / HOUR
        check.expect("full_charge_every_h", late_h, "is {:.4g} h late with its full charge", 1e-9)


def _meter_kw(check: Inspection, store: Storage) -> Floats:
    """The net import of the grids that lines in service join to the store."""
    lines, context, steps = check.site.lines, check.context, len(check.hours)
    is_joined = {bus: np.full(steps, bus == store.bus) for bus in check.site.buses}
    for _ in lines:
        for name, line in lines.items():
            ends = line.from_bus, line.to_bus
            in_service = context.available.get(name, np.full(steps, context.states[name].available)) > 0
            reached = in_service & (is_joined[ends[0]] | is_joined[ends[1]])
            is_joined |= {bus: is_joined[bus] | reached for bus in ends}
    grids = check.site.grids.items()
    return sum((is_joined[grid.bus] * check.plan.assets[name]["power_kw"] for name, grid in grids), np.zeros(steps))
