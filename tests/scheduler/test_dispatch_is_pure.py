"""The dispatcher knows no broker, disk, clock or solver, so that the daemon and the backtest can share it."""

from tests.test_architecture import OUTSIDE_WORLD, importers


def test_the_dispatcher_imports_models_only():
    outside = {f"gridhelm.scheduler.{room}" for room in ("daemon", "backtest", "demo", "simulation", "planning", "cli")}
    outside |= {"gridhelm.adapters", "gridhelm.models.optimisation"}
    assert importers("scheduler/dispatch", outside | OUTSIDE_WORLD) == []
