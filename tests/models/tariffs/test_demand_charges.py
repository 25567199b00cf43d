"""Demand charges, holidays and varying limits in plans that are worked by hand."""

import subprocess
import sys

import numpy as np
import pytest
from pydantic import ValidationError
from pytest import approx

from gridhelm.adapters.reports.bill_lines import bill_rows
from gridhelm.models.accounting.lines import bill_lines, itemised
from gridhelm.models.accounting.states import advance, initial_state
from gridhelm.models.control.planning import checked_plan
from gridhelm.models.core.state import Reading
from gridhelm.models.core.timeline import iso
from gridhelm.models.optimisation.solver import Solver
from gridhelm.models.reasons.situation import Situation
from tests.sites import EXACT, MONDAY, battery, diesel, grid, load, moment, power, problem_of, site_of

H = 3600
WORKDAYS = ["mon", "tue", "wed", "thu", "fri"]
BANDS = [{"up_to_kw": 10, "cost": 5}, {"up_to_kw": 20, "cost": 12}, {"cost": 30}]
FALLING = [{"up_to_kw": 10, "price": 9}, {"price": 1}]


def site_with(charge, assets=None, sections=None, **keys):
    meter = grid(0, demand_charges={"demand": charge}, **keys)
    return site_of({"grid": meter, "load": load(), **(assets or {})}, ["demand"], **(sections or {}))


def solved(site, demand_kw, start=MONDAY, **timing):
    start = moment(start) if isinstance(start, str) else start
    return Solver().solve(problem_of(site, {"demand": demand_kw}, start=start, **timing), EXACT)


def cost(site, demand_kw, **timing):
    return approx(checked_plan(solved(site, demand_kw, **timing)).cost)


@pytest.mark.parametrize(
    ("charge", "demand_kw", "expected"),
    [
        ({"price": 2}, [10, 30, 20, 0], 60),
        ({"price": 2, "interval": "30min"}, [10, 30, 40, 10], 50),
        ({"price": 2, "interval": "30min"}, [-50, 30, 0, 0], 30),  # export does not offset import
        ({"price": 2, "when": [{"from": "00:30", "to": "06:00"}]}, [90, 90, 20, 10], 40),
        ({"price": 2, "min_kw": 50}, [10], 100),
        ({"price": 2, "min_kw": 50, "when": [{"from": "12:00", "to": "18:00"}]}, [90], 100),
        ({"price": 2, "min_kw": 50, "when": [{"months": [7]}]}, [90], 0),
        ({"price": 2, "initial_kw": 40}, [10], 80),
        ({"price": 2, "peaks": 3, "initial_kw": [40]}, [10, 20], 40),  # (40 + 20 + 0) / 3
        ({"price": 2, "ratchet": {"pct": 50, "months": 2}, "past_kw": [10, 80, 500]}, [10], 80),
        ({"tiers": FALLING}, [25], 105),
        ({"bands": BANDS}, [10], 5),
        ({"bands": BANDS}, [10.01], 12),
        ({"bands": BANDS}, [0], 5),
    ],
)
def test_a_charge_costs(charge, demand_kw, expected):
    assert cost(site_with(charge, export_price=0), demand_kw, step=900) == expected


@pytest.mark.parametrize(
    ("start", "billing_day", "expected"),
    [
        ("2026-03-14T23:00Z", 15, 50),
        ("2026-03-31T23:00Z", 15, 30),
        ("2026-02-27T23:00Z", 31, 50),  # February's last day stands for its 31st
        ("2026-02-28T23:00Z", 31, 30),
        ("2028-02-28T23:00Z", 30, 50),
    ],
)
def test_a_billing_month_begins_on_its_day(start, billing_day, expected):
    assert cost(site_with({"price": 1}, billing_day=billing_day), [30, 20], start=start) == expected


def test_peak_price_keeps_to_the_calendar():
    assert cost(site_with({"price": 0}, billing_day=15, peak_price=1), [30, 20], start="2026-03-14T23:00Z") == 30


def test_intervals_follow_the_local_clock_through_its_change():
    # Berlin skips from 02:00 to 03:00, so the interval that begins at 00:00 has two hours, and the next three.
    site = site_with({"price": 1, "interval": "3h"}, sections={"timezone": "Europe/Berlin"})
    assert cost(site, [10, 50, 60, 0, 0], start="2026-03-28T23:00Z") == 30


def test_a_peak_is_shaved_where_only_its_ratchet_makes_that_pay():
    # Shaving costs 1.50 a kW. It saves 1 in March, and 0.80 in April.
    assets = {"diesel": diesel(min_kw=0, fuel_price=1.5)}
    for ratchet, import_kw in ((None, 50), ({"pct": 80, "months": 1}, 0)):
        solution = solved(site_with({"price": 1, "ratchet": ratchet}, assets), [50, 0], start="2026-03-31T23:00Z")
        assert power(checked_plan(solution), "grid") == [import_kw, 0]


