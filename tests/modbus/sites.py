"""Small sites with Modbus devices, and a bridged device that is stepped by hand."""

import json
import struct
from contextlib import contextmanager

from gridhelm.adapters.modbus.connection import units_by_connection
from gridhelm.adapters.modbus.driver import duty_of, modbus_devices
from gridhelm.adapters.modbus.sunspec import new_driver
from gridhelm.models.core.setpoints import Setpoint
from gridhelm.models.site import Site
from gridhelm.scheduler.bridge.actuator import Actuator
from gridhelm.scheduler.bridge.admission import TimedSetpoint
from tests.modbus.server import ModbusServer

ASSETS = {
    "grid": {"type": "grid", "import_price": 0.2, "max_import_kw": 100},
    "battery": {"type": "storage", "capacity_kwh": 200, "max_charge_kw": 50, "max_discharge_kw": 80},
    "pv": {"type": "renewable", "available": 30, "max_kw": 40},
    "diesel": {"type": "generator", "min_kw": 20, "max_kw": 100},
    "works": {"type": "load", "demand": 60},
}
POWER = {"register": 10, "type": "int32", "unit": "W"}


def document(devices, **sections):
    """`devices` maps names from ASSETS to their `device` sections. A key `asset` in one changes the asset itself."""
    assets = {}
    for name, device in devices.items():
        keys = {key: value for key, value in device.items() if key != "asset"}
        assets[name] = {"bus": "site", **ASSETS[name], **device.get("asset", {})} | ({"device": keys} if keys else {})
    head = {"version": 1, "name": "yard", "timezone": "UTC", "currency": "EUR", "buses": {"site": "electricity"}}
    return head | {"assets": assets} | sections


def site_file(folder, devices, **sections):
    path = folder / "site.yaml"
    path.write_text(json.dumps(document(devices, **sections), indent=1))
    return path


def words(address, code, number, swapped=False):
    """Registers by address, for a number in one of `struct`'s formats."""
    packed = struct.pack(f">{code}", number)
    found = struct.unpack(f">{len(packed) // 2}H", packed)
    return dict(enumerate(found[::-1] if swapped else found, address))


class Stepped:
    """A driver and an actuator on a real connection, with the test's own clock."""

    def __init__(self, site, name, memory, release_at=0):
        ((self.unit,),) = (units.values() for units in units_by_connection(modbus_devices(site)))
        self.driver = new_driver(site.assets[name].device, duty_of(site, name))
        self.actuator = Actuator(name, self.unit.write, release_at)
        self.memory = memory

    def read(self):
        return self.driver.read(self.unit)

    def step(self, now):
        """What is written at that moment."""
        before = len(self.memory.writes)
        self.actuator.step(self.driver.control, now)
        return self.memory.writes[before:]

    def tell(self, now, power_kw, valid_s=60, **fields):
        self.actuator.wanted = TimedSetpoint(Setpoint(power_kw=power_kw, **fields), 1, now + valid_s)
        return self.step(now)


@contextmanager
def stepped(name, device, memory, **keys):
    with ModbusServer({device.get("modbus", {}).get("unit", 1): memory}) as server:
        device = device | {"modbus": {"timeout": "10s"} | device.get("modbus", {}) | server.section}
        rig = Stepped(Site.model_validate(document({name: device})), name, memory, **keys)
        try:
            yield rig
        finally:
            rig.unit.connection.close()
