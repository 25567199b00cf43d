"""Feeds in the daemon, against a server on loopback that is slow, down, rate-limited, late and wrong."""

import json
import logging
import sqlite3
import threading
import time
import zlib
from contextlib import closing
from datetime import date

import pytest

from gridhelm.adapters.influx import Recorder
from gridhelm.adapters.state_store import Archive
from gridhelm.models.core.errors import ServiceError
from gridhelm.scheduler.backtest.batch import read_case
from gridhelm.scheduler.backtest.record import RecordedSeries
from gridhelm.scheduler.daemon import Daemon
from gridhelm.scheduler.daemon.clock import SimulatedClock
from gridhelm.scheduler.daemon.feeds import FeedPoller, poller
from tests.commands import gridhelm
from tests.scheduler.daemon.reference import HOUR, at, make_site, site_document
from tests.web import Answer, WebServer, energy_charts, moment, open_meteo

MINUTE, DAY = 60, 86400
TODAY, TOMORROW, DAY_AFTER = (at(f"2026-06-{day}T00:00") for day in (10, 11, 12))
AT_SPOT = {"grid": {"import_price": "spot"}, "diesel": None}


@pytest.fixture
def web():
    with WebServer() as server:
        yield server


def prices(end, price=lambda _: 100):
    return lambda asked: energy_charts(max(moment(asked.query["start"]), TODAY - 2 * DAY), end, price)


def spot(web):
    return {"spot": {"forecast": {"feed": "energy-charts", "zone": "DE-LU", "url": web.url}}}


class Polled:
    """The poller alone, on a clock that the test moves."""

    def __init__(self, site, folder, now):
        self.site, self.folder, self.now, self._done = site, folder, now, threading.Event()
        self.recorder = Recorder(site, folder / "influx", flush_s=0.05)
        self.news = []
        self.restart()

    def restart(self):
        self.poller = FeedPoller(self.site, self.folder, self.recorder, self._done.set)
        self.run_until(self.now)

    def run_until(self, end, stride=MINUTE):
        while True:
            self._done.clear()
            self.news += [self.now] * self.poller.poll(self.now)
            if self.poller.is_busy:
                self._done.wait(0.005)
            elif self.now < end:
                self.now = min(self.now + stride, end)
            else:
                return

    def held(self, moment, name="spot"):
        return self.poller.reader.read(name, "forecast", moment, moment + 1).values.tolist()

    @property
    def problem(self):
        return " ".join(problem.message for problem in self.poller.problems())


@pytest.fixture
def polled(web, tmp_path):
    web.answer = prices(TOMORROW)
    return Polled(make_site(AT_SPOT, series=spot(web)), tmp_path, at("10:00"))


def test_prices_are_asked_for_when_they_are_due_and_are_late_after_two_hours(web, polled):
    assert moment(web.requests[0].query["start"]) <= polled.now - 56 * DAY
    polled.run_until(at("12:59"))
    assert len(web.requests) == 1
    polled.run_until(at("14:59"))
    assert len(web.requests) == 1 + 8  # at 13:00, and 1, 3, 7, 15, 31, 61 and 91 minutes later
    assert moment(web.requests[-1].query["start"]) >= TODAY - 2 * DAY
    assert (polled.problem, polled.poller.status["spot"]["state"]) == ("", "ok")
    polled.run_until(at("15:00"))
    assert "late with the values that were due at 2026-06-10 13:00" in polled.problem

    web.answer = prices(DAY_AFTER)
    polled.run_until(at("15:05"))
    assert (polled.problem, polled.held(DAY_AFTER - 1)) == ("", [0.1])
    asked = len(web.requests)
    polled.run_until(at("21:00"), stride=600)
    assert len(web.requests) == asked


def test_a_day_of_failures_stays_within_the_services_limits(web, polled):
    web.answer = Answer(status=500)
    polled.run_until(at("13:00") + DAY, stride=120)
    assert 40 < len(web.requests) < 60
    assert polled.held(TOMORROW) == []


def test_retry_after_outlasts_a_restart_and_so_do_the_values(web, polled):
    web.answer = Answer(status=429, headers={"Retry-After": 3 * HOUR})
    polled.run_until(at("13:05"))
    polled.restart()
    polled.run_until(at("15:59"))
    assert (len(web.requests), polled.held(at("20:00"))) == (2, [0.1])
    assert "429" in polled.problem
    assert "last good values reach to 2026-06-11 00:00" in polled.problem
    polled.run_until(at("16:05"))
    assert len(web.requests) == 3


