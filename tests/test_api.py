"""The Python API gives what the commands give."""

import inspect
from datetime import date
from pathlib import Path

import pytest

import gridhelm
from tests import commands

EXAMPLES = Path(__file__).parents[1] / "examples"
HUB = EXAMPLES / "storm-hub" / "site.yaml"

PROMISED = {
    "plan": "site day gap time_limit_s",
    "backtest": "site start end policy",
    "bill": "site start end meter grid",
    "pareto": "site day points",
    "size": "study time_limit_s",
    "contracts": "study",
}


@pytest.mark.parametrize("name", PROMISED)
def test_what_was_offered_is_still_there(name):
    arguments = PROMISED[name].split()
    assert list(inspect.signature(getattr(gridhelm, name)).parameters)[: len(arguments)] == arguments


def test_a_plan_is_the_commands():
    schedule = gridhelm.plan(HUB, date(2026, 1, 12))
    assert schedule.as_json() == commands.gridhelm("plan", HUB, "--day", "2026-01-12", "--json").json
    assert len(schedule.table()) == 24


def test_a_backtest_is_the_commands():
    printed = commands.gridhelm(
        "backtest", HUB, "--from", "2026-01-12", "--to", "2026-01-13", "--policy", "rule", "--json"
    )
    assert gridhelm.backtest(str(HUB), "2026-01-12", "2026-01-13", policy="rule").cost == printed.json["cost"]


def test_the_studies_return_their_documents():
    front = gridhelm.pareto(HUB, "2026-01-12", points=2)
    assert front["points"][front["chosen"]].keys() >= {"cost", "welfare"}
    signed = gridhelm.contracts(EXAMPLES / "hub-contracts" / "study.yaml")
    assert signed["expected_cost"] <= signed["spot_only_cost"]
    with pytest.raises(gridhelm.InputError, match="gridhelm contracts"):
        gridhelm.size(EXAMPLES / "hub-contracts" / "study.yaml")


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: gridhelm.plan(HUB, "12.01.2026"), "no date"),
        (lambda: gridhelm.plan("nowhere.yaml", "2026-01-12"), "nowhere.yaml"),
        (lambda: gridhelm.backtest(HUB, "2026-01-12", "2026-01-13", policy="stochastc"), "Did you mean 'stochastic'"),
        (lambda: gridhelm.backtest(HUB, "2026-01-12", "2026-01-12"), "must be after"),
    ],
)
def test_a_mistake_is_an_input_error_that_names_its_cause(call, cause):
    with pytest.raises(gridhelm.InputError, match=cause):
        call()
