"""The demo, cut to the hours around its override."""

import csv
import json
from datetime import time

import pytest
from typer.testing import CliRunner

from gridhelm.adapters.mqtt import embedded_broker
from gridhelm.models.core.errors import InputError, ServiceError
from gridhelm.models.core.spec import HOUR
from gridhelm.scheduler.cli.main import build_app
from gridhelm.scheduler.demo import day


def demo(*arguments):
    return CliRunner().invoke(build_app(), ["demo", *map(str, arguments)], catch_exceptions=False)


def test_it_shows_the_plan_the_corrections_an_override_and_the_bill(tmp_path, monkeypatch):
    monkeypatch.setattr(day, "STARTS_AT", time(10))
    monkeypatch.setattr(day, "LASTS", 2 * HOUR)
    result = demo("--json", "--report", tmp_path / "demo.html", "--csv", tmp_path / "demo.csv")
    document, story = json.loads(result.stdout), " ".join(result.stderr.split())

    assert document["violations"] == []
    campus = document["assets"]["campus_battery"]
    assert min(campus["power_kw"][:4]) < -100  # it was charging on the cheap forenoon
    assert -5 < campus["power_kw"][4] < 0  # it takes a few seconds to stop
    assert campus["power_kw"][5:] == [0] * 3
    assert document["day_ahead"]["times"][0] == document["times"][0] == "2026-03-12T09:00:00+00:00"

    with (tmp_path / "demo.csv").open(newline="") as file:
        rows = list(csv.DictReader(file))
    billed = sum(float(row["grid.power_kw"]) * float(row["grid.import_price"]) / 4 for row in rows)
    assert document["cost"] == pytest.approx(billed, rel=1e-5)
    assert document["saving"] == pytest.approx(document["idle_cost"] - billed, rel=1e-3)

    assert "The day-ahead plan" in story
    assert "11:00 An override holds campus_battery at 0 kW for 1h. Accepted." in story
    assert f"Doing nothing {document['idle_cost']:,.2f} EUR With gridhelm {document['cost']:,.2f} EUR" in story
    assert "override of campus_battery" in (tmp_path / "demo.html").read_text(encoding="utf-8")


def test_a_wrong_destination_is_refused_before_the_day_begins(tmp_path, monkeypatch):
    monkeypatch.delattr(day.DemoDay, "play")
    with pytest.raises(InputError, match="there is no folder"):
        demo("--report", tmp_path / "absent/demo.html")


def test_without_its_extra_it_says_how_to_get_it(monkeypatch):
    monkeypatch.setattr(embedded_broker, "find_spec", lambda name: None)
    with pytest.raises(ServiceError, match="'demo' extra"):
        demo()
