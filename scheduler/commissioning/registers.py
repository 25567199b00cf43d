"""Reads each Modbus device as the bridge would, and says what it finds. It writes nothing."""

import math
import threading
import time
from collections.abc import Iterator
from contextlib import suppress

from gridhelm.adapters.modbus.block_reader import BlockReader
from gridhelm.adapters.modbus.connection import (
    DeviceSilent,
    DeviceUnreachable,
    ModbusUnit,
    RequestRefused,
    units_by_connection,
)
from gridhelm.adapters.modbus.driver import decode, duty_of, modbus_devices
from gridhelm.adapters.modbus.sunspec import SunSpecDriver, new_driver
from gridhelm.adapters.modbus.sunspec_models import BASE_ADDRESSES, METERS, NotSunSpec, read_name
from gridhelm.adapters.text_file import printable
from gridhelm.models.core.errors import ServiceError
from gridhelm.models.core.formatting import figure, kw
from gridhelm.models.core.spec import HOUR, format_duration
from gridhelm.models.core.state import Reading
from gridhelm.models.settings.modbus import PowerRegister, ReadRegister, Register, SocRegister, Words
from gridhelm.models.site import Site
from gridhelm.scheduler.commissioning.fail_safes import check_control
from gridhelm.scheduler.commissioning.findings import Finding, Level
from gridhelm.scheduler.commissioning.register_mistakes import is_plausible, likely_mends, shown
from gridhelm.scheduler.dispatch.plausibility import plausible_kw

_UNRATED_KW = 20_000
"""Where the site file gives no rating. Any power of over 305 W passes this when its two words are swapped."""
_CLEAR_SOC_CHANGE_PCT, _CLEAR_FACTOR = 2, 5
_DC_INPUTS, _GRID_CHARGING = 160, (124, "ChaGriSet")


class ModbusSurvey:
    """Starts at once, with a thread for each connection, so that it covers the same time as listening does."""

    def __init__(self, site: Site, listen_s: float | None) -> None:
        groups = units_by_connection(modbus_devices(site))
        self.devices = {name: DeviceSurvey(site, name, unit) for units in groups for name, unit in units.items()}
        end = time.monotonic() + (listen_s or 0)
        self._threads = [threading.Thread(target=self._run, args=(units, end), daemon=True) for units in groups]
        for thread in self._threads:
            thread.start()

    def _run(self, units: dict[str, ModbusUnit], end: float) -> None:
        devices = [self.devices[name] for name in units]
        for device in devices:
            device.inspect()
        every_s = min(unit.settings.every for unit in units.values())
        while (answering := [device for device in devices if device.readings]) and time.monotonic() + every_s <= end:
            time.sleep(every_s)
            for device in answering:
                with suppress(ServiceError):
                    device.sample()
        devices[0].unit.connection.close()

    def findings(self) -> Iterator[Finding]:
        for thread in self._threads:
            thread.join()
        for device in self.devices.values():
            yield from device.findings
            yield from device.check_energy()