@pytest.mark.parametrize(
    ("answer", "words"),
    [
        (energy_charts(0, 0, None), "sent no values"),
        (prices(at("09:00"), lambda _: 0), "no values for the time to come"),
        (prices(at("18:00"), lambda _: 0), "partial reply, which lacks 2026-06-10 18:00"),
        (
            prices(DAY_AFTER, lambda time: None if time == at("20:00") else 0),
            "partial reply, which lacks 2026-06-10 20",
        ),
        (prices(DAY_AFTER, lambda _: None), "sent no values"),
        ('{"unix_seconds": [17', "not JSON"),
    ],
)
def test_a_bad_reply_replaces_nothing(web, polled, answer, words):
    web.answer = answer
    polled.run_until(at("13:03"))
    assert words in polled.problem
    assert [polled.held(at(clock)) for clock in ("08:00", "14:00", "20:00")] == [[0.1]] * 3
    web.answer = prices(DAY_AFTER, lambda _: 200)
    polled.run_until(at("13:10"))
    assert (polled.problem, polled.held(at("14:00"))) == ("", [0.2])


def test_series_share_a_feed_and_unused_ones_are_not_fetched(web, tmp_path):
    web.answer = prices(TOMORROW)
    unused = {"forecast": spot(web)["spot"]["forecast"] | {"zone": "FR"}}
    series = spot(web) | {"again": spot(web)["spot"], "unused": unused}
    polled = Polled(
        make_site({"grid": {"import_price": "spot", "export_price": "again"}}, series=series), tmp_path, TODAY
    )
    assert (len(web.requests), polled.held(TODAY, "again"), polled.poller.status.keys()) == (
        1,
        [0.1],
        {"spot", "again"},
    )


def test_a_clock_that_is_set_back_and_a_damaged_store(web, polled, tmp_path):
    polled.now -= DAY
    polled.run_until(polled.now)
    assert len(web.requests) == 2
    (tmp_path / "feeds.sqlite").write_bytes(b"not a database" * 500)
    polled.restart()
    assert (len(web.requests), polled.held(at("20:00"))) == (3, [0.1])


def test_a_backtest_knows_what_had_been_issued(web, influxdb, tmp_path):
    """Each hour's weather forecast says when it was made. Tomorrow's prices come at 15:00, two hours late."""
    clock = [at("10:00")]

    def answer(asked):
        if "hourly" in asked.query:
            return open_meteo(asked, lambda *_: (clock[0] - TODAY) / HOUR)
        return prices(DAY_AFTER if clock[0] >= at("15:00") else TOMORROW)(asked)

    web.answer = answer
    place = {"feed": "open-meteo", "latitude": 48, "longitude": 11, "url": web.url}
    series = spot(web) | {
        "air": {"forecast": place | {"variable": "temperature_2m"}},
        "load": {"forecast": {"yearly_kwh": 9000}, "weather": ["air"]},
    }
    site = make_site(AT_SPOT | {"load": {"demand": "load"}}, series=series, influx=influxdb.settings)
    polled = Polled(site, tmp_path, clock[0])
    with closing(polled.recorder):
        for clock[0] in range(at("11:00"), at("17:00"), HOUR):
            polled.run_until(clock[0], stride=HOUR)
        while not influxdb.query(f"SELECT * FROM gridhelm_feed WHERE issued = {at('16:00')}"):
            time.sleep(0.05)
    assert len(influxdb.query("SELECT * FROM gridhelm_feed WHERE \"series\" = 'spot'")) == 4 * 96  # each once

    web.answer = Answer(status=500)  # the records are enough
    case = read_case(site, date(2026, 6, 10), date(2026, 6, 11))
    record = RecordedSeries(case.site, case.series, case.timeline)

    def known(name, now, time):
        return record.known_at(at(now))[name].forecast.between(time, time + 1).values.tolist()

    assert [known("spot", now, TOMORROW) for now in ("13:30", "14:45", "15:00")] == [[], [], [0.1]]
    assert known("spot", "01:00", at("20:00")) == []  # it was first received at 10:00
    assert [known("air", now, at("20:00")) for now in ("11:30", "14:00", "19:00")] == [[11], [14], [16]]
    assert known("air", "22:00", at("15:00")) == [12]  # the past as it was forecast three hours before
    assert [warning.split()[0] for warning in case.warnings] == ["series.load", "series.air:"]
    assert "series.air: its forecasts before 2026-06-10 10:00" in case.warnings[1]

    series["spot"]["forecast"]["zone"] = "FR"  # what was recorded is not of this zone
    with pytest.raises(ServiceError, match="status 500"):
        read_case(make_site(AT_SPOT, series=series, influx=influxdb.settings), date(2026, 6, 10), date(2026, 6, 11))


def test_without_records_prices_are_known_from_their_usual_hour(web):
    web.answer = prices(DAY_AFTER + DAY)
    case = read_case(make_site(AT_SPOT, series=spot(web)), date(2026, 6, 10), date(2026, 6, 11))
    record = RecordedSeries(case.site, case.series, case.timeline)
    assert (len(web.requests), case.warnings) == (1, ())
    assert record.known_at(at("12:45"))["spot"].forecast.ends[-1] == TOMORROW
    assert record.known_at(at("13:00"))["spot"].forecast.ends[-1] == DAY_AFTER


