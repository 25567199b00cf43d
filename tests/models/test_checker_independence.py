"""The checker has arithmetic of its own, so a mistake in an asset's cannot pass by being made twice."""

import sys
from random import Random

import numpy as np
import pytest

from gridhelm.models.assets import ASSET_TYPES, Job, Renewable, Store
from gridhelm.models.checker.audit import Audit, Context
from gridhelm.models.checker.inspection import RULES, Inspection
from gridhelm.models.checker.jobs import runs_touching
from gridhelm.models.control.planning import checked_plan
from gridhelm.models.core.errors import PlanningError
from gridhelm.models.core.plan import Plan
from gridhelm.models.core.spec import HOUR
from gridhelm.models.core.state import JobRequest, Reading
from gridhelm.models.core.timeline import Timeline
from gridhelm.models.optimisation.solver import Solver
from tests.sites import EXACT, battery, diesel, grid, load, moment, problem_of, pv, site_of

SERIES = {"price": [0.1, 0.5, 0.2, 0.6], "speed": [2, 7, 13, 26], "light": [0, 0.3, 0.9, 0.1]}
UNITS = {"price": "EUR/kWh", "speed": "m/s", "light": "kW/m2"}
SITE = site_of(
    {
        "grid": grid(export_price=0.05, max_import_kw=500, peak_price=0.1),
        "load": load(100, shift={"max_pct": 10}),
        "roof": pv(None, solar={"irradiance": "light", "area_m2": 100, "efficiency": 0.2}, max_kw=15),
        "mill": pv(None, wind={"speed": "speed", "rated_kw": 40, "curve": "cubic"}, curtailable=False),
        "diesel": diesel(min_up="2h", daily_energy_kwh=150),
        "battery": battery(charge_efficiency=0.9, discharge_efficiency=0.8, loss_pct_per_h=1, soc_final_pct=10),
        "cable": {"type": "line", "from": "main", "to": "yard", "efficiency": 0.95, "max_kw": 50},
        "van": {
            "type": "job",
            "bus": "yard",
            "max_kw": 10,
            "runs": [{"from": "00:30", "to": "04:00", "energy_kwh": 25}],
        },
        "pump": {"type": "converter", "bus": "heat", "input": "main", "efficiency": 3, "max_kw": 30},
        "rooms": load(20, bus="heat"),
    },
    {name: {"unit": unit, "forecast": {"file": "unread.csv", "column": name}} for name, unit in UNITS.items()},
    buses={"main": "electricity", "yard": "electricity", "heat": "heat"},
)


def solved():
    return Solver().solve(problem_of(SITE, SERIES), EXACT)


def test_every_type_has_rules_and_is_tried_here():
    assert set(RULES) == set(ASSET_TYPES) == {asset.type for asset in SITE.assets.values()}


def test_a_type_without_rules_never_passes(monkeypatch):
    monkeypatch.delitem(RULES, "converter")
    with pytest.raises(PlanningError, match="no rules for the type 'converter'"):
        checked_plan(solved())


def test_an_audit_runs_nothing_but_its_own_code_the_calendar_and_the_reading_of_series():
    solution, called = solved(), set()
    plan, context = solution.plan, Context(solution.problem.states, {})
    before = sys.getprofile()
    sys.setprofile(lambda frame, event, _: called.add(frame.f_globals.get("__name__", "")) if event == "call" else None)
    try:
        audit = Audit(SITE, plan, context)
    finally:
        sys.setprofile(before)
    assert (audit.faults, audit.violations) == ([], [])
    rooms = {name.split(".")[2] for name in called if name.startswith("gridhelm.")}
    assert rooms == {"checker", "core"}


@pytest.mark.parametrize(
    ("kind", "method", "spoil", "fault"),
    [
        (Renewable, "available_kw", lambda supply_kw: 1.1 * supply_kw, "roof: availability"),
        (Store, "level_after", lambda level_kwh: level_kwh + 1, "battery: level"),
    ],
)
def test_a_mistake_in_an_assets_arithmetic_is_a_fault(monkeypatch, kind, method, spoil, fault):
    right = getattr(kind, method)
    monkeypatch.setattr(kind, method, lambda *arguments: spoil(right(*arguments)))
    with pytest.raises(PlanningError, match=fault):
        checked_plan(solved())


def test_a_mistake_in_what_a_job_owes_is_a_violation(monkeypatch):
    right = Job.owed
    monkeypatch.setattr(Job, "owed", lambda *arguments: [(run, kwh - 5) for run, kwh in right(*arguments)])
    (violation,) = checked_plan(solved()).violations
    assert (violation.asset, violation.rule, violation.amount) == ("van", "energy_kwh", pytest.approx(5))


@pytest.mark.parametrize("seed", range(3))
def test_the_checker_and_a_job_agree_on_which_runs_are_owed(seed):
    """Over a clock change, with runs that cross midnight, have begun, or give way to announced ones."""
    runs = [
        {"from": "22:10", "to": "02:30", "energy_kwh": 9, "days": ["sat", "mon"]},
        {"from": "08:00", "to": "12:00", "energy_kwh": 5},
    ]
    site = site_of({"van": {"type": "job", "max_kw": 10, "runs": runs}}, timezone="Europe/Berlin")
    job, random, now = site.jobs["van"], Random(seed), moment("2026-03-27T00:00+01:00")
    state = job.initial_state(now, site.facts)
    for turn in range(60):
        if random.random() < 0.15:
            start = now + random.randrange(12 * HOUR)
            announced = JobRequest(id=str(turn), start=start, deadline=start + 3 * HOUR, energy_kwh=4)
            state = state.model_copy(update={"jobs": (*state.jobs, announced)})
        plan = Plan(Timeline.regular(now, now + 24 * HOUR, HOUR, site.zone), {"van": {"power_kw": np.zeros(24)}})
        check = Inspection(site, plan, Context({}, {}))
        check.state = state
        found = [(run.start, run.deadline, run.energy_kwh - run.delivered_kwh) for run in runs_touching(check, job)]
        owed = [(run.start, run.deadline, kwh) for run, kwh in job.owed(state, now, plan.timeline.end, site.zone)]
        assert [run for run in found if run[2] > job.negligible_kwh] == owed
        drawn = Reading(power_kw=random.choice([0, 1]))
        state, now = (
            state.model_copy(update=job.advanced(state, drawn, now, now + 2 * HOUR, site.facts)),
            now + 2 * HOUR,
        )
