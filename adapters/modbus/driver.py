"""What the bridge needs to know of a device, and the driver for registers that the site file maps."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal, NamedTuple, Protocol

from gridhelm.adapters.modbus.block_reader import BlockReader
from gridhelm.adapters.modbus.connection import ModbusUnit, RequestRefused, Write
from gridhelm.models.core.setpoints import Setpoint
from gridhelm.models.settings.device import READING_KEYS, SetpointMapping, TelemetryMapping
from gridhelm.models.settings.modbus import (
    HeartbeatRegister,
    ModbusSettings,
    PowerRegister,
    ReadRegister,
    Register,
    ScaledRegister,
    SwitchRegister,
    Words,
)
from gridhelm.models.site import Site

Values = dict[str, float | bool | None]
"""By field of `Reading`. None is unknown."""
WATT_KW = 1e-3
"""Setpoints are sent to the watt."""


class Duty(NamedTuple):
    """What an asset's `power_kw` means to its device, and the range that its ratings allow."""

    kind: Literal["store", "cap", "source", "metered"]
    lowest_kw: float
    highest_kw: float
    is_commanded: bool = True

    def allows(self, power_kw: float) -> bool:
        """A cap above the rating is merely one that does not bind."""
        return self.lowest_kw - WATT_KW <= power_kw and (self.kind == "cap" or power_kw <= self.highest_kw + WATT_KW)


def duty_of(site: Site, name: str) -> Duty:
    rating_kw = site.assets[name].rating_kw
    if store := site.stores.get(name):
        return Duty("store", -store.max_charge_kw, store.max_discharge_kw)
    if renewable := site.renewables.get(name):
        return Duty("cap", 0, rating_kw, is_commanded=renewable.curtailable)
    if device := site.devices.get(name):
        lowest_kw = -rating_kw if device.is_two_way or math.isinf(rating_kw) else 0
        return Duty("source" if device.supplied_buses else "metered", lowest_kw, rating_kw)
    return Duty("metered", -rating_kw, rating_kw, is_commanded=False)


def modbus_devices(site: Site) -> dict[str, ModbusSettings]:
    return {name: asset.device.modbus for name, asset in site.assets.items() if asset.device and asset.device.modbus}


@dataclass(frozen=True)
class PowerControl:
    """How a device is commanded. Writes are made in the order `enable`, `timer`, `encode`, `commit`."""

    encode: Callable[[Setpoint], list[Write]]
    """Raises ValueError for a setpoint that does not fit."""
    release: tuple[Write, ...]
    enable: tuple[Write, ...] = ()
    commit: tuple[Write, ...] = ()
    """Follows every change."""
    timer: ScaledRegister | None = None
    """Takes the seconds after which the device lets go by itself."""
    heartbeat: HeartbeatRegister | None = None
    rewrite_every_s: float | None = None


class Driver(Protocol):
    control: PowerControl | None
    """None for a device that is only read. It may change with each `read`."""
    faults: list[str]
    """Why values of the last `read` are unknown."""

    def read(self, unit: ModbusUnit) -> Values: ...

    def forget(self) -> None:
        """The device was out of reach, and may come back changed."""


class MappedDriver:
    def __init__(self, telemetry: TelemetryMapping, setpoint: SetpointMapping, duty: Duty) -> None:
        self._registers, self._setpoint, self._duty = telemetry.registers(), setpoint, duty
        # A device without telemetry is read all the same, or its outages would go unnoticed.
        written: list[Register] = [*setpoint.value_registers().values()]
        self._reader = BlockReader[Register](self._registers.values() or written[:1])
        self.control = self._control() if setpoint.value_registers() else None
        self.faults: list[str] = []

    def read(self, unit: ModbusUnit) -> Values:
        found = self._reader.read(unit)
        mapped = [found[register] for register in self._registers.values()]
        self.faults = list(dict.fromkeys(str(words) for words in mapped if isinstance(words, RequestRefused)))
        return {READING_KEYS[key]: decode(register, found[register]) for key, register in self._registers.items()}

    def forget(self) -> None:
        pass

    def _control(self) -> PowerControl:
        mapping = self._setpoint
        # A generator may be carrying an island, so only the site file's `release` can stop one.
        idle = ("power",) if self._duty.kind == "store" else ("shift", "shed")
        zeros = [Write.of(register, 0) for key, register in mapping.value_registers().items() if key in idle]
        return PowerControl(
            self._encode,
            release=(*zeros, *(Write.of(register, register.value) for register in mapping.release)),
            enable=tuple(Write.of(register, register.value) for register in mapping.enable),
            timer=mapping.valid_for if isinstance(mapping.valid_for, ScaledRegister) else None,
            heartbeat=mapping.heartbeat,
            rewrite_every_s=mapping.rewrite_every,
        )

    def _encode(self, setpoint: Setpoint) -> list[Write]:
        writes = []
        for key, register in self._setpoint.value_registers().items():
            if isinstance(register, SwitchRegister):
                # A unit without a minimum power is not switched by the plan: it runs while it has power to give.
                is_on = setpoint.power_kw > 0 if setpoint.running is None else setpoint.running
                writes.append(Write.of(register, register.on if is_on else register.off))
            elif key == "power":
                writes.append(self._power(register, setpoint.power_kw))
            else:
                writes.append(Write.of(register, (getattr(setpoint, f"{key}_kw") or 0) / register.kw_per_count))
        return writes

    def _power(self, register: PowerRegister, power_kw: float) -> Write:
        if self._duty.kind == "cap":
            power_kw = min(power_kw, self._duty.highest_kw)
            if math.isinf(self._duty.highest_kw):
                power_kw = min(power_kw, max(raw * register.kw_per_count for raw in register.raw_range))
        return power_write(register, power_kw, register.kw_per_count, self._duty)


def power_write(register: Register, power_kw: float, kw_per_count: float, duty: Duty) -> Write:
    """To the nearest count, or the next towards zero where the nearest would pass a rating."""
    counts = power_kw / kw_per_count
    if register.type != "float32" and not duty.allows(round(counts) * kw_per_count):
        counts = math.trunc(counts)
    return Write.of(register, counts)


def decode(register: ReadRegister, words: Words | RequestRefused) -> float | bool | None:
    raw = None if isinstance(words, RequestRefused) else register.measured(words)
    return None if raw is None else register.value(raw)
