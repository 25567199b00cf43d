import errno
import os
from pathlib import Path

import numpy as np
import pytest

from gridhelm.adapters.influx import Recorder
from gridhelm.adapters.influx.spool import SEGMENT_BYTES, Spool
from gridhelm.models.core.plan import Plan
from gridhelm.models.core.setpoints import Setpoint
from gridhelm.models.core.state import Reading
from gridhelm.models.core.timeline import Timeline
from gridhelm.models.site import Site
from tests.deploy import grafana
from tests.servers import wait_for

QUARTER, HOUR = 900, 3600
T0 = 1_800_000_000  # a full hour


def make_site(server, step="15min", **influx):
    return Site.model_validate(
        {
            "version": 1,
            "name": "yard",
            "timezone": "UTC",
            "currency": "EUR",
            "schedule": {"step": step},
            "influx": server and {"url": server.url, "database": server.database} | influx,
            "buses": {"site": "electricity"},
            "assets": {
                "grid": {"type": "grid", "bus": "site", "import_price": 0.3},
                "battery": {
                    "type": "storage",
                    "bus": "site",
                    "capacity_kwh": 100,
                    "max_charge_kw": 50,
                    "max_discharge_kw": 50,
                    "soc_initial_pct": 50,
                },
            },
        }
    )


def make_plan(site, edges, power_kw, **columns):
    battery = {key: np.array(values, float) for key, values in {"power_kw": power_kw, **columns}.items()}
    assets = {"battery": battery, "grid": {"power_kw": -battery["power_kw"]}}
    return Plan(Timeline(T0 + np.array(edges), site.zone), assets)


@pytest.fixture
def start(tmp_path):
    recorders = []

    def start(site):
        recorders.append(Recorder(site, tmp_path / "buffer", flush_s=0.02))
        return recorders[-1]

    yield start
    for recorder in recorders:
        recorder.close()


def wait_until_stored(recorder, server):
    """Points arrive in order, so all that came before an event are stored once it is. Plans follow their batch."""
    for _ in range(2):
        mark = os.urandom(8).hex()
        recorder.event(T0, "mark", mark)
        wait_for(lambda mark=mark: server.query(f"SELECT text FROM gridhelm_event WHERE text = '{mark}'"), "the points")


