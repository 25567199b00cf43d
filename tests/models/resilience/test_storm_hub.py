"""The paper's results in kind, on the shipped example."""

import json
import runpy
from dataclasses import replace
from datetime import date
from itertools import pairwise
from pathlib import Path

import numpy as np
import pytest
from typer.testing import CliRunner

from gridhelm.adapters.config.site_file import load_site
from gridhelm.adapters.sources.reader import SeriesReader
from gridhelm.models.control.planning import checked_plan, day_ahead_problem
from gridhelm.models.core.timeline import Timeline, midnight
from gridhelm.models.forecasting import Forecaster
from gridhelm.models.optimisation.highs import Limits
from gridhelm.models.optimisation.solver import Solver
from gridhelm.models.resilience import prepare
from gridhelm.scheduler.cli.main import build_app
from tests.models.resilience.cases import H

FOLDER = Path(__file__).parents[3] / "examples/storm-hub"
SITE = load_site(FOLDER / "site.yaml")


def day(number):
    start = midnight(date(2026, 1, number), SITE.zone)
    timeline = Timeline.regular(start, start + 24 * H, H, SITE.zone)
    return day_ahead_problem(SITE, timeline, SeriesReader(SITE).forecasts(timeline))


def test_the_series_are_those_that_the_script_writes(tmp_path):
    runpy.run_path(str(FOLDER / "generate.py"))["write"](tmp_path / "series.csv")
    written, shipped = (np.genfromtxt(at / "series.csv", delimiter=",", skip_header=1) for at in (tmp_path, FOLDER))
    np.testing.assert_allclose(written, shipped, rtol=1e-4, atol=1e-3)


def test_only_the_fifteenth_is_a_storm():
    problems = {number: day(number) for number in range(8, 20)}
    assert [number for number, problem in problems.items() if prepare(problem) is not problem] == [15]


def test_a_rising_risk_moves_load_out_of_the_risky_hours_and_raises_the_chps_output():
    problem, grid, outcomes = day(15), SITE.assets["grid"], []
    for exposure in (0, 0.05, 0.6):
        exposed = grid.model_copy(update={"outage": grid.outage.model_copy(update={"exposure": exposure})})
        site = SITE.model_copy(update={"assets": {**SITE.assets, "grid": exposed}})
        plan = checked_plan(Solver().solve(prepare(replace(problem, site=site)), Limits()))
        assert plan.violations == ()
        risky = slice(11, 17)
        outcomes.append(
            (plan.assets["ordinary"]["power_kw"][risky].sum(), plan.assets["chp"]["power_kw"][risky].sum(), plan.cost)
        )
    for (load, chp, cost), (riskier_load, riskier_chp, riskier_cost) in pairwise(outcomes):
        assert riskier_load < load - 10
        assert riskier_chp >= chp - 1e-3
        assert riskier_cost > cost
    assert outcomes[-1][1] > outcomes[0][1] + 100


def test_heat_demand_is_uncertain_too():
    problem = day(14)
    start = problem.timeline.start
    series = SeriesReader(SITE).read_all(start - 7 * 24 * H, start + 24 * H)
    heat_kw = Forecaster(SITE).scenarios(series, problem.timeline, start, 5).values["heat_demand"]
    assert heat_kw.std(axis=0).mean() > 0.02 * heat_kw.mean()


def pareto(*options):
    return CliRunner().invoke(build_app(), ["pareto", str(FOLDER / "site.yaml"), "--day", "2026-01-15", *options])


def test_load_shifting_lowers_the_cost_at_every_welfare():
    document = json.loads(pareto("--points", "5", "--json").stdout)
    points, rigid = document["points"], document["without_shifting"]["points"]
    assert [point["welfare"] for point in points] == pytest.approx([0.6, 0.7, 0.8, 0.9, 1])
    assert [point["welfare"] for point in rigid] == pytest.approx([0.6, 0.7, 0.8, 0.9, 1])
    assert all(low["cost"] < high["cost"] for front in (points, rigid) for low, high in pairwise(front))
    assert all(shifted["cost"] < fixed["cost"] - 10 for shifted, fixed in zip(points, rigid, strict=True))
    assert document["chosen"] == 2
    assert document["shifting_saving"] == pytest.approx(rigid[2]["cost"] - points[2]["cost"], abs=0.1)
    assert points[-1]["cost"] == pytest.approx(checked_plan(Solver().solve(day(15))).cost, rel=2e-4)


def test_the_table_and_the_page_mark_the_compromise(tmp_path):
    result = pareto("--points", "3", "--report", str(tmp_path / "front.html"))
    assert [line.split()[0] for line in result.stdout.splitlines() if "compromise" in line] == ["0.800", "0.800"]
    page = (tmp_path / "front.html").read_text(encoding="utf-8")
    assert all(part in page for part in ("<svg", "With load shifting", "Without load shifting", "0.800"))


@pytest.mark.parametrize("points", ["1", "1000", "many"])
def test_a_senseless_number_of_points_is_refused(points):
    assert pareto("--points", points).exit_code == 2
