"""From `gridhelm init` to a first plan, with no file of data. Every feed is sent to a server on loopback."""

import io
import sys
import time
from datetime import UTC, datetime
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from gridhelm.adapters.config.site_file import load_site
from tests.commands import gridhelm
from tests.web import Answer, WebServer, energy_charts, moment, open_meteo

HOUR = 3600
BERLIN = ZoneInfo("Europe/Berlin")
HOUSE = ["--zone", "de", "--place", "48.14,11.58", "--battery-kwh", "10", "--roof-kw", "8", "--yearly-kwh", "4500"]


def berlin(text):
    return int(datetime.fromisoformat(text).replace(tzinfo=BERLIN).timestamp())


@pytest.fixture
def clock(monkeypatch):
    now = [berlin("2026-06-10T14:05")]
    monkeypatch.setattr(time, "time", lambda: now[0])
    return now


@pytest.fixture
def web(clock, tmp_path, monkeypatch):
    def weather(name, stamp):
        return 20 if "temperature" in name else 800 * max(np.sin((stamp / HOUR % 24 - 4.5) * np.pi / 14), 0)

    def answer(asked):
        if "hourly" in asked.query:
            return open_meteo(asked, weather)
        end = berlin("2026-06-12" if clock[0] >= berlin("2026-06-10T13:00") else "2026-06-11")
        if "period_from" in asked.query:
            rate = {"value_inc_vat": 20, "valid_from": asked.query["period_from"]}
            return {"results": [rate | {"valid_to": datetime.fromtimestamp(end, UTC).isoformat()}]}
        return energy_charts(moment(asked.query["start"]), end, lambda time: 300 if time // HOUR % 24 > 16 else 20)

    monkeypatch.chdir(tmp_path)
    with WebServer() as server:
        server.answer = answer
        yield server


def init(web, *flags):
    outcome = gridhelm("init", *flags, "--feed-url", web.url)
    assert outcome.status == 0, outcome.err
    return outcome


def test_a_house_plans_tomorrow_with_one_request_for_each_feed(web, tmp_path):
    assert "gridhelm plan site.yaml" in init(web, *HOUSE).out
    assert ({path.name for path in tmp_path.iterdir()}, web.requests) == ({"site.yaml", "site.schema.json"}, [])
    plan = gridhelm("plan", "site.yaml", "--day", "tomorrow", "--json").json
    assert (plan["times"][0], len(plan["times"]), len(web.requests)) == ("2026-06-10T22:00:00+00:00", 96, 3)
    energy_kwh = {name: np.array(asset["power_kw"]) / 4 for name, asset in plan["assets"].items()}
    assert energy_kwh["demand"].sum() == pytest.approx(4500 / 365, rel=0.05)
    assert 35 < energy_kwh["pv"].sum() < 55
    assert energy_kwh["battery"][19 * 4 :].sum() > 3  # in the dear evening

    checked = gridhelm("check", "site.yaml", "--json").json
    levels = {finding["subject"]: finding["level"] for finding in checked["findings"]}
    assert [levels[f"series.{name}.forecast"] for name in ("price", "air", "sun", "pv", "load")] == ["ok"] * 5
    assert "warning" not in levels.values()
    assert len(web.requests) == 6


def test_a_report_asks_for_no_more_prices(web):
    init(web, *HOUSE)
    assert gridhelm("plan", "site.yaml", "--report", "plan.html").status == 0
    assert sum("bzn" in asked.query for asked in web.requests) == 1


def test_before_tomorrows_prices_are_out(web, clock):
    clock[0] = berlin("2026-06-10T09:20")
    init(web, *HOUSE)
    outcome = gridhelm("plan", "site.yaml", "--json")
    assert (outcome.json["times"][0], outcome.json["times"][-1]) == tuple(
        f"2026-06-10T{clock}:00+00:00" for clock in ("07:15", "21:45")
    )
    assert "Its next day usually appears at 2026-06-10 13:00" in outcome.err
    refused = gridhelm("plan", "site.yaml", "--day", "tomorrow")
    assert refused.status == 1
    assert "not out yet: they usually appear at 2026-06-10 13:00" in refused.err


def test_in_britain_the_last_hour_of_tomorrow_is_the_markets_next_day(web, clock):
    clock[0] = berlin("2026-06-10T18:00")
    init(web, "--zone", "gb-c", "--battery-kwh", "5")
    refused = gridhelm("plan", "site.yaml", "--day", "tomorrow")
    assert refused.status == 1
    assert "The market's day ends at 23:00" in refused.err
    assert "Without a span, `gridhelm plan SITE`" in refused.err


@pytest.mark.parametrize(
    ("flags", "currency", "last"),
    [
        (["--zone", "gb-c", "--battery-kwh", "5"], "GBP", "2026-06-11T21:30"),
        (["--zone", "FI", "--use", "business", "--fees", "0.1"], "EUR", "2026-06-11T20:45"),
        (["--price", "0.3", "--currency", "AUD", "--timezone", "Australia/Perth"], "AUD", "2026-06-11T15:45"),
    ],
)
def test_other_places(web, flags, currency, last, tmp_path):
    init(web, *flags)
    assert load_site(tmp_path / "site.yaml").currency == currency
    assert gridhelm("plan", "site.yaml", "--json").json["times"][-1].startswith(last)


def test_check_names_the_feed_that_fails(web):
    init(web, *HOUSE)
    usual = web.answer
    web.answer = lambda asked: Answer("not found", 503) if "bzn" in asked.query else usual(asked)
    outcome = gridhelm("check", "site.yaml")
    assert outcome.status == 1
    assert "series.price.forecast: Energy-Charts at" in outcome.err
    assert "series.pv" not in outcome.err


def test_a_roof_without_pvlib(web, monkeypatch):
    init(web, *HOUSE)
    monkeypatch.setitem(sys.modules, "pvlib", None)
    monkeypatch.delitem(sys.modules, "gridhelm.models.forecasting.roof", raising=False)
    outcome = gridhelm("plan", "site.yaml")
    assert (outcome.status, "[solar]" in outcome.err) == (2, True)


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (["--battery-kwh", "5"], "--zone: give either"),
        (["--zone", "SE"], "SE1, SE2, SE3, SE4"),
        (["--zone", "US"], "give --price"),
        (["--zone", "GB"], "region's letter"),
        (["--zone", "DE", "--roof-kw", "5"], "needs its --place"),
        (["--zone", "DE", "--place", "11.58,48.14"], "latitude comes first"),
        (["--zone", "DE", "--place", "48,14 11,58"], "decimal points"),
        (["--zone", "DE", "--battery-kwh", "nan"], "--battery-kwh"),
        (["--zone", "DE", "--day", "2026-01-01"], "Give one kind"),
        (["--zone", "DE", "--feed-url", "here"], "starts with https://"),
        (["--price", "0.3"], "--currency"),
    ],
)
def test_flags_that_do_not_fit(flags, words, tmp_path):
    outcome = gridhelm("init", tmp_path, *flags)
    assert (outcome.status, list(tmp_path.iterdir())) == (2, [])
    assert words in outcome.err