@pytest.mark.parametrize(("fuel_price", "import_kw"), [(2, 25), (0.5, 10), (1.5, 20)])
def test_a_lower_band_is_reached_only_if_it_pays(fuel_price, import_kw):
    site = site_with({"bands": [*BANDS[:2], {"cost": 21}]}, {"diesel": diesel(min_kw=0, fuel_price=fuel_price)})
    assert power(checked_plan(solved(site, [25])), "grid") == [import_kw]


@pytest.mark.parametrize(
    ("charge", "has_binaries"),
    [
        ({"price": 1, "peaks": 3, "min_kw": 5, "ratchet": {"pct": 80, "months": 3}}, False),
        ({"tiers": [{"up_to_kw": 10, "price": 1}, {"price": 9}]}, False),
        ({"tiers": FALLING}, True),
        ({"bands": BANDS}, True),
    ],
)
def test_binaries_are_used_only_where_the_shape_needs_them(charge, has_binaries):
    site = site_with(charge, {"battery": battery(soc_initial_pct=20, soc_final_pct=0)})
    assert solved(site, [30, 25]).has_integers == has_binaries


def test_a_solve_in_mid_interval_counts_what_was_drawn_and_pays_only_the_rise():
    site = site_with({"price": 2, "interval": "1h", "min_kw": 20})
    states = advance(site, initial_state(site, MONDAY), {"grid": Reading(power_kw=60)}, MONDAY, MONDAY + 1200)
    (interval,) = site.grids["grid"].open_intervals(states["grid"], MONDAY + 1200, site.facts)
    assert (interval.end, interval.drawn_kwh, interval.level_kw) == (MONDAY + H, 20, 20)
    assert interval.allowed_kw(MONDAY + 1200) == 0
    rest = {"start": MONDAY + 1200, "step": 1200, "grid": {"tallies": states["grid"].tallies}}
    assert cost(site, [15, 30], **rest) == 2 * (35 - 20)


@pytest.mark.parametrize(
    ("charge", "free_kw"),
    [
        ({"price": 1, "initial_kw": 12, "min_kw": 8}, 12),
        ({"price": 1, "initial_kw": 12, "ratchet": {"pct": 50, "months": 1}, "past_kw": [60]}, 30),
        ({"bands": BANDS, "initial_kw": 12}, 20),
        ({"tiers": [{"up_to_kw": 40, "price": 0}, {"price": 5}]}, 40),
        ({"price": 1, "peaks": 2, "initial_kw": [9, 7, 3]}, 7),
        ({"bands": BANDS, "peaks": 2, "initial_kw": [14]}, 6),
        ({"bands": BANDS, "peaks": 3}, 10),  # not 30, which would leave nothing for the other days
        ({"bands": BANDS, "initial_kw": 25}, None),
        ({"price": 1, "when": [{"days": ["sun"]}]}, None),
    ],
)
def test_the_level_that_costs_nothing_more(charge, free_kw):
    site = site_with(charge)
    intervals = site.grids["grid"].open_intervals(initial_state(site, MONDAY)["grid"], MONDAY, site.facts)
    assert [interval.level_kw for interval in intervals] == ([] if free_kw is None else [free_kw])


def test_the_lines_name_each_periods_peak_and_add_up():
    charge = {"price": 2, "ratchet": {"pct": 50, "months": 1}}
    meter = grid(0.5, demand_charges={"demand": charge})
    site = site_of({"grid": meter, "load": load(), "diesel": diesel(min_kw=0, max_kw=5, fuel_price=0.1)}, ["demand"])
    plan = checked_plan(solved(site, [15, 85, 15], start="2026-03-31T22:00Z"))
    assert [row for row in bill_rows(bill_lines(site, plan), site.zone) if row[1] == "grid"] == [
        ["2026-03-01 to 2026-03-31", "grid", "import_price", "", "90.0 kWh", "45.00"],
        ["2026-03-01 to 2026-03-31", "grid", "demand", "80 kW on 31 Mar 23:00", "80.00 kW", "160.00"],
        ["2026-04-01 to 2026-04-30", "grid", "import_price", "", "10.0 kWh", "5.00"],
        [
            "2026-04-01 to 2026-04-30",
            "grid",
            "demand",
            "the ratchet; measured 10 kW on 01 Apr 00:00",
            "40.00 kW",
            "80.00",
        ],
    ]
    lines = itemised(site, plan).as_json()["bill_lines"]
    assert lines[1]["peaks"] == [{"time": iso(moment("2026-03-31T23:00Z")), "kw": 80}]
    for kind, money in plan.bill.items():
        assert sum(line["cost"] for line in lines if line["kind"] == kind) == approx(money)


@pytest.mark.parametrize(
    ("charge", "clause"),
    [
        ({"price": 12}, "at 20 kW, as a higher peak under 'demand' costs 12 EUR per kW"),
        ({"bands": BANDS}, "at 20 kW, as the next band under 'demand' costs 18 EUR more"),
        ({"price": 12, "when": [{"days": ["sun"]}]}, None),
    ],
)
def test_a_reason_names_the_charge_that_binds(charge, clause):
    site = site_with(charge, {"diesel": diesel(min_kw=0, max_kw=5, fuel_price=1)})
    held = Situation(site, checked_plan(solved(site, [25])), initial_state(site, MONDAY), 0).peak_held("main")
    assert held == (clause and f"to hold 'grid' {clause}")


