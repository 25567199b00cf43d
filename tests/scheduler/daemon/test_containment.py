"""Explanations, reports and recording never cost a setpoint."""

import pytest

from tests.scheduler.daemon.reference import tariff

CHEAP_NOW = {"grid": {"import_price": tariff(0.45, ("10:00", "10:30", 0.06))}}
DAEMON = "gridhelm.scheduler.daemon"
SIDE_WORK = [
    "gridhelm.scheduler.dispatch.explanations.explain",
    "gridhelm.scheduler.planning.controller.endurance_figures",
    "gridhelm.scheduler.planning.controller._cost_figures",
    *(f"gridhelm.adapters.influx.Recorder.{kind}" for kind in ("plan", "setpoints", "telemetry", "cycle", "event")),
    *(f"gridhelm.adapters.state_store.Archive.{method}" for method in ("begin", "finish", "latest")),
    *(f"{DAEMON}.publisher.Publisher.{document}" for document in ("plan", "status", "orders")),
    *(f"{DAEMON}.status.daily_cost.DailyCost.{method}" for method in ("add", "close")),
    *(f"{DAEMON}.persistence.Persistence.{method}" for method in ("note", "save")),
]


@pytest.fixture(autouse=True)
def provoked(contained_failures):
    yield
    assert "a slip" in contained_failures[0]
    contained_failures.clear()


def fail(*arguments, **keywords):
    raise ZeroDivisionError("a slip")


@pytest.mark.parametrize("targets", [SIDE_WORK[first::3] for first in range(3)])
def test_setpoints_go_out_whatever_else_fails(rig_of, monkeypatch, targets):
    for target in targets:
        monkeypatch.setattr(target, fail)
    rig = rig_of(CHEAP_NOW, soc_pct=10)
    rig.run(60)
    assert rig.told("battery", "power_kw", "source") == (-50, "plan")
    assert rig.override("battery", -20)["accepted"]
    assert rig.told("battery", "power_kw", "reason") == (-20, "override")
    rig.stop()
    assert rig.told("battery", "power_kw", "source") == (0, "fallback")


def test_one_reason_that_cannot_be_worded_leaves_the_others(rig_of, monkeypatch):
    monkeypatch.setattr("gridhelm.models.reasons.storage_reason", fail)
    rig = rig_of(CHEAP_NOW, soc_pct=10)
    assert (rig.told("battery", "reason"), rig.told("load", "reason")) == ("planned", "served")


def test_a_failure_is_a_problem_for_as_long_as_it_lasts(rig_of, monkeypatch):
    rig = rig_of()
    with monkeypatch.context() as patch:
        patch.setattr("gridhelm.adapters.influx.Recorder.setpoints", fail)
        rig.run(10)
        assert "recording the setpoints failed" in rig.problems["internal_error"]
    rig.run(10)
    assert rig.status["state"] == "online"
