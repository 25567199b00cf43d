"""`gridhelm check` finds what commissioning gets wrong, and keeps quiet about a site that is right."""

import json
import threading
import time
from contextlib import contextmanager

import numpy as np
import pytest

from gridhelm.adapters.config.site_file import load_site
from gridhelm.adapters.mqtt import Message, session
from gridhelm.models.core.timeline import iso
from gridhelm.models.settings.mqtt import MqttSettings
from gridhelm.scheduler.commissioning.devices import Listener
from tests.commands import gridhelm
from tests.servers import Mosquitto

SITE = """\
version: 1
name: yard
timezone: UTC
currency: EUR
series:
  spot: {unit: EUR/MWh, forecast: {file: hours.csv, column: spot}}
  load: {unit: kW, forecast: {file: hours.csv, column: expected}, actual: {file: hours.csv, column: load}}
  pv: {unit: kW, actual: {file: hours.csv, column: pv}}
buses: {site: electricity}
assets:
  grid: {type: grid, bus: site, import_price: spot, export_price: 0.05, max_import_kw: 100}
  house: {type: load, bus: site, demand: load}
  roof: {type: renewable, bus: site, available: pv, max_kw: 40}
  battery: {type: storage, bus: site, capacity_kwh: 50, max_charge_kw: 20, max_discharge_kw: 20}
"""
HOURS = np.arange(120)
WAVE = np.sin(HOURS * 2 * np.pi / 24)
LOAD = 30 + 10 * WAVE
COLUMNS = {
    "spot": np.where(HOURS == 50, 4000, 90 + 30 * WAVE),
    "expected": LOAD + 1,
    "load": LOAD,
    "pv": 30 * WAVE.clip(0),
}
NOW = int(time.time()) // 3600 * 3600
MOMENTS = NOW + 3600 * (HOURS - 72)
TELEMETRY = {
    "grid": {"power_kw": 35},
    "house": {"power_kw": 30},
    "roof": {"power_kw": 5},
    "battery": {"power_kw": -10, "soc_pct": 50},
}


@pytest.fixture
def write(tmp_path):
    def write(site=SITE, **columns):
        columns = COLUMNS | columns
        rows = (",".join([iso(row[0]), *map(str, row[1:])]) for row in zip(MOMENTS, *columns.values(), strict=True))
        (tmp_path / "hours.csv").write_text("\n".join([",".join(["time", *columns]), *rows]))
        (tmp_path / "site.yaml").write_text(site)
        return tmp_path / "site.yaml"

    return write


def check(site, *options):
    """The exit status, and what was found fault with."""
    outcome = gridhelm("check", site, "--json", *options)
    assert outcome.json["ok"] == (outcome.status == 0)
    found = [one for one in outcome.json["findings"] if one["level"] not in ("ok", "note")]
    return outcome.status, "\n".join("{level} {subject}: {message}".format_map(one) for one in found)


def test_a_sound_site_with_a_price_spike_passes(write):
    assert check(write()) == (0, "")
    assert "is in order." in gridhelm("check", write()).out


@pytest.mark.parametrize(
    ("columns", "status", "finding"),
    [
        ({"load": LOAD * 1000, "expected": LOAD * 1000}, 2, "error assets.house.demand: It reaches 39,659 kW"),
        ({"load": LOAD / 1000, "expected": LOAD / 1000}, 0, "Is series 'load' really in kW?"),
        ({"expected": LOAD / 1000}, 0, "1,000 times as small"),
        ({"load": np.where(HOURS == 9, 65535, LOAD)}, 0, "stray values up to 65,535 kW"),
        ({"load": -LOAD, "expected": -LOAD}, 2, "{series: load, scale: -1}"),
        ({"load": -LOAD}, 2, "opposite signs"),
        ({"load": LOAD - 25, "expected": LOAD - 25}, 0, "Does the meter see demand alone?"),
        ({"pv": -COLUMNS["pv"]}, 2, "error assets.roof.available: It is mostly negative"),
        ({"pv": 1000 * COLUMNS["pv"]}, 2, "its 'max_kw' is 40 kW"),
        ({"pv": 0 * LOAD}, 0, "Every value is 0"),
        ({"load": np.where(HOURS < 30, 31, LOAD)}, 0, "stands at 31 kW for over 29h"),
        (
            {"load": np.where((HOURS > 9) & (HOURS < 13), np.nan, LOAD)},
            0,
            "1 gap, 2.5 % of the time. The longest lasts 3h",
        ),
        ({"expected": np.roll(LOAD, 2)}, 0, "fits far better 2h earlier"),
        ({"spot": COLUMNS["spot"] / 1000}, 0, "Is series 'spot' really in EUR/MWh?"),
        ({"spot": ["cheap"] * len(HOURS)}, 2, "error series.spot.forecast"),
    ],
)
def test_faults_in_the_series(write, columns, status, finding):
    found = check(write(**columns))
    assert (found[0], finding in found[1]) == (status, True), found[1]