@pytest.fixture
def typing(monkeypatch):
    """Makes the streams a terminal's, on which these lines are typed."""

    def start(*lines):
        monkeypatch.setattr("gridhelm.scheduler.cli.init._is_on_terminal", lambda: True)
        monkeypatch.setattr(sys, "stdin", io.StringIO("".join(f"{line}\n" for line in lines)))

    return start


def test_a_terminal_is_asked_and_may_correct_itself(typing, tmp_path):
    typing("XX", "at", "ten", "10", "", "6", "", "200", "16.37, 48.21", "3000", "", "48.21, 16.37")
    outcome = gridhelm("init", tmp_path)
    assert outcome.status == 0, outcome.err
    site = load_site(tmp_path / "site.yaml")
    roof = site.series["pv"].forecast
    assert (site.timezone, site.assets["battery"].max_charge_kw) == ("Europe/Vienna", 5)
    assert (roof.latitude, roof.roof[0].tilt, roof.roof[0].azimuth) == (48.21, 30, 200)


@pytest.mark.parametrize(("flags", "lines"), [([], [""]), (["--template", "battery"], []), (["--json"], [])])
def test_a_terminal_still_gets_the_example(typing, tmp_path, flags, lines):
    typing(*lines)
    assert gridhelm("init", tmp_path, *flags).status == 0
    assert (tmp_path / "series.csv").exists()
