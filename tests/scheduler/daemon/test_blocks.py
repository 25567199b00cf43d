"""The month's energy under a rate with blocks, in the daemon."""

from pytest import approx

from gridhelm.adapters.config.site_file import load_site
from tests.rates import rate, write_site


def test_the_months_energy_is_kept_across_a_restart(rig_of, tmp_path):
    tiers = [{"rate": 0.1, "max": 1000}, {"rate": 0.3}]
    grid = load_site(write_site(tmp_path, rate(tiers), tariff={"initial_kwh": 990})).grids["grid"]
    keys = grid.model_dump(mode="json", include={"import_price", "tariff"})
    rig = rig_of({"grid": keys, "battery": None, "diesel": None})
    rig.devices.demand_kw["load"] = 60
    rig.turn()
    rig.run(600, stride=60)
    rig.restart(down_s=0)
    rig.run(1200, stride=60)
    assert rig.loop._estimator.states["grid"].tallies["import_price"].kwh == approx((1020,), abs=0.1)
