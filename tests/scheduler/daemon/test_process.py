"""`gridhelm run` and the operators' commands as processes, against a real broker and a real database."""

import json
import re
import signal
import socket
import sqlite3
import time
import zlib
from contextlib import closing

import psutil
import pytest

from tests.deploy.broker import DeployedBroker, password
from tests.scheduler.daemon.live import Bystander, Process, gridhelm, mqtt_section
from tests.scheduler.daemon.reference import at, make_site, site_document
from tests.servers import InfluxDB, wait_for

SPOT = {"spot": {"unit": "EUR/kWh", "forecast": {"measurement": "prices", "field": "value"}}}
AT_SPOT = {"grid": {"import_price": "spot"}}
SOLVER_STACK = {"pyomo", "highspy", "scipy"}


def write_site(folder, assets=None, **sections):
    path = folder / "site.yaml"
    path.write_text(json.dumps(site_document(assets, **sections)))
    return path


def write_prices(influxdb, soon, later):
    """`soon` holds for the coming half hour or more."""
    now = int(time.time()) // 900 * 900
    moments = range(now - 86400, now + 3 * 86400, 900)
    influxdb.write([f"prices value={soon if 0 <= moment - now < 2700 else later} {moment}" for moment in moments])


def imported(done):
    return set(re.findall(r"(?m)^import time:.*\| +(\w+)", done.stderr))


def test_from_forecasts_in_influxdb_to_setpoints_a_correction_and_an_override(tmp_path, mosquitto, influxdb):
    write_prices(influxdb, soon=0.06, later=0.45)
    sections = {"series": SPOT, "influx": influxdb.settings, "mqtt": mqtt_section(mosquitto)}
    path, state = write_site(tmp_path, AT_SPOT, **sections), ["--state-dir", tmp_path / "state"]
    with Bystander(mosquitto) as broker, Process(path, state[1], TZ="Pacific/Auckland") as daemon:
        broker.ready().simulate(make_site()).soc_pct["battery"] = 30

        plan = broker.latest("plan", lambda plan: plan["assets"]["battery"]["soc_pct"][0] > 0)
        assert max(plan["assets"]["battery"]["soc_pct"]) > 50
        assert abs(at(plan["times"][0]) - time.time()) < 300
        first = broker.latest("asset/battery/setpoint", lambda told: told["power_kw"] < -10)
        assert first["source"] == "plan"
        assert broker.told("diesel")["running"] is False
        assert broker.next("asset/battery/setpoint", lambda told: told["valid_until"] > first["valid_until"])
        assert broker.latest("status", lambda status: status["state"] == "online")
        assert not any("highs" in region.path for region in psutil.Process(daemon.popen.pid).memory_maps())

        write_prices(influxdb, soon=0.45, later=0.06)
        broker.send("command", "replan")
        broker.latest("asset/battery/setpoint", lambda told: told["power_kw"] > 10)

        explained = json.loads(gridhelm("explain", path, "battery", *state, "--json").stdout)["assets"]["battery"]
        assert explained["reason"] == "discharge_to_supply"
        assert 0.06 * 0.95 - 1e-3 <= explained["energy_value"] <= 0.45 * 0.95 + 1e-3

        done = gridhelm("override", path, "battery", "--power", -50, "--for", "30min", python=["-X", "importtime"])
        assert done.stdout.startswith("Accepted")
        assert not imported(done) & SOLVER_STACK
        broker.told("battery", power_kw=-50, source="override")
        broker.latest("plan", lambda plan: plan["assets"]["battery"]["power_kw"][:2] == [-50] * 2)
        refused = gridhelm("override", path, "battery", "--power", 80)
        assert refused.returncode == 2
        assert "80 kW is outside its rating, which is 0 kW to 50 kW" in refused.stderr

        done = gridhelm("status", path, python=["-X", "importtime"])
        assert re.search(
            r"farm is online.*battery +-50 kW \(override\).*Override '\w+': power_kw -50", done.stdout, re.S
        )
        assert not imported(done) & SOLVER_STACK

        assert daemon.end(signal.SIGTERM) == 0
        assert broker.latest("status", lambda status: status["state"] == "offline")["reason"] == "it was stopped"
        broker.told("battery", power_kw=0, source="fallback")
        assert "override: battery: accepted" in daemon.log
        assert "override: battery: refused" in daemon.log

    replay = json.loads(gridhelm("replay", path, *state, "--json").stdout)
    assert (replay["reproduced"], replay["setpoints"]["battery"]["power_kw"]) == (True, -50)

    def recorded(fields, measurement, condition):
        return influxdb.query(f"SELECT {fields} FROM gridhelm_{measurement} WHERE site = 'farm' AND {condition}")

    for stage in ("day_ahead", "corrective"):
        assert recorded("soc_pct", "plan", f"asset = 'battery' AND stage = '{stage}' AND time > now() + 1h")
    assert recorded("power_kw", "setpoint", "asset = 'battery' AND source = 'override' AND power_kw = -50")
    assert recorded("soc_pct", "telemetry", "asset = 'battery'")[0]["soc_pct"] == pytest.approx(30, abs=1)
    assert len(recorded("cycle_s, solve_s, expected_cost", "cycle", "solve_s > 0")) >= 1
    assert [row["text"].split()[0] for row in recorded("text", "event", "kind = 'override'")] == ["accepted", "refused"]