@pytest.mark.parametrize(
    ("old", "new", "finding"),
    [
        ("EUR/MWh", "EUR/kWh", "usually 90 EUR per kWh"),
        ("0.05", "-0.05", "Earnings are positive"),
        ("available: pv", "available: 5", "series.pv: No asset uses it"),
        ("{site: electricity}", "{site: electricity, heat: heat}", "buses.heat: Nothing is on it"),
        ("kwh: 50", "kwh: 50, soc_min_pct: 0.2", "For 20 %"),
        ("kwh: 50", "kwh: 50000", "Are its ratings in kW and kWh?"),
    ],
)
def test_doubts_about_the_site_file(write, old, new, finding):
    status, found = check(write(SITE.replace(old, new)))
    assert (status, finding in found) == (0, True), found


def test_a_load_a_thousand_times_too_large_on_an_unlimited_grid(write):
    site = write(SITE.replace(", max_import_kw: 100", ""), load=1000 * LOAD, expected=1000 * LOAD)
    assert "the stated ratings come to 60 kW. Is series 'load' really in kW?" in check(site)[1]


def test_a_counter_that_is_not_declared(write):
    assert "'counter: true'" in check(write(SITE.replace("pv: {unit: kW", "pv: {unit: Wh"), pv=LOAD.cumsum()))[1]


def test_sources_in_influxdb(write, influxdb):
    influxdb.write(f"prices value=90 {moment}" for moment in MOMENTS[:74])
    site = (
        SITE.replace("file: hours.csv, column: spot", "measurement: prices")
        + f"influx: {json.dumps(influxdb.settings)}"
    )
    status, found = check(write(site))
    assert (status, "the daemon will estimate the rest" in found) == (0, True)
    status, found = check(write(site.replace("prices", "price")))
    assert (status, "Did you mean 'prices'" in found) == (2, True)
    influxdb.kill()
    status, found = check(write(site))
    assert (status, found.count("unreachable")) == (1, 1)


@contextmanager
def devices_reporting(broker, payloads):
    done = threading.Event()

    def report():
        with session(MqttSettings(port=broker.port)) as link:
            while not done.wait(0.05):
                for topic, payload in payloads.items():
                    link.publish(topic, json.dumps(payload))

    thread = threading.Thread(target=report)
    thread.start()
    try:
        yield
    finally:
        done.set()
        thread.join()


def topic(name):
    return f"gridhelm/yard/asset/{name}/telemetry"


def test_devices_are_heard_on_their_own_topics_too_and_silence_is_reported(write, mosquitto):
    mapped = "max_kw: 40, device: {telemetry: {power: {topic: inverter/watts, unit: W}}}"
    site = write(SITE.replace("max_kw: 40", mapped) + f"mqtt: {{port: {mosquitto.port}}}")
    payloads = {topic(name): one for name, one in TELEMETRY.items() if name != "roof"} | {"inverter/watts": 5000}
    with devices_reporting(mosquitto, payloads):
        assert check(site) == (0, "")
    status, found = check(site, "--listen", "1s")
    assert (status, found.count("warning")) == (0, 4)
    assert "assets.roof: No telemetry on inverter/watts in 1s" in found
    assert check(site, "--listen", "0") == (0, "")


def test_a_broker_that_refuses_the_login(write, real_servers, tmp_path_factory):
    with Mosquitto(tmp_path_factory.mktemp("broker"), users={"gridhelm": "right"}) as broker:
        status, found = check(write(SITE + f"mqtt: {{port: {broker.port}, username: gridhelm, password: hunter2}}"))
    assert (status, found.startswith("unreachable mqtt"), "hunter2" in found) == (1, True, False)


@pytest.mark.parametrize(
    ("name", "payloads", "finding"),
    [
        (
            "battery",
            [{"power_kw": 10, "soc_pct": 50}, {"power_kw": 10, "soc_pct": 51}],
            "10 kW while its state of charge rises",
        ),
        ("battery", [{"power_kw": -10, "soc_pct": 51}, {"power_kw": -10, "soc_pct": 50}], "charge falls"),
        ("battery", [{"power_kw": -10000, "soc_pct": 50}], "Is it in W?"),
        ("battery", [{"power_kw": -10, "soc_pct": 0.5}], "a fraction of 1?"),
        ("battery", [{"power_kw": -10}], "No soc_pct on gridhelm/yard/asset/battery/telemetry"),
        ("roof", [{"power_kw": -5}], "generation is positive"),
        ("house", [{"watts": 30000}], "cannot be read"),
        ("house", [{"power_kw": 30, "time": iso(NOW - 3600)}], "Check the device's clock"),
        ("grid", [{"power_kw": -35}], "with the sign of grid reversed"),
    ],
)
def test_faults_in_telemetry(write, name, payloads, finding):
    listener = Listener(load_site(write()))
    for other in TELEMETRY:
        for minute, payload in enumerate(payloads if other == name else [TELEMETRY[other]]):
            listener.receive(Message(topic(other), json.dumps(payload).encode()), NOW + 60 * minute)
    faults = [one.message for one in listener.findings(15) if one.level != "ok"]
    assert any(finding in fault for fault in faults), faults


def test_a_retained_message_is_no_sign_of_life(write):
    listener = Listener(load_site(write()))
    listener.receive(Message(topic("grid"), b'{"power_kw": 1}', retained=True), NOW)
    assert "retained" in next(listener.findings(15)).message
