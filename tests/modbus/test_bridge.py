"""The bridge with a real broker, in the test's process."""

import json
import os
import socket
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import pytest

from gridhelm.adapters.config.site_file import load_bridge_site
from gridhelm.adapters.mqtt import session
from gridhelm.adapters.mqtt.payloads import write_setpoint
from gridhelm.models.core.errors import ServiceError
from gridhelm.models.core.setpoints import Setpoint
from gridhelm.models.site import Site
from gridhelm.scheduler.bridge.service import Bridge
from tests.commands import gridhelm
from tests.modbus.server import HOST, Memory, ModbusServer, serial_line
from tests.modbus.sites import POWER, document, site_file
from tests.modbus.sunspec_device import SunSpecDevice
from tests.modbus.test_sunspec import STORE_700
from tests.servers import wait_for

SETPOINT = {"power": {"register": 0, "type": "int16", "unit": "kW"}, "release": [{"register": 1, "value": 9}]}
BATTERY = {"setpoint": SETPOINT, "telemetry": {"power": POWER}}
JSON_PATHS = {"rows": "prices", "time": "start", "value": "total"}


def battery_memory():
    return Memory({0: 0, 1: 0, 10: 0, 11: 2500})


class Running:
    def __init__(self, bridge, ended, link):
        self.bridge, self.ended, self.link, self.heard = bridge, ended, link, []

    def tell(self, power_kw, valid_s=60, retain=False):
        payload = write_setpoint(Setpoint(power_kw=power_kw), time.time_ns(), time.time() + valid_s)
        self.link.publish("gridhelm/yard/asset/battery/setpoint", payload, retain=retain)

    def telemetry(self, name):
        self.heard += self.link.receive()
        return [json.loads(message.payload) for message in self.heard if f"/{name}/" in message.topic]


@contextmanager
def running(broker, devices):
    site = Site.model_validate(document(devices, mqtt={"host": HOST, "port": broker.port}))
    bridge = Bridge(site)
    with session(site.mqtt, ["gridhelm/yard/asset/+/telemetry"], 60) as link, ThreadPoolExecutor() as pool:
        rig = Running(bridge, pool.submit(bridge.run), link)
        try:
            wait_for(lambda: rig.telemetry("battery"), "telemetry")  # it subscribes before it publishes
            yield rig
        finally:
            bridge.stop()


def test_a_device_that_hangs_holds_up_no_other_and_a_stop_releases(mosquitto):
    memory = battery_memory()
    with ModbusServer(memory) as server, socket.create_server((HOST, 0)) as hung:
        meter = {
            "modbus": {"host": HOST, "port": hung.getsockname()[1], "timeout": "10s"},
            "telemetry": {"power": POWER},
        }
        with running(mosquitto, {"grid": meter, "battery": BATTERY | {"modbus": server.section}}) as rig:
            request, _ = hung.accept()
            rig.tell(40, retain=True)
            wait_for(lambda: any("retained" in problem for problem in rig.bridge.status()["problems"]))
            rig.tell(30)
            wait_for(lambda: memory.holding[0] == 30)
            assert (rig.telemetry("battery")[0], rig.telemetry("grid")) == ({"power_kw": 2.5}, [])
            hung.close(), request.close()
            assert wait_for(lambda: rig.telemetry("grid"))[0] == {"power_kw": None}
        assert rig.ended.result() is None
    released = [(0, (0,)), (1, (9,))]
    assert (memory.writes, server.connections) == ([*released, (0, (30,)), *released], 1)


def test_over_rtu_a_silent_unit_does_not_keep_a_sunspec_store_from_its_setpoint_or_its_release(mosquitto):
    store, silent = SunSpecDevice(STORE_700), battery_memory()
    silent.is_silent = True
    with serial_line() as (near, far), ModbusServer({1: store, 2: silent}, serial=far):
        devices = {
            "grid": {"modbus": {"serial": near, "unit": 2, "timeout": "1s"}, "telemetry": {"power": POWER}},
            "battery": {"modbus": {"serial": near, "sunspec": True, "timeout": "10s"}},
        }
        with running(mosquitto, devices) as rig:
            assert rig.telemetry("battery")[0]["soc_pct"] == 65.5
            rig.tell(-20)
            wait_for(lambda: (store[704, "WSet"], store[704, "WSetEna"]) == (-20_000, "ENABLED"))
            rig.tell(-20, valid_s=2)
            wait_for(lambda: (store[704, "WSet"], store[704, "WSetEna"]) == (0, "DISABLED"), timeout=90)


