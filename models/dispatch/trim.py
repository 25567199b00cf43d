"""The fast loop between solves: it holds each store's band, and the connection's limits, on meter readings."""

from collections.abc import Collection, Mapping
from itertools import groupby
from math import inf, isfinite

from gridhelm.models.core.setpoints import GridBand, Setpoint
from gridhelm.models.core.state import Reading
from gridhelm.models.dispatch.connections import import_range_kw
from gridhelm.models.dispatch.feeders import feeders
from gridhelm.models.site import Site
from gridhelm.models.site.zones import MeterZone, meter_zones


def trim(
    site: Site,
    setpoints: Mapping[str, Setpoint],
    readings: Mapping[str, Reading],
    hours: float,
    *,
    in_file_order: bool = False,
    overloaded: Collection[tuple[str, int]] = (),
) -> dict[str, float]:
    """The power of each store, and the cap of each renewable, that has a band. It can be kept up for `hours`.

    The store that loses least moves first, and equal ones share. An asset that lacks a reading is left out, and so
    is everything behind a meter that lacks one.
    """
    out_of_service = {name for name, reading in readings.items() if reading.available is False}
    trimmed: dict[str, float] = {}
    for zone in meter_zones(site, out_of_service):
        if all(readings.get(name, Reading()).power_kw is not None for name in zone.grids):
            trimmed |= _Trim(site, zone, setpoints, readings, hours, in_file_order, overloaded).powers_kw()
    return trimmed


