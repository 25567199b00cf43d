"""What `gridhelm check` says of Modbus devices."""

import pytest

from tests.commands import gridhelm
from tests.modbus.server import HOST, Memory, ModbusServer
from tests.modbus.sites import POWER, site_file, words
from tests.modbus.sunspec_device import SunSpecDevice
from tests.modbus.test_sunspec import PV_123, STORAGE_124, STORE_700
from tests.servers import free_port

SOC = {"register": 20, "full": 1000}
GOOD = words(10, "i", 12_500) | {20: 655}
SUNSPEC = {"modbus": {"sunspec": True}}


@pytest.fixture
def check(tmp_path):
    def check(memory, *options, mqtt=None, **devices):
        with ModbusServer(memory) as server:
            for name, device in devices.items():
                devices[name] = device | {"modbus": {"timeout": "10s"} | device.get("modbus", {}) | server.section}
            path = site_file(tmp_path, {"grid": {}} | devices, **({"mqtt": mqtt} if mqtt else {}))
            outcome = gridhelm("check", path, "--json", *options)
        assert memory.writes == []
        lines = ["{level} {subject}: {message}".format(**finding) for finding in outcome.json["findings"]]
        return outcome.status, "\n".join(lines)

    return check


def test_raw_and_converted_values_stand_side_by_side(check):
    setpoint = {
        "power": POWER | {"register": 0},
        "valid_for": {"register": 2},
        "release": [{"register": 5, "value": 1}],
    }
    memory = Memory(GOOD | words(0, "i", -3000) | {2: 0})
    status, said = check(memory, battery={"telemetry": {"power": POWER, "soc": SOC}, "setpoint": setpoint})
    assert (status, "warning" in said) == (0, False)
    assert "ok assets.battery.device.telemetry.power: Holding 10 holds 12500 (hex 0000 30D4), which is 12.5 kW." in said
    assert "soc: Holding 20 holds 655 (hex 028F), which is 65.5 %." in said
    assert "setpoint.power: Holding 0 holds -3000 (hex FFFF F448), which is -3 kW." in said
    assert "note assets.battery.device.setpoint.release[0]: The device refuses to read holding register 5" in said
    assert "Its timer in register 2 ends a setpoint" in said


@pytest.mark.parametrize(
    ("power", "soc", "memory", "mend"),
    [
        ({}, {}, Memory(GOOD | words(10, "i", 12_500, swapped=True)), "'word_order: little' it would be 12.5 kW"),
        ({"type": "float32"}, {}, Memory(GOOD | words(10, "f", 12_288, True)), "'word_order: little' it would be 12.3"),
        ({}, {}, Memory(GOOD | words(10, "f", 12_500)), "'type: float32' it would be 12.5 kW"),
        ({"type": "uint16", "scale": 10}, {}, Memory(GOOD | words(10, "h", -1250)), "'type: int16' it would be -12.5"),
        ({"unit": "kW"}, {}, Memory(GOOD), "'scale: 0.001' it would be 12.5 kW"),
        ({}, {"full": 100}, Memory(GOOD), "'full: 1000' it would be 65.5 %"),
        ({}, {}, Memory(GOOD | {20: 6}), "'full' is too high"),
        ({"register": 11}, {}, Memory(GOOD | {12: 0}), "'register: 10' it would be 12.5 kW"),
        ({}, {"register": 19}, Memory(GOOD), "'register: 20' it would be 65.5 %"),
        ({}, {"register": 21}, Memory(GOOD | {21: 0xFFFF}), "'register: 20' it would be 65.5 %"),
        ({"register": 40011}, {}, Memory(GOOD), "'register: 10, table: holding' it would be 12.5 kW"),
        ({"table": "input"}, {}, Memory(GOOD), "'table: holding' it would be 12.5 kW"),
    ],
)
def test_a_likely_mistake_is_pointed_out_with_its_mend(check, power, soc, memory, mend):
    assert mend in check(memory, battery={"telemetry": {"power": POWER | power, "soc": SOC | soc}})[1]


def test_a_wrong_sign_shows_in_generation_that_is_negative(check):
    status, said = check(Memory(GOOD), pv={"telemetry": {"power": POWER | {"invert": True}}})
    assert (status, "generation is positive" in said) == (2, True)


