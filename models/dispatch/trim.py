"""How one zone's stores and caps move, to hold their bands and the limits of its lines and its connection."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import groupby
from math import inf, isfinite
from typing import NamedTuple

from gridhelm.models.core.setpoints import GridBand, Setpoint
from gridhelm.models.core.state import AssetState, Reading
from gridhelm.models.dispatch.feeders import Feeder
from gridhelm.models.site import Site
from gridhelm.models.site.zones import MeterZone

_NEAR_THE_RATING = 0.7
"""Of what a line leaves them. Below it renewables are not capped, or the cap would follow every change of load."""
_FULL_LINE_KW = 0.1
_SAME_LEVEL = 0.99


class Allowance(NamedTuple):
    """A demand charge's say on the import at present."""

    most_kw: float = inf
    filling_kw: float | None = None
    """What takes the interval's mean up to the level. None where the readings are means already."""

    def edges_kw(self, band: GridBand) -> tuple[float, float]:
        """An edge at the level is there for the charge's sake, so it too is about the mean."""
        min_kw, max_kw = _or(band.min_kw, -inf), _or(band.max_kw, inf)
        if self.filling_kw is None or band.peak_kw is None:
            return min_kw, max_kw
        if min_kw >= _SAME_LEVEL * band.peak_kw > 0:
            min_kw += self.filling_kw - band.peak_kw
        return min_kw, inf if max_kw >= _SAME_LEVEL * band.peak_kw else max_kw


@dataclass(frozen=True)
class TrimInputs:
    setpoints: Mapping[str, Setpoint]
    readings: Mapping[str, Reading]
    states: Mapping[str, AssetState]
    hours: float
    """For how long the result must be fit to keep up."""
    import_range_kw: tuple[float, float]
    unseen_kw: float = 0
    """What the meter's reading lacks to go with the devices'."""
    unseen_on_lines_kw: Mapping[Feeder, float] = field(default_factory=dict)
    """The same of each feeder's flow inwards."""
    gains: Mapping[str, tuple[float, float]] = field(default_factory=dict)
    """The share of its setpoint that a store takes in charging, and gives in discharging."""


