"""`plan`'s step and model file, and what every command's help shows."""

import json
import re
import shutil
from datetime import timedelta
from importlib.metadata import version
from pathlib import Path

import highspy
import pytest

import gridhelm as api
from gridhelm.adapters.config.site_file import load_site
from gridhelm.models.core.errors import PlanningError
from gridhelm.models.optimisation.highs import Highs
from gridhelm.scheduler.cli.main import COMMANDS
from gridhelm.scheduler.commissioning.wiring import check_wiring
from tests.commands import gridhelm

DAY = ("--day", "2026-01-05")


@pytest.fixture
def site_file(tmp_path):
    """A load of 100 kW, but for one quarter of an hour at 500 kW."""

    def write(assets=None, **grid):
        rows = [f"2026-01-05T{at // 4:02}:{at % 4 * 15:02}Z,{500 if at == 49 else 100}" for at in range(96)]
        (tmp_path / "load.csv").write_text("\n".join(["time,kw", *rows]))
        document = {
            "version": 1,
            "name": "works",
            "timezone": "UTC",
            "currency": "EUR",
            "buses": {"main": "electricity"},
            "series": {"load": {"unit": "kW", "forecast": {"file": "load.csv", "column": "kw"}}},
            "assets": {
                "grid": {"type": "grid", "bus": "main", "import_price": 0.1, **grid},
                "load": {"type": "load", "bus": "main", "demand": "load"},
                **(assets or {}),
            },
        }
        (tmp_path / "site.yaml").write_text(json.dumps(document))
        return tmp_path / "site.yaml"

    return write


def solved(path):
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    assert highs.readModel(str(path)) == highspy.HighsStatus.kOk
    highs.run()
    assert highs.getModelStatus() == highspy.HighsModelStatus.kOptimal
    return highs.getObjectiveValue(), dict(zip(highs.getLp().col_names_, highs.getSolution().col_value, strict=True))


def test_a_finer_step_finds_the_peak_that_an_hour_averages_away(site_file):
    path = site_file(peak_price=10)
    assert gridhelm("plan", path, *DAY, "--json").json["cost"] == pytest.approx(250 + 10 * 200)
    assert gridhelm("plan", path, *DAY, "--step", "15min", "--json").json["cost"] == pytest.approx(250 + 10 * 500)
    for step in ("15min", timedelta(minutes=15)):
        assert api.plan(path, "2026-01-05", step=step).cost == pytest.approx(250 + 10 * 500)


@pytest.mark.parametrize(
    ("grid", "step", "mend"),
    [
        ({"peak_price": 10}, "1h", "15min"),
        ({"demand_charges": {"peak": {"price": 10, "interval": "30min"}}}, "1h", "30min"),
        ({"demand_charges": {"peak": {"price": 10, "interval": "1h"}}}, "1h", None),
        ({"demand_charges": {"peak": {"price": 10, "interval": "5min"}}}, "15min", None),  # the series show no more
        ({"peak_price": 10}, "15min", None),
        ({}, "1h", None),
    ],
)
def test_a_step_that_hides_peaks_is_warned_of(site_file, grid, step, mend):
    warning = gridhelm("plan", site_file(**grid), *DAY, "--step", step, "--json").err
    assert f"Plan with --step {mend}." in warning if mend else warning == ""


def test_check_says_which_step_hides_peaks(site_file):
    def findings(interval):
        path = site_file(demand_charges={"peak": {"price": 10, "interval": interval}})
        return [(each.level, each.subject) for each in check_wiring(load_site(path))]

    assert findings("1h") == []
    assert findings("15min") == [("note", "schedule.day_ahead.step")]
    assert findings("5min") == [("warning", "schedule.step"), ("note", "schedule.day_ahead.step")]


def test_the_python_api_warns_of_it_too(site_file):
    with pytest.warns(UserWarning, match='Plan with step="15min"'):
        api.plan(site_file(peak_price=10), "2026-01-05")


@pytest.mark.parametrize("step", ["15", "7min", "0s", "2d", ""])
def test_a_step_that_cannot_be_used_is_refused(site_file, step):
    outcome = gridhelm("plan", site_file(), *DAY, "--step", step)
    assert (outcome.status, f"--step is '{step}'" in outcome.err) == (2, True)


def test_the_model_file_has_the_plans_optimum_under_readable_names(site_file, tmp_path):
    """Export pays more than import, so without its binaries the file would trade with itself."""
    unit = {"type": "generator", "bus": "main", "min_kw": 150, "max_kw": 150, "fuel_price": 0.5, "start_cost": 5}
    path = site_file({"diesel": unit}, peak_price=1, export_price=0.12, max_export_kw=300)
    plan = gridhelm("plan", path, *DAY, "--mps", tmp_path / "model.txt", "--json").json
    objective, values = solved((tmp_path / "model.txt").rename(tmp_path / "model.mps"))
    assert objective == pytest.approx(plan["cost"], rel=1e-3)
    assert [step for step in range(24) if values[f"diesel.running[{step}]"] > 0.5] == [12]
    assert plan["assets"]["diesel"]["running"][12]
    assert re.search(r"diesel\.power\[12\] +bus:main\.balance\[12\] +1\n", (tmp_path / "model.mps").read_text())


def test_replay_writes_the_corrective_stage_with_its_scenarios(tmp_path):
    release = Path(__file__).parents[1] / "compatibility" / "0.1.0"
    past = ("--state-dir", shutil.copytree(release / "state", tmp_path / "state"), "--at", "2026-06-10T10:20")
    replay = gridhelm("replay", release / "site.yaml", *past, "--mps", tmp_path / "model.mps", "--json").json
    _, values = solved(tmp_path / "model.mps")
    assert values["diesel.power[0]"] == pytest.approx(replay["setpoints"]["diesel"]["power_kw"])
    assert "battery.charge[1]@2" in values
    assert "battery.charge[0]@2" not in values  # the first step is shared


def test_the_model_is_written_when_the_solver_fails(site_file, tmp_path, monkeypatch):
    def fail(_):
        raise PlanningError("it is broken")

    monkeypatch.setattr(Highs, "solve", fail)
    assert gridhelm("plan", site_file(), *DAY, "--mps", tmp_path / "model.mps").status == 1
    assert solved(tmp_path / "model.mps")[0] == pytest.approx(250, rel=1e-3)


def test_the_model_replaces_neither_a_series_nor_another_output(site_file, tmp_path):
    assert "is read from this file" in gridhelm("plan", site_file(), *DAY, "--mps", tmp_path / "load.csv").err
    assert "both name" in gridhelm("plan", site_file(), *DAY, "--mps", tmp_path / "x", "--csv", tmp_path / "x").err


def test_version():
    assert gridhelm("--version") == (0, f"gridhelm {version('gridhelm')}\n", "")


def test_no_help_shows_a_python_type():
    for command in ((), *((name,) for names in COMMANDS.values() for name in names)):
        outcome = gridhelm(*command, "--help")
        assert (outcome.status, "Usage" in outcome.out) == (0, True)
        assert re.findall(r"<(?:bool|str|int|float|path|file|list|\w+\|)[^>]*>", outcome.out, re.IGNORECASE) == []
