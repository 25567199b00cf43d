"""What a backtest says about its inputs."""

import json

import pytest

from tests.commands import gridhelm


@pytest.mark.parametrize(("side", "warns"), [("forecast", True), ("actual", False)])
def test_a_load_that_was_never_measured_is_pointed_out(side, warns, tmp_path):
    rows = "".join(f"2026-01-05T{hour:02}:00Z,10\n" for hour in range(24))
    (tmp_path / "load.csv").write_text(f"time,load\n{rows}")
    site = {
        "version": 1,
        "name": "shop",
        "timezone": "UTC",
        "currency": "EUR",
        "schedule": {"step": "1h"},
        "buses": {"main": "electricity"},
        "series": {"load": {"unit": "kW", side: {"file": "load.csv"}}},
        "assets": {
            "grid": {"type": "grid", "bus": "main", "import_price": 0.2},
            "shop": {"type": "load", "bus": "main", "demand": "load"},
        },
    }
    (tmp_path / "site.yaml").write_text(json.dumps(site))
    span = ("--from", "2026-01-05", "--to", "2026-01-06")
    done = gridhelm("backtest", tmp_path / "site.yaml", *span, "--policy", "idle", "--json")
    assert done.json["cost"] == pytest.approx(48)
    assert ("series.load has no 'actual' source" in done.err) == warns
