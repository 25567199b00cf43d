"""The mappings come from docs/devices.md, and the messages are in the formats of the devices' own manuals."""

import json
import re
import subprocess
from pathlib import Path
from types import SimpleNamespace

import pytest
from ruamel.yaml import YAML

from gridhelm.adapters.config.site_file import load_site
from gridhelm.adapters.mqtt import BrokerError, devices, session
from gridhelm.models.core.errors import InputError
from gridhelm.models.core.setpoints import Setpoint
from gridhelm.models.core.state import Reading
from gridhelm.models.settings.mqtt import MqttSettings
from gridhelm.models.site import Site
from gridhelm.scheduler.commissioning.fail_safes import check_plug_timers
from tests.servers import Mosquitto

MANUAL = (Path(__file__).parents[2] / "docs/devices.md").read_text(encoding="utf-8")
BATTERY = {"type": "storage", "bus": "site", "capacity_kwh": 10, "max_charge_kw": 3, "max_discharge_kw": 3}
ASSETS = {"grid": {"type": "grid", "bus": "site", "import_price": 0.3}, "battery": BATTERY}
BASE = {"version": 1, "name": "home", "timezone": "UTC", "currency": "EUR", "assets": ASSETS}
BASE |= {"buses": {"site": "electricity", "heat": "heat"}}


def readings(site, topic, payload):
    """Those that hold a value."""
    reports = devices.incoming(site, topic, payload)
    return [(name, report.reading) for name, report in reports if report.reading != Reading()]


def merged(base, change):
    if not (isinstance(base, dict) and isinstance(change, dict)):
        return change
    return base | {key: merged(base.get(key), value) for key, value in change.items()}


def recipe(heading):
    fence = re.search(r"```yaml\n(.*?)```", MANUAL.partition(f"## {heading}")[2], re.DOTALL)[1]
    return YAML(typ="safe", pure=True).load(fence)


def site_with(change):
    return Site.model_validate(merged(BASE, change))


def battery_with(**device):
    return site_with({"assets": {"battery": {"device": device}}})


def sent(site, name, **setpoint):
    return {topic: json.loads(payload) for topic, payload in devices.outgoing(site, name, Setpoint(**setpoint))}


def test_the_manuals_first_example_sends_what_the_manual_says():
    site = site_with(recipe("The mapping"))
    ((topic, payload),) = devices.outgoing(site, "battery", Setpoint(power_kw=-2.5))
    assert topic == "inverter/set"
    assert f"`{payload}`" in MANUAL
    assert readings(site, "inverter/power", b"2500") == [("battery", Reading(power_kw=-2.5))]
    assert readings(site, "inverter/state", b'{"battery": {"soc": 0.5}}') == [("battery", Reading(soc_pct=50))]
    assert devices.outgoing(site, "grid", Setpoint(power_kw=1)) == []


def test_a_victron_discharges_by_a_negative_ac_input():
    site = site_with(recipe("Victron"))
    topic = "W/c0619ab00000/vebus/276/Hub4/L1/AcPowerSetpoint"
    assert sent(site, "battery", power_kw=0.2004) == {topic: {"value": -200}}
    assert ("R/c0619ab00000/vebus/276/Soc", "") in devices.polls(site)
    soc = "N/c0619ab00000/vebus/276/Soc"
    assert soc in devices.subscriptions(site)
    assert readings(site, soc, b'{"value": 81.5}') == [("battery", Reading(soc_pct=81.5))]
    assert readings(site, soc, b'{"value": null}') == []  # the value is invalid
    assert readings(site, soc, b"") == []  # the device has gone


def test_a_broker_like_a_secured_venus_is_trusted_by_its_own_certificate_and_name(real_servers, tmp_path):
    """Self-signed, with a common name and no other. Only `localhost` can stand in for `venus.local` here."""
    key, certificate = tmp_path / "venus.key", tmp_path / "venus.crt"
    request = [
        "req",
        "-x509",
        "-nodes",
        "-newkey",
        "ec",
        "-pkeyopt",
        "ec_paramgen_curve:P-256",
        "-subj",
        "/CN=localhost",
    ]
    subprocess.run(["openssl", *request, "-keyout", key, "-out", certificate], check=True, capture_output=True)
    tls = SimpleNamespace(ca=certificate, server_cert=certificate, server_key=key)
    with Mosquitto(tmp_path / "broker", users={"gridhelm": "horse"}, tls=tls) as broker:
        written = recipe("Victron")["mqtt"]
        assert MqttSettings.model_validate(written).address == ("venus.local", 8883)
        keys = written | {"port": broker.port, "ca_file": tmp_path / written["ca_file"], "password": "horse"}
        with session(MqttSettings.model_validate(keys | {"host": "localhost"}), timeout_s=60) as link:
            assert link.connected
        by_address = MqttSettings.model_validate(keys | {"host": broker.host})
        with pytest.raises(BrokerError, match="mismatch"), session(by_address, timeout_s=60):
            pass


