"""Volumes that can be worked by hand. Unless a test says otherwise, the study is 240 hours long."""

from datetime import date
from itertools import product

import numpy as np
import pytest
from pytest import approx

from gridhelm.models.core.errors import InputError
from gridhelm.models.studies.contracts import contracts_case, signed_contracts
from tests.models.studies.cases import contracts_study, given, grid, history, load, make_site, signed, store

SHOP = make_site({"grid": grid("spot"), "works": load("demand")})


def flat(site=SHOP, days=10, spot=0.1, demand=40):
    return history(site, 24, spot=np.full(days, spot), demand=np.full(days, demand))


def test_no_more_is_signed_than_is_ever_used():
    result = signed(SHOP, contracts_study({"cheap": {"price": 0.08, "max_kw": 100}}), flat())
    assert result.volumes_kw == {"cheap": 40}
    assert (result.expected_cost, result.spot_only_cost) == approx((240 * 40 * 0.08, 240 * 40 * 0.1))
    assert result.status == "optimal"


def test_a_contract_is_settled_even_where_spot_is_cheaper():
    # With the right to choose, it would cost 0.08 on average.
    study = contracts_study({"fixed": {"price": 0.11, "max_kw": 100}}, scenarios=given("spot", 0.05, 0.15))
    result = signed(SHOP, study, flat())
    assert result.volumes_kw == {"fixed": 0}
    assert result.expected_cost == result.spot_only_cost == approx(960)


def test_aversion_to_risk_buys_a_contract_that_is_dearer_on_average():
    offers, risk = {"fixed": {"price": 0.11, "max_kw": 100}}, {"weight": 0.5, "confidence": 0.5}
    result = signed(SHOP, contracts_study(offers, scenarios=given("spot", 0.05, 0.15), risk=risk), flat())
    assert result.volumes_kw == {"fixed": 40}
    assert (result.expected_cost, result.cvar, result.spot_only_cvar) == approx((1056, 1056, 1440))


@pytest.mark.parametrize(("price", "volume_kw"), [(0.06, 20), (0.04, 40)])
def test_take_or_pay_covers_only_demand_that_is_there_often_enough(price, volume_kw):
    offers = {"firm": {"price": price, "max_kw": 100, "take_or_pay": True}}
    result = signed(SHOP, contracts_study(offers, scenarios=given("demand", 20, 40)), flat())
    assert result.volumes_kw == {"firm": volume_kw}
    assert result.expected_cost == approx(240 * (volume_kw * price + (40 - volume_kw) * 0.1 / 2))


@pytest.mark.parametrize(("fee", "volume_kw", "cost"), [(190, 40, 768 + 190), (194, 0, 960)])
def test_a_fee_is_paid_only_if_the_saving_covers_it(fee, volume_kw, cost):
    study = contracts_study({"cheap": {"price": 0.08, "max_kw": 100, "fee_per_year": fee * 36.5}})
    result = signed(SHOP, study, flat())
    assert (result.volumes_kw, result.expected_cost) == ({"cheap": volume_kw}, approx(cost))


def test_offers_come_after_the_contracts_that_are_held():
    held = grid("spot", contracts={"old": {"price": 0.12, "volume_kw": 30}})
    site = make_site({"grid": held, "works": load("demand")})
    result = signed(site, contracts_study({"new": {"price": 0.08, "max_kw": 100}}), flat())
    assert result.volumes_kw == {"new": 10}
    assert result.spot_only_cost == approx(240 * (30 * 0.12 + 10 * 0.1))


