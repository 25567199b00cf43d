"""The commands `init`, `schema` and `series`, and what a wrong input does to a command."""

import json
from typing import get_args, get_type_hints

import pytest
from jsonschema import Draft202012Validator

from gridhelm.adapters.config.site_file import load_site
from gridhelm.adapters.config.yaml_tree import read_tree
from gridhelm.adapters.templates import TEMPLATES
from gridhelm.scheduler.cli import init
from tests.commands import gridhelm

DAY = "2026-03-29"
SITE = """\
version: 1
name: yard
timezone: Europe/Berlin
currency: EUR
schedule: {step: 30min}
series:
  load:
    unit: Wh
    forecast: {file: meter.csv, column: expected}
    actual: {file: meter.csv, column: total, counter: true}
buses: {site: electricity}
assets:
  grid: {type: grid, bus: site, import_price: 0.2}
  house: {type: load, bus: site, demand: load}
"""
METER = """\
Zeit;expected;total
15.01.2026 00:00;500,5;9000
15.01.2026 01:00;1.500;9400
15.01.2026 02:00;-;300
15.01.2026 03:00;700;600
"""


@pytest.fixture(scope="module")
def schema():
    schema = gridhelm("schema").json
    Draft202012Validator.check_schema(schema)
    return Draft202012Validator(schema)


@pytest.fixture
def site(tmp_path):
    (tmp_path / "meter.csv").write_text(METER)
    (tmp_path / "site.yaml").write_text(SITE)
    return tmp_path / "site.yaml"


def test_init_offers_every_template():
    assert get_args(get_type_hints(init.command)["template"]) == tuple(TEMPLATES)


@pytest.mark.parametrize("template", TEMPLATES)
def test_each_template_checks_and_plans_without_a_complaint(tmp_path, schema, template):
    site, *_ = gridhelm("init", tmp_path / "new", "--template", template, "--day", DAY, "--json").json["files"]
    loaded = load_site(tmp_path / "new" / "site.yaml")
    assert list(schema.iter_errors(read_tree(tmp_path / "new" / "site.yaml").plain())) == []
    assert json.loads((tmp_path / "new" / "site.schema.json").read_text()) == schema.schema
    assert {finding["level"] for finding in gridhelm("check", site, "--json").json["findings"]} == {"ok", "note"}
    plan = gridhelm("plan", site, "--day", DAY, "--gap", 0.05, "--json").json
    hours = 24 if loaded.timezone.startswith("America") else 23  # Europe's clocks go forward on that day
    assert (len(plan["times"]) * loaded.schedule.day_ahead.step / 3600, plan["violations"]) == (hours, [])


@pytest.mark.parametrize("name", ["site.yaml", "series.csv"])
def test_init_replaces_nothing_and_leaves_nothing_behind(tmp_path, monkeypatch, name):
    monkeypatch.chdir(tmp_path)
    (tmp_path / name).write_text("mine")
    outcome = gridhelm("init")
    assert (outcome.status, f"{name} exists" in outcome.err) == (2, True)
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {name: "mine"}


def test_init_names_a_folder_that_cannot_be_made(site):
    outcome = gridhelm("init", site / "inside")
    assert (outcome.status, "cannot be written" in outcome.err) == (2, True)


@pytest.mark.parametrize(("old", "new"), [("demand:", "demnad:"), ("30min", "30"), ("type: grid", "type: net")])
def test_the_schema_finds_mistakes(site, schema, old, new):
    assert schema.is_valid(read_tree(site).plain())
    site.write_text(SITE.replace(old, new))
    assert not schema.is_valid(read_tree(site).plain())


def test_each_default_in_the_schema_is_one_that_a_file_may_hold(schema):
    keys = [key for section in schema.schema["$defs"].values() for key in section.get("properties", {}).values()]
    with_default = [key for key in keys if "default" in key]
    assert len(with_default) > 50
    assert [key for key in with_default if not schema.evolve(schema=key).is_valid(key["default"])] == []


def test_series_shows_kilowatts_at_the_schedules_step(site):
    shown = gridhelm("series", site, "load", "--start", "2026-01-15T00:00", "--hours", 2, "--json").json
    assert shown["times"][:2] == ["2026-01-14T23:00:00+00:00", "2026-01-14T23:30:00+00:00"]
    assert shown["values"] == pytest.approx([0.5005, 0.5005, 1.5, 1.5])


def test_series_shows_measurements_in_local_time_and_says_what_it_assumed(site):
    outcome = gridhelm("series", site, "load", "--actual", "--start", "2026-01-15T00:30", "--hours", 1)
    assert outcome.out.split()[4:] == ["2026-01-15", "00:30+01:00", "0.4", "2026-01-15", "01:00+01:00", "0.3"]
    assert "reset" in outcome.err


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["lod", "--day", DAY], ["'lod'", "Did you mean 'load'"]),
        (["load", "--day", "15.01.2026"], ["--day", "2026-01-15"]),
        (["load"], ["--day", "--start"]),
        (["load", "--day", DAY], ["series.load.forecast", "meter.csv", "'expected'", "runs from 2026-01-15 00:00"]),
        (
            ["load", "--start", "2026-01-15", "--hours", 4],
            ["from 2026-01-15 02:00+01:00 to 2026-01-15 03:00", "2 of 8"],
        ),
    ],
)
def test_series_refuses_with_the_cause(site, arguments, words):
    outcome = gridhelm("series", site, *arguments)
    assert (outcome.status, outcome.out) == (2, "")
    assert [word for word in words if word not in outcome.err] == [], outcome.err


@pytest.mark.parametrize("command", [["plan", "--start", "2026-01-15", "--hours", 1], ["check"]])
def test_a_wrong_series_or_site_file_exits_with_2(site, command):
    site.with_name("meter.csv").write_text(METER.replace("700", "\x1b[2Jmany"))
    outcome = gridhelm(command[0], site, *command[1:])
    assert (outcome.status, "meter.csv, line 5: '\\x1b[2Jmany'" in outcome.err) == (2, True)
    site.write_text(SITE.replace("0.2", "0,2"))
    outcome = gridhelm(command[0], site, *command[1:])
    assert (outcome.status, "site.yaml, line 13" in outcome.err) == (2, True)
