"""A type that only `electrolyser.py` knows goes the whole way, from the site file to the report."""

import json
import runpy
from dataclasses import replace
from pathlib import Path
from typing import Literal
from unittest.mock import patch

import pytest
from pytest import approx

from gridhelm.adapters.config.site_file import load_site
from gridhelm.adapters.mqtt.home_assistant import discovery_messages
from gridhelm.models.assets import ASSET_TYPES, Device, Generator
from gridhelm.models.checker.audit import Context, certify
from gridhelm.models.checker.inspection import RULES
from gridhelm.models.control.planning import checked_plan
from gridhelm.models.core.errors import InputError, PlanningError
from gridhelm.models.dispatch.plan_setpoints import setpoints_at
from gridhelm.models.optimisation.solver import Solver
from gridhelm.models.reasons import explain
from gridhelm.models.site import Site
from tests.commands import gridhelm
from tests.sites import EXACT, problem_of, states_of

SITE = """
version: 1
name: works
timezone: UTC
currency: EUR
schedule: {step: 1h}
buses: {main: electricity}
assets:
  grid:
    type: grid
    bus: main
    max_import_kw: 50
    import_price: {default: 0.30, periods: [{from: "02:00", to: "06:00", price: 0.05}]}
  office: {type: load, bus: main, demand: 20}
  stack: {type: electrolyser, bus: main, max_kw: 40, earnings: 0.12}
"""
# It pays only in the four cheap hours, and the connection leaves it 30 kW.
POWER_KW = [0] * 2 + [30] * 4 + [0] * 18
BILL = {"energy": 20 * 20 * 0.30 + 4 * 50 * 0.05, "hydrogen": -4 * 30 * 0.12}


@pytest.fixture(scope="module")
def site_file(tmp_path_factory):
    path = tmp_path_factory.mktemp("works") / "site.yaml"
    path.write_text(SITE)
    with patch.dict(ASSET_TYPES), patch.dict(RULES):
        runpy.run_path(str(Path(__file__).with_name("electrolyser.py")))
        Site.model_rebuild(force=True)  # other tests have built it without the type
        yield path
    Site.model_rebuild(force=True)


def planned(site):
    return checked_plan(Solver().solve(problem_of(site, {}, steps=24), EXACT))


def paid(document):
    return {kind: money for kind, money in document["bill"].items() if money}


def test_it_is_planned_billed_and_reported(site_file, tmp_path):
    report, table = tmp_path / "plan.html", tmp_path / "plan.csv"
    plan = gridhelm("plan", site_file, "--day", "2026-03-02", "--json", "--report", report, "--csv", table).json
    assert plan["assets"]["stack"]["power_kw"] == approx(POWER_KW)
    assert paid(plan) == approx(BILL)
    assert all(text in report.read_text() for text in ("electrolyser", "Hydrogen", "#12a5a5"))
    assert "stack.power_kw" in table.read_text()


def test_a_mistake_in_its_keys_is_named(site_file, tmp_path):
    (wrong := tmp_path / "site.yaml").write_text(SITE.replace("earnings", "earning"))
    outcome = gridhelm("plan", wrong, "--day", "2026-03-02")
    assert outcome.status == 2
    assert "Did you mean 'earnings'?" in outcome.err


def test_it_is_checked(site_file):
    site = load_site(site_file)
    plan = planned(site)
    beyond = replace(plan, assets={**plan.assets, "stack": {"power_kw": 2 * plan.assets["stack"]["power_kw"]}})
    with pytest.raises(PlanningError, match="stack: rating"):
        certify(site, beyond, Context(states_of(site), {}))


def test_it_is_given_setpoints_with_reasons(site_file):
    site = load_site(site_file)
    plan = planned(site)
    told = explain(site, plan, states_of(site), setpoints_at(site, plan, 2), step=2)["stack"]
    assert (told.power_kw, told.reason, told.explanation) == (30, "planned", "Running at 30 kW, as planned.")


def test_it_follows_them_in_the_simulated_plant(site_file):
    happened = gridhelm("backtest", site_file, "--from", "2026-03-02", "--to", "2026-03-03", "--json").json
    assert happened["assets"]["stack"]["power_kw"] == approx(POWER_KW, abs=1e-3)
    assert paid(happened) == approx(BILL, abs=1e-3)


def test_home_assistant_can_override_it(site_file):
    entities = {topic.split("/")[-2]: json.loads(text) for topic, text in discovery_messages(load_site(site_file))}
    assert (entities["override-stack"]["min"], entities["override-stack"]["max"]) == (0, 40)


def test_its_device_takes_the_values_that_it_has(site_file, tmp_path):
    def with_setpoint(mapping):
        (path := tmp_path / "site.yaml").write_text(SITE.replace("0.12}", f"0.12, device: {{setpoint: {mapping}}}}}"))
        return load_site(path)

    assert with_setpoint("{power: {topic: stack/set, unit: W}}").assets["stack"].device
    with pytest.raises(InputError, match="'running' is for converter, generator, job"):
        with_setpoint("{running: {topic: stack/run}}")


def test_a_type_that_lacks_an_answer_fails_where_it_is_defined():
    with pytest.raises(TypeError, match="Kiln does not answer costs, formulate, legend, rating_kw, safe_setpoint"):

        class Kiln(Device):
            type: Literal["kiln"]

    assert "kiln" not in ASSET_TYPES


def test_a_type_cannot_take_the_name_of_another():
    with pytest.raises(TypeError, match="asset type 'generator' already"):

        class Turbine(Generator):
            type: Literal["generator"]
