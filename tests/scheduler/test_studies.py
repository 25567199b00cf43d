"""`gridhelm size` and `gridhelm contracts` on the examples, as a user runs them."""

import json
import runpy
import signal
from pathlib import Path

import pytest
from pytest import approx
from typer.testing import CliRunner

from gridhelm.adapters.config.study_file import load_study
from gridhelm.models.core.errors import InputError
from gridhelm.models.optimisation.engine import Engine, Status
from gridhelm.models.studies.sizing_study import SizingStudy
from gridhelm.scheduler.cli.main import build_app
from gridhelm.scheduler.planning.studies import run_sizing

EXAMPLES = Path(__file__).parents[2] / "examples"
DESIGN, CONTRACTS = (EXAMPLES / name / "study.yaml" for name in ("hub-design", "hub-contracts"))

SITE = """\
version: 1
name: works
timezone: UTC
currency: EUR
control: {co2_price: 0.1}
series: {spot: {unit: EUR/kWh, forecast: {file: spot.csv, column: spot}}}
buses: {main: electricity}
assets:
  grid: {type: grid, bus: main, import_price: spot, co2_kg_per_kwh: 0.5}
  works: {type: load, bus: main, demand: 25}
"""
STUDY = """\
version: 1
site: site.yaml
years: 1
discount_rate_pct: 0
days: {first_day: 2025-01-01, last_day: 2025-01-02, count: 1}
scenarios: [{probability: 0.5}, {probability: 0.5, series: {spot: {series: spot, scale: 2}}}]
candidates:
  engine: {unit: {type: generator, bus: main, max_kw: 10}, max_units: 5, investment: 15000, life_years: 1}
"""


def run(*arguments):
    result = CliRunner().invoke(build_app(), list(map(str, arguments)), catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result


def document(*arguments):
    return json.loads(run(*arguments, "--json").stdout)


@pytest.fixture
def small_study(tmp_path):
    (tmp_path / "site.yaml").write_text(SITE)
    (tmp_path / "spot.csv").write_text("time,spot\n" + "".join(f"2025-01-0{day}T00:00Z,0.1\n" for day in (1, 2, 3)))
    (tmp_path / "study.yaml").write_text(STUDY)
    return tmp_path / "study.yaml"


def test_the_design_example_becomes_a_site_that_is_planned_and_backtested(tmp_path):
    built = tmp_path / "built.yaml"
    sized = document("size", DESIGN, "--scenarios", 2, "--seed", 1, "--gap", 0.03, "--write-site", built)
    assert list(sized["units"]) == ["gas_chp", "biomass_chp", "boiler", "wind", "pv", "battery"]
    assert sized["objective"] == approx(sized["expected_cost"] + 0.25 * sized["cvar"])
    assert (sized["status"], sized["scenarios"], len(sized["days"])) == ("optimal", 2, 8)

    plan = document("plan", built, "--day", "2025-07-18")
    backtest = document("backtest", built, "--from", "2025-07-18", "--to", "2025-07-19", "--policy", "hindsight")
    for result in (plan, backtest):
        assert {name for name, count in sized["units"].items() if count} <= result["assets"].keys()
        assert result["violations"] == []
        assert result["emissions_kg"] > 0


def test_the_contracts_example_becomes_a_site_that_settles_by_them(tmp_path):
    built, report = tmp_path / "signed.yaml", tmp_path / "report.html"
    signed = document("contracts", CONTRACTS, "--scenarios", 2, "--write-site", built, "--report", report)
    assert signed["expected_cost"] < signed["spot_only_cost"]
    assert signed["volumes_kw"].keys() == {"summer_and_autumn", "peak_hours"}
    assert "furnace" in report.read_text()

    plan = document("plan", built, "--start", "2026-01-15T20:00", "--hours", 1)
    taken_kw = min(plan["assets"]["grid"]["power_kw"][0], signed["volumes_kw"]["peak_hours"])
    assert plan["bill"]["contracts"] == approx(0.05 * taken_kw)
    assert taken_kw > 0


def test_a_person_sees_the_bounds_the_design_and_a_report(small_study):
    report = small_study.with_name("report.html")
    result = run("size", small_study, "--report", report)
    assert "gap" in result.stderr
    assert ["engine", "2", "5", "175"] in [line.split() for line in result.stdout.splitlines()]
    page = report.read_text()
    assert all(title in page for title in ("Cost against risk", "With and without external costs", "proven bound"))


def test_a_time_limit_that_has_already_passed_still_gives_a_design(small_study):
    sized = document("size", small_study, "--method", "extensive", "--time-limit", 0.01)
    assert sized["units"]["engine"] in (2, 3)


def test_given_scenarios_cannot_be_redrawn(small_study):
    with pytest.raises(InputError, match=r"--scenarios: .* lists its scenarios"):
        run("size", small_study, "--scenarios", 5)


def test_a_first_ctrl_c_gives_the_best_design_so_far_and_a_second_gives_up(small_study):
    study, site = load_study(DESIGN, SizingStudy)
    study = study.model_copy(update={"scenarios": 4, "days": study.days[:1]})
    handler = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        sized = run_sizing(study, site, show=lambda *_: signal.raise_signal(signal.SIGINT))
        assert (sized.is_proven, len(sized.history)) == (False, 1)
        assert sized.design.objective == approx(sized.history[0].upper)
        with pytest.raises(KeyboardInterrupt):
            study, site = load_study(small_study, SizingStudy)
            run_sizing(study, site, show=lambda *_: [signal.raise_signal(signal.SIGINT) for _ in range(2)])
    finally:
        signal.signal(signal.SIGINT, handler)


def test_ctrl_c_inside_the_search_for_contracts_gives_the_best_volumes_so_far(monkeypatch):
    run_solver, statuses = Engine.run, []

    def interrupted(engine):
        if engine.cbMipInterrupt.callbacks:
            signal.raise_signal(signal.SIGINT)
        statuses.append(run_solver(engine))
        return statuses[-1]

    monkeypatch.setattr(Engine, "run", interrupted)
    handler = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        signed = document("contracts", CONTRACTS, "--scenarios", 2, "--gap", 0)
    finally:
        signal.signal(signal.SIGINT, handler)
    assert Status.kInterrupt in statuses
    assert (signed["status"], signed["efficiency_savings"]) == ("feasible", [])
    assert signed["expected_cost"] < signed["spot_only_cost"]
    assert "stopped before the equipment was ranked" in signed["notes"][-1]


@pytest.mark.parametrize(("study", "function"), [(DESIGN, "typical_days"), (CONTRACTS, "year_of_series")])
def test_the_examples_series_are_what_their_scripts_generate(study, function):
    table = runpy.run_path(str(study.with_name("make_series.py")))[function]()
    assert table.to_csv(lineterminator="\n") == study.with_name("series.csv").read_text()