class ZoneTrim:
    """The store that loses least moves first, and equal ones share. An asset that lacks a reading is left out."""

    def __init__(
        self, site: Site, zone: MeterZone, feeders: Sequence[Feeder], inputs: TrimInputs, *, in_file_order: bool = False
    ) -> None:
        setpoints, readings = inputs.setpoints, inputs.readings
        self._zone, self._inputs, self._setpoints, self._readings = zone, inputs, setpoints, readings
        self._line_rooms_kw = {
            feeder: feeder.room_kw(site, setpoints, readings, inputs.unseen_on_lines_kw.get(feeder, 0))
            for feeder in feeders
        }
        self._measured_kw = {name: kw for name, reading in readings.items() if (kw := reading.power_kw) is not None}
        self._bands = {
            name: band
            for name in (*zone.stores, *zone.renewables)
            if name in setpoints and name in self._measured_kw and (band := setpoints[name].band)
        }
        self._ranges_kw = {name: self._range_kw(name) for name in zone.stores if name in self._bands}
        self._power_kw = {
            name: _clip(self._given_kw(name, setpoints[name].power_kw), *span) for name, span in self._ranges_kw.items()
        }
        """What each store is to give, which may differ from what it must be told."""
        self._renewables = [name for name in zone.renewables if name in self._bands]
        self._turns = [[name] for name in self._power_kw] if in_file_order else self._turns_by_loss()
        levels_kw = {name: kw for name in self._power_kw if (kw := self._bands[name].peak_kw) is not None}
        self.level_kw = min(levels_kw.values(), default=None)
        """Of the demand charge that the bands guard."""
        self.unaided_kw = self._import_kw() + sum(min(self._power_kw[name], 0) for name in levels_kw)
        """The import if the stores that guard it stopped charging, and did no more."""
        self.capability_kw = sum(self._ranges_kw[name][1] - max(self._power_kw[name], 0) for name in levels_kw)
        """How much more they could do."""

    def powers_kw(self, allowance: Allowance) -> dict[str, float]:
        """Each store's setpoint and each renewable's cap. Call it once."""
        for turn in self._turns:
            meter_kw = self._meter_kw()
            wanted_kw = _clip(meter_kw, *allowance.edges_kw(self._bands[turn[0]]))
            self._move(turn, meter_kw - wanted_kw, within_band=True)
        for feeder in self._line_rooms_kw:
            for turn in self._turns:
                outward_kw, inward_kw = self._line_room_kw(feeder)
                behind = [name for name in turn if name in feeder.behind]
                self._move(behind, min(outward_kw, 0) - min(inward_kw, 0), within_band=False)
        for turn in self._turns:
            most_kw = inf if self._bands[turn[0]].peak_kw is None else allowance.most_kw
            self._move(turn, self._beyond_limits_kw(most_kw), within_band=False)
        self._keep_meter_rules()
        caps_kw = self._caps_kw()
        caps_kw |= {
            n: min(kw, order.power_kw)
            for n, kw in caps_kw.items()
            if (order := self._setpoints[n]).source == "override"
        }
        for feeder in self._line_rooms_kw:
            caps_kw |= self._line_caps_kw(feeder, caps_kw)
        return {name: self._told_kw(name, power_kw) for name, power_kw in self._power_kw.items()} | caps_kw

    def _keep_meter_rules(self) -> None:
        """The last word, even over an override. Those that may not trade with the grid give way in proportion."""
        stores = self._zone.stores
        for sign, key in ((1, "grid_charging"), (-1, "grid_export")):
            flows_kw = {n: kw for n, kw in self._power_kw.items() if not getattr(stores[n], key) and sign * kw < 0}
            if flows_kw and self._zone.grids:
                full_lines = [feeder for feeder, room_kw in self._line_rooms_kw.items() if room_kw[0] <= _FULL_LINE_KW]
                hemmed_in = (name for name in self._renewables if any(name in line.behind for line in full_lines))
                hemmed_in_kw = sum(self._curtailed_kw(name) or 0 for name in hemmed_in)
                curtailed_kw = sum(self._curtailed_kw(name) or 0 for name in self._renewables)
                traded_kw = max(
                    sign * (kw + hemmed_in_kw) for kw in (self._meter_kw(), self._import_kw() - curtailed_kw)
                )
                kept = _clip(1 - traded_kw / abs(sum(flows_kw.values())), 0, 1)
                self._power_kw |= {name: kept * kw for name, kw in flows_kw.items()}

    def _range_kw(self, name: str) -> tuple[float, float]:
        state = self._inputs.states[name]
        lowest_kw, highest_kw = self._zone.stores[name].power_range_kw(state.soc_pct, state, self._inputs.hours)
        return self._given_kw(name, lowest_kw), self._given_kw(name, highest_kw)

    def _given_kw(self, name: str, told_kw: float) -> float:
        return told_kw * self._inputs.gains.get(name, (1, 1))[int(told_kw > 0)]

    def _told_kw(self, name: str, given_kw: float) -> float:
        return self._zone.stores[name].runnable_kw(given_kw / self._inputs.gains.get(name, (1, 1))[int(given_kw > 0)])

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
        return sum(self._measured_kw[name] for name in self._zone.grids) + self._inputs.unseen_kw - moved_kw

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

    def _beyond_limits_kw(self, allowed_kw: float) -> float:
        """The discharge that the connection's limits call for; negative for a surplus that curtailing cannot end."""
        can_fall_kw, can_rise_kw = self._generator_room_kw()
        import_kw = self._import_kw() + self._unplanned_shed_kw()
        curtailed_kw = sum(self._curtailed_kw(name) or 0 for name in self._renewables)
        most_kw = min(self._inputs.import_range_kw[1], allowed_kw) + can_rise_kw + curtailed_kw
        curtailable_kw = sum(self._measured_kw[name] for name in self._renewables)
        return import_kw - _clip(import_kw, self._inputs.import_range_kw[0] - can_fall_kw - curtailable_kw, most_kw)

    def _room_kw(self, name: str, upwards: bool, within_band: bool) -> float:
        (lowest_kw, highest_kw), band = self._ranges_kw[name], self._bands[name]
        if within_band:
            lowest_kw = max(lowest_kw, _or(band.lowest_power_kw, -inf))
            highest_kw = min(highest_kw, _or(band.highest_power_kw, inf))
        return max(highest_kw - self._power_kw[name] if upwards else self._power_kw[name] - lowest_kw, 0)

    def _line_room_kw(self, feeder: Feeder) -> tuple[float, float]:
        """How much more the stores behind a line may give, and take. They may take what is curtailed there."""
        outward_kw, inward_kw = self._line_rooms_kw[feeder]
        moved_kw = sum(kw - self._measured_kw[name] for name, kw in self._power_kw.items() if name in feeder.behind)
        curtailed_kw = sum(self._curtailed_kw(name) or 0 for name in self._capped(feeder))
        return outward_kw - moved_kw, inward_kw + moved_kw + curtailed_kw

    def _capped(self, feeder: Feeder) -> list[str]:
        renewables = self._zone.renewables.items()
        return [
            name
            for name, each in renewables
            if each.curtailable and name in feeder.behind and name in self._measured_kw
        ]

    def _move(self, stores: list[str], change_kw: float, *, within_band: bool) -> None:
        rooms_kw = {name: self._room_kw(name, change_kw > 0, within_band) for name in stores}
        for feeder in self._line_rooms_kw:
            behind = [name for name in stores if name in feeder.behind]
            free_kw = max(self._line_room_kw(feeder)[int(change_kw <= 0)], 0)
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
        floor_kw = max(floor_kw, self._inputs.import_range_kw[0]) if isfinite(floor_kw) else floor_kw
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

    def _line_caps_kw(self, feeder: Feeder, caps_kw: Mapping[str, float]) -> dict[str, float]:
        """Renewables behind a line share what its stores leave of it."""
        names = [name for name in self._capped(feeder) if name in self._setpoints]
        supply_kw = {name: max(self._measured_kw[name], 0) + (self._curtailed_kw(name) or 0) for name in names}
        allowed_kw = max(sum(self._measured_kw[name] for name in names) + self._line_room_kw(feeder)[0], 0)
        total_kw = sum(supply_kw.values())
        if total_kw <= _NEAR_THE_RATING * allowed_kw:
            return {}
        return {
            name: min(caps_kw.get(name, self._setpoints[name].power_kw), kw * allowed_kw / total_kw)
            for name, kw in supply_kw.items()
        }


def _clip(value: float, lowest: float, highest: float) -> float:
    return min(max(value, lowest), highest)


def _or(value: float | None, default: float) -> float:
    return default if value is None else value