def test_after_sigkill_it_goes_on_where_it_was_even_without_influxdb(tmp_path, mosquitto, influxdb):
    write_prices(influxdb, soon=0.06, later=0.45)
    path = write_site(tmp_path, AT_SPOT, series=SPOT, influx=influxdb.settings, mqtt=mqtt_section(mosquitto))
    with Bystander(mosquitto) as broker:
        broker.ready().simulate(make_site()).soc_pct["battery"] = 15
        with Process(path, tmp_path / "state") as daemon:
            broker.told("diesel", running=False)
            second = gridhelm("run", path, "--state-dir", tmp_path / "state")
            assert (second.returncode, "another daemon is using" in second.stderr) == (2, True)

            assert broker.override("diesel", {"running": True, "id": "trial"})["accepted"]
            broker.told("diesel", running=True)
            assert broker.override("diesel", "clear")["accepted"]
            assert broker.override("battery", {"power_kw": -7, "for": "2h", "id": "kept"})["accepted"]
            workers = psutil.Process(daemon.popen.pid).children()
            daemon.end(signal.SIGKILL)
        assert (
            broker.latest("status", lambda status: status["state"] == "offline")["reason"] == "the connection was lost"
        )
        assert workers
        wait_for(
            lambda: all(not each.is_running() or each.status() == "zombie" for each in workers), "the worker's end"
        )

        influxdb.kill()
        broker.seen["plan"].clear()
        with Process(path, tmp_path / "state"):
            assert broker.next("asset/diesel/setpoint")["running"] is True
            assert "its last good values are used" in broker.problem("series")
            assert broker.told("diesel", source="plan")["reason"] == "run_min_up"
            assert broker.told("battery")["power_kw"] == -7
            assert broker.override("battery", {"clear": "kept"})["accepted"]
            broker.told("battery", power_kw=-50, source="plan")  # it still knows that prices will rise
            assert broker.problem("influx")

            influxdb.start()
            query = "SELECT text FROM gridhelm_event WHERE kind = 'override'"
            wait_for(
                lambda: any("cleared 'kept'" in row["text"] for row in influxdb.query(query)), "the buffered points"
            )
            broker.send("command", "replan")
            broker.latest("status", lambda status: status["state"] == "online")

    for asset in ("battery", "diesel", "load"):
        numbers = [told["seq"] for told in broker.seen[f"asset/{asset}/setpoint"]]
        assert numbers == sorted(numbers)
    assert [running for _, _, running in broker.devices.switches] == [True]


