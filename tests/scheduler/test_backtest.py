"""The closed loop: its physics, its bill, and what it may know."""

from dataclasses import replace

import numpy as np
import pytest

from gridhelm.models.core.spec import DAY, HOUR
from gridhelm.models.core.timeline import iso
from gridhelm.scheduler.backtest import POLICY_NAMES, run_backtest
from tests.commands import gridhelm
from tests.random_sites import random_series, random_site
from tests.sites import MONDAY, battery, grid, load, power, pv, recorded, site_of

SHORT = {"step": "1h", "horizon": "6h"}
SOURCE = {"file": "unread.csv", "column": "any"}


def home(**sections):
    store = battery(capacity_kwh=10, max_charge_kw=5, max_discharge_kw=5, charge_efficiency=0.9)
    assets = {"grid": grid(export_price=0.02, peak_price=0.5), "load": load(), "pv": pv(), "battery": store}
    series = {
        "price": {"unit": "EUR/kWh", "forecast": SOURCE, "published": "13:00"},
        "demand": {"unit": "kW", "actual": SOURCE},
        "sun": {"unit": "kW", "actual": SOURCE, "forecast": SOURCE},
    }
    return site_of(assets, series, **sections)


def home_series(days_before=8, days=4):
    random, hours = np.random.default_rng(5), np.arange(24 * (days_before + days))
    clear_kw = 5 * np.maximum(np.sin((hours - 6) * np.pi / 12), 0)
    start = MONDAY - days_before * DAY
    return {
        "price": recorded(
            0.2 + 0.25 * np.isin(hours % 24, [7, 18, 19]) + random.normal(0, 0.02, len(hours)), start=start
        ),
        "demand": recorded(actual=random.gamma(6, 0.3, len(hours)), start=start),
        "sun": recorded(0.6 * clear_kw, clear_kw * random.uniform(0.2, 1, len(hours)), start=start),
    }


def scaled_from(samples, moment, factor):
    return replace(samples, values=np.where(samples.starts >= moment, factor, 1) * samples.values)


def test_no_decision_depends_on_the_future():
    site, series, turn = home(schedule={"step": "1h", "horizon": "18h"}), home_series(), MONDAY + 11 * HOUR
    changed = {name: replace(data, actual=scaled_from(data.actual, turn, 1.7)) for name, data in series.items()}
    changed["price"] = replace(series["price"], forecast=scaled_from(series["price"].forecast, MONDAY + DAY, 5))
    first, second = (run_backtest(site, known, MONDAY, MONDAY + 30 * HOUR) for known in (series, changed))
    assert power(first, "battery", "planned_kw")[:12] == power(second, "battery", "planned_kw")[:12]
    assert power(first, "grid")[:11] == power(second, "grid")[:11]
    assert power(first, "battery", "planned_kw")[12:] != power(second, "battery", "planned_kw")[12:]


def test_the_policies_rank_as_they_should_and_a_run_repeats_exactly():
    site, series, end = home(schedule={"step": "1h", "horizon": "12h"}), home_series(), MONDAY + 2 * DAY
    cost = {policy: run_backtest(site, series, MONDAY, end, policy).cost for policy in POLICY_NAMES}
    assert cost["hindsight"] < cost["stochastic"] < min(cost["rule"], cost["paper"]) <= cost["rule"] < cost["idle"]
    assert run_backtest(site, series, MONDAY, end).cost == cost["stochastic"]


def test_idle_and_rule_by_hand():
    stores = {"first": battery(capacity_kwh=10), "second": battery(charge_efficiency=0.5)}
    site = site_of({"grid": grid(0.3), "load": load(10), "pv": pv(), **stores}, ["sun"])
    idle, rule = (
        run_backtest(site, {"sun": recorded([40, 0, 0, 0])}, MONDAY, MONDAY + 4 * HOUR, p) for p in ("idle", "rule")
    )
    assert (idle.cost, power(idle, "pv")) == (pytest.approx(9), [10, 0, 0, 0])
    assert (power(rule, "first"), power(rule, "second")) == ([-10, 10, 0, 0], [-20, 0, 10, 0])
    assert rule.cost == pytest.approx(3)
    assert rule.figures["cycles"] == pytest.approx({"first": 1, "second": 0.1})


def test_with_true_forecasts_and_the_end_in_sight_the_loop_matches_hindsight():
    assets = {"grid": grid(), "load": load(shift={"max_pct": 20}), "battery": battery(charge_efficiency=0.9)}
    site = site_of(assets, ["price", "demand"], schedule={"step": "1h", "horizon": "8h"})
    series = {"price": recorded([0.1, 0.4, 0.2, 0.6, 0.1, 0.5]), "demand": recorded([30, 60, 20, 70, 10, 40])}
    start = MONDAY + 18 * HOUR
    series = {name: recorded(data.forecast.values, start=start) for name, data in series.items()}
    loop, best = (run_backtest(site, series, start, MONDAY + DAY, policy) for policy in ("deterministic", "hindsight"))
    assert loop.cost == pytest.approx(best.cost, rel=1e-6)
    assert best.figures["bound"] == pytest.approx(best.cost)