def as_grafana_shows(server, stage="corrective"):
    """The battery's planned power by minutes after T0, through the overview's own query."""
    query = grafana.panel("overview", "Power")["targets"][1]["query"].replace("corrective", stage)
    query = grafana.expand(query, 0, T0, T0 + 9 * HOUR, "yard", ["battery"])
    return {(row["time"] - T0) // 60: row["mean"] for row in server.query(query) if row["mean"] is not None}


def test_the_schema(influxdb, start):
    site = make_site(influxdb)
    recorder = start(site)
    recorder.plan(make_plan(site, [0, QUARTER, 3 * QUARTER], [5, -8], soc_pct=[40, 44]), "day_ahead", T0)
    recorder.setpoints({"battery": Setpoint(power_kw=0, running=True, reason="idle")}, T0)
    recorder.telemetry("battery", Reading(power_kw=1), T0 + 0.1)
    recorder.telemetry("battery", Reading(soc_pct=41), T0 + 0.9)
    recorder.cycle(T0, "degraded", {"problems": 2, "ok": np.True_, "gap": float("nan"), "cost": np.inf, "text": "x"})
    wait_until_stored(recorder, influxdb)

    def stored(measurement, where=""):
        rows = influxdb.query(f"SELECT * FROM gridhelm_{measurement} WHERE site = 'yard' {where}")
        return [{key: value for key, value in row.items() if value is not None and key != "site"} for row in rows]

    planned = stored("plan", "AND asset = 'battery' AND stage = 'day_ahead'")
    assert [(row["time"] - T0, row["power_kw"], row["soc_pct"]) for row in planned] == [
        (0, 5, 40),
        (QUARTER, -8, 42),
        (2 * QUARTER, -8, 44),
    ]
    assert [row["import_price"] for row in stored("plan", "AND asset = 'grid'")] == [0.3] * 3
    assert stored("telemetry") == [{"time": T0, "asset": "battery", "power_kw": 1, "soc_pct": 41}]
    assert stored("setpoint")[0].items() >= {"power_kw": 0, "running": 1, "source": "plan", "reason": "idle"}.items()
    assert stored("cycle") == [{"time": T0, "status": "degraded", "degraded": 1, "problems": 2, "ok": 1, "text": "x"}]
    assert {row["fieldType"] for row in influxdb.query("SHOW FIELD KEYS")} == {"float", "string"}
    assert recorder.problem is None


@pytest.mark.parametrize(("mode", "points"), [("overwrite", 12), ("append", 12 + 9 + 2)])
def test_only_the_newest_plan_shows(influxdb, start, mode, points):
    site = make_site(influxdb, plans=mode)
    recorder = start(site)
    recorder.plan(make_plan(site, np.arange(13) * QUARTER, [1] * 12), "corrective", T0)
    # It starts inside a step, its far step is long, and it ends sooner.
    recorder.plan(make_plan(site, [1000, 1800, 2700, 9000], [2, 3, 4]), "corrective", T0 + 1000)
    recorder.plan(make_plan(site, [0, HOUR], [7]), "day_ahead", T0 + 1000)
    wait_until_stored(recorder, influxdb)
    assert as_grafana_shows(influxdb) == {0: 1, 15: 2, 30: 3} | dict.fromkeys(range(45, 150, 15), 4)
    assert as_grafana_shows(influxdb, "day_ahead") == dict.fromkeys([0, 15, 30, 45], 7)
    assert len(influxdb.query("SELECT * FROM gridhelm_plan WHERE asset = 'grid' AND stage = 'corrective'")) == points


@pytest.mark.parametrize("mode", ["overwrite", "append"])
def test_a_restart_with_a_longer_step_withdraws_the_points_in_between(influxdb, start, mode):
    for step, power_kw in (("5min", 1), ("30min", 2)):
        site = make_site(influxdb, step, plans=mode)
        recorder = start(site)
        recorder.plan(make_plan(site, [0, HOUR], [power_kw]), "corrective", T0 + power_kw)
        wait_until_stored(recorder, influxdb)
        recorder.close()
    assert as_grafana_shows(influxdb) == {0: 2, 30: 2}


def test_events_of_one_moment_are_all_kept_and_their_text_stays_text(influxdb, start):
    recorder = start(make_site(influxdb))
    texts = ['said "stop", a=1 \\', "two\nforged value=1 0", "größer \ud800"]
    for text in texts:
        recorder.event(T0 + 5, "override", text, "a b,c=d\\")
    wait_until_stored(recorder, influxdb)
    rows = influxdb.query("SELECT * FROM gridhelm_event WHERE kind = 'override'")
    assert [row["text"] for row in rows] == [texts[0], "two forged value=1 0", "größer  "]
    assert {row["asset"] for row in rows} == {"a b,c=d_"}
    assert influxdb.query("SHOW MEASUREMENTS") == [{"name": "gridhelm_event"}]


@pytest.mark.parametrize("fault", ["kill", "freeze"])
def test_points_outlast_an_outage_and_a_restart(influxdb, start, tmp_path, fault, monkeypatch):
    monkeypatch.setattr("gridhelm.adapters.influx.recorder.CLOSE_S", 0.2)
    getattr(influxdb, fault)()
    first = start(make_site(influxdb, timeout="1s"))
    first.telemetry("battery", Reading(power_kw=1), T0)
    assert "InfluxDB at" in wait_for(lambda: first.problem)
    first.telemetry("battery", Reading(power_kw=2), T0 + 1)
    first.close()
    influxdb.kill()

    second = start(make_site(influxdb))
    wait_for(lambda: second.problem)
    influxdb.start()
    wait_until_stored(second, influxdb)
    assert [row["power_kw"] for row in influxdb.query("SELECT * FROM gridhelm_telemetry")] == [1, 2]
    wait_for(lambda: not second.problem and not list(tmp_path.rglob("*.gz")), "the buffer to empty")


def test_refused_points_are_reported_and_hold_nothing_up(influxdb, start):
    influxdb.write([f'gridhelm_telemetry power_kw="text" {T0}'])
    recorder = start(make_site(influxdb))
    recorder.telemetry("battery", Reading(power_kw=1), T0 + 1)
    wait_until_stored(recorder, influxdb)
    assert "field type conflict" in recorder.problem


def test_a_missing_database_is_waited_for(influxdb, start):
    influxdb.query("DROP DATABASE energy")
    recorder = start(make_site(influxdb))
    recorder.cycle(T0, "online", {})
    assert "database not found" in wait_for(lambda: recorder.problem)
    influxdb.query("CREATE DATABASE energy")
    assert wait_for(lambda: influxdb.query("SELECT * FROM gridhelm_cycle"))[0]["status"] == "online"


def test_without_a_usable_disk_points_wait_in_memory(influxdb, start, tmp_path):
    (tmp_path / "buffer").write_text("a file where the folder should be")
    influxdb.kill()
    site = make_site(influxdb)
    recorder = start(site)
    recorder.plan(make_plan(site, [0, QUARTER], [3]), "corrective", T0)
    assert "wait in memory" in wait_for(lambda: recorder.problem)
    influxdb.start()
    wait_until_stored(recorder, influxdb)
    assert as_grafana_shows(influxdb) == {0: 3}


def test_a_site_without_influx_records_nothing(start, tmp_path):
    recorder = start(make_site(None))
    recorder.cycle(T0, "online", {})
    recorder.close()
    assert recorder.problem is None
    assert list(tmp_path.iterdir()) == []


def drain(spool):
    lines = []
    while oldest := spool.oldest():
        lines += oldest[1]
        spool.remove(oldest[0])
    return lines


@pytest.mark.parametrize("has_disk", [True, False])
def test_a_full_spool_gives_up_its_oldest_points(tmp_path, has_disk):
    folder, limit = tmp_path / "spool", 3 * SEGMENT_BYTES
    if not has_disk:
        folder.touch()
    spool = Spool(folder, disk_bytes=limit, memory_bytes=limit)
    lines = [f"{number} {os.urandom(10_000).hex()}" for number in range(100)]
    for line in lines:
        spool.add([line])
        assert spool.size <= limit
    assert sum(path.stat().st_size for path in tmp_path.rglob("*.gz")) == (spool.size if has_disk else 0)
    kept = drain(spool)
    assert spool.losses
    assert 20 < len(kept) < 40
    assert kept == lines[-len(kept) :]


def test_a_batch_torn_by_a_crash_costs_only_itself(tmp_path):
    spool = Spool(tmp_path)
    spool.add(["a", "b"])
    spool.add(["c"])
    (path,) = tmp_path.iterdir()
    path.write_bytes(path.read_bytes()[:-3])
    spool = Spool(tmp_path)
    spool.add(["d"])
    assert drain(spool) == ["a", "b", "d"]


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="needs /dev/full")
def test_order_is_kept_while_the_disk_fills_and_empties(tmp_path):
    spool = Spool(tmp_path)
    spool.add(["a"])
    (path,) = tmp_path.iterdir()
    aside = path.rename(tmp_path / "aside")
    path.symlink_to("/dev/full")
    spool.add(["b"])
    assert spool.disk_error == os.strerror(errno.ENOSPC)
    aside.replace(path)
    spool.add(["c"])
    assert spool.disk_error is None
    assert drain(spool) == ["a", "b", "c"]
