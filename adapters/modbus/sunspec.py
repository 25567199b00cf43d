"""The driver for a device that describes itself by SunSpec's models."""

from collections import deque
from dataclasses import replace

from gridhelm.adapters.modbus.connection import ModbusUnit, Write
from gridhelm.adapters.modbus.driver import Driver, Duty, MappedDriver, PowerControl, Values
from gridhelm.adapters.modbus.sunspec_controls import find_control
from gridhelm.adapters.modbus.sunspec_models import (
    BASE_ADDRESSES,
    FAULT_STATES,
    INVERTERS,
    METERS,
    SunSpecModel,
    find_models,
)
from gridhelm.adapters.modbus.sunspec_points import PointName, PointTable
from gridhelm.models.core.setpoints import Setpoint
from gridhelm.models.settings.device import READING_KEYS, DeviceMapping

_STATES_OF_CHARGE = ((713, "SoC"), (802, "SoC"), (124, "ChaState"))
_RATINGS_AND_CONTROLS = {"store": (124, 702, 704, 713, 715, 802), "cap": (120, 121, 123, 702, 704, 715)}


def new_driver(device: DeviceMapping, duty: Duty) -> Driver:
    is_sunspec = device.modbus and device.modbus.sunspec
    return SunSpecDriver(device, duty) if is_sunspec else MappedDriver(device.telemetry, device.setpoint, duty)


def _refuse(_: Setpoint) -> list[Write]:
    raise ValueError("the device no longer gives its scale factor or its rating")


class SunSpecDriver:
    """A value that the site file maps, to a register or a topic, is not taken from the models."""

    def __init__(self, device: DeviceMapping, duty: Duty) -> None:
        self._duty, self._mapped = duty, MappedDriver(device.telemetry, device.setpoint, duty)
        self._sign = -1 if device.modbus and device.modbus.invert else 1
        self._mapped_fields = {READING_KEYS[key] for key, value in device.telemetry if value}
        self.seeks_control = duty.is_commanded and not (self._mapped.control or device.setpoint.power)
        self._bases = deque(BASE_ADDRESSES)
        self.models: list[SunSpecModel] = []
        self.points: PointTable | None = None
        self.sources: dict[str, PointName] = {}
        """The point behind each field of a reading."""
        self.control: PowerControl | None = self._mapped.control
        self.control_point: PointName | None = None
        self.faults: list[str] = []

    def forget(self) -> None:
        self.points, self.control = None, self._mapped.control

    def read(self, unit: ModbusUnit) -> Values:
        if self.points is None:
            self.models = find_models(unit, self._bases)
            self.points = PointTable(self.models, {*self._power_models(), *self._other_models()})
        points = self.points
        points.read(unit)
        if self.seeks_control and (found := find_control(points, self._duty)):
            self.control_point, self.control = found
        elif self.seeks_control and self.control:  # it still serves to release the device
            self.control = replace(self.control, encode=_refuse)
        values = {field: value for field, value in self._values(points).items() if field not in self._mapped_fields}
        values |= self._mapped.read(unit)
        self.faults = points.refusals + self._mapped.faults
        if "power_kw" not in self._mapped_fields | self.sources.keys():
            self.faults.append("has no SunSpec model that gives this asset's power")
        return values

    def _power_models(self) -> list[int]:
        """A unit may hold an inverter and a meter, and a hybrid inverter's AC power is more than its battery's."""
        present = {model.id for model in self.models}
        if self._duty.kind == "metered":
            kinds: tuple[tuple[int, ...], ...] = (METERS,)
        elif self._duty.kind == "store" and 704 not in present:
            kinds = ((802, 701, *INVERTERS), METERS)
        else:
            kinds = ((701, *INVERTERS, 802) if self._duty.kind == "store" else (701, *INVERTERS), METERS)
        return next(filter(None, ([model for model in kind if model in present] for kind in kinds)), [])

    def _other_models(self) -> tuple[int, ...]:
        return _RATINGS_AND_CONTROLS.get(self._duty.kind, ())

    def _values(self, points: PointTable) -> Values:
        power_w = self._measure(points, "power_kw", [(model, "W") for model in self._power_models()])
        values: Values = {"power_kw": None if power_w is None else round(self._sign * power_w / 1000, 6) + 0.0}
        states = [points.raw(point) == fault for point, fault in FAULT_STATES.items() if points.raw(point) is not None]
        if states:
            values["available"] = not any(states)
        if self._duty.kind == "store":
            soc_pct = self._measure(points, "soc_pct", list(_STATES_OF_CHARGE))
            values |= {"soc_pct": None if soc_pct is None else round(soc_pct, 4)} | self._limits(points)
        return values

    def _measure(self, points: PointTable, field: str, candidates: list[PointName]) -> float | None:
        """Stays with the best point that has ever had a value: another may measure something else."""
        if (source := self.sources.get(field)) in candidates:
            candidates = candidates[: candidates.index(source) + 1]
        if (known := points.first_known(candidates)) is None:
            return None
        self.sources[field] = known
        return points.value(known)

    def _limits(self, points: PointTable) -> Values:
        """What the control can express, so that the daemon asks for no more."""
        if self.control_point == (124, "OutWRte"):
            limits_w = dict.fromkeys(("max_charge_kw", "max_discharge_kw"), points.value((124, "WChaMax")))
        else:
            limits_w = {
                field: points.first_positive((702, name), (702, f"{name}Rtg"))
                for field, name in (("max_charge_kw", "WChaRteMax"), ("max_discharge_kw", "WDisChaRteMax"))
            }
        return {field: round(limit_w / 1000, 6) for field, limit_w in limits_w.items() if limit_w is not None}