@pytest.mark.parametrize("seed", range(4))
def test_it_agrees_with_enumeration_of_the_volumes(seed):
    chance = np.random.default_rng(seed)
    demand, prices = chance.integers(1, 9, 4), chance.uniform(0.07, 0.12, 2)
    spots = chance.uniform(0.03, 0.18, (3, 4))

    def cost(first_kw, second_kw):
        first = np.minimum(demand, first_kw)
        second = np.minimum(demand - first, second_kw * np.array([0, 1, 1, 0]))
        return 60 * (first * prices[0] + second * prices[1] + (demand - first - second) * spots).sum(axis=1).mean()

    def table(row):
        return {"default": row[3], "periods": [{"to": f"{6 * k + 6:02}:00", "price": row[k]} for k in range(3)]}

    daytime = [{"from": "06:00", "to": "18:00"}]
    offers = {"base": {"price": prices[0], "max_kw": 5}, "day": {"price": prices[1], "max_kw": 5, "periods": daytime}}
    study = contracts_study(offers, periods=["12:00"], scenarios=given("spot", *map(table, spots)))
    result = signed(SHOP, study, history(SHOP, spot=np.ones(40), demand=np.tile(demand, 10)))
    assert result.expected_cost == approx(min(cost(*volumes) for volumes in product(range(6), repeat=2)))
    assert result.expected_cost == approx(cost(*result.volumes_kw.values()))


def test_a_contract_for_working_days_sees_the_working_days_demand():
    site = make_site({"grid": grid("spot"), "works": load("demand")}, timezone="Europe/Berlin")
    periods = [{"from": "08:00", "to": "20:00", "days": ["mon", "tue", "wed", "thu", "fri"]}]
    offers = {"peak": {"price": 0.09, "max_kw": 100, "periods": periods, "take_or_pay": True}}
    study = contracts_study(offers, first_day="2026-01-05", last_day="2026-01-18", look_back="364d")
    series = history(site, 24, date(2025, 1, 6), spot=np.full(14, 0.1), demand=([50] * 5 + [10] * 2) * 2)
    result = signed(site, study, series)
    assert result.volumes_kw == {"peak": 50}
    assert result.spot_only_cost - result.expected_cost == approx(10 * 12 * 50 * 0.01)
    (written,) = signed_contracts(study, result.volumes_kw)["grid"].values()
    assert (written["volume_kw"], written["first_day"], written["last_day"]) == (50, "2026-01-05", "2026-01-18")


def test_every_day_of_a_year_is_counted_though_the_clocks_change():
    site = make_site({"grid": grid("spot"), "works": load("demand")}, timezone="Europe/Berlin")
    study = contracts_study({"any": {"price": 1, "max_kw": 1}}, last_day="2025-12-31", periods=["02:00", "03:00"])
    calendar = contracts_case(study, site, flat(site, 366)).calendar
    assert [day.weight for day in calendar.days] == approx([90, 91, 92, 92])
    assert [day.timeline.hours.tolist() for day in calendar.days] == [[2, 1, 21]] * 4
    assert [list(month.days) for month in calendar.months] == [[season] for season in range(4) for _ in range(3)]


def test_a_season_without_data_is_refused():
    study = contracts_study({"any": {"price": 1, "max_kw": 1}}, last_day="2025-01-20", seasons=["2025-01-11"])
    with pytest.raises(InputError, match=r"missing on 10 days from 2025-01-11 to 2025-01-20.*look_back"):
        signed(SHOP, study, flat())


def test_a_demand_that_cannot_be_met_is_named():
    site = make_site({"grid": grid("spot", max_import_kw=10), "works": load("demand")})
    with pytest.raises(InputError, match="'works' cannot be served"):
        signed(site, contracts_study({"any": {"price": 1, "max_kw": 1}}), flat())


def spot_only_cost(keeper, prices, **keys):
    site = make_site({"grid": grid("spot"), "works": load(100), "store": keeper})
    study = contracts_study({"dear": {"price": 9, "max_kw": 1}}, seasons=["2025-01-06"], **keys)
    return signed(site, study, history(site, 12, spot=prices)).spot_only_cost


def test_a_store_carries_energy_from_a_cheap_season_to_a_dear_one():
    # The dear season comes first, so the year must close on itself.
    keeper = store(4000, 500, charge_efficiency=0.8, discharge_efficiency=0.9)
    cost = spot_only_cost(keeper, np.repeat([0.2, 0.1], 10))
    assert cost == approx(12_000 * 0.3 - 3600 * 0.2 + 5000 * 0.1)


