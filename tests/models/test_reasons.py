"""Small sites are solved, and each sentence's figures are worked by hand."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from gridhelm.models.accounting.states import advance, initial_state
from gridhelm.models.control.planning import plan_day_ahead
from gridhelm.models.core.plan import Plan
from gridhelm.models.core.setpoints import GridBand, Setpoint
from gridhelm.models.core.state import AssetState, JobRequest, Override, Reading
from gridhelm.models.core.timeline import Timeline
from gridhelm.models.optimisation.highs import Limits
from gridhelm.models.reasons import Code, explain
from gridhelm.models.site import Site

START = 1767628800  # 2026-01-05 16:00 UTC
GRID = {"type": "grid", "bus": "site", "import_price": "price"}
HOUSE = {"type": "load", "bus": "site", "demand": "load"}
BATTERY = {"type": "storage", "bus": "site", "capacity_kwh": 100, "max_charge_kw": 10, "max_discharge_kw": 50}
BATTERY |= {"soc_final_pct": 0}
DIESEL = {"type": "generator", "bus": "site", "min_kw": 10, "max_kw": 30, "fuel_price": 0.3}
PV = {"type": "renewable", "bus": "site", "available": "pv"}


class Solved:
    def __init__(self, assets, buses=(), **series):
        units = {name: "EUR/kWh" if name == "price" else "kW" for name in series}
        self.site = Site.model_validate(
            {"version": 1, "name": "s", "timezone": "UTC", "currency": "EUR", "assets": assets}
            | {"buses": {"site": "electricity", **dict(buses)}}
            | {"series": {name: {"unit": units[name], "forecast": {"file": "x", "column": name}} for name in series}}
        )
        steps = len(next(iter(series.values())))
        timeline = Timeline.regular(START, START + 3600 * steps, 3600, self.site.zone)
        values = {name: np.array(column, dtype=float) for name, column in series.items()}
        self.plan = plan_day_ahead(self.site, timeline, values, Limits(1e-6, 30))

    def row(self, step):
        return {name: {key: values[step] for key, values in row.items()} for name, row in self.plan.assets.items()}

    def why(self, name, step=0, overrides=(), **changes):
        states = initial_state(self.site, START)
        for past in range(step):
            readings = {name: Reading(**row) for name, row in self.row(past).items()}
            states = advance(self.site, states, readings, START + 3600 * past, START + 3600 * (past + 1))
        setpoints = {name: Setpoint(**self.row(step)[name] | changes)}
        explained = explain(self.site, self.plan, states, setpoints, overrides=overrides, step=step)[name]
        assert explained.model_copy(update={"reason": "", "explanation": ""}) == setpoints[name]
        return explained.reason, explained.explanation

    def codes(self, name):
        return [self.why(name, step)[0] for step in range(len(self.plan.timeline))]


@pytest.fixture(scope="module")
def arbitrage():
    assets = {"grid": GRID, "house": HOUSE, "battery": BATTERY | {"discharge_efficiency": 0.8}}
    return Solved(assets, price=[0.08, 0.35, 0.41, 0.2], load=[20] * 4)


def test_a_store_names_both_prices_its_limit_and_the_worth_of_its_energy(arbitrage):
    assert arbitrage.why("battery") == (
        "charge_for_later",
        "Charging at 10 kW while electricity costs 0.08 EUR/kWh, to discharge from 18:00 at 0.41 EUR/kWh. "
        "The limit is max_charge_kw. Stored energy is worth 0.328 EUR/kWh.",  # 0.41 × 0.8
    )
    assert arbitrage.codes("battery")[1:] == ["hold_for_later", "discharge_to_supply", "hold_empty"]
    assert "The limit is soc_min_pct, 0 %." in arbitrage.why("battery", 2)[1]


def test_without_the_solvers_prices_the_tariff_serves():
    case = Solved({"grid": GRID, "house": HOUSE, "battery": BATTERY}, price=[0.08, 0.41], load=[20, 20])
    del case.plan.assets["battery"]["energy_value"]
    case.plan = replace(case.plan, buses={})
    assert case.why("battery")[1] == (
        "Charging at 10 kW while electricity costs 0.08 EUR/kWh, to discharge from 17:00 at 0.41 EUR/kWh. "
        "The limit is max_charge_kw."
    )


def test_a_band_is_part_of_the_story(arbitrage):
    assert arbitrage.why("battery", band=GridBand(max_kw=35))[1].endswith("keep the meter at or below 35 kW.")


def test_an_override_says_until_when(arbitrage):
    order = Override(id="a", asset="battery", start=START - 60, end=START + 9 * 3600, power_kw=-5)
    code, text = arbitrage.why("battery", overrides=[order], source="override", power_kw=-5)
    assert code == "override"
    assert text.startswith("Charging at 5 kW on an operator's order until 01:00 tomorrow.")
    assert arbitrage.why("battery", source="fallback", power_kw=0)[0] == "fallback"


def test_an_asset_out_of_service_says_so(arbitrage):
    states, setpoints = {"battery": AssetState(available=False)}, {"battery": Setpoint(power_kw=0)}
    assert explain(arbitrage.site, arbitrage.plan, states, setpoints)["battery"].reason == "unavailable"


@pytest.mark.parametrize(
    ("grid", "battery", "series", "code", "words"),
    [
        ({}, {}, {"price": [-0.1, 0.2]}, "charge_negative_price", "costs -0.1 EUR/kWh"),
        ({}, {}, {"pv": [28, 0]}, "charge_surplus", "8 kW from the site's own surplus"),
        ({}, {"soc_final_pct": 10}, {"price": [0.1, 0.2]}, "charge_for_target", "10 % at 18:00"),
        ({}, {"soc_min_pct": 30, "soc_initial_pct": 5}, {}, "recover_soc", "from 5 % back to soc_min_pct, 30 %"),
        ({"max_import_kw": 22}, {}, {"price": [0.1, 0.4]}, "charge_for_later", "import limit of 22 kW"),
        ({"max_import_kw": 15}, {"soc_initial_pct": 20}, {"price": [0.1, 0.4]}, "discharge_needed", "limit of 15 kW"),
        ({"peak_price": 9}, {"soc_initial_pct": 10}, {}, "discharge_for_peak", "15 kW, as a higher peak costs 9"),
        ({"export_price": "price"}, {"soc_initial_pct": 40}, {"price": [0.5, 0.1]}, "discharge_to_export", "0.5 EUR"),
        ({}, {"soc_initial_pct": 100}, {"price": [-0.1, -0.9]}, "discharge_for_room", "from 17:00 at -0.9 EUR"),
        ({}, {"soc_initial_pct": 20, "soc_max_pct": 20}, {"price": [0.1, 0.4]}, "hold_full", "from 17:00 at 0.4"),
        (
            {},
            {"soc_initial_pct": 50, "soc_final_pct": 50, "wear_price": 0.01},
            {},
            "hold",
            "keeps its charge for soc_final_pct",
        ),
    ],
)
def test_a_stores_other_reasons(grid, battery, series, code, words):
    assets = {"grid": GRID | grid, "house": HOUSE, "pv": PV, "battery": BATTERY | battery}
    reason, text = Solved(assets, **{"price": [0.2, 0.2], "load": [20, 20], "pv": [0, 0]} | series).why("battery")
    assert reason == code
    assert words in text


@pytest.mark.parametrize(
    ("grid", "purpose"),
    [({"peak_price": 9}, "against the peak charge"), ({"max_import_kw": 25}, "when no more can be imported")],
)
def test_a_tariff_is_quoted_as_billed_and_never_as_the_gain_from_relieving_a_limit(grid, purpose):
    case = Solved({"grid": GRID | grid, "house": HOUSE, "battery": BATTERY}, price=[0.2, 0.1], load=[20, 30])
    assert case.why("battery")[1].startswith(
        f"Charging at 5 kW while electricity costs 0.2 EUR/kWh, to discharge from 17:00 {purpose}."
    )


@pytest.mark.parametrize(
    ("peak_price", "ending"), [(9, "9.2 EUR/kWh, which counts the peak charge."), (0, "0.2 EUR/kWh.")]
)
def test_a_worth_beyond_the_energy_prices_names_the_peak_charge(peak_price, ending):
    battery = BATTERY | {"soc_initial_pct": 10, "charge_efficiency": 1, "discharge_efficiency": 1}
    case = Solved(
        {"grid": GRID | {"peak_price": peak_price}, "house": HOUSE, "battery": battery}, price=[0.2], load=[20]
    )
    assert f"Stored energy is worth {ending}" in case.why("battery")[1]


def test_a_store_that_waits_for_the_sun_quotes_no_import_price_for_it():
    assets = {"grid": GRID | {"export_price": 0.05}, "house": HOUSE, "pv": PV, "battery": BATTERY}
    case = Solved(assets, price=[0.3, 0.3, 0.3, 0.3], load=[20] * 4, pv=[0, 40, 20, 0])
    assert "waiting to charge from 17:00 on the site's own surplus." in case.why("battery")[1]


def test_a_generators_power_is_no_surplus():
    assets = {"house": HOUSE, "pv": PV, "battery": BATTERY, "diesel": DIESEL}
    assert Solved(assets, load=[30, 40], pv=[10, 0]).why("battery")[0] == "charge_for_later"


def test_a_charge_that_the_plan_does_not_pay_for_says_so(arbitrage):
    """As in a stochastic plan, which is shown on its central forecast."""
    flat = {"site": {"marginal_price": np.full(4, 0.08)}}
    plan = replace(arbitrage.plan, buses=flat, series={**arbitrage.plan.series, "price": np.full(4, 0.08)})
    told = explain(arbitrage.site, plan, initial_state(arbitrage.site, START), {"battery": Setpoint(power_kw=-10)})
    assert "That does not pay on the central forecast alone." in told["battery"].explanation


def test_a_cheap_generator_at_its_minimum_is_held_back_by_its_allowance():
    diesel = DIESEL | {"daily_energy_kwh": 40, "min_up": "2h", "initial": {"running": True, "for": "1h"}}
    case = Solved({"grid": GRID, "house": HOUSE, "diesel": diesel}, price=[0.4, 0.9], load=[50, 50])
    assert case.why("diesel") == (
        "run_cheaper",
        "Giving 10 kW at a cost of 0.3 EUR/kWh while electricity costs 0.4 EUR/kWh. "
        "The limit is daily_energy_kwh, 40 kWh, of which it has used 0 kWh.",
    )


def test_a_full_line_is_named():
    line = {"type": "line", "from": "feeder", "to": "site", "efficiency": 1, "max_kw": 5}
    assets = {"grid": GRID | {"bus": "feeder"}, "tie": line, "house": HOUSE, "diesel": DIESEL}
    assert Solved(assets, {"feeder": "electricity"}, price=[0.1], load=[20]).why("diesel") == (
        "run_needed",
        "Giving 15 kW at a cost of 0.3 EUR/kWh, to meet demand: 'tie' is at its limit of 5 kW.",
    )


@pytest.mark.parametrize(
    ("diesel", "prices", "codes"),
    [
        ({"min_up": "2h"}, [0.1, 0.9, 0.2, 0.1], ["off_dearer", "run_cheaper", "run_min_up", "off_dearer"]),
        ({"start_cost": 5}, [0.9, 0.25, 0.9], ["run_cheaper", "run_committed", "run_cheaper"]),
        ({"start_cost": 50}, [0.4], ["off_not_committed"]),
        ({"daily_energy_kwh": 30}, [0.5, 0.9, 0.5], ["off_daily_energy", "run_cheaper", "off_daily_energy"]),
        ({"min_down": "2h", "initial": {"for": "1h"}}, [0.9, 0.9], ["off_min_down", "run_cheaper"]),
    ],
)
def test_a_generators_day(diesel, prices, codes):
    case = Solved({"grid": GRID, "house": HOUSE, "diesel": DIESEL | diesel}, price=prices, load=[40] * len(prices))
    assert case.codes("diesel") == codes


def test_a_generator_shaves_a_peak():
    case = Solved({"grid": GRID | {"peak_price": 9}, "house": HOUSE, "diesel": DIESEL}, price=[0.1], load=[40])
    assert case.codes("diesel") == ["run_for_peak"]


def test_a_converters_cost_is_net_of_its_byproduct():
    chp = {"type": "converter", "bus": "site", "input": "gas", "efficiency": 0.4, "byproducts": {"heat": 0.4}}
    assets = {
        "grid": GRID,
        "gas": GRID | {"bus": "gas", "import_price": 0.08},
        "district": GRID | {"bus": "heat", "import_price": 0.05},
        "house": HOUSE,
        "radiators": HOUSE | {"bus": "heat"},
        "chp": chp | {"max_kw": 10},
    }
    assert Solved(assets, {"gas": "gas", "heat": "heat"}, price=[0.3], load=[20]).why("chp")[1] == (
        # (0.08 − 0.4 × 0.05) / 0.4
        "Giving 10 kW at a cost of 0.15 EUR/kWh net of its heat while electricity costs 0.3 EUR/kWh. "
        "The limit is max_kw."
    )


def test_a_renewables_day():
    case = Solved({"grid": GRID, "house": HOUSE, "pv": PV}, price=[1, 1, 1, -1], load=[20] * 4, pv=[0, 5, 30, 5])
    assert case.codes("pv") == ["no_output", "full_output", "curtail_surplus", "curtail_negative_price"]
    assert re.fullmatch("Capped at 20 kW of about 30 kW: .* 'grid' allows no export.", case.why("pv", 2)[1])


def test_a_shifted_load_says_where_its_energy_goes():
    case = Solved({"grid": GRID, "house": HOUSE | {"shift": {"max_pct": 25}}}, price=[0.4, 0.2, 0.1], load=[20] * 3)
    assert case.codes("house") == ["shift_away", "served", "shift_here"]
    assert case.why("house")[1] == (
        "Drawing 5 kW less while electricity costs 0.4 EUR/kWh, to catch up from 18:00 at 0.1 EUR/kWh. "
        "The limit is shift.max_pct, 25 %."
    )
    assert "to catch up on 5 kWh put off today" in case.why("house", 2)[1]


def test_a_penalty_is_never_quoted_as_a_price():
    assets = {"grid": GRID | {"max_import_kw": 5}, "house": HOUSE, "sauna": HOUSE | {"shed_price": 2}}
    case = Solved(assets | {"battery": BATTERY | {"soc_initial_pct": 5}}, price=[0.2], load=[20])
    assert case.why("house") == (
        "shed_shortfall",
        "Shedding 10 kW of 20 kW as the last resort: 'grid' is at its import limit of 5 kW.",
    )
    assert case.why("sauna")[0] == "shed_priced"
    assert "EUR" not in case.why("battery")[1]


def test_a_job_waits_runs_and_rests(arbitrage):
    assets = {"grid": GRID, "car": {"type": "job", "bus": "site", "max_kw": 11}}
    site = Site.model_validate(arbitrage.site.model_dump(exclude_unset=True) | {"assets": assets})
    power = {"power_kw": np.array([0, 0, 11, 0.0])}
    plan = Plan(arbitrage.plan.timeline, {"grid": power, "car": power}, series=arbitrage.plan.series)
    states = {"car": AssetState(jobs=(JobRequest(id="a", start=START, deadline=START + 3 * 3600, energy_kwh=11),))}
    waiting, running, idle = (
        explain(site, plan, states, {"car": Setpoint(power_kw=power["power_kw"][step])}, step=step)["car"]
        for step in (1, 2, 3)
    )
    assert (waiting.reason, running.reason, idle.reason) == ("job_waiting", "job_running", "job_idle")
    assert waiting.explanation.endswith("to run from 18:00 at 0.41 EUR/kWh. 11 kWh are still due by 19:00.")


def test_the_manual_lists_exactly_the_codes():
    table = (Path(__file__).parents[2] / "docs/reports.md").read_text().partition("## Reasons")[2]
    assert set(re.findall(r"^\|[^|]*\| `(\w+)` \|", table, re.MULTILINE)) == set(Code)
