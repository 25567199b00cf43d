"""The plant's usual step, which needs no solver: every device does as it is told, and the grid takes the rest."""

from collections.abc import Mapping

import numpy as np

from gridhelm.models.assets import Dispatchable, Store
from gridhelm.models.core.arrays import Floats
from gridhelm.models.core.plan import Plan
from gridhelm.models.core.setpoints import Setpoint
from gridhelm.models.core.state import AssetState
from gridhelm.models.core.timeline import Timeline
from gridhelm.models.core.values import evaluate
from gridhelm.models.site import Site

_ROUNDING_KW = 1e-5
_IDLE = Setpoint(power_kw=0)


class PowerFlow:
    """For radial networks with one grid connection each. Whenever something must give way, it gives no answer."""

    def __init__(self, site: Site, *, stores_work: bool) -> None:
        self._site, self._stores_work = site, stores_work
        simple = {*site.connections, *site.stores, *site.loads, *site.renewables}
        simple |= {name for name, unit in site.dispatchables.items() if len(unit.connections()) == 1}
        grid_buses = [grid.bus for grid in site.grids.values()]
        self._applies = (
            simple == site.assets.keys()
            and site.line_sides.keys() == site.lines.keys()
            and all(sum(bus in buses for bus in grid_buses) == 1 for buses in site.networks())
            and not any(bus.vent for bus in site.buses.values())
        )
        far_sides = {
            name: (len(buses), sign)
            for name, sides in site.line_sides.items()
            for sign, buses in zip((1, -1), sides, strict=True)
            if buses.isdisjoint(grid_buses)
        }
        self._lines = [(name, far_sides[name][1]) for name in sorted(far_sides, key=far_sides.__getitem__)]
        """From the leaves inwards, each with 1 if its positive power flows towards the grid."""

    def solve(
        self,
        setpoints: Mapping[str, Setpoint],
        shifts_kw: Mapping[str, float],
        states: Mapping[str, AssetState],
        series: Mapping[str, Floats],
        timeline: Timeline,
    ) -> Plan | None:
        site = self._site
        if not self._applies or not all(state.available for state in states.values()):
            return None
        flows: dict[str, dict[str, float]] = {}
        surplus_kw = dict.fromkeys(site.buses, 0.0)
        for name, device in site.devices.items():
            flow = self._device(name, setpoints.get(name), shifts_kw.get(name, 0), states[name], series, timeline)
            if flow is None:
                return None
            flows[name] = flow
            surplus_kw[device.bus] += device.sign * flow["power_kw"]
        for name, sign in self._lines:
            line = site.lines[name]
            far, near = (line.from_bus, line.to_bus)[::sign]
            sent_kw = surplus_kw[far] if surplus_kw[far] > 0 else surplus_kw[far] / line.efficiency
            if abs(sent_kw) > line.max_kw + _ROUNDING_KW:
                return None
            surplus_kw[near] += sent_kw * line.efficiency if sent_kw > 0 else sent_kw
            flows[name] = {"power_kw": sign * sent_kw}
        for name, grid in site.grids.items():
            import_kw, (most_in_kw, most_out_kw) = -surplus_kw[grid.bus], grid.limits_kw(series, timeline)
            if not -most_out_kw[0] - _ROUNDING_KW <= import_kw <= most_in_kw[0] + _ROUNDING_KW:
                return None
            flows[name] = {"power_kw": import_kw}
        assets = {name: {key: np.array([value], float) for key, value in flows[name].items()} for name in site.assets}
        return Plan(timeline, assets, {bus: {"spilled_kw": np.zeros(1)} for bus in site.buses}, series)

    def _device(
        self,
        name: str,
        setpoint: Setpoint | None,
        shift_kw: float,
        state: AssetState,
        series: Mapping[str, Floats],
        timeline: Timeline,
    ) -> dict[str, float] | None:
        site, told, hours = self._site, setpoint or _IDLE, float(timeline.hours[0])
        if store := site.stores.get(name):
            return _store(store, told.power_kw * self._stores_work, state, hours)
        if unit := site.dispatchables.get(name):
            return _unit(unit, told, state, hours)
        if renewable := site.renewables.get(name):
            supply_kw = float(renewable.available_kw(series, timeline)[0])
            is_capped = setpoint and renewable.curtailable
            return {
                "power_kw": min(supply_kw, max(told.power_kw, 0)) if is_capped else supply_kw,
                "available_kw": supply_kw,
            }
        demand_kw = float(evaluate(site.loads[name].demand, series, timeline)[0])
        return None if told.shed_kw else {"power_kw": demand_kw + shift_kw, "shift_kw": shift_kw, "shed_kw": 0}


def _store(store: Store, told_kw: float, state: AssetState, hours: float) -> dict[str, float] | None:
    lowest_kw, highest_kw = store.power_range_kw(state.soc_pct, state, hours)
    power_kw = min(max(told_kw, lowest_kw), highest_kw)
    soc_pct = store.soc_after(state.soc_pct, power_kw, hours)
    is_in_band = store.soc_min_pct - 1e-7 <= soc_pct <= store.soc_max_pct + 1e-7
    follows = abs(power_kw - told_kw) <= _ROUNDING_KW and store.runnable_kw(power_kw) == power_kw
    return {"power_kw": power_kw, "soc_pct": soc_pct} if follows and is_in_band else None


def _unit(unit: Dispatchable, told: Setpoint, state: AssetState, hours: float) -> dict[str, float] | None:
    """One that stays off, or goes on running. Starts and stops have rules of their own."""
    if not (state.running or told.running or told.power_kw):
        return {"power_kw": 0, "running": 0}
    left_kwh = np.inf if unit.daily_energy_kwh is None else unit.daily_energy_kwh - state.energy_today_kwh
    follows = (
        state.running
        and _ROUNDING_KW < told.power_kw == unit.running_kw(told.power_kw)
        and abs(told.power_kw - unit.running_kw(state.power_kw)) <= (unit.ramp_kw_per_h or np.inf) * hours
        and told.power_kw * hours <= left_kwh
    )
    return {"power_kw": told.power_kw, "running": 1} if follows else None
