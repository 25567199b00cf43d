"""`backtest --tick`: the dispatcher within each step, on finer data."""

import json

import numpy as np
import pytest
from typer.testing import CliRunner

from gridhelm.models.core.errors import InputError
from gridhelm.models.core.spec import HOUR, MINUTE
from gridhelm.scheduler.backtest import run_backtest
from gridhelm.scheduler.cli.main import build_app
from tests.sites import MONDAY, battery, grid, load, recorded, site_of

QUARTERS = {"step": "15min", "horizon": "1h"}


def backtest(connection, demand_kw, policy="deterministic", tick=MINUTE, **store):
    assets = {"grid": grid(0.2, **connection), "load": load(), "battery": battery(soc_initial_pct=80, **store)}
    site = site_of(assets, ("demand",), measured=("demand",), schedule=QUARTERS)
    series = {"demand": recorded([60] * 180, demand_kw, step=MINUTE)}
    return run_backtest(site, series, MONDAY, MONDAY + len(demand_kw) * MINUTE, policy, tick=tick)


def test_a_new_load_goes_unanswered_for_one_tick_and_the_overload_is_listed():
    demand_kw = np.array([60] * 20 + [130] * 5 + [60] * 5)
    plan = backtest({"max_import_kw": 100}, demand_kw, wear_price=1)
    assert plan.detail.assets["battery"]["power_kw"][19:27] == pytest.approx([0, 0, 30, 30, 30, 30, 30, 0])
    assert [(v.rule, v.start, v.end, v.amount) for v in plan.violations] == [
        ("max_import_kw", MONDAY + 20 * MINUTE, MONDAY + 21 * MINUTE, pytest.approx(30))
    ]
    assert plan.assets["battery"]["power_kw"] == pytest.approx([0, 10])
    assert plan.assets["battery"]["soc_pct"] == pytest.approx([80, 77.5])


def test_nothing_that_is_yet_to_be_measured_changes_a_setpoint():
    calm_kw = np.random.default_rng(1).uniform(40, 130, 30)
    powers_kw = [
        backtest({"max_import_kw": 100}, np.append(calm_kw[:15], later_kw), wear_price=1).detail.assets["battery"][
            "power_kw"
        ]
        for later_kw in (calm_kw[15:], [145] * 15)
    ]
    assert powers_kw[0][:16].tolist() == powers_kw[1][:16].tolist()
    assert powers_kw[0][16] != powers_kw[1][16]


def test_energy_is_billed_by_the_tick_and_the_peak_price_by_the_step():
    plan = backtest({"export_price": 0.05, "peak_price": 10}, np.tile([90, -30, 0], 10), "idle")
    assert (plan.bill["energy"], plan.bill["export"]) == pytest.approx((0.2 * 15, -0.05 * 5))
    assert plan.bill["peak"] == pytest.approx(10 * 20)
    assert sum(line["cost"] for line in plan.figures["bill_lines"]) == pytest.approx(plan.cost)


def test_the_mean_of_each_interval_is_held_and_a_short_spike_costs_nothing():
    charge = {"demand_charges": {"peak": {"price": 50, "min_kw": 80}}}
    demand_kw = np.array([60] * 5 + [100] * 2 + [60] * 10 + [100] * 28)
    plan = backtest(charge, demand_kw, wear_price=1)
    assert plan.assets["battery"]["power_kw"][0] == 0
    assert plan.assets["grid"]["power_kw"][1:] == pytest.approx(79.5, abs=0.5)
    assert plan.bill["peak"] == pytest.approx(50 * 80)


def test_a_load_that_swings_by_the_minute_does_not_push_the_peak_up():
    charge = {"demand_charges": {"peak": {"price": 50, "min_kw": 80}}}
    demand_kw = np.repeat([60, 95], [15, 105]) + np.random.default_rng(0).choice([-8, 8], 120)
    assert backtest(charge, demand_kw, wear_price=1).assets["grid"]["power_kw"].max() <= 80


def test_with_an_interval_longer_than_the_step_the_plain_backtest_uses_what_earlier_steps_left():
    charge = {"demand_charges": {"peak": {"price": 50, "min_kw": 80, "interval": "1h"}}}
    plan = backtest(charge, np.repeat([60, 110, 60, 120], 15), tick=None, wear_price=1)
    assert plan.assets["battery"]["power_kw"] == pytest.approx([0, 0, 0, 30], abs=1e-3)


def test_the_command_takes_a_tick_and_warns_of_coarse_data(tmp_path):
    rows = "".join(f"2026-03-02T{hour:02}:00Z,{20 + hour}\n" for hour in range(24))
    (tmp_path / "load.csv").write_text(f"time,kw\n{rows}")
    site = site_of(
        {"grid": grid(0.2), "load": load()}, {"demand": {"unit": "kW", "actual": {"file": "load.csv", "column": "kw"}}}
    )
    (tmp_path / "site.yaml").write_text(site.model_dump_json(exclude_unset=True, by_alias=True))

    def run(tick):
        arguments = (
            f"backtest {tmp_path}/site.yaml --from 2026-03-02 --to 2026-03-03 --policy idle --json --tick {tick}"
        )
        return CliRunner().invoke(build_app(), arguments.split(), catch_exceptions=False)

    result = run("20min")
    document = json.loads(result.stdout)
    assert (len(document["times"]), document["tick_s"]) == (24, HOUR / 3)
    assert document["cost"] == pytest.approx(0.2 * sum(range(20, 44)))
    assert "series.demand has a value every 1h" in result.stderr
    for tick, complaint in (("7min", "divide it evenly"), ("1h", "shorter than the step"), ("soon", "--tick: 'soon'")):
        with pytest.raises(InputError, match=complaint):
            run(tick)
