from dataclasses import replace
from datetime import date
from zoneinfo import ZoneInfo

import numpy as np
import pytest
from pydantic import ValidationError

from gridhelm.models.accounting.states import advance, initial_state
from gridhelm.models.assets import Job
from gridhelm.models.checker.audit import Audit, Context
from gridhelm.models.core.state import AssetState, JobRequest, Reading
from gridhelm.models.core.timeline import midnight
from tests.models.resilience.cases import GRID, START, Case, H, column, rules

PRICES = [0.4, 0.1, 0.5, 0.2, 0.25, 0.05]
ON_OFF = {"min_kw": 10}
ONE_PIECE = {"min_kw": 10, "interruptible": False}


def case_of(energy_kwh=20, window=("00:00", "05:00"), price=PRICES, grid=GRID, **keys):
    runs = [{"from": window[0], "to": window[1], "energy_kwh": energy_kwh}] if energy_kwh else []
    return Case({"grid": grid, "job": {"type": "job", "max_kw": 10, "runs": runs, **keys}}, price=price)


def run_of(first_h, last_h, energy_kwh, delivered_kwh=0):
    start, deadline = START + round(first_h * H), START + round(last_h * H)
    return JobRequest(id="a", start=start, deadline=deadline, energy_kwh=energy_kwh, delivered_kwh=delivered_kwh)


@pytest.mark.parametrize(
    ("keys", "power_kw"),
    [
        ({"energy_kwh": 14}, [0, 10, 0, 4, 0, 0]),
        ({"energy_kwh": 14, "min_kw": 6}, [0, 8, 0, 6, 0, 0]),
        ({"energy_kwh": 14, **ON_OFF}, [0, 10, 0, 10, 0, 0]),
        (ONE_PIECE, [0, 0, 0, 10, 10, 0]),
        ({"energy_kwh": 15, "window": ("01:30", "03:30")}, [0, 5, 5, 5, 0, 0]),
        ({"price": [0.1] * 6}, [10, 10, 0, 0, 0, 0]),
        ({"energy_kwh": 14, "price": [-0.4, -0.1, -0.5, -0.2, -0.3, -0.6]}, [4, 0, 10, 0, 0, 0]),
        ({"energy_kwh": 14, "min_kw": 2, "price": [-0.4, -0.1, -0.5, -0.2, -0.3, -0.6]}, [4, 0, 10, 0, 0, 0]),
        ({"energy_kwh": 0}, [0] * 6),
    ],
    ids=[
        "variable",
        "minimum",
        "on or off",
        "one piece",
        "part steps",
        "sooner",
        "paid to draw",
        "paid, minimum",
        "no run",
    ],
)
def test_a_run_takes_the_cheapest_hours_of_its_window(keys, power_kw):
    plan = case_of(**keys).plan()
    assert (column(plan, "job"), rules(plan)) == (power_kw, [])


def test_only_what_fits_after_the_horizon_is_put_off():
    plan = case_of(70, ("00:00", "08:00")).plan()
    assert sum(column(plan, "job")) >= 50
    assert plan.violations == ()


def test_a_deadline_that_cannot_be_met_gets_a_best_effort_that_says_so():
    plan = case_of(30, grid=GRID | {"max_import_kw": 4}).plan()
    assert column(plan, "job") == [4, 4, 4, 4, 4, 0]
    assert [violation.message for violation in plan.violations] == ["job lacks 10 kWh at its deadline"]


def test_an_announced_run_needs_only_what_is_left_and_replaces_a_recurring_one():
    assert column(case_of(40).plan(job={"jobs": (run_of(-1, 3, 12, 5),)}), "job") == [0, 7, 0, 0, 0, 0]


def test_a_piece_under_way_is_finished_though_the_hour_is_dear():
    state = {"jobs": (run_of(-1, 5, 30, 10),), "running": True}
    assert column(case_of(0, **ONE_PIECE).plan(job=state), "job") == [10, 10, 0, 0, 0, 0]


