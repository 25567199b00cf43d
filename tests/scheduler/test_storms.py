"""Storms, islands, welfare and jobs in closed loop."""

from dataclasses import replace

import numpy as np
import pytest

from gridhelm.models.accounting.states import initial_state
from gridhelm.models.control.decision import Memory, Snapshot
from gridhelm.models.core.state import Override
from gridhelm.scheduler.backtest import run_backtest
from gridhelm.scheduler.planning.controller import Controller
from tests.models.resilience.cases import BATTERY, CRITICAL, GRID, START, Case, H, column, notice, rules

HOURLY = {"schedule": {"step": "1h", "horizon": "8h"}}
DIESEL = {"type": "generator", "min_kw": 4, "max_kw": 20, "fuel_price": 0.35}
ORDINARY = {"type": "load", "demand": 10, "shed_price": 1}


def backtest(case, policy="deterministic"):
    return run_backtest(case.site, case.data(), START, case.timeline.end, policy)


def storm(assets, *, aware=True, wind=22, out=(5, 8)):
    risk = {"actual": "out", "storm_repair": "3h"} | ({"wind_speed": "wind", "exposure": 0.5} if aware else {})
    hours = np.arange(12)
    return Case(
        {"grid": GRID | {"outage": risk}, "load": CRITICAL, **assets},
        settings=HOURLY,
        price=0.3 - 0.01 * hours,
        wind=wind * ((hours >= 3) & (hours < 8)),
        out=(hours >= out[0]) & (hours < out[1]),
    )


@pytest.mark.parametrize(
    ("assets", "unaware_loss_kwh"), [({"battery": BATTERY | {"soc_initial_pct": 40}}, 30), ({"diesel": DIESEL}, 10)]
)
def test_the_aware_controller_carries_the_critical_load_and_the_unaware_does_not(assets, unaware_loss_kwh):
    aware, unaware = backtest(storm(assets)), backtest(storm(assets, aware=False))
    assert aware.figures["critical_not_served_kwh"] == pytest.approx(0, abs=1e-3)
    assert unaware.figures["critical_not_served_kwh"] == pytest.approx(unaware_loss_kwh)
    assert unaware.figures["energy_not_served_kwh"] == pytest.approx(unaware_loss_kwh)
    assert unaware.figures["welfare"] == pytest.approx(1 - unaware_loss_kwh / 120)
    assert (rules(aware), rules(unaware)) == ([], ["shed_kw"])
    assert (aware.figures["outage_h"], column(aware, "grid")[5:8]) == (3, [0, 0, 0])


def test_the_controller_cannot_see_a_recorded_outage_coming():
    assets = {"battery": BATTERY | {"soc_initial_pct": 40}}
    early, never = (backtest(storm(assets, out=out), "stochastic") for out in ((5, 8), (0, 0)))
    assert column(early, "battery", "planned_kw")[:6] == column(never, "battery", "planned_kw")[:6]


def test_in_calm_weather_awareness_changes_nothing():
    assets = {"battery": BATTERY | {"soc_initial_pct": 40}, "diesel": DIESEL}
    aware, unaware = (backtest(storm(assets, aware=aware, wind=8, out=(0, 0))) for aware in (True, False))
    assert aware.as_json() == unaware.as_json()


def test_hindsight_knows_the_outage_and_doing_nothing_suffers_it():
    case = storm({"battery": BATTERY})
    assert backtest(case, "hindsight").figures["critical_not_served_kwh"] == 0
    assert backtest(case, "idle").figures["critical_not_served_kwh"] == pytest.approx(30)


def snapshot_of(case, hour=0, **keys):
    return Snapshot(START + hour * H, case.data(), initial_state(case.site, START), **keys)


def test_an_announced_storm_is_committed_to_at_once_and_explained():
    assets = {"grid": GRID, "load": CRITICAL, "diesel": DIESEL, "battery": BATTERY | {"max_discharge_kw": 5}}
    case = Case(assets, settings=HOURLY, price=[0.1] * 72)
    controller = Controller(case.site)
    calm = controller.decide(snapshot_of(case), Memory())
    warned = controller.decide(snapshot_of(case, outages=(notice(0, 3, 0.6),)), calm.memory)
    assert (calm.setpoints["diesel"].running, warned.setpoints["diesel"].running) == (False, True)
    assert warned.commitment_reason == "changed"
    assert (warned.figures["outage_probability"], warned.figures["endurance_h"]) == (pytest.approx(0.6), 48)
    assert "a 60 % chance of an outage" in warned.setpoints["diesel"].explanation
    assert "endurance_h" not in calm.figures


