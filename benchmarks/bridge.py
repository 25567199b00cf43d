"""The Modbus bridge's start, memory and delays: `python -m benchmarks.bridge`."""

import argparse
import statistics
import subprocess
import sys
import tempfile
import threading
import time
from contextlib import ExitStack
from pathlib import Path

import psutil

from gridhelm.adapters.mqtt import session
from gridhelm.adapters.mqtt.payloads import write_setpoint
from gridhelm.models.core.setpoints import Setpoint
from gridhelm.models.settings.mqtt import MqttSettings
from tests.modbus.server import ModbusServer
from tests.modbus.sites import ASSETS, site_file
from tests.modbus.sunspec_device import SunSpecDevice
from tests.modbus.test_sunspec import STORE_700
from tests.servers import Mosquitto


def spread(values, unit, factor=1):
    return f"mean {factor * statistics.mean(values):.3g} {unit}, most {factor * max(values):.3g} {unit}"


def cpu_s(process):
    return sum(process.cpu_times()[:2])


def peak_mb(process):
    status = Path(f"/proc/{process.pid}/status").read_text()
    return int(status.partition("VmHWM:")[2].split()[0]) * 1024 / 1e6


def started(stack, path, link):
    """The bridge, and the seconds until its first telemetry."""
    link.receive()
    began = time.monotonic()
    command = [sys.executable, "-m", "gridhelm.scheduler.cli.main", "bridge", path]
    process = psutil.Popen(command, stderr=subprocess.DEVNULL)
    stack.callback(process.wait)
    stack.callback(process.terminate)
    if not link.wait(60):
        sys.exit("the bridge sent no telemetry")
    return process, time.monotonic() - began


def delays(link, store, rounds):
    """From a setpoint's message to its write, and from its lapse to the release."""
    switched, to_write, to_release = threading.Event(), [], []
    store.on_write = lambda address, _: address == store.points[704, "WSetEna"]["address"] and switched.set()
    for _ in range(rounds):
        sent, until = time.time(), int(time.time()) + 2
        link.publish("gridhelm/yard/asset/store0/setpoint", write_setpoint(Setpoint(power_kw=9), time.time_ns(), until))
        for since, found in ((sent, to_write), (until, to_release)):
            if not switched.wait(60):
                sys.exit("the bridge did not write")
            found.append(time.time() - since)
            switched.clear()
    return to_write, to_release


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--devices", type=int, default=20)
    parser.add_argument("--starts", type=int, default=5)
    parser.add_argument("--lapses", type=int, default=20)
    options = parser.parse_args()
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        broker = stack.enter_context(Mosquitto(folder / "broker", extra="set_tcp_nodelay true"))
        stores = [SunSpecDevice(STORE_700) for _ in range(options.devices)]
        devices = {}
        for number, store in enumerate(stores):
            ASSETS[f"store{number}"] = ASSETS["battery"]
            devices[f"store{number}"] = {"modbus": stack.enter_context(ModbusServer(store)).section | {"sunspec": True}}
        path = site_file(folder, devices, mqtt={"port": broker.port})
        link = stack.enter_context(session(MqttSettings(port=broker.port), ["gridhelm/+/asset/+/telemetry"]))

        starts, start_cpu = [], []
        for _ in range(options.starts):
            with ExitStack() as one:
                process, seconds = started(one, path, link)
                starts.append(seconds)
                start_cpu.append(cpu_s(process))
            time.sleep(0.5)
        process, _ = started(stack, path, link)
        time.sleep(2)
        began, began_cpu = time.monotonic(), cpu_s(process)
        to_write, to_release = delays(link, stores[0], options.lapses)
        share = (cpu_s(process) - began_cpu) / (time.monotonic() - began)

        print(f"{options.devices} SunSpec stores, each read every second; load average {psutil.getloadavg()[0]:.1f}")
        print(f"start to first telemetry: {spread(starts, 's')}; CPU {spread(start_cpu, 's')}")
        print(f"peak resident memory: {peak_mb(process):.0f} MB; CPU while running: {100 * share:.1f} % of a core")
        print(f"message to write: {spread(to_write, 'ms', 1000)}; lapse to release: {spread(to_release, 'ms', 1000)}")


if __name__ == "__main__":
    main()