def test_a_piece_that_was_cut_off_is_resumed_and_the_break_is_listed():
    plan = case_of(0, **ONE_PIECE).plan(job={"jobs": (run_of(-2, 5, 30, 10),)})
    assert (column(plan, "job"), rules(plan)) == ([0, 0, 0, 10, 10, 0], ["interruptible"])


def test_committed_hours_are_kept_unless_they_would_miss_the_deadline():
    case = case_of(**ON_OFF)
    for held, power_kw in (([1, 0, 1, 0, 1, 0], [10, 0, 10, 0, 0, 0]), ([1, 0, 0, 0, 0, 0], [0, 10, 0, 10, 0, 0])):
        problem = case.problem().with_terms("job", running=np.array(held, dtype=float))
        assert column(case.solver.solve(problem).plan, "job") == power_kw


@pytest.mark.parametrize(
    ("power_kw", "faults", "missed"),
    [
        ([0, 10, 10, 0, 0, 0], [], []),
        ([0, 10, 0, 10, 0, 0], [], ["interruptible"]),
        ([0, 10, 0, 0, 0, 0], [], ["energy_kwh"]),
        ([0, 0, 0, 0, 10, 10], ["window"], ["energy_kwh"]),
        ([0, 5, 5, 10, 0, 0], ["power range"], []),
    ],
)
def test_the_checker_finds_each_kind_of_mistake(power_kw, faults, missed):
    case = case_of(**ONE_PIECE)
    power = np.array(power_kw, dtype=float)
    plan = replace(
        case.plan(), assets={"grid": {"power_kw": power}, "job": {"power_kw": power, "running": np.sign(power)}}
    )
    audit = Audit(case.site, plan, Context(case.problem().states, case.series))
    assert ([fault[5 : fault.index(" broken")] for fault in audit.faults], rules(audit)) == (faults, missed)


def test_delivered_energy_is_remembered_through_json_and_dropped_at_the_deadline():
    site = case_of(window=("01:00", "05:00")).site
    states = advance(site, initial_state(site, START), {"job": Reading(power_kw=4)}, START, START + 3 * H)
    restored = AssetState.model_validate_json(states["job"].model_dump_json())
    assert [kwh for _, kwh in site.assets["job"].owed(restored, START + 3 * H, START + 6 * H, site.zone)] == [12]
    assert advance(site, states, {}, START + 3 * H, START + 5 * H)["job"].jobs == ()


def test_a_replaced_run_does_not_come_back_when_the_announced_one_ends():
    site = case_of().site
    states = advance(
        site, {"job": AssetState(jobs=(run_of(0, 2, 8),))}, {"job": Reading(power_kw=4)}, START, START + 2 * H
    )
    assert site.assets["job"].owed(states["job"], START + 2 * H, START + 6 * H, site.zone) == []


def test_a_start_in_mid_window_asks_only_for_what_still_fits():
    site = case_of(40, ("22:00", "03:00")).site
    assert [run.energy_kwh for run in initial_state(site, START)["job"].jobs] == [30]


def test_recurring_runs_follow_the_local_clock_and_the_day_on_which_they_open():
    zone, run = ZoneInfo("Europe/Berlin"), {"from": "22:00", "to": "06:00", "days": ["sat"], "energy_kwh": 5}
    job, start = Job(type="job", bus="b", max_kw=1, runs=[run]), midnight(date(2026, 3, 22), zone)
    runs = job.known_runs(AssetState(), start, start + 10 * 24 * H, zone)
    assert [(run.deadline - run.start) / H for run in runs] == [8, 7]  # the clocks go forward in the second night


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"min_kw": 11}, "must not exceed max_kw"),
        ({"interruptible": False}, "needs 'min_kw'"),
        ({"runs": [{"from": "22:00", "to": "01:00", "energy_kwh": 31}]}, "at most 30 kWh fit"),
        (
            {
                "runs": [
                    {"from": "22:00", "to": "06:00", "energy_kwh": 1},
                    {"from": "05:00", "to": "07:00", "energy_kwh": 1},
                ]
            },
            "opens during",
        ),
    ],
)
def test_an_impossible_job_is_refused(keys, message):
    with pytest.raises(ValidationError, match=message):
        Job(type="job", bus="b", max_kw=10, **keys)
