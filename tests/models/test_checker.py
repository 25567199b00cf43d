"""A solver's word is not taken: each kind of wrong answer is caught."""

from dataclasses import replace

import numpy as np
import pytest

from gridhelm.models.checker.audit import Context, certify
from gridhelm.models.core.errors import PlanningError
from gridhelm.models.core.plan import Plan
from tests.sites import battery, diesel, grid, load, problem_of, pv, site_of

SITE = site_of(
    {
        "grid": grid(0.2, max_import_kw=80),
        "load": load(100, shift={"max_pct": 10}),
        "pv": pv(10),
        "diesel": diesel(min_up="2h", daily_energy_kwh=120),
        "battery": battery(soc_initial_pct=50, soc_min_pct=35, max_discharge_kw=20),
    }
)
SOUND = {
    "load": {"power_kw": [100, 100], "shift_kw": [0, 0], "shed_kw": [0, 0]},
    "pv": {"power_kw": [10, 10]},
    "diesel": {"power_kw": [40, 40], "running": [1, 1]},
    "battery": {"power_kw": [10, 0], "soc_pct": [40, 40]},
}


def certified(grid_kw=None, **changes):
    """The grid balances the changed schedule unless its power is given."""
    assets = {
        name: {key: np.array(row, dtype=float) for key, row in (columns | changes.get(name, {})).items()}
        for name, columns in SOUND.items()
    }
    balance_kw = 2 * assets["load"]["power_kw"] - sum(columns["power_kw"] for columns in assets.values())
    problem = problem_of(SITE, {}, steps=2)
    plan = Plan(problem.timeline, assets)
    plan = replace(plan, assets=assets | {"grid": {"power_kw": balance_kw if grid_kw is None else np.array(grid_kw)}})
    return certify(SITE, plan, Context(problem.states, {}))


def test_a_sound_plan_gets_its_bill():
    plan = certified()
    assert (plan.cost, plan.violations) == (pytest.approx(90 * 0.2 + 80 * 0.3), ())


@pytest.mark.parametrize(
    ("changes", "fault"),
    [
        ({"grid_kw": [40.0, 49]}, "main: balance"),
        ({"grid_kw": [40.0, np.nan]}, "grid: connection limit"),
        ({"diesel": {"power_kw": [40, 12]}}, "diesel: output range"),
        ({"diesel": {"running": [1, 0.5]}}, "diesel: on or off"),
        ({"diesel": {"power_kw": [70, 70]}}, "diesel: daily energy"),
        ({"diesel": {"power_kw": [0, 0], "running": [0, 0]}}, "grid: connection limit"),
        ({"pv": {"power_kw": [10, 11]}}, "pv: availability"),
        ({"battery": {"soc_pct": [45, 45]}}, "battery: level"),
        ({"battery": {"power_kw": [10, 10], "soc_pct": [40, 30]}}, "battery: SoC band"),
        ({"battery": {"power_kw": [-10, 25], "soc_pct": [60, 35]}}, "battery: rating"),
        ({"load": {"power_kw": [85, 115], "shift_kw": [-15, 15]}}, "load: shift limit"),
        ({"load": {"power_kw": [90, 100]}}, "load: served power"),
    ],
)
def test_a_broken_law_is_never_published(changes, fault):
    with pytest.raises(PlanningError, match=fault):
        certified(**changes)


@pytest.mark.parametrize(
    ("changes", "rule"),
    [
        (
            {
                "diesel": {"power_kw": [40, 0], "running": [1, 0]},
                "load": {"power_kw": [110, 90], "shift_kw": [10, -10]},
            },
            "min_up_h",
        ),
        ({"load": {"power_kw": [95, 100], "shift_kw": [-5, 0]}}, "shift_sum_kwh"),
        ({"load": {"power_kw": [95, 100], "shed_kw": [5, 0]}}, "shed_kw"),
    ],
)
def test_a_missed_wish_is_listed(changes, rule):
    assert [violation.rule for violation in certified(**changes).violations] == [rule]