def test_a_zigbee_plug_gets_its_toggling_timer_only_when_it_is_switched_on():
    site = site_with(recipe("A metering plug"))
    topic = "zigbee2mqtt/heater/set"
    assert sent(site, "heater", power_kw=2, running=True) == {topic: {"state": "ON", "countdown": 120}}
    assert sent(site, "heater", power_kw=0, running=False) == {topic: {"state": "OFF"}}
    ((_, payload),) = devices.outgoing(site, "heater", Setpoint(power_kw=2, running=True), valid_for_s=0)
    assert json.loads(payload)["countdown"] == 1
    state = b'{"current": 8.7, "energy": 12.1, "linkquality": 90, "power": 1985, "state": "ON", "voltage": 229}'
    assert readings(site, "zigbee2mqtt/heater", state) == [("heater", Reading(power_kw=1.985, running=True))]
    assert readings(site, "zigbee2mqtt/heater", b'{"state": "OFF"}') == [("heater", Reading(running=False))]


@pytest.mark.parametrize(
    ("change", "levels"), [({}, []), ({"on_only": False}, ["warning"]), ({"field": "on_time"}, ["note"])]
)
def test_check_points_out_a_plugs_timer_that_is_no_fail_safe(change, levels):
    changed = {"assets": {"heater": {"device": {"setpoint": {"valid_for": change}}}}}
    site = site_with(merged(recipe("A metering plug"), changed))
    assert [finding.level for finding in check_plug_timers(site)] == levels


def test_bare_values_are_sent_bare():
    setpoint = {"power": {"topic": "p", "unit": "MW"}, "running": {"topic": "r", "on": "START", "off": 0}}
    site = site_with(
        {"assets": {"g": {"type": "generator", "bus": "site", "max_kw": 9, "device": {"setpoint": setpoint}}}}
    )
    assert devices.outgoing(site, "g", Setpoint(power_kw=5, running=True)) == [("p", "0.005"), ("r", "START")]
    assert devices.outgoing(site, "g", Setpoint(power_kw=0, running=False)) == [("p", "0.0"), ("r", "0")]


@pytest.mark.parametrize(
    ("field", "payload", "power_kw"),
    [
        (None, b" 1.5\r\n", 1.5),
        (None, b'"1.5"', 1.5),
        (None, b"\xef\xbb\xbf0", 0),
        (None, b"unavailable", None),
        (None, b"NaN", None),
        ("phases.1.p", b'{"phases": [{"p": 1}, {"p": 2}]}', 2),
        ("1.8.0", b'{"1.8.0": 3}', 3),
        ("em.p", b'{"em": null}', None),
    ],
)
def test_a_number_is_found_and_unknown_is_never_zero(field, payload, power_kw):
    site = battery_with(telemetry={"power": {"topic": "t", "field": field, "unit": "kW"}})
    assert readings(site, "t", payload) == ([] if power_kw is None else [("battery", Reading(power_kw=power_kw))])
    ((_, report),) = devices.incoming(site, "t", payload)
    assert report.unknown == ("power_kw",) * (power_kw is None)


@pytest.mark.parametrize(
    ("field", "payload", "words"),
    [
        (None, b"1,5", "is no number"),
        (None, b"1e999", "is no number"),
        (None, b"true", "is no number"),
        (None, b"\xff\xfe", "is no number"),
        (None, b"[" * 60_000, "is no number"),
        (None, b'{"power": 1}', "Name one with 'field'"),
        ("power", b"12", "no JSON object"),
        ("power", b'{"Power": 1}', "Did you mean 'Power'"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_an_unreadable_message_names_its_mapping(field, payload, words):
    site = battery_with(telemetry={"power": {"topic": "t", "field": field, "unit": "kW"}})
    with pytest.raises(ValueError, match=f"assets.battery.device.telemetry.power: .*{words}"):
        readings(site, "t", payload)


@pytest.mark.parametrize(("payload", "available"), [(b"Online", True), (b"0", False), (b"1.0", True), (b"OFF", False)])
def test_usual_words_need_no_keys(payload, available):
    site = battery_with(telemetry={"available": {"topic": "t"}})
    assert readings(site, "t", payload) == [("battery", Reading(available=available))]


POWER = {"topic": "t", "unit": "W"}


def test_a_stores_live_limits_are_mapped():
    limits = {
        "max_charge_power": POWER | {"field": "in", "invert": True},
        "max_discharge_power": POWER | {"field": "out"},
    }
    heard = readings(battery_with(telemetry=limits), "t", b'{"in": -1500, "out": 0}')
    assert heard == [("battery", Reading(max_charge_kw=1.5, max_discharge_kw=0))]


@pytest.mark.parametrize(
    ("device", "words"),
    [
        ({"setpoint": {"running": {"topic": "t"}}}, "assets.battery.device.setpoint.running: a storage has no such"),
        ({"setpoint": {"power": {"topic": "t"}}}, "unit"),
        ({"telemetry": {"power": POWER | {"topic": "t/#"}}}, "without the wildcards"),
        ({"setpoint": {"power": POWER}, "telemetry": {"power": POWER}}, "read back as if it had been measured"),
        ({"setpoint": {"power": POWER, "valid_for": {"topic": "t"}}}, "a 'field' of its own"),
        ({"setpoint": {"valid_for": {"topic": "t", "on_only": True}}}, "needs 'running'"),
        ({"setpoint": {"power": POWER | {"field": "a.b"}, "constants": {"a": 1}}}, "another value is sent"),
    ],
)
def test_a_mapping_that_cannot_work_is_refused(tmp_path, device, words):
    path = tmp_path / "site.yaml"
    path.write_text(json.dumps(merged(BASE, {"assets": {"battery": {"device": device}}}), indent=1))
    with pytest.raises(InputError, match=words):
        load_site(path)
