"""`python -m tests.modbus.plant PORT`: a battery (unit 1) and a grid meter (unit 2) beside a load of 160 kW.

It prints a line of JSON whenever the battery's power changes. The battery has a watchdog, and no memory across starts.
"""

import json
import sys
import time

from tests.modbus.server import Memory, ModbusServer
from tests.modbus.sites import words

LOAD_KW, WATCHDOG_S = 160, 4
MODE, HEARTBEAT, SETPOINT, POWER, SOC = 0, 1, 2, 10, 12


def main(port):
    battery, meter = Memory({MODE: 0, HEARTBEAT: 0, SETPOINT: 0}, {POWER: 0, SOC: 700}), Memory(words(0, "f", LOAD_KW))
    fed_at, last = 0, None

    def feed(address, _words):
        nonlocal fed_at
        fed_at = time.time() if address in (MODE, HEARTBEAT) else fed_at

    battery.on_write = feed
    with ModbusServer({1: battery, 2: meter}, port):
        while True:
            cause = "setpoint" if battery.holding[MODE] else "release"
            if battery.holding[MODE] and time.time() - fed_at > WATCHDOG_S:
                cause = "watchdog"
            told = (battery.holding[SETPOINT] + 2**15) % 2**16 - 2**15 if cause == "setpoint" else 0
            if (told / 10, cause) != last:
                power_kw = told / 10
                last = power_kw, cause
                battery.input |= words(POWER, "h", told)
                meter.holding |= words(0, "f", LOAD_KW - power_kw)
                print(json.dumps({"at": time.time(), "power_kw": power_kw, "cause": cause}), flush=True)
            time.sleep(0.05)


if __name__ == "__main__":
    main(int(sys.argv[1]))
