"""The daemon, Mosquitto with the shipped ACL, the bridge and a Modbus server, each a process. Each is killed in turn.

To the hundredth of a second, lapses are timed in test_safety.py. Here the allowance covers a busy machine.
"""

import json
import os
import subprocess
import sys
import time
from contextlib import ExitStack
from pathlib import Path

from gridhelm.adapters.mqtt import session
from gridhelm.models.settings.mqtt import MqttSettings
from tests.modbus import plant
from tests.modbus.server import HOST
from tests.modbus.sites import site_file
from tests.servers import Mosquitto, free_port, wait_for

CHECKOUT = Path(__file__).parents[2]
VALID_S, ALLOWANCE_S = 4, 3
NEEDED_KW = plant.LOAD_KW - 100
"""The forecast is 60 kW, so only the meter can tell the daemon that the import limit needs this."""


def devices(port):
    tenths = {"type": "int16", "unit": "kW", "scale": 0.1}
    battery = {
        "asset": {"wear_price": 0.5},
        "modbus": {"host": HOST, "port": port},
        "setpoint": {
            "power": {"register": plant.SETPOINT, **tenths},
            "enable": [{"register": plant.MODE, "value": 1}],
            "release": [{"register": plant.MODE, "value": 0}],
            "heartbeat": {"register": plant.HEARTBEAT, "every": "1s"},
        },
        "telemetry": {
            "power": {"register": plant.POWER, "table": "input", **tenths},
            "soc": {"register": plant.SOC, "table": "input", "full": 1000},
        },
    }
    meter = {"power": {"register": 0, "type": "float32", "unit": "kW"}}
    return {"battery": battery, "grid": {"modbus": battery["modbus"] | {"unit": 2}, "telemetry": meter}, "works": {}}


class Bench(ExitStack):
    def __init__(self, folder):
        super().__init__()
        self.folder, self.port = folder, free_port()
        users = {user: f"{user}'s horse" for user in ("gridhelm", "gridhelm-bridge", "operator")}
        acl = (CHECKOUT / "deploy/mosquitto/gridhelm.acl").read_text()
        self.broker = self.enter_context(Mosquitto(folder / "broker", users=users, acl=acl))
        self.address = {"host": HOST, "port": self.broker.port}
        mqtt = {"repeat": "1s", "valid_for": f"{VALID_S}s", "username": "gridhelm", "password": "${PASSWORD}"}
        self.site = site_file(folder, devices(self.port), mqtt=self.address | mqtt, schedule={"horizon": "2h"})

    def start(self, name, *arguments, user=None):
        environment = {"PATH": os.environ["PATH"], "HOME": self.folder, "PASSWORD": self.broker.users.get(user, "")}
        with (self.folder / f"{name}.log").open("a") as log:
            command = [sys.executable, "-m", *map(str, arguments)]
            process = subprocess.Popen(command, cwd=CHECKOUT, env=environment, stdout=log, stderr=log)
        self.callback(process.wait)
        self.callback(process.kill)
        return process

    def plant(self):
        return self.start("plant", "tests.modbus.plant", self.port)

    def bridge(self):
        arguments = "bridge", self.site, "--username", "gridhelm-bridge"
        return self.start("bridge", "gridhelm.scheduler.cli.main", *arguments, user="gridhelm-bridge")

    def daemon(self):
        arguments = "run", self.site, "--state-dir", self.folder / "state"
        return self.start("daemon", "gridhelm.scheduler.cli.main", *arguments, user="gridhelm")

    def battery(self, power_kw, since=0, causes=("setpoint",)):
        """Waits for the battery to come to this power, and returns the change that brought it there."""

        def latest():
            lines = (self.folder / "plant.log").read_text().splitlines(keepends=True)
            changes = [json.loads(line) for line in lines if line.startswith("{") and line.endswith("\n")]
            recent = [one for one in changes[-1:] if one["at"] > since and one["cause"] in causes]
            return [one for one in recent if abs(one["power_kw"] - power_kw) <= 3]

        return wait_for(latest, f"the battery to give {power_kw} kW", timeout=120)[0]

    def lets_go(self, kill, within_s):
        """Why the battery went idle, which it must do in time."""
        self.battery(NEEDED_KW)
        kill()
        killed_at = time.time()
        change = self.battery(0, causes=("release", "watchdog"))  # the bridge writes zero just before it releases
        assert change["at"] - killed_at <= within_s + ALLOWANCE_S
        return change["cause"]

    def __exit__(self, failure, *more):
        for log in self.folder.glob("*.log") if failure else ():
            print(log.name, log.read_text(), sep="\n")
        return super().__exit__(failure, *more)


def test_the_battery_lets_go_whatever_dies_and_follows_again_afterwards(real_servers, tmp_path):
    with Bench(tmp_path) as bench:
        device, bridge, daemon = bench.plant(), bench.bridge(), bench.daemon()
        bench.battery(NEEDED_KW)

        operator = MqttSettings(**bench.address, username="operator", password=bench.broker.users["operator"])
        with session(operator, ["gridhelm/yard/asset/battery/telemetry"], timeout_s=60) as link:
            device.kill(), device.wait()
            unknown = {"power_kw": None, "soc_pct": None}
            assert link.wait(60, lambda: unknown in [json.loads(message.payload) for message in link.receive()])
        restarted_at = time.time()
        bench.plant()
        bench.battery(NEEDED_KW, since=restarted_at)

        assert bench.lets_go(bench.broker.kill, VALID_S) == "release"
        bench.broker.start()

        assert bench.lets_go(bridge.kill, plant.WATCHDOG_S) == "watchdog"
        bridge = bench.bridge()

        assert bench.lets_go(daemon.kill, VALID_S) == "release"
        bridge.terminate()
        assert bridge.wait(60) == 0
