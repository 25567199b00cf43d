"""The simulated devices, on a real broker."""

import json
import signal
import subprocess
import sys
import time
from datetime import UTC, datetime

import pytest

from gridhelm.adapters.config.site_file import load_site
from gridhelm.adapters.mqtt import Message, session
from gridhelm.adapters.mqtt.payloads import write_setpoint
from gridhelm.models.core.errors import InputError, ServiceError
from gridhelm.models.core.setpoints import Setpoint
from gridhelm.models.core.spec import DAY, HOUR
from gridhelm.scheduler.simulation import real_time
from gridhelm.scheduler.simulation.devices import Outcomes, SimulatedDevices
from tests.servers import HOST

NOON = 1767614400  # 2026-01-05 12:00 UTC
BATTERY = "gridhelm/yard/asset/battery"
STORE = {"capacity_kwh": 10, "max_charge_kw": 8, "max_discharge_kw": 8, "soc_initial_pct": 50}


def write_site(folder, port=1, demand=20, **more):
    assets = {
        "grid": {"type": "grid", "bus": "site", "import_price": 0.3},
        "offices": {"type": "load", "bus": "site", "demand": demand},
        "battery": {"type": "storage", "bus": "site", **STORE},
    }
    head = {"version": 1, "name": "yard", "timezone": "UTC", "currency": "EUR", "mqtt": {"host": HOST, "port": port}}
    (folder / "site.yaml").write_text(json.dumps(head | {"buses": {"site": "electricity"}, "assets": assets} | more))
    return folder / "site.yaml"


def test_a_device_follows_its_setpoint_within_physics_and_until_it_lapses(tmp_path):
    devices = SimulatedDevices(load_site(write_site(tmp_path)), None, NOON - 900)
    payload = write_setpoint(Setpoint(power_kw=-8), 1, NOON + HOUR).encode()

    def powers_kw(start, end, *messages):
        assert devices.plant.now == NOON + start
        devices.receive(messages)
        (happened,) = devices.run(NOON + end)
        return pytest.approx([happened.assets[name]["power_kw"][0] for name in ("battery", "grid")], abs=1e-6)

    ignored = [Message(f"{BATTERY}/setpoint", payload, retained=True), Message(f"{BATTERY}/setpoint", b"{")]
    assert powers_kw(-900, 0, *ignored) == [0, 20]
    assert powers_kw(0, 1800, Message(f"{BATTERY}/setpoint", payload)) == [-8, 28]
    assert powers_kw(1800, 3600) == [-2, 22]  # there is room for one more kWh
    devices.receive([])
    assert (devices.setpoints, devices.plant.states["battery"].soc_pct) == ({}, pytest.approx(100))


def test_a_series_is_its_actual_value_else_its_forecast_else_an_earlier_day(tmp_path):
    rows = [
        f"{datetime.fromtimestamp(NOON + h * HOUR, UTC).isoformat()},{h},{100 + h if h < 2 else ''}" for h in range(4)
    ]
    (tmp_path / "load.csv").write_text("\n".join(["time,forecast,actual", *rows]))
    sources = {side: {"file": "load.csv", "column": side} for side in ("forecast", "actual")}
    site = load_site(write_site(tmp_path, demand="load", series={"load": {"unit": "kW", **sources}}))
    outcomes = Outcomes(site)
    assert [outcomes.at(NOON + hours * HOUR)["load"] for hours in (1, 3)] == [101, 3]
    assert outcomes.repeated == set()
    assert (outcomes.at(NOON + 3 * DAY + HOUR)["load"], outcomes.repeated) == (101, {"load"})
    with pytest.raises(InputError, match=r"series\.load has no value for 2026-01-05 11:00.*--to-today"):
        Outcomes(site).at(NOON - HOUR)


def test_the_command_reports_obeys_and_ends_on_a_signal(mosquitto, tmp_path):
    path = write_site(tmp_path, mosquitto.port)
    command = [sys.executable, "-m", "gridhelm.scheduler.cli.main", "simulate", path, "--json", "--for", "10min"]
    with (
        session(load_site(path).mqtt, ["gridhelm/yard/asset/grid/telemetry"], 60) as link,
        subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as process,
    ):

        def meter_reads(power_kw):
            return link.wait(90, lambda: any(json.loads(m.payload) == {"power_kw": power_kw} for m in link.receive()))

        try:
            assert meter_reads(20)
            setpoint = Setpoint(power_kw=6, reason="override", explanation="As told.")
            link.publish(f"{BATTERY}/setpoint", write_setpoint(setpoint, 1, time.time() + 600))
            assert meter_reads(14)
        finally:
            process.send_signal(signal.SIGTERM)
        output, log = process.communicate()
    assert process.returncode == 0
    assert "battery: [override] As told." in log
    summary = json.loads(output)
    assert (summary["setpoints"], summary["assets"]["battery"]["setpoint"]["power_kw"]) == (1, 6)


def test_it_says_nothing_where_a_real_device_reports(mosquitto, tmp_path, monkeypatch):
    monkeypatch.setattr(real_time, "LISTEN_FIRST_S", 0)
    site = load_site(write_site(tmp_path, mosquitto.port))
    with session(site.mqtt, real_time.subscriptions(site), 60) as link, session(site.mqtt, (), 60) as device:
        device.publish(f"{BATTERY}/telemetry", '{"soc_pct": 71}')
        assert link.wait(60, lambda: link.inbox.count)
        with pytest.raises(ServiceError, match=f"something else reports on {BATTERY}/telemetry"):
            real_time.RealTimeSimulation(site, link, print).run(5)
        assert link.flush(60)
        assert link.inbox.count == 1
