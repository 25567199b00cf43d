"""The bill from given flows, and the plans and backtests that answer contracts and a price of CO₂."""

import numpy as np
import pytest
from pytest import approx

from gridhelm.models.accounting.bill import cost_by_step, emission_figures, settle
from gridhelm.models.accounting.states import initial_state
from gridhelm.models.control.planning import checked_plan, day_ahead_problem
from gridhelm.models.core.plan import Plan
from gridhelm.models.core.state import AssetState
from gridhelm.models.core.timeline import Timeline, midnight
from gridhelm.models.dispatch.plan_setpoints import setpoints_at
from gridhelm.models.optimisation.highs import Limits
from gridhelm.models.optimisation.solver import Solver
from gridhelm.scheduler.backtest import run_backtest
from tests.models.studies.cases import FIRST_DAY, generator, grid, history, load, make_site, store
from tests.sites import peak_set

CHEAP, DEAR = {"volume_kw": 50, "price": 5}, {"volume_kw": 30, "price": 8}


def steps(site, count, step_h=1, skip_h=0):
    start = midnight(FIRST_DAY, site.zone) + 3600 * skip_h
    return Timeline.regular(start, start + round(3600 * step_h * count), round(3600 * step_h), site.zone)


def flows(site, power_kw, series=None, **timing):
    """A plan in which the site's one asset has this power, or these columns."""
    columns = power_kw if isinstance(power_kw, dict) else {"power_kw": power_kw}
    assets = {name: {key: np.array(values, float) for key, values in columns.items()} for name in site.assets}
    series = {name: np.array(values) for name, values in (series or {}).items()}
    return Plan(steps(site, len(columns["power_kw"]), **timing), assets, series=series)


def bill(asset, power_kw, series=None, state=None, **timing):
    site = make_site({"it": asset}, step="1h")
    plan = flows(site, power_kw, series, **timing)
    states = {"it": state} if state else initial_state(site, plan.timeline.start)
    by_kind = settle(site, plan, states)
    assert cost_by_step(site, plan, states).sum() == approx(sum(by_kind.values()))
    return {kind: approx(money) for kind, money in by_kind.items() if money}


def solved(site, count, **series):
    values = {name: np.array(row, float) for name, row in series.items()}
    return Solver().solve(day_ahead_problem(site, steps(site, count), values), Limits(0))


def test_import_and_export_have_their_own_prices_by_the_hour():
    asset = grid("spot", export_price=0.05)
    assert bill(asset, [8, -4, 4], {"spot": [0.2, 0.3, -0.1]}, step_h=0.25) == {"energy": 0.3, "export": -0.05}


def test_only_the_rise_of_a_months_peak_is_charged():
    asset, state = grid(0, peak_price=10), AssetState(**peak_set(30))
    assert bill(asset, [20, 35, 12, 7], state=state, skip_h=31 * 24 - 2) == {"peak": 10 * (5 + 12)}


def test_a_generator_pays_for_fuel_running_and_each_change():
    asset = generator(50, 0.3, running_cost_per_h=2, start_cost=7, stop_cost=1, initial={"running": True})
    columns = {"power_kw": [0, 10, 20, 0], "running": [0, 1, 1, 0]}
    assert bill(asset, columns) == {"fuel": 9 + 4, "starts": 7 + 2}


def test_stores_and_loads_pay_for_wear_shifting_and_shedding():
    assert bill(store(99, 20, wear_price=0.1, charge_price=0.01), [-20, 15]) == {"wear": 1.7}
    asset = load(10, shift={"max_pct": 50, "price": 0.2}, shed_price=3)
    columns = {"power_kw": [6, 13], "shift_kw": [-4, 4], "shed_kw": [0, 1]}
    assert bill(asset, columns) == {"shifting": 0.8, "shedding": 3}


@pytest.mark.parametrize(("contracts", "cost"), [({"a": CHEAP, "b": DEAR}, 200), ({"b": DEAR, "a": CHEAP}, 290)])
def test_the_papers_example_of_the_order_of_settlement(contracts, cost):
    supply = grid(1, contracts=contracts)
    assert bill(supply, [40]) == {"contracts": cost}
    solution = solved(make_site({"grid": supply, "works": load(40)}), 1)
    assert (solution.costs()[0], checked_plan(solution).cost) == approx((cost, cost))


def test_what_exceeds_the_contracts_is_bought_at_spot():
    assert bill(grid(9, contracts={"a": CHEAP, "b": DEAR}), [100]) == {"contracts": 490, "energy": 180}


def test_take_or_pay_is_paid_in_full_even_while_exporting():
    supply = grid(9, export_price=1, contracts={"a": CHEAP | {"take_or_pay": True}})
    assert bill(supply, [10, -3]) == {"contracts": 500, "export": -3}


def test_a_contract_delivers_only_in_its_hours_and_its_fee_accrues_only_in_its_term():
    contract = CHEAP | {"periods": [{"from": "22:30", "to": "02:00"}], "last_day": FIRST_DAY, "fee_per_year": 8760}
    charged = bill(grid(9, contracts={"a": contract}), [40] * 4, skip_h=21)
    assert charged == {"contracts": 5 * (25 + 40) + 3, "energy": 9 * (160 - 65)}


