"""From one step of a plan to what each device is told. It needs no solver, so the daemon can walk an old plan."""

from collections.abc import Collection
from math import ceil, isfinite, log10

from gridhelm.models.assets import Generator, Job, Load, Renewable, Storage
from gridhelm.models.core.plan import Plan
from gridhelm.models.core.setpoints import GridBand, Setpoint
from gridhelm.models.core.state import AssetState
from gridhelm.models.core.values import Value, evaluate
from gridhelm.models.site import Site
from gridhelm.models.site.zones import MeterZone, meter_zones

NEGLIGIBLE_KW = 1e-4


def setpoints_at(site: Site, plan: Plan, step: int, out_of_service: Collection[str] = ()) -> dict[str, Setpoint]:
    """For every asset but grids and lines. The bands are those that the plan's own prices imply."""

    def at(name: str, column: str = "power_kw") -> float:
        return round(float(plan.assets[name][column][step]), 6) + 0.0

    setpoints = {}
    for name, asset in site.assets.items():
        if isinstance(asset, Generator | Job):
            setpoints[name] = Setpoint(power_kw=at(name), running=at(name, "running") > 0.5)
        elif isinstance(asset, Load):
            setpoints[name] = Setpoint(power_kw=at(name), shift_kw=at(name, "shift_kw"), shed_kw=at(name, "shed_kw"))
        elif isinstance(asset, Storage | Renewable):
            setpoints[name] = Setpoint(power_kw=at(name))
    for zone in meter_zones(site, out_of_service):
        moment = _ZoneStep(zone, plan, step, site.control.co2_price)
        setpoints |= {name: Setpoint(power_kw=at(name), band=moment.store_band(name)) for name in zone.stores}
        setpoints |= {name: moment.renewable_setpoint(site, name) for name in zone.renewables}
    return setpoints


def safe_setpoint(site: Site, name: str, state: AssetState) -> Setpoint:
    """What a device does when no plan can be followed: nothing that could do harm, and nothing abrupt.

    A store idles but still guards the connection. A generator stays as it is, since it may be carrying an island.
    """
    asset = site.assets[name]
    if isinstance(asset, Storage):
        return Setpoint(power_kw=0, band=GridBand(), source="fallback")
    if isinstance(asset, Generator):
        running = state.running and state.available
        power_kw = min(max(state.power_kw, asset.min_kw), asset.max_kw) if running else 0
        return Setpoint(power_kw=power_kw, running=running, source="fallback")
    if isinstance(asset, Renewable):
        return Setpoint(
            power_kw=_open_cap_kw(site, asset, state.power_kw), band=open_band(site, name), source="fallback"
        )
    if isinstance(asset, Load):
        return Setpoint(power_kw=max(state.power_kw, 0), shift_kw=0, shed_kw=0, source="fallback")
    return Setpoint(power_kw=0, running=False, source="fallback")


def open_band(site: Site, name: str) -> GridBand | None:
    """The band that leaves the trim loop only the connection's limits to keep. They beat even an override."""
    asset = site.assets[name]
    if isinstance(asset, Renewable) and asset.curtailable:
        limit_kw = next(zone for zone in meter_zones(site) if name in zone.renewables).export_limit_kw
        return GridBand(min_kw=0 - limit_kw) if isfinite(limit_kw) else None
    return GridBand() if isinstance(asset, Storage) else None


def _open_cap_kw(site: Site, renewable: Renewable, most_seen_kw: float) -> float:
    """A cap that does not bind: the rating, or else a round figure well above anything that the site could take."""
    if rating_kw := renewable.max_kw or (renewable.wind and renewable.wind.rated_kw):
        return float(rating_kw)
    limits_kw = [
        getattr(asset, key, None) for asset in site.assets.values() for key in ("max_export_kw", "max_charge_kw")
    ]
    return float(10 ** ceil(log10(4 * max(most_seen_kw, 5, *filter(None, limits_kw)))))


class _ZoneStep:
    def __init__(self, zone: MeterZone, plan: Plan, step: int, co2_price: float) -> None:
        self._zone, self._plan, self._step = zone, plan, step
        imports = (
            grid.next_kwh_price(self._at(name), plan.series, plan.timeline, co2_price)[step]
            for name, grid in zone.grids.items()
        )
        self._import_price = float(min(imports, default=float("inf")))
        self._import_kw = sum(self._at(name) for name in zone.grids)
        self._curtailed_kw = sum(self._at(name, "available_kw") - self._at(name) for name in zone.renewables)
        exports = [self._price(grid.export_price) for grid in zone.grids.values() if grid.export_price is not None]
        self._export_price = max(exports, default=0)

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
        peaks_kw = [self._at(grid, "peak_kw") for grid in zone.grids if "peak_kw" in self._plan.assets[grid]]
        return GridBand(
            min_kw=round(min(meter_kw, 0), 6) if takes else None,
            max_kw=round(max(meter_kw, 0), 6) if covers else None,
            peak_kw=round(sum(peaks_kw), 6) if peaks_kw and len(peaks_kw) == len(zone.grids) else None,
        )

    def renewable_setpoint(self, site: Site, name: str) -> Setpoint:
        renewable, columns = self._zone.renewables[name], self._plan.assets[name]
        open_kw = _open_cap_kw(site, renewable, float(columns["available_kw"].max()))
        if not renewable.curtailable:
            return Setpoint(power_kw=open_kw)
        is_curtailed = self._at(name, "available_kw") - self._at(name) > NEGLIGIBLE_KW
        if is_curtailed and self._import_kw > NEGLIGIBLE_KW:  # for a negative price or a full line, not for the meter
            return Setpoint(power_kw=round(self._at(name), 6))
        floor_kw = min(self._import_kw, 0) if is_curtailed or self._export_price < 0 else -self._zone.export_limit_kw
        band = GridBand(min_kw=round(floor_kw, 6) + 0.0) if isfinite(floor_kw) else None
        return Setpoint(power_kw=round(self._at(name), 6) if is_curtailed else open_kw, band=band)