def test_a_wrong_sign_shows_in_meters_that_do_not_add_up_and_the_bridge_need_not_run(check, mosquitto):
    meters = {"grid": 10, "works": 12, "pv": 14}
    memory = Memory(words(10, "i", -30_000) | words(12, "i", 50_000) | words(14, "i", 20_000))
    devices = {name: {"telemetry": {"power": POWER | {"register": address}}} for name, address in meters.items()}
    _, said = check(memory, mqtt={"port": mosquitto.port}, **devices)
    assert "with the sign of grid reversed" in said
    assert "No telemetry" not in said


def test_listening_shows_a_store_that_fills_against_its_sign_and_faster_than_its_scale(check):
    memory = Memory(GOOD)
    memory.refuses = lambda _function, address, _count: memory.holding.update({20: memory.holding[20] + 10})
    _, said = check(memory, "--listen", "2s", battery={"telemetry": {"power": POWER, "soc": SOC}})
    assert "while its state of charge rises" in said
    assert "Check 'scale'" in said


@pytest.mark.parametrize(
    ("more", "expected", "is_loud"),
    [
        ({}, "Map 'valid_for', 'heartbeat' or 'rewrite_every'", True),
        ({"rewrite_every": "5s"}, "written every 5s", False),
        ({"heartbeat": {"register": 20, "every": "2s"}}, "written every 2s", False),
        ({"power": POWER | {"type": "int16"}}, "A setpoint of 100 kW, its rating, would be refused", True),
    ],
)
def test_it_says_what_would_release_a_device(check, more, expected, is_loud):
    _, said = check(Memory(GOOD), diesel={"setpoint": {"power": POWER} | more})
    assert expected in said
    assert "KEEPS ITS LAST SETPOINT" in said
    assert ("warning assets.diesel.device.setpoint: NOTHING REVERTS IT" in said) == is_loud


def test_a_device_that_misses_a_request_is_asked_again(check):
    memory = Memory(GOOD)
    memory.refuses = lambda *_: setattr(memory, "is_silent", not memory.reads)
    status, said = check(memory, pv={"modbus": {"timeout": "2s"}, "telemetry": {"power": POWER}})
    assert (status, "which is 12.5 kW" in said) == (0, True)


def test_it_says_what_sunspec_found(check):
    status, said = check(SunSpecDevice(STORE_700), battery=SUNSPEC)
    assert (status, "warning" in said) == (0, False)
    assert "Acme X 1 has the SunSpec models 1, 701, 702, 704, 713." in said
    assert "Model 701's W, register 40080, holds -1234 × 10, which is -12.3 kW." in said
    assert "Setpoints go to model 704's WSet." in said


@pytest.mark.parametrize(
    ("name", "models", "warning"),
    [
        ("pv", PV_123 | {123: {"WMaxLimPct_SF": 0}}, "NOTHING REVERTS IT"),
        ("battery", PV_123 | {124: STORAGE_124}, "NOTHING REVERTS IT"),
        ("battery", PV_123 | {124: STORAGE_124 | {"ChaGriSet": "PV"}}, "charging from PV alone"),
        ("pv", PV_123 | {124: STORAGE_124}, "that is their sum"),
        ("battery", PV_123, "It is only read"),
        ("works", PV_123, "no SunSpec model that gives this asset's power"),
    ],
)
def test_it_warns_of_what_a_sunspec_device_lacks(check, name, models, warning):
    _, said = check(SunSpecDevice(models), **{name: SUNSPEC})
    assert [line for line in said.splitlines() if line.startswith("warning") and warning in line]


def test_a_device_without_sunspec_is_wrong_input_and_one_that_is_off_is_not(check, tmp_path):
    status, said = check(Memory(GOOD), battery=SUNSPEC)
    assert (status, "no SunSpec marker" in said) == (2, True)
    device = {"modbus": {"host": HOST, "port": free_port()}, "setpoint": {"power": POWER}}
    outcome = gridhelm("check", site_file(tmp_path, {"grid": {}, "battery": device}))
    assert (outcome.status, "Connection refused" in outcome.err, "NOTHING REVERTS" in outcome.out) == (1, True, True)
