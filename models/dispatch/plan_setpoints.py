"""From one step of a plan to what each device is told. It needs no solver, so the daemon can walk an old plan."""

from collections.abc import Collection
from math import isfinite

from gridhelm.models.core.codes import Code
from gridhelm.models.core.plan import Plan
from gridhelm.models.core.setpoints import GridBand, Setpoint
from gridhelm.models.core.state import AssetState
from gridhelm.models.core.values import Value, evaluate
from gridhelm.models.site import Site
from gridhelm.models.site.zones import MeterZone, meter_zones

NEGLIGIBLE_KW = 1e-4


def setpoints_at(site: Site, plan: Plan, step: int, out_of_service: Collection[str] = ()) -> dict[str, Setpoint]:
    """For every asset but grids and lines. The bands are those that the plan's own prices imply."""

    setpoints = {name: device.setpoint(plan.assets[name], step) for name, device in site.devices.items()}
    for zone in meter_zones(site, out_of_service):
        moment = _ZoneStep(zone, plan, step, site)
        setpoints |= {
            name: setpoints[name].model_copy(update={"band": moment.store_band(name)}) for name in zone.stores
        }
        setpoints |= {name: moment.renewable_setpoint(site, name) for name in zone.renewables}
    return setpoints


def safe_setpoint(site: Site, name: str, state: AssetState, now: float, held: Setpoint | None = None) -> Setpoint:
    """What a device does when no plan can be followed. It still guards the connection."""
    safe = site.devices[name].safe_setpoint(state, now, site.facts, held)
    return safe.model_copy(update={"band": open_band(site, name)})


def stopped(site: Site, name: str, code: Code, explanation: str) -> Setpoint:
    return site.devices[name].stopped().model_copy(update={"reason": code.value, "explanation": explanation})


def open_band(site: Site, name: str) -> GridBand | None:
    """The band that leaves the trim loop only the connection's limits to keep. They beat even an override."""
    device = site.devices[name]
    buses = next(buses for buses in site.networks() if device.bus in buses)
    return device.open_band(sum(grid.export_limit_kw for grid in site.grids.values() if grid.bus in buses))


class _ZoneStep:
    def __init__(self, zone: MeterZone, plan: Plan, step: int, site: Site) -> None:
        self._zone, self._plan, self._step = zone, plan, step
        imports = (
            grid.next_kwh_price(plan.assets[name], plan.series, plan.timeline, site.control.co2_price)[step]
            for name, grid in zone.grids.items()
        )
        self._import_price = float(min(imports, default=float("inf")))
        self._import_kw = sum(self._at(name) for name in zone.grids)
        self._curtailed_kw = sum(self._at(name, "available_kw") - self._at(name) for name in zone.renewables)
        exports = [self._price(grid.export_price) for grid in zone.grids.values() if grid.export_price is not None]
        self._export_price = max(exports, default=0)
        self._export_limit_kw = sum(
            float(g.limits_kw(plan.series, plan.timeline)[1][step]) for g in zone.grids.values()
        )
        self._level_kw = sum(self._lowest_level_kw(name, site) for name in zone.grids)

    def _lowest_level_kw(self, grid: str, site: Site) -> float:
        """Of the demand charges that count at some time in the step."""
        start, end = self._plan.timeline.edges[self._step : self._step + 2].tolist()
        levels_kw = [
            self._at(grid, charge.level_column)
            for charge in site.grids[grid].on_demand(site.facts)
            if charge.level_column in self._plan.assets[grid]
            and any(charge.metering.interval_at(at)[2] for at in range(start, end, charge.metering.interval))
        ]
        return min(levels_kw, default=float("inf"))

    def _at(self, name: str, column: str = "power_kw") -> float:
        return float(self._plan.assets[name][column][self._step])

    def _price(self, price: Value) -> float:
        return float(evaluate(price, self._plan.series, self._plan.timeline)[self._step])

    def store_band(self, name: str) -> GridBand:
        """Take a surplus where stored energy is worth more than export, and cover a deficit where it is worth less."""
        zone, store, columns = self._zone, self._zone.stores[name], self._plan.assets[name]
        if "energy_value" not in columns:
            return GridBand()
        worth, meter_kw = self._at(name, "energy_value"), self._import_kw - self._curtailed_kw
        takes = worth * store.charge_efficiency - store.charge_price >= self._export_price
        covers = worth / store.discharge_efficiency + store.wear_price < self._import_price
        return GridBand(
            min_kw=round(min(meter_kw, 0), 6) if takes else None,
            max_kw=round(max(meter_kw, 0), 6) if covers else None,
            peak_kw=round(self._level_kw, 6) if zone.grids and isfinite(self._level_kw) else None,
        )

    def renewable_setpoint(self, site: Site, name: str) -> Setpoint:
        renewable, columns = self._zone.renewables[name], self._plan.assets[name]
        open_kw = renewable.open_cap_kw(float(columns["available_kw"].max()), site.facts)
        if not renewable.curtailable:
            return Setpoint(power_kw=open_kw)
        is_curtailed = self._at(name, "available_kw") - self._at(name) > NEGLIGIBLE_KW
        if is_curtailed and self._import_kw > NEGLIGIBLE_KW:  # for a negative price or a full line, not for the meter
            return Setpoint(power_kw=round(self._at(name), 6))
        floor_kw = min(self._import_kw, 0) if is_curtailed or self._export_price < 0 else -self._export_limit_kw
        band = GridBand(min_kw=round(floor_kw, 6) + 0.0) if isfinite(floor_kw) else None
        return Setpoint(power_kw=round(self._at(name), 6) if is_curtailed else open_kw, band=band)
