import shutil
from datetime import date

import numpy as np
import pytest
from typer.testing import CliRunner

from gridhelm.adapters.config.site_file import load_site
from gridhelm.adapters.example_data import MICROGRIDS_PROFILES, MICROGRIDS_SITE, synthetic_series, write_series_csv
from gridhelm.models.core.errors import InputError
from gridhelm.models.core.plan import Plan
from gridhelm.models.core.timeline import Timeline, midnight
from gridhelm.scheduler.cli.main import build_app
from gridhelm.scheduler.planning.fan import fan_for
from tests.adapters.test_reports import Page


@pytest.fixture(scope="module")
def example(tmp_path_factory):
    path = tmp_path_factory.mktemp("example") / "site.yaml"
    site = load_site(shutil.copy(MICROGRIDS_SITE, path))
    timeline = Timeline.regular(*(midnight(date(2026, 4, day), site.zone) for day in (1, 22)), 3600, site.zone)
    series = synthetic_series(timeline, MICROGRIDS_PROFILES)
    write_series_csv(path.with_name("series.csv"), timeline, series)
    return path, site, Plan(timeline, {}, series={name: values.actual for name, values in series.items()})


def test_a_backtests_fan_is_for_its_last_day_and_holds_most_of_the_outcome(example):
    _, site, plan = example
    fan = fan_for(site, plan, happened=True)
    assert (fan.timeline.start, fan.timeline.end) == (plan.timeline.end - 86400, plan.timeline.end)
    assert np.ptp(fan.paths["spot"], axis=0).max() == 0  # published the day before
    paths, outcome = fan.paths["north_load"], plan.series["north_load"][-24:]
    assert np.mean((paths.min(axis=0) < outcome) & (outcome < paths.max(axis=0))) > 0.8
    assert np.abs(fan.scenarios["north_load"][0] / outcome - 1).mean() > 0.01  # it has not seen the outcome


def test_plan_writes_a_page_with_a_fan_and_a_spreadsheet(example, tmp_path):
    files = ["--report", str(tmp_path / "a.html"), "--csv", str(tmp_path / "a.csv")]
    result = CliRunner().invoke(build_app(), ["plan", str(example[0]), "--day", "2026-04-20", "--gap", "0.1", *files])
    assert result.exit_code == 0, result.exception
    charts = Page(tmp_path / "a.html").charts
    assert {"feeder", "north", "harbour", "campus"} <= charts.keys()
    assert list(charts["harbour_wind"]) == ["expected", "planned on"]
    assert len((tmp_path / "a.csv").read_text().splitlines()) == 25


def test_one_file_cannot_be_both(example, tmp_path):
    files = ["--report", str(tmp_path / "a"), "--csv", str(tmp_path / "a")]
    with pytest.raises(InputError, match="a file of its own"):
        CliRunner().invoke(build_app(), ["plan", str(example[0]), *files], catch_exceptions=False)