def test_setting_the_clock_back_does_not_prolong_a_setpoint(mosquitto, monkeypatch):
    memory = battery_memory()
    with ModbusServer(memory) as server, running(mosquitto, {"battery": BATTERY | {"modbus": server.section}}) as rig:
        wait_for(lambda: rig.tell(30, valid_s=2) or (0, (30,)) in memory.writes)
        rig.link.flush(60)
        rig.tell(30, retain=True)  # once this is refused, all before it have been dated
        wait_for(lambda: any("retained" in problem for problem in rig.bridge.status()["problems"]))
        monkeypatch.setattr(time, "time", lambda: 1e9)
        wait_for(lambda: memory.holding[0] == 0, timeout=50)


def test_a_device_that_cannot_be_released_at_a_stop_is_a_failure(mosquitto):
    memory = battery_memory()
    with ModbusServer(memory) as server:
        with running(mosquitto, {"battery": BATTERY | {"modbus": server.section}}) as rig:
            rig.tell(30)
            wait_for(lambda: memory.holding[0] == 30)
            memory.refuses = lambda *_: 6
        with pytest.raises(ServiceError, match="Could not release battery"):
            rig.ended.result()


def test_systemds_watchdog_is_fed_only_while_each_connection_is_served(mosquitto, tmp_path, monkeypatch):
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd, ModbusServer(battery_memory()) as server:
        systemd.bind(str(tmp_path / "n"))
        systemd.settimeout(60)
        monkeypatch.setenv("NOTIFY_SOCKET", str(tmp_path / "n"))
        with running(mosquitto, {"battery": BATTERY | {"modbus": server.section}}) as rig:
            assert systemd.recv(999) == b"READY=1"
            wait_for(lambda: systemd.recv(999) == b"WATCHDOG=1")
            (poller,) = (thread for thread in threading.enumerate() if thread.name == f"{HOST}:{server.port}")
            poller.stop(), poller.join()
            for power_kw in (900, 901):  # each refusal changes the status
                rig.tell(power_kw)
                reports = list(iter(lambda kw=power_kw: (one := systemd.recv(999)) * (b"%d" % kw not in one), b""))
            assert b"WATCHDOG=1" not in reports


def test_it_needs_no_secret_but_the_brokers(tmp_path, monkeypatch):
    monkeypatch.setenv("BROKER_PASSWORD", "horse")
    sections = {
        "mqtt": {"username": "gridhelm", "password": "${BROKER_PASSWORD}"},
        "influx": {"database": "energy", "token_file": "${NOT_SET}/influx"},
        "series": {
            "spot": {"forecast": {"feed": "entsoe", "zone": "DE-LU", "token": "${NOT_SET}"}},
            "own": {
                "unit": "EUR/kWh",
                "forecast": {"feed": "json", "url": "${NOT_SET}", "headers": {"Key": "${NOT_SET}"}, **JSON_PATHS},
            },
        },
    }
    site = load_bridge_site(site_file(tmp_path, {"works": {}}, **sections))
    assert site.mqtt.password.get_secret_value() == "horse"


def test_a_site_without_modbus_is_refused(tmp_path):
    outcome = gridhelm("bridge", site_file(tmp_path, {"works": {}}))
    assert (outcome.status, "nothing to bridge" in outcome.err) == (2, True)


def test_it_loads_no_solver_and_no_pandas(mosquitto, tmp_path):
    memory = battery_memory()
    with ModbusServer(memory) as server, (tmp_path / "log").open("w") as log:
        path = site_file(tmp_path, {"battery": BATTERY | {"modbus": server.section}}, mqtt={"port": mosquitto.port})
        command = [sys.executable, "-X", "importtime", "-m", "gridhelm.scheduler.cli.main", "bridge", path, "--json"]
        with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=log, env={"PATH": os.environ["PATH"]}) as bridge:
            try:
                wait_for(lambda: memory.reads)
            finally:
                bridge.terminate()
            assert json.load(bridge.stdout)["devices"] == {"battery": {"released": True}}
    loaded = {line.rpartition("|")[2].strip() for line in (tmp_path / "log").read_text().splitlines()}
    assert "pymodbus" in loaded
    assert loaded & {"pyomo", "highspy", "scipy", "pandas", "matplotlib", "influxdb_client"} == set()
