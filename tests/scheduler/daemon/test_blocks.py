"""The month's energy under a rate with blocks, in the daemon."""

from pytest import approx

from gridhelm.adapters.config.site_file import load_site
from tests.rates import flat_demand, rate, write_site
from tests.scheduler.daemon.reference import make_site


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


def test_a_changed_rate_keeps_the_peak_and_the_months_energy(rig_of, tmp_path):
    def assets(demand_price):
        document = rate([{"rate": 0.1, "max": 1000}, {"rate": 0.3}]) | flat_demand(demand_price)
        grid = load_site(write_site(tmp_path, document)).grids["grid"]
        keys = grid.model_dump(mode="json", include={"import_price", "demand_charges", "tariff"}, exclude_unset=True)
        return {"grid": keys, "battery": None, "diesel": None}

    rig = rig_of(assets(5))
    rig.devices.demand_kw["load"] = 60
    rig.turn()
    rig.run(900, stride=60)
    assert rig.status["peaks"][0]["cost"] == approx(300)
    rig.site = make_site(assets(8))
    rig.restart(down_s=0)
    assert rig.status["peaks"][0]["cost"] == approx(480)
    assert rig.loop._estimator.states["grid"].tallies["import_price"].kwh == approx((15,), abs=0.1)