def test_a_forecast_that_turns_bad_reopens_the_commitment():
    assets = {"grid": GRID | {"outage": {"wind_speed": "wind"}}, "load": CRITICAL, "diesel": DIESEL}
    calm, stormy = (Case(assets, settings=HOURLY, price=[0.1] * 72, wind=[wind] * 72) for wind in (5, 25))
    controller = Controller(calm.site)
    memory = controller.decide(snapshot_of(calm), Memory()).memory
    decision = controller.decide(snapshot_of(stormy, 1), memory)
    assert (decision.commitment_reason, decision.setpoints["diesel"].running) == ("pays", True)
    assert controller.decide(snapshot_of(stormy, 2), decision.memory).day_ahead is None


def test_autonomy_holds_in_every_step():
    assets = {"grid": GRID | {"export_price": "price"}, "load": CRITICAL, "battery": BATTERY}
    plan = backtest(Case(assets, settings=HOURLY | {"resilience": {"autonomy": "3h"}}, price=[0.1, 0.3] * 4))
    assert column(plan, "battery", "soc_pct") == [100, 30] * 4


@pytest.mark.parametrize(("welfare", "shed_price", "expected"), [(0.9, 0, 0.9), ("compromise", 1, 0.5 + 0.5 * 11 / 19)])
def test_each_day_ends_at_its_welfare(welfare, shed_price, expected):
    assets = {"grid": GRID, "load": CRITICAL, "ordinary": ORDINARY | {"shed_price": shed_price}}
    settings = {
        "schedule": {"step": "2h", "day_ahead": {"step": "2h", "at": "00:00"}},
        "resilience": {"welfare": welfare},
    }
    plan = backtest(Case(assets, settings=settings, price=np.tile(np.linspace(0.1, 0.3, 24), 2)))
    shed_kwh = 2 * plan.assets["ordinary"]["shed_kw"].reshape(2, 12)
    assert 1 - shed_kwh.sum(axis=1) / 480 == pytest.approx([expected] * 2)
    assert not shed_kwh[:, :6].any()


@pytest.mark.parametrize("keys", [{}, {"min_kw": 10}, {"min_kw": 10, "interruptible": False}, {"min_kw": 4}])
def test_a_job_meets_its_deadline_though_prices_keep_falling_beyond_the_horizon(keys):
    job = {"type": "job", "max_kw": 10, "runs": [{"from": "00:30", "to": "07:30", "energy_kwh": 35}], **keys}
    settings = {"schedule": {"step": "30min", "horizon": "3h"}}
    plan = backtest(Case({"grid": GRID, "job": job}, settings=settings, price=np.linspace(0.5, 0.1, 9)))
    assert plan.violations == ()
    assert plan.assets["job"]["power_kw"][1:15].sum() / 2 == pytest.approx(35)
    assert plan.assets["job"]["power_kw"].sum() / 2 == pytest.approx(35)


def test_without_a_planner_a_job_runs_as_soon_as_it_may():
    job = {"type": "job", "max_kw": 10, "runs": [{"from": "01:00", "to": "05:00", "energy_kwh": 15}]}
    case = Case({"grid": GRID, "job": job}, settings=HOURLY, price=[0.4, 0.4, 0.3, 0.2, 0.1, 0.05])
    assert column(backtest(case, "idle"), "job") == [0, 10, 5, 0, 0, 0]
    assert column(backtest(case), "job") == column(backtest(case, "hindsight"), "job") == [0, 0, 0, 5, 10, 0]


def test_a_job_says_what_is_due_and_obeys_an_order_outside_its_window():
    job = {"type": "job", "max_kw": 10, "min_kw": 10, "runs": [{"from": "01:00", "to": "05:00", "energy_kwh": 10}]}
    case = Case({"grid": GRID, "job": job}, settings=HOURLY, price=[0.4, 0.4, 0.1] * 24)
    controller, snapshot = Controller(case.site), snapshot_of(case)
    waiting = controller.decide(snapshot_of(case, 1), Memory()).setpoints["job"]
    assert (waiting.running, waiting.reason) == (False, "job_waiting")
    assert "10 kWh are still due by 05:00." in waiting.explanation
    order = Override(id="o", asset="job", start=START, end=START + H, running=True)
    decision = controller.decide(replace(snapshot, overrides=(order,)), Memory())
    assert (column(decision.plan, "job")[:5], rules(decision.plan)) == ([10, 0, 10, 0, 0], [])
