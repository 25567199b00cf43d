"""The storm hub under the daemon, on the day of its storm."""

from pathlib import Path

from gridhelm.adapters.config.site_file import load_site
from tests.scheduler.daemon.rig import Rig

HUB = load_site(Path(__file__).parents[3] / "examples/storm-hub/site.yaml").model_copy(update={"name": "farm"})


def test_the_hub_is_ready_for_the_storm_and_carries_its_load_when_the_grid_fails(tmp_path):
    rig = Rig(HUB, tmp_path, "2026-01-15T12:30-05:00", soc_pct=90)
    rig.devices.silent = set(HUB.assets) - {"battery", "heat_store"}
    try:
        rig.run(60)
        assert rig.told("chp", "running", "source") == (True, "plan")
        assert rig.told("battery") == 0
        assert 0.3 < rig.status["outage_probability"] < 0.7
        assert rig.status["endurance_h"] == 48
        assert rig.plan["assets"]["grid"]["power_kw"][0] > 0

        rig.turn(telemetry=[rig.report("grid", {"available": False, "power_kw": 0})])
        rig.run(30)
        assert rig.plan["assets"]["grid"]["power_kw"][0] == 0
        assert rig.told("chp") > 400
        assert (rig.told("essential", "shed_kw"), rig.told("heating", "shed_kw")) == (0, 0)
    finally:
        rig.kill()
