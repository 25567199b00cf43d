"""Registers that the site file maps, read from a real pymodbus server."""

import math
import sys

import jsonschema
import pytest

from gridhelm.adapters.config.site_file import load_site
from gridhelm.adapters.config.site_schema import site_schema
from gridhelm.adapters.modbus.connection import DeviceSilent, DeviceUnreachable, Write, units_by_connection
from gridhelm.adapters.mqtt import devices
from gridhelm.models.core.errors import InputError
from gridhelm.models.core.setpoints import Setpoint
from gridhelm.models.settings.modbus import ModbusSettings
from gridhelm.models.site import Site
from tests.modbus.server import HOST, Memory, ModbusServer, serial_line
from tests.modbus.sites import POWER, document, site_file, stepped, words

SOC = {"register": 14, "full": 1000}


@pytest.mark.parametrize(
    ("keys", "contents", "power_kw"),
    [
        ({"type": "int16", "scale": 10}, {10: 0xFB2E}, -12.34),
        ({"type": "uint16", "unit": "kW", "scale": 0.1, "invert": True}, {10: 40000}, -4000),
        ({}, {10: 0xFFFE, 11: 0xEE90}, -70),
        ({"word_order": "little"}, {10: 0xEE90, 11: 0xFFFE}, -70),
        ({"type": "uint32"}, {10: 1, 11: 0}, 65.536),
        ({"type": "float32", "unit": "MW"}, {10: 0x3E80, 11: 0}, 250),
        ({"type": "float32", "word_order": "little"}, {10: 0, 11: 0xC2C8}, -0.1),
        ({"type": "int16"}, {10: 0}, 0),
        ({"type": "int16"}, {10: 0xFFFF}, -0.001),
        ({"type": "int16"}, {10: 0x8000}, None),
        ({"type": "int16"}, {10: 0x7FFF}, None),
        ({"type": "uint16"}, {10: 0xFFFF}, None),
        ({}, {10: 0x8000, 11: 0}, None),
        ({"type": "uint32"}, {10: 0xFFFF, 11: 0xFFFF}, None),
        ({"type": "float32"}, words(10, "f", math.nan), None),
        ({"type": "float32"}, words(10, "f", -math.inf), None),
        ({"type": "int16", "valid": [0, 9000]}, {10: 9999}, None),
        ({"type": "uint16", "valid": [0, 65535]}, {10: 0xFFFF}, 65.535),
        ({}, {12: 0}, None),
    ],
)
def test_a_power_is_converted_and_unknown_is_never_zero(keys, contents, power_kw):
    with stepped("grid", {"telemetry": {"power": POWER | keys}}, Memory(contents)) as grid:
        assert grid.read() == {"power_kw": power_kw}


@pytest.mark.parametrize(
    ("keys", "raw", "running"),
    [
        ({}, 1500, True),
        ({}, 0, False),
        ({}, 0xFFFF, None),
        ({"on": [2, 3]}, 4, False),
        ({"off": 7}, 0, True),
        ({"on": 3, "off": 0}, 15, None),
        ({"bit": 3}, 0b1000, True),
        ({"bit": 3}, 0b0111, False),
        ({"table": "discrete"}, 1, True),
        ({"table": "discrete"}, 0, False),
    ],
)
def test_a_state_is_read(keys, raw, running):
    memory = Memory({17: raw}, discrete={17: raw & 1})
    with stepped("diesel", {"telemetry": {"running": {"register": 17} | keys}}, memory) as diesel:
        assert diesel.read() == {"running": running}


def test_near_registers_take_one_request_for_each_table():
    limits = {"max_charge_power": POWER | {"table": "input"}, "max_discharge_power": POWER | {"register": 300}}
    memory = Memory(dict.fromkeys(range(400), 0) | {11: 2000, 14: 655, 301: 9000}, input={10: 0, 11: 7000})
    with stepped("battery", {"telemetry": {"power": POWER, "soc": SOC, **limits}}, memory) as battery:
        assert battery.read() == {"power_kw": 2, "soc_pct": 65.5, "max_charge_kw": 7, "max_discharge_kw": 9}
    assert memory.reads == [("holding", 10, 5), ("holding", 300, 2), ("input", 10, 2)]


def test_a_gap_that_the_device_refuses_is_left_out_and_a_refused_value_is_not_the_last():
    memory = Memory({10: 0, 11: 2000, 14: 655})
    with stepped("battery", {"telemetry": {"power": POWER, "soc": SOC}}, memory) as battery:
        assert battery.read() == {"power_kw": 2, "soc_pct": 65.5}
        memory.refuses = lambda _function, address, _count: 4 if address == 14 else None
        assert battery.read() == {"power_kw": 2, "soc_pct": None}
        assert battery.driver.faults == ["refuses to read holding register 14: device failure"]
        memory.refuses = lambda *_: 6
        with pytest.raises(DeviceUnreachable, match="is busy"):
            battery.read()


def test_a_gap_that_the_device_meets_with_silence_is_left_out():
    memory = Memory(dict.fromkeys(range(20), 0) | {14: 500})
    memory.refuses = lambda _function, _address, count: setattr(memory, "is_silent", count > 2)
    device = {"modbus": {"timeout": "1s"}, "telemetry": {"power": POWER, "soc": SOC}}
    with stepped("battery", device, memory) as battery:
        with pytest.raises(DeviceSilent):
            battery.read()
        battery.unit.settings = battery.unit.settings.model_copy(update={"timeout": 10})
        assert battery.read() == {"power_kw": 0, "soc_pct": 50}