def test_a_backtest_can_start_on_the_first_row_of_its_data():
    plan = run_backtest(home(schedule=SHORT), home_series(days_before=0), MONDAY, MONDAY + 8 * HOUR)
    assert power(plan, "battery")[0] == 0
    assert any(power(plan, "battery"))


@pytest.mark.parametrize("seed", range(4))
def test_any_site_keeps_its_machines_limits_under_wrong_forecasts(seed):
    site = random_site(seed, schedule={"step": "1h", "horizon": "3h"}, measured=["demand", "sun"])
    start, forecast, errors = (
        MONDAY + 18 * HOUR,
        random_series(seed, 60),
        np.random.default_rng(seed).uniform(0.7, 1.3, 60),
    )
    series = {
        name: recorded(values, None if name == "price" else values * errors, start=start)
        for name, values in forecast.items()
    }
    plan = run_backtest(site, series, start, start + 9 * HOUR)  # a broken rating or budget would raise
    assert not {violation.rule for violation in plan.violations} & {"min_up_h", "min_down_h", "soc_max_pct"}


def test_a_shifted_load_that_is_only_measured_ends_each_day_even():
    series = {"price": {"unit": "EUR/kWh", "forecast": SOURCE}, "demand": {"unit": "kW", "actual": SOURCE}}
    site = site_of({"grid": grid(), "load": load(shift={"max_pct": 20})}, series, schedule=SHORT)
    demand = recorded(actual=np.random.default_rng(2).normal(100, 15, 24 * 10), start=MONDAY - 7 * DAY)
    data = {"price": recorded(np.tile(np.linspace(0.5, 0.1, 24), 6)), "demand": demand}
    plan = run_backtest(site, data, MONDAY, MONDAY + 3 * DAY)
    shift_kw = plan.assets["load"]["shift_kw"].reshape(3, 24)
    assert shift_kw.min() < -15
    assert shift_kw.sum(axis=1) == pytest.approx([0, 0, 0], abs=1e-3)


def test_a_late_spike_does_not_cost_the_final_level():
    assets = {
        "grid": grid(0.2, peak_price=10),
        "load": load(),
        "battery": battery(soc_initial_pct=90, soc_final_pct=50),
    }
    site, start = site_of(assets, ["demand"], schedule=SHORT, measured=["demand"]), MONDAY + 21 * HOUR
    plan = run_backtest(site, {"demand": recorded([40] * 60, [40, 40, 140], start=start)}, start, MONDAY + DAY)
    assert (power(plan, "battery", "soc_pct")[-1], plan.violations) == (50, ())


def test_several_connections_share_as_planned():
    grids = {"cheap": grid(0.1, peak_price=20, export_price=0.01), "dear": grid(0.15, export_price=0.05)}
    site = site_of({**grids, "load": load()}, ["demand"], schedule=SHORT)
    plan = run_backtest(site, {"demand": recorded([50, 60, -30])}, MONDAY, MONDAY + 3 * HOUR)
    assert (power(plan, "cheap"), power(plan, "dear")) == ([0, 0, 0], [50, 60, -30])


def test_a_shift_is_served_when_the_demand_is_far_below_its_forecast():
    site = site_of({"grid": grid(), "load": load(shift={"max_pct": 20})}, ["price", "demand"], measured=["demand"])
    start = MONDAY + 22 * HOUR
    series = {"price": recorded([0.5, 0.1], start=start), "demand": recorded([100, 100], [100, 1], start=start)}
    assert power(run_backtest(site, series, start, MONDAY + DAY), "load") == [80, 21]


class TestTheCommand:
    SITE = """
version: 1
name: shed
timezone: UTC
currency: EUR
schedule: {step: 6h, horizon: 12h, day_ahead: {step: 6h}}
series:
  price: {unit: EUR/kWh, forecast: {file: series.csv, column: price}}
buses: {main: electricity}
assets:
  grid: {type: grid, bus: main, import_price: price}
  load: {type: load, bus: main, demand: 1}
  battery: {type: storage, bus: main, capacity_kwh: 6, max_charge_kw: 1, max_discharge_kw: 1}
"""

    @pytest.fixture
    def backtest(self, tmp_path):
        rows = (f"{iso(MONDAY + 6 * HOUR * step)},{0.1 + 0.3 * (step % 2)}" for step in range(8))
        (tmp_path / "series.csv").write_text("\n".join(["time,price", *rows]))
        (tmp_path / "site.yaml").write_text(self.SITE)
        return lambda *arguments: gridhelm("backtest", tmp_path / "site.yaml", *arguments)

    def test_it_compares_all_six_policies(self, backtest):
        document = backtest("--from", "2026-03-02", "--to", "2026-03-03", "--compare", "--json").json
        assert (document["cost"], document["score"]) == pytest.approx((2.4, 1))
        assert document["assets"]["battery"]["planned_kw"] == [-1, 1, -1, 1]
        assert document["comparison"].keys() == set(POLICY_NAMES)
        assert (document["comparison"]["idle"]["cost"], document["comparison"]["rule"]["score"]) == pytest.approx(
            (6, 0)
        )

    def test_a_span_beyond_the_data_is_refused_with_its_cause(self, backtest):
        refused = backtest("--from", "2026-03-02", "--to", "2026-03-09")
        assert refused.status == 2
        assert "series.price" in refused.err
        assert "2026-03-04" in refused.err