def stored(folder):
    """Every cell of every store, unpacked."""
    cells = []
    for path in folder.glob("*.sqlite"):
        with closing(sqlite3.connect(path)) as db:
            for (table,) in db.execute("SELECT name FROM sqlite_master WHERE type = 'table'").fetchall():
                cells += [cell for row in db.execute(f"SELECT * FROM {table}") for cell in row]
    return b" ".join(
        zlib.decompress(cell) if isinstance(cell, bytes) and cell[:2] == b"x\x01" else repr(cell).encode()
        for cell in cells
    )


def test_the_daemon_keeps_planning_whatever_the_service_does(mosquitto, tmp_path, caplog, monkeypatch):
    monkeypatch.setattr(poller, "FIRST_FETCH_S", 600)
    caplog.set_level(logging.DEBUG)
    clock, released = SimulatedClock(round(time.time() / 900) * 900), threading.Event()
    start = round(clock.now())
    rows = dict.fromkeys(range(start - HOUR, start + DAY, HOUR), 0.3)
    web = WebServer()
    web.answer = rows
    feed = {"feed": "json", "url": f"{web.url}/?key=hush-query", "headers": {"X-Key": "hush-header"}, "every": "15min"}
    sections = {
        "series": {"spot": {"unit": "EUR/kWh", "forecast": feed | {"timeout": "10min"}}},
        "mqtt": {"host": "127.0.0.1", "port": mosquitto.port},
        "control": {"scenarios": 1},
    }
    assets = AT_SPOT | {"battery": None}
    (tmp_path / "site.yaml").write_text(json.dumps(site_document(assets, **sections)))

    def problem_after_a_step():
        clock.advance(900)
        daemon.settle()
        assert daemon.decision.plan.timeline.start == clock.now()
        assert daemon.decision.plan.series["spot"] == pytest.approx(0.3)
        return " ".join(problem["message"] for problem in daemon.status["problems"] if problem["kind"] == "feed")

    with Daemon(make_site(assets, **sections), tmp_path / "state", clock) as daemon:
        with web:
            daemon.settle()
            assert "safe mode" not in caplog.text  # the first plan has waited for the first reply
            assert daemon.status["feeds"]["spot"]["state"] == "ok"

            web.answer = lambda _: released.wait() and rows
            clock.advance(900)
            while daemon.decision.plan.timeline.start < clock.now() or len(web.requests) < 2:
                daemon._turn()  # a plan is made while the request hangs
                time.sleep(0.02)
            released.set()
            daemon.settle()

        assert "cannot be reached" in problem_after_a_step()
        with WebServer(port=web.server_port) as web:
            web.answer = lambda asked: Answer(f"{asked.query} {asked.headers['X-Key']}", 429, {"Retry-After": 1000})
            assert "429 Too Many Requests" in problem_after_a_step()
            assert "429 Too Many Requests" in problem_after_a_step()
            assert len(web.requests) == 1
            shown = gridhelm("status", tmp_path / "site.yaml").out
            assert "farm is degraded" in shown
            assert "spot (json) is failing, fetched" in shown

            assert b"429" in stored(tmp_path / "state")
            assert b"hush" not in stored(tmp_path / "state")

            web.answer = "<html>Maintenance</html>"
            assert "not JSON" in problem_after_a_step()
            web.answer = rows
            assert problem_after_a_step() == ""

    with closing(Archive(tmp_path / "state", read_only=True)) as archive:
        kept = archive.latest().site.series["spot"].forecast
    assert (kept.url, kept.headers["X-Key"].get_secret_value()) == (web.url, "*" * 10)
    archived = gridhelm("replay", tmp_path / "site.yaml", "--state-dir", tmp_path / "state", "--json")
    assert archived.json["reproduced"]
    assert "hush" not in caplog.text + shown
    assert "hush" not in repr(daemon.site) + daemon.site.model_dump_json()


def test_a_load_learns_from_telemetry_and_keeps_that_when_its_description_changes(rig_of):
    def sections(yearly_kwh):
        series = {"load": {"forecast": {"yearly_kwh": yearly_kwh, "shape": "flat"}}}
        return {"series": series, "control": {"scenarios": 1}, "mqtt": {"valid_for": "1h"}}

    assets = {"load": {"demand": "load"}, "diesel": None, "battery": None}
    rig = rig_of(assets, **sections(5 * 8766))  # it really takes 20 kW
    assert rig.loop.decision.plan.series["load"] == pytest.approx(5)
    rig.run_until("11:00", stride=60)
    assert rig.loop.decision.plan.series["load"][0] > 15
    rig.site = make_site(assets, **sections(6 * 8766))
    rig.restart()
    assert rig.snapshots[-1].series["load"].actual.between(at("10:00"), at("11:00")).values == pytest.approx([20] * 4)