class _Trim:
    def __init__(
        self,
        site: Site,
        zone: MeterZone,
        setpoints: Mapping[str, Setpoint],
        readings: Mapping[str, Reading],
        hours: float,
        in_file_order: bool,
        overloaded: Collection[tuple[str, int]],
    ) -> None:
        self._zone, self._setpoints, self._readings = zone, setpoints, readings
        self._feeders = feeders(site, zone, setpoints, readings)
        self._measured_kw = {name: kw for name, reading in readings.items() if (kw := reading.power_kw) is not None}
        self._lowest_import_kw, self._highest_import_kw = import_range_kw(zone, self._measured_kw, overloaded)
        self._bands = {
            name: band
            for name in (*zone.stores, *zone.renewables)
            if name in setpoints and name in self._measured_kw and (band := setpoints[name].band)
        }
        self._ranges_kw = {
            name: store.power_range_kw(soc_pct, readings[name], hours)
            for name, store in zone.stores.items()
            if name in self._bands and (soc_pct := readings[name].soc_pct) is not None
        }
        self._power_kw = {name: _clip(setpoints[name].power_kw, *span) for name, span in self._ranges_kw.items()}
        self._renewables = [name for name in zone.renewables if name in self._bands]
        self._turns = [[name] for name in self._power_kw] if in_file_order else self._turns_by_loss()

    def powers_kw(self) -> dict[str, float]:
        for turn in self._turns:
            band = self._bands[turn[0]]
            meter_kw = self._meter_kw()
            wanted_kw = _clip(meter_kw, _or(band.min_kw, -inf), _or(band.max_kw, inf))
            self._move(turn, meter_kw - wanted_kw, within_band=True)
        for turn in self._turns:
            self._move(turn, self._beyond_limits_kw(self._bands[turn[0]]), within_band=False)
        caps_kw = self._caps_kw()
        ordered_kw = {name: order.power_kw for name in caps_kw if (order := self._setpoints[name]).source == "override"}
        caps_kw |= {name: min(caps_kw[name], kw) for name, kw in ordered_kw.items()}
        return {name: self._zone.stores[name].runnable_kw(kw) for name, kw in self._power_kw.items()} | caps_kw

    def _turns_by_loss(self) -> list[list[str]]:
        def rank(name: str) -> tuple[float, ...]:
            store, band = self._zone.stores[name], self._bands[name]
            edges_kw = _or(band.min_kw, -inf), _or(band.max_kw, inf), _or(band.peak_kw, inf)
            is_open = band.min_kw is None and band.max_kw is None  # as under an override, which gives way last
            round_trip = store.charge_efficiency * store.discharge_efficiency
            return is_open, -round_trip, store.wear_price + store.charge_price, *edges_kw

        return [list(equals) for _, equals in groupby(sorted(self._power_kw, key=rank), key=rank)]

    def _import_kw(self) -> float:
        """What the meter will read once the stores have moved."""
        moved_kw = sum(power_kw - self._measured_kw[name] for name, power_kw in self._power_kw.items())
        return sum(self._measured_kw[name] for name in self._zone.grids) - moved_kw

    def _meter_kw(self) -> float:
        """What it would read if nothing else gave way: no curtailment, no shedding, generators at their setpoints."""
        curtailed_kw = sum(self._curtailed_kw(name) or 0 for name in self._renewables)
        planned_kw = sum(self._setpoints[name].power_kw for name in self._generators() if name in self._setpoints)
        stand_in_kw = sum(self._measured_kw[name] for name in self._generators()) - planned_kw
        return self._import_kw() - curtailed_kw + stand_in_kw + self._unplanned_shed_kw()

    def _generators(self) -> list[str]:
        return [name for name in self._zone.generators if name in self._measured_kw]

    def _curtailed_kw(self, name: str) -> float | None:
        available_kw = self._readings[name].available_kw
        return None if available_kw is None else max(available_kw - self._measured_kw[name], 0)

    def _unplanned_shed_kw(self) -> float:
        shed_kw = {name: self._readings[name].shed_kw or 0 for name in self._zone.loads if name in self._readings}
        planned_kw = {name: self._setpoints[name].shed_kw or 0 for name in shed_kw if name in self._setpoints}
        return sum(max(amount_kw - planned_kw.get(name, 0), 0) for name, amount_kw in shed_kw.items())

    def _generator_room_kw(self) -> tuple[float, float]:
        """How far running generators can fall and rise. Only without a grid do they follow the load by themselves."""
        running = [] if self._zone.grids else [name for name in self._generators() if self._measured_kw[name] > 0]
        units = [(self._zone.generators[name], self._measured_kw[name]) for name in running]
        return sum(max(kw - unit.min_kw, 0) for unit, kw in units), sum(max(unit.max_kw - kw, 0) for unit, kw in units)

    def _beyond_limits_kw(self, band: GridBand) -> float:
        """The discharge that the connection's limits call for; negative for a surplus that curtailing cannot end."""
        can_fall_kw, can_rise_kw = self._generator_room_kw()
        import_kw = self._import_kw() + self._unplanned_shed_kw()
        curtailed_kw = sum(self._curtailed_kw(name) or 0 for name in self._renewables)
        most_kw = min(self._highest_import_kw, _or(band.peak_kw, inf)) + can_rise_kw + curtailed_kw
        curtailable_kw = sum(self._measured_kw[name] for name in self._renewables)
        return import_kw - _clip(import_kw, self._lowest_import_kw - can_fall_kw - curtailable_kw, most_kw)

    def _room_kw(self, name: str, upwards: bool, within_band: bool) -> float:
        (lowest_kw, highest_kw), band = self._ranges_kw[name], self._bands[name]
        if within_band:
            lowest_kw = max(lowest_kw, _or(band.lowest_power_kw, -inf))
            highest_kw = min(highest_kw, _or(band.highest_power_kw, inf))
        return max(highest_kw - self._power_kw[name] if upwards else self._power_kw[name] - lowest_kw, 0)

    def _move(self, stores: list[str], change_kw: float, *, within_band: bool) -> None:
        rooms_kw = {name: self._room_kw(name, change_kw > 0, within_band) for name in stores}
        for feeder in self._feeders:
            behind = [name for name in stores if name in feeder.stores]
            moved_kw = sum(kw - self._measured_kw[name] for name, kw in self._power_kw.items() if name in feeder.stores)
            free_kw = max(feeder.outward_kw - moved_kw if change_kw > 0 else feeder.inward_kw + moved_kw, 0)
            if (wanted_kw := sum(rooms_kw[name] for name in behind)) > free_kw:
                rooms_kw |= {name: rooms_kw[name] * free_kw / wanted_kw for name in behind}
        if total_kw := sum(rooms_kw.values()):
            for name, room_kw in rooms_kw.items():
                self._power_kw[name] += room_kw * _clip(change_kw / total_kw, -1, 1)

    def _caps_kw(self) -> dict[str, float]:
        """Renewables may give what they give now, plus what the meter has above its floor."""
        if not self._renewables:
            return {}
        floor_kw = max(_or(self._bands[name].min_kw, -inf) for name in self._renewables)
        floor_kw = max(floor_kw, self._lowest_import_kw) if isfinite(floor_kw) else floor_kw
        spare_kw = self._import_kw() - floor_kw + self._generator_room_kw()[0] + self._unplanned_shed_kw()
        if not isfinite(spare_kw):
            return {}
        curtailed_kw = [self._curtailed_kw(name) for name in self._renewables]
        if None in curtailed_kw:
            # A cap would hide the surplus from the stores, so it leaves them room to take it.
            takers = [name for name in self._power_kw if _or(self._bands[name].min_kw, -inf) >= floor_kw]
            spare_kw += sum(self._room_kw(name, upwards=False, within_band=True) for name in takers)
        supply_kw = {
            name: max(self._measured_kw[name], 0) + (self._curtailed_kw(name) or 0) for name in self._renewables
        }
        allowed_kw = max(sum(self._measured_kw[name] for name in self._renewables) + spare_kw, 0)
        total_kw = sum(supply_kw.values())
        if allowed_kw >= total_kw and None not in curtailed_kw:
            return {name: max(self._setpoints[name].power_kw, kw) for name, kw in supply_kw.items()}
        if allowed_kw >= total_kw:
            return {name: kw + (allowed_kw - total_kw) / len(supply_kw) for name, kw in supply_kw.items()}
        return {name: kw * allowed_kw / total_kw for name, kw in supply_kw.items()}


def _clip(value: float, lowest: float, highest: float) -> float:
    return min(max(value, lowest), highest)


def _or(value: float | None, default: float) -> float:
    return default if value is None else value