def test_a_holiday_counts_as_no_weekday_in_any_window():
    window = {"from": "00:00", "to": "02:00", "days": WORKDAYS}
    meter = grid(
        {"default": 1, "periods": [window | {"price": 5}, {"days": ["holiday"], "price": 2}]},
        demand_charges={"demand": {"price": 100, "when": [window]}},
        contracts={"block": {"volume_kw": 4, "price": 3, "periods": [window]}},
    )
    assets = {"grid": meter, "load": load(), "van": {"type": "job", "max_kw": 1, "runs": [window | {"energy_kwh": 2}]}}
    workday = 100 * 11 + 2 * (4 * 3 + 7 * 5)
    for holidays, expected in [
        ({"country": "DE", "subdivision": "BY"}, 2 * 10 * 2),
        ({"country": "de"}, workday),  # Epiphany is kept in only some states
        ({"dates": ["2026-01-06"]}, 2 * 10 * 2),
        (None, workday),
    ]:
        assert cost(site_of(assets, ["demand"], holidays=holidays), [10, 10], start="2026-01-06T00:00Z") == expected


def test_the_library_is_loaded_only_for_a_country():
    code = "import sys, gridhelm.models.core.holidays as h; h.Holidays(dates=['2026-01-06']); "
    assert subprocess.run([sys.executable, "-c", code + "sys.exit('holidays' in sys.modules)"]).returncode == 0


def test_limits_may_vary():
    most_in = {"default": 30, "periods": [{"from": "01:00", "to": "02:00", "value": 5}]}
    meter = grid(0.1, max_import_kw=most_in, export_price=2, max_export_kw="room")
    site = site_of({"grid": meter, "load": load(20), "diesel": diesel(min_kw=0, fuel_price=0.5)}, ["room"])
    plan = checked_plan(Solver().solve(problem_of(site, {"room": [0, -3, 8]}), EXACT))
    assert power(plan, "grid") == [20, 5, -8]
    assert site.grids["grid"].limits_at(MONDAY + H, site.zone, {"room": 8}) == (5, 8)
    assert site.grids["grid"].limits_at(MONDAY, site.zone, {}) == (30, np.inf)


@pytest.mark.parametrize(
    ("charge", "cause"),
    [
        ({}, "needs one of 'price', 'tiers' and 'bands'"),
        ({"price": 1, "bands": BANDS}, "'price' and 'bands' both say"),
        ({"tiers": FALLING[:1]}, "nothing says what a demand above it costs"),
        ({"tiers": [{"price": 1}, {"price": 2}]}, "only the last of the tiers"),
        ({"tiers": [FALLING[0], *FALLING]}, "above the one before, which is 10"),
        ({"bands": [BANDS[0], {"cost": 2}]}, "cannot cost less"),
        ({"price": 1, "interval": "7min"}, "whole minutes that divide a day"),
        ({"price": 1, "interval": "1h", "when": [{"from": "16:10", "to": "16:50"}]}, "no interval of 1h starts"),
        ({"price": 1, "when": [{"days": []}]}, "never holds"),
        ({"price": 1, "period": "day", "peaks": 3}, "each day has one peak"),
        ({"price": 1, "initial_kw": [3, 4]}, "with one peak it is one number"),
        ({"price": 1, "past_kw": [3]}, "only a 'ratchet' looks back"),
        ({"price": 1, "period": "day", "ratchet": {"pct": 50, "months": 1, "set_in": [7]}}, "among billing months"),
    ],
)
def test_contradictory_keys_are_refused_with_their_cause(charge, cause):
    with pytest.raises(ValidationError, match=cause):
        site_with(charge)


@pytest.mark.parametrize(
    ("keys", "sections", "cause"),
    [
        ({}, {"holidays": {"country": "Germany"}}, "ISO 3166"),
        ({}, {"holidays": {"country": "DE", "subdivision": "by"}}, "Did you mean 'BY'"),
        ({}, {"holidays": {"subdivision": "BY"}}, "needs the 'country'"),
        ({"max_import_kw": {"default": 9, "periods": [{"price": 5}]}}, {}, "write 'value' here"),
        ({"max_import_kw": {"default": 9, "periods": [{"value": -5}]}}, {}, "at least 0"),
        ({"max_import_kw": {"series": "demand", "offset": {"default": 9, "periods": []}}}, {}, "only a price can add"),
        ({"max_import_kw": {"default": 9, "periods": [{"from": "10:00"}]}}, {}, "either 'price', or 'value'"),
        ({"meter_series": "demand"}, {}, "have an 'actual' source"),
    ],
)
def test_other_mistakes_are_refused_with_their_cause(keys, sections, cause):
    with pytest.raises(ValidationError, match=cause):
        site_with({"price": 1}, sections=sections, **keys)