@pytest.mark.parametrize("seed", range(12))
def test_the_solver_and_the_bill_settle_random_contracts_alike(seed):
    chance = np.random.default_rng(seed)
    contracts = {
        name: {
            "volume_kw": chance.uniform(0, 25),
            "price": chance.uniform(0, 0.3),
            "take_or_pay": chance.random() < 0.3,
            "fee_per_year": chance.choice([0, 900]),
            "periods": [{"from": f"0{chance.integers(3)}:30", "to": f"0{chance.integers(3, 7)}:00"}],
        }
        for name in "abc"
    }
    supply = grid("spot", contracts=contracts, max_import_kw=90, **({"export_price": 0.12} if seed % 2 else {}))
    site = make_site({"grid": supply, "works": load("demand"), "engine": generator(40, 0.1), "battery": store(30, 20)})
    solution = solved(site, 5, spot=chance.uniform(-0.05, 0.3, 5), demand=chance.uniform(0, 70, 5))
    assert checked_plan(solution).cost == approx(solution.costs()[0], abs=1e-5)


@pytest.mark.parametrize(("demand_kw", "engine_kw"), [(20, 20), (100, 0)])
def test_a_plan_knows_that_a_dear_contract_stands_before_the_cheap_spot_price(demand_kw, engine_kw):
    supply = grid(0.05, contracts={"dear": {"volume_kw": 30, "price": 0.3}})
    site = make_site({"grid": supply, "works": load(demand_kw), "engine": generator(100, 0.2)})
    assert solved(site, 1).plan.assets["engine"]["power_kw"] == approx([engine_kw])


def test_the_price_of_a_further_kwh_follows_the_order():
    contracts = {"a": CHEAP | {"take_or_pay": True}, "b": DEAR}
    site = make_site({"grid": grid(9, contracts=contracts, co2_kg_per_kwh=0.5)})
    prices = site.assets["grid"].next_kwh_price(
        {"power_kw": np.array([-5, 49, 50, 79, 80])}, {}, steps(site, 5), co2_price=0.2
    )
    assert prices == approx([0.1, 0.1, 8.1, 8.1, 9.1])


def test_a_store_keeps_its_energy_for_the_hours_beyond_a_cheap_contract():
    supply = grid(0.3, contracts={"base": {"volume_kw": 30, "price": 0.1}})
    battery = store(10, 20, soc_initial_pct=100, soc_final_pct=0, wear_price=0.01)
    site = make_site({"grid": supply, "works": load("demand"), "battery": battery | {"max_charge_kw": 0}})
    plan = solved(site, 2, demand=[10, 60]).plan
    assert plan.assets["battery"]["power_kw"] == approx([0, 10])
    site = make_site(site.assets | {"grid": supply | {"import_price": "spot"}})
    plan = solved(site, 2, demand=[10, 60], spot=[0.9, 0.3]).plan
    assert setpoints_at(site, plan, 0)["battery"].band.max_kw is None  # the dear spot price is not being paid


def test_emissions_count_what_is_imported_and_not_what_is_exported():
    site = make_site({"grid": grid(1, export_price=1, co2_kg_per_kwh="co2")}, control={"co2_price": 0.1})
    plan = flows(site, [10, -10, 20], {"co2": [0.5, 0.5, 0.1]}, step_h=2)
    assert emission_figures(site, plan) == approx({"emissions_kg": 14, "co2_cost": 1.4})


@pytest.mark.parametrize(("co2_price", "engine_kw", "cost", "emitted_kg"), [(0, [0, 0], 2, 10), (0.1, [10, 0], 2.2, 4)])
def test_a_price_of_co2_moves_dispatch_but_stays_out_of_the_bill(co2_price, engine_kw, cost, emitted_kg):
    assets = {"grid": grid(0.1, co2_kg_per_kwh="co2"), "engine": generator(10, 0.12, co2_kg_per_kwh=0.3)}
    site = make_site(assets | {"works": load(10)}, control={"co2_price": co2_price})
    plan = checked_plan(solved(site, 2, co2=[0.9, 0.1]))
    assert plan.assets["engine"]["power_kw"] == approx(engine_kw)
    assert (plan.cost, plan.figures["emissions_kg"]) == approx((cost, emitted_kg))


@pytest.mark.parametrize("policy", ["deterministic", "hindsight"])
def test_a_backtest_fills_a_contract_by_night_and_settles_by_it(policy):
    supply = grid(0.3, contracts={"base": {"volume_kw": 20, "price": 0.1}}, co2_kg_per_kwh=0.5)
    site = make_site({"grid": supply, "works": load("demand"), "battery": store(120, 10)})
    demand = history(site, demand=[10, 10, 30, 30] * 3)["demand"]
    day = steps(site, 24)
    plan = run_backtest(site, {"demand": type(demand)(demand.actual, demand.actual)}, day.start, day.end, policy)
    assert plan.assets["grid"]["power_kw"] == approx([20] * 4)
    assert (plan.bill["contracts"], plan.cost, plan.figures["emissions_kg"]) == approx((48, 48, 240))
