"""The daemon's decisions under contracts and a price of CO₂."""

from pytest import approx

ENGINE = {"min_kw": 0, "min_up": 0, "min_down": 0}


def test_it_takes_the_contracts_volume_and_generates_the_rest(rig_of):
    grid = {"import_price": 0.9, "contracts": {"base": {"volume_kw": 15, "price": 0.1}}}
    rig = rig_of({"grid": grid, "diesel": ENGINE, "battery": None})
    assert rig.told("diesel") == approx(5)
    assert rig.plan["bill"]["contracts"] / rig.plan["bill"]["fuel"] == approx(15 * 0.1 / (5 * 0.5))
    assert rig.plan["bill"]["energy"] == approx(0, abs=1e-6)


def test_a_price_of_co2_starts_the_cleaner_unit_and_emissions_are_published(rig_of):
    assets = {"grid": {"co2_kg_per_kwh": 0.9}, "diesel": ENGINE | {"co2_kg_per_kwh": 0.1}, "battery": None}
    ignored, priced = rig_of(assets), rig_of(assets, control={"co2_price": 0.3})
    assert (ignored.told("diesel"), priced.told("diesel")) == approx((0, 20))
    assert ignored.plan["emissions_kg"] == approx(9 * priced.plan["emissions_kg"])