def test_a_store_loses_energy_by_the_day_of_a_season():
    # Held at its one allowed level, it must buy back each day's loss.
    keeper = store(1000, 500, soc_min_pct=100, loss_pct_per_h=1)
    assert spot_only_cost(keeper, np.full(20, 0.1)) == approx(0.1 * (24_000 + 10 * 1000 * (1 - 0.99**24)))


def test_a_battery_cycles_on_every_day_of_a_season():
    cost = spot_only_cost(store(600, 50), np.tile([0.1, 0.2], 10), periods=["12:00"])
    assert cost == approx(10 * (1200 * 0.3 - 600 * 0.1))


def test_the_papers_hub_signs_the_papers_volumes_and_ranks_the_furnace_first():
    """Its equipment, gas prices, power demand and offers. The heat demand and the spot prices are ours.

    At these prices the seasonal contract loses a little outside the peak, so it is worth only the autumn peak's rest.
    """
    burner = {"type": "converter", "input": "gas"}
    site = make_site(
        {
            "grid": grid("spot", "feeder"),
            "supply": grid("gas", "gas"),
            "transformer": burner | {"input": "feeder", "bus": "power", "efficiency": 0.9, "max_kw": 350},
            "chp": burner | {"bus": "power", "efficiency": 0.4, "byproducts": {"heat": 0.3}, "max_kw": 750},
            "furnace": burner | {"bus": "heat", "efficiency": 0.8, "max_kw": 400},
            "tank": store(5000 * 11.36, 500, "gas", charge_efficiency=0.9, discharge_efficiency=0.9),
            "works": load("demand"),
            "halls": load("heat", "heat"),
        },
        buses={"feeder": "electricity", "power": "electricity", "gas": "gas", "heat": "heat"},
    )

    def year(by_season):
        periods = np.broadcast_to(by_season, (4, 3))
        return np.repeat(np.repeat(periods, [2, 3, 1], axis=1), [92, 92, 91, 90], axis=0)

    series = {
        "demand": year([(110, 140, 170), (100, 160, 200), (100, 120, 190), (80, 100, 140)]),
        "gas": year([[0.038], [0.035], [0.04], [0.045]]),
        "heat": year([[300], [200], [330], [400]]),
        "spot": year([0.047, 0.053, 0.065]),
    }
    offers = {
        "seasons": {"price": 0.05, "max_kw": 100, "first_day": "2025-06-01", "last_day": "2025-11-30"},
        "peak": {"price": 0.05, "max_kw": 150, "periods": [{"from": "20:00"}]},
    }
    study = contracts_study(
        offers,
        first_day="2025-03-01",
        last_day="2026-02-28",
        seasons=["2025-06-01", "2025-09-01", "2025-12-01"],
        periods=["08:00", "20:00"],
        scenarios=given("spot", *({"series": "spot", "scale": scale} for scale in (0.97, 1.03))),
    )
    result = signed(site, study, history(site, 4, date(2025, 3, 1), **series))
    assert result.volumes_kw == approx({"seasons": 61.1, "peak": 150}, abs=0.05)
    assert sum(result.volumes_kw.values()) == approx(190 / 0.9, abs=1e-3)
    assert result.efficiency_savings[0].asset == "furnace"


def test_a_gain_in_efficiency_saves_its_share_of_the_fuel():
    boiler = {"type": "converter", "bus": "heat", "input": "gas", "efficiency": 0.8, "max_kw": 100}
    line = {"type": "line", "from": "feeder", "to": "power", "efficiency": 0.995, "max_kw": 100}
    assets = {"grid": grid(0.1, "feeder"), "line": line, "works": load(19.9)}
    assets |= {"supply": grid(0.05, "gas"), "boiler": boiler, "halls": load(80, "heat")}
    site = make_site(assets, buses={"feeder": "electricity", "power": "electricity", "gas": "gas", "heat": "heat"})
    savings = signed(site, contracts_study({"dear": {"price": 1, "max_kw": 1}})).efficiency_savings
    assert [(each.asset, each.saving) for each in savings] == [("boiler", 11.88), ("line", 2.4)]