class DeviceSurvey:
    def __init__(self, site: Site, name: str, unit: ModbusUnit) -> None:
        mapping = site.assets[name].device
        assert mapping
        self._site, self._name, self._mapping, self.unit = site, name, mapping, unit
        self._duty = duty_of(site, name)
        self._driver = new_driver(mapping, self._duty)
        most_kw = plausible_kw(site, name)
        self._most_kw = most_kw if math.isfinite(most_kw) else _UNRATED_KW
        self.readings: list[tuple[float, Reading]] = []
        self.findings: list[Finding] = []

    def sample(self) -> None:
        self.readings.append((time.time(), Reading.model_validate(self._driver.read(self.unit))))

    def inspect(self) -> None:
        if self.unit.settings.every >= (stale_s := self._site.daemon.stale_after):
            self._say("warning", "modbus.every", f"The daemon believes a reading for only {format_duration(stale_s)}.")
        try:
            self._first_sample()
            if isinstance(self._driver, SunSpecDriver):
                self._show_sunspec(self._driver)
            self._show_telemetry()
            self._show_setpoints()
        except DeviceUnreachable as error:
            hint = "If the bridge is running, it may hold the device's only connection."
            self._say("unreachable", "modbus", f"Modbus {self.unit} {error}. {hint}")
        except NotSunSpec as error:
            self._say("error", "modbus.sunspec", f"Modbus {self.unit} {error}")
        if control := self._driver.control:
            is_sunspec = not self._mapping.setpoint.value_registers()
            self.findings += check_control(self._subject("setpoint"), control, self._duty, is_sunspec=is_sunspec)

    def _first_sample(self) -> None:
        """After silence, a driver asks in another way: for SunSpec's next base address, or without gaps."""
        for _ in BASE_ADDRESSES[1:]:
            with suppress(DeviceSilent):
                return self.sample()
        return self.sample()

    def _subject(self, key: str) -> str:
        return f"assets.{self._name}.device.{key}"

    def _say(self, level: Level, key: str, message: str) -> None:
        self.findings.append(Finding(level, self._subject(key), message))

    def _show_telemetry(self) -> None:
        registers = self._mapping.telemetry.registers()
        found = BlockReader(registers.values(), longest_gap=0).read(self.unit)
        for key, register in registers.items():
            level, message = self._judge(register, found[register])
            self._say(level, f"telemetry.{key}", message)

    def _judge(self, register: ReadRegister, words: Words | RequestRefused) -> tuple[Level, str]:
        value = decode(register, words)
        if isinstance(words, RequestRefused):
            text = f"The device {words}."
        else:
            text = f"{_contents(register, words)}, which is {shown(register, value)}."
        if is_plausible(register, words, self._most_kw):
            if isinstance(register, SocRegister) and register.type != "float32" and 0 < (value or 0) < 1:
                return "warning", f"{text} Unless the store is empty, 'full' is too high."
            return "ok", text
        if mends := "; ".join(likely_mends(self.unit, register, words, self._most_kw)):
            text += f" Check the mapping: {mends}."
        elif value is not None:
            text += " That is not plausible: check 'register', 'type' and 'scale'."
        return "error" if isinstance(words, RequestRefused) else "warning", text

    def _show_setpoints(self) -> None:
        for path, register in self._mapping.setpoint.registers():
            key = "setpoint" + "".join(f"[{part}]" if isinstance(part, int) else f".{part}" for part in path)
            try:
                words = self.unit.read(register.table, register.address, register.size)
            except RequestRefused as error:
                self._say("note", key, f"The device {error}. The address is wrong, unless it can only be written.")
                continue
            meaning = (
                f", which is {shown(register, decode(register, words))}" if isinstance(register, PowerRegister) else ""
            )
            self._say("ok", key, f"{_contents(register, words)}{meaning}.")

    def _show_sunspec(self, driver: SunSpecDriver) -> None:
        points, models, key = driver.points, [model.id for model in driver.models], "modbus.sunspec"
        assert points
        name = "It"
        if models[:1] == [1]:
            with suppress(RequestRefused):
                name = printable(read_name(self.unit, driver.models[0])).strip() or name
        self._say("ok", key, f"{name} has the SunSpec models {', '.join(map(str, models)) or 'none'}.")
        for field, point in driver.sources.items():
            register, value = points.register(point), getattr(self.readings[-1][1], field)
            raw = f"register {register.address}, holds {points.raw(point):.7g} × {points.step(point):g}"
            meaning = kw(value) if field == "power_kw" else f"{figure(value, 4)} %"
            self._say("ok", key, f"Model {point[0]}'s {point[1]}, {raw}, which is {meaning}.")
        for fault in driver.faults:
            self._say("warning", key, f"The device {fault}.")
        if doubt := self._doubt_of_source(driver, models):
            self._say("warning", key, doubt)
        if target := driver.control_point:
            self._say("ok", key, f"Setpoints go to model {target[0]}'s {target[1]}.")
            if target[0] == _GRID_CHARGING[0] and points.raw(_GRID_CHARGING) == 0:
                self._say("warning", key, "Its ChaGriSet allows charging from PV alone. The bridge does not change it.")
        elif driver.seeks_control and self._duty.kind in ("store", "cap"):
            needs = "704, or 124" if self._duty.kind == "store" else "704 or 123, and a rating or the asset's 'max_kw'"
            self._say("warning", key, f"It is only read: to take setpoints it needs model {needs}.")

    def _doubt_of_source(self, driver: SunSpecDriver, models: list[int]) -> str | None:
        model = driver.sources.get("power_kw", (None, ""))[0]
        if model in (None, 802, *METERS):
            return None
        is_hybrid = _DC_INPUTS in models if self._duty.kind == "store" else bool({124, 713, 802} & set(models))
        mend = "Map 'telemetry.power' to this asset's own register."
        return f"This is the inverter's AC power. If it has PV and a battery, that is their sum. {mend}" * is_hybrid

    def check_energy(self) -> Iterator[Finding]:
        """A scale that is too small looks plausible, until the state of charge moves faster than the power allows."""
        store = self._site.stores.get(self._name)
        known = [(at, each.power_kw, each.soc_pct) for at, each in self.readings]
        known_values = [(at, power, soc) for at, power, soc in known if power is not None and soc is not None]
        if not store or len(known_values) < 2:
            return
        (start, _, first_pct), (end, _, last_pct) = known_values[0], known_values[-1]
        mean_kw = sum(abs(power) for _, power, _ in known_values) / len(known_values)
        needed_kw = store.kwh(abs(last_pct - first_pct)) * HOUR / (end - start)
        if abs(last_pct - first_pct) >= _CLEAR_SOC_CHANGE_PCT and needed_kw > _CLEAR_FACTOR * mean_kw:
            message = f"Its state of charge moved as at {kw(needed_kw)}, and it reports {kw(mean_kw)}. Check 'scale'."
            yield Finding("warning", self._subject("telemetry.power"), message)


def _contents(register: Register, words: Words) -> str:
    in_hex = " ".join(f"{word:04X}" for word in words)
    return f"{register.table.capitalize()} {register.address} holds {register.unpack(words):.10g} (hex {in_hex})"