def test_a_device_without_the_single_write_gets_the_multiple_one():
    memory, functions = Memory({5: 0}), []
    memory.refuses = lambda function, *_: functions.append(function) or (1 if function == 6 else None)
    with stepped("grid", {"telemetry": {"power": POWER}}, memory) as grid:
        for number in (7, 8):
            grid.unit.write(Write("holding", 5, (number,)))
    assert (memory.writes, functions) == ([(5, (7,)), (5, (8,))], [6, 16, 16])


def units(**sections):
    return units_by_connection({name: ModbusSettings.model_validate(keys) for name, keys in sections.items()})


def test_units_behind_one_address_share_a_connection_which_mends_itself():
    memories = {1: Memory({0: 11}), 2: Memory({0: 22})}
    with ModbusServer(memories) as server:
        section = server.section | {"timeout": "10s"}
        (group,) = units(a=section, b=section | {"unit": 2})
        assert [unit.read("holding", 0, 1) for unit in group.values()] == [(11,), (22,)]
        assert server.connections == 1
    with ModbusServer(memories, server.port):
        assert group["b"].read("holding", 0, 1) == (22,)
        assert group["a"].connection.losses == 1
        group["a"].connection.close()


def test_rtu_reads_and_writes_two_units_on_one_line():
    memories = {3: Memory({0: 0, 1: 0}, input={7: 1234}), 9: Memory({0: 99})}
    with serial_line() as (near, far), ModbusServer(memories, serial=far):
        line = {"serial": near, "timeout": "10s"}
        (group,) = units(a=line | {"unit": 3}, b=line | {"unit": 9}, hasty=line | {"unit": 3, "timeout": "1s"})
        assert group["a"].read("input", 7, 1) == (1234,)
        group["a"].write(Write("holding", 0, (0xFFFE, 0xEE90)))
        group["a"].write(Write("coil", 4, (1,)))
        assert (memories[3].holding, group["a"].read("coil", 3, 2)) == ({0: 0xFFFE, 1: 0xEE90}, (0, 1))

        memories[3].is_silent = True
        with pytest.raises(DeviceSilent):
            group["hasty"].read("input", 7, 1)
        assert group["b"].read("holding", 0, 1) == (99,)

        ((second,),) = (each.values() for each in units(a=line))
        with pytest.raises(DeviceUnreachable, match="another program has it open"):
            second.read("holding", 0, 1)
        group["a"].connection.close()


def test_a_serial_port_that_is_missing_or_set_two_ways_is_named(tmp_path):
    line = {"serial": tmp_path / "tty"}
    with pytest.raises(DeviceUnreachable, match="no such port"):
        units(a=line)[0]["a"].read("holding", 0, 1)
    with pytest.raises(InputError, match=r"assets\.b\.device\.modbus\.baud: a is on the same line with 9600"):
        units(a=line, b=line | {"baud": 19200})


def test_the_missing_extra_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "pymodbus.client", None)
    with pytest.raises(InputError, match=r"pip install '.\[modbus\]'"):
        units(a={"host": HOST})


AT = {"modbus": {"host": HOST}}


def test_registers_beside_topics_fit_the_editors_schema_and_survive_being_saved():
    setpoint = {"power": POWER, "release": [{"register": 1, "table": "coil", "value": True}], "rewrite_every": "5s"}
    telemetry = {"power": POWER, "soc": {"topic": "bms/soc"}, "available": {"register": 3, "on": 1, "valid": [0, 9]}}
    written = document({"battery": AT | {"setpoint": setpoint, "telemetry": telemetry}})
    jsonschema.validate(written, site_schema())
    site = Site.model_validate(written)
    assert Site.model_validate_json(site.model_dump_json(warnings="error")).assets == site.assets
    assert devices.subscriptions(site) == {"bms/soc"}
    assert devices.outgoing(site, "battery", Setpoint(power_kw=1)) == []


@pytest.mark.parametrize(
    ("device", "message"),
    [
        ({"telemetry": {"power": POWER}}, "need a 'modbus' section"),
        (AT, "no value names a 'register'"),
        ({"modbus": {"sunspec": True}}, "either 'host'"),
        ({"modbus": {"host": f"{HOST}:502", "sunspec": True}}, "'port' is a key of its own"),
        ({"modbus": {"host": HOST, "baud": 19200, "sunspec": True}}, "baud is '19200': this key goes with 'serial'"),
        ({"modbus": {"serial": "tty", "unit": 0, "sunspec": True}}, "0 would reach them all"),
        (AT | {"telemetry": {"power": POWER | {"register": 400101}}}, "such as 400101 in a maker's list, write 100"),
        (AT | {"telemetry": {"power": {"register": 1, "unit": "W"}}}, "telemetry.power lacks the key 'type'"),
        (AT | {"telemetry": {"power": POWER | {"scael": 1}}}, "Did you mean 'scale'"),
        (AT | {"telemetry": {"soc": {"register": 1, "table": "coil"}}}, "a single bit cannot hold"),
        (AT | {"setpoint": {"power": POWER | {"table": "input"}}}, "can only be read"),
        (AT | {"setpoint": {"power": POWER, "valid_for": {"register": 11}}}, "32 bits take two registers"),
        (AT | {"setpoint": {"power": POWER, "release": [{"register": 1, "value": -1}]}}, r"\[0\].value.*does not fit"),
        (AT | {"setpoint": {"release": [{"register": 1, "value": 1}]}}, "this goes with a 'power'"),
        (AT | {"setpoint": {"running": {"register": 1}}}, "a storage has no such setpoint"),
    ],
)
def test_a_mapping_that_cannot_work_is_refused(tmp_path, device, message):
    with pytest.raises(InputError, match=message):
        load_site(site_file(tmp_path, {"battery": device}))