def test_under_systemd_with_tls_logins_and_the_acl(tmp_path, tmp_path_factory, real_servers, certificates):
    """It starts paused, is resumed by an operator, and reloads a wrong site file and then a right one."""
    notices = socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM)
    notices.bind(address := str(tmp_path_factory.mktemp("n") / "s"))
    notices.settimeout(60)

    def await_notice(word):
        while word not in notices.recv(4096).decode():
            pass

    admin = ("gridhelm", "an s3cret")
    with (
        notices,
        DeployedBroker(tmp_path / "broker", certificates, ["gridhelm", "operator"]) as server,
        InfluxDB(tmp_path / "influx", admin=admin, tls=certificates) as influxdb,
        Bystander(server, ("operator", password("operator"))) as broker,
    ):
        write_prices(influxdb, soon=0.3, later=0.3)
        (tmp_path / "secret").write_text(password("gridhelm") + "\n")
        mqtt = server.login("gridhelm") | {"password_file": "secret", "repeat": "1s"}
        del mqtt["password"]
        influx = influxdb.settings | {"username": admin[0], "password": "${INFLUX}", "ca_file": str(certificates.ca)}

        def write(**load):
            assets = AT_SPOT | {"battery": None, "diesel": None, "load": load or {"demand": 20}}
            return write_site(tmp_path, assets, series=SPOT, influx=influx, mqtt=mqtt)

        path, secrets = write(), {"INFLUX": admin[1]}
        systemd = {"NOTIFY_SOCKET": address, "WATCHDOG_USEC": "2000000"}
        with Process(path, tmp_path / "state", "--paused", **secrets, **systemd) as daemon:
            await_notice("READY=1")
            assert broker.ready().latest("plan")["assets"]["grid"]["power_kw"][0] == 20
            assert broker.latest("status", lambda status: status["planned_at"])["paused"]
            assert not broker.seen["asset/load/setpoint"]

            forbidden = gridhelm("override", path, "--resume", **secrets)
            assert (forbidden.returncode, "not authorized" in forbidden.stderr) == (1, True)
            login = {"GRIDHELM_MQTT_USERNAME": "operator", "GRIDHELM_MQTT_PASSWORD": password("operator")}
            assert gridhelm("override", path, "--resume", **secrets, **login).returncode == 0
            broker.told("load", power_kw=20)
            await_notice("WATCHDOG=1")
            await_notice("WATCHDOG=1")

            write(demnd=25)
            daemon.popen.send_signal(signal.SIGHUP)
            await_notice("RELOADING=1")
            await_notice("READY=1")
            assert "demnd" in broker.problem("site_file")
            assert broker.next("asset/load/setpoint")["power_kw"] == 20

            notices.close()
            write(demand=25)
            daemon.popen.send_signal(signal.SIGHUP)
            broker.told("load", power_kw=25)
            broker.latest("status", lambda status: status["state"] == "online")
            assert {told["source"] for told in broker.seen["asset/load/setpoint"]} == {"plan"}
            assert "offline" not in {status["state"] for status in broker.seen["status"]}
            assert daemon.end(signal.SIGINT) == 0

        events = influxdb.query("SELECT * FROM gridhelm_event")
        assert {"start", "command", "reload", "stop"} <= {row["kind"] for row in events}
    said = daemon.log + forbidden.stderr + json.dumps([broker.seen, events]) + _unpacked(tmp_path / "state")
    assert "farm" in _unpacked(tmp_path / "state")
    assert "s3cret" not in said
    assert "horse" not in said


def _unpacked(state_dir):
    blobs = [path.read_bytes() for path in state_dir.rglob("*") if path.is_file()]
    for path in state_dir.glob("*.sqlite"):
        with closing(sqlite3.connect(path)) as db:
            for (table,) in db.execute("SELECT name FROM sqlite_master WHERE type = 'table'").fetchall():
                rows = db.execute(f"SELECT * FROM {table}")
                blobs += [zlib.decompress(cell) for row in rows for cell in row if isinstance(cell, bytes)]
    return b"".join(blobs).decode(errors="replace")


def test_a_missing_series_file_is_refused_at_the_first_start(tmp_path, mosquitto):
    series = {"spot": {"unit": "EUR/kWh", "forecast": {"file": "prices.csv", "column": "spot"}}}
    path = write_site(tmp_path, AT_SPOT, series=series, mqtt=mqtt_section(mosquitto))
    done = gridhelm("run", path, "--state-dir", tmp_path / "state")
    assert (done.returncode, "prices.csv" in done.stderr, "Traceback" in done.stderr) == (2, True, False)
