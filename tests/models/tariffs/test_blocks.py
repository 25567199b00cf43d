"""Monthly energy blocks in plans, in the tally and before the checker."""

from dataclasses import replace

import numpy as np
import pytest

from gridhelm.adapters.config.site_file import load_site
from gridhelm.models.accounting.bill import settle
from gridhelm.models.accounting.states import advance, initial_state
from gridhelm.models.checker.audit import Context, certify
from gridhelm.models.control.planning import checked_plan
from gridhelm.models.core.errors import PlanningError
from gridhelm.models.core.plan import Plan
from gridhelm.models.core.spec import DAY, HOUR
from gridhelm.models.core.state import AssetState, Reading
from gridhelm.models.core.timeline import Timeline
from gridhelm.models.optimisation.solver import Solver
from gridhelm.models.tariffs.blocks import BlockCharge
from gridhelm.scheduler.daemon.peaks.saved import fitted_tallies
from tests.rates import random_rate, rate, write_site
from tests.sites import EXACT, moment, power, problem_of

JUNE = moment("2026-06-01T00:00+00:00")
RISING = rate([{"rate": 0.1, "max": 10_000}, {"rate": 0.3}])
ENGINE = {"engine": {"type": "generator", "bus": "main", "max_kw": 2, "fuel_price": 0.2}}


def planned(site, demand_kw, start, **states):
    problem = problem_of(site, {"meter": [demand_kw] * 24}, start=start, **states)
    return checked_plan(Solver().solve(problem, EXACT))


@pytest.mark.parametrize(("demand_kw", "price", "engine_kw"), [(10, 0.1, 0), (20, 0.3, 2)])
def test_the_first_day_is_planned_at_the_block_that_the_month_will_reach(tmp_path, demand_kw, price, engine_kw):
    plan = planned(load_site(write_site(tmp_path, RISING, assets=ENGINE)), demand_kw, JUNE)
    assert (power(plan, "grid", "marginal_price"), power(plan, "engine")) == ([price] * 24, [engine_kw] * 24)
    assert plan.bill["energy"] == pytest.approx(24 * (demand_kw - engine_kw) * 0.1)


def test_what_was_metered_survives_a_restart_and_sets_the_price(tmp_path):
    site, now = load_site(write_site(tmp_path, RISING, assets=ENGINE)), JUNE + 20 * DAY
    states = advance(site, initial_state(site, JUNE), {"grid": Reading(power_kw=20.75)}, JUNE, now)
    stored = {name: AssetState.model_validate_json(state.model_dump_json()) for name, state in states.items()}
    tallies = fitted_tallies(site, stored, {}, now, now)[0]["grid"].tallies
    plan = planned(site, 10, now, grid={"tallies": tallies})
    assert power(plan, "engine") == [2] * 24
    assert plan.bill["energy"] == pytest.approx(40 * 0.1 + (192 - 40) * 0.3)  # 9,960 kWh were drawn before


def test_the_site_file_can_say_what_was_drawn(tmp_path):
    site = load_site(write_site(tmp_path, RISING, tariff={"initial_kwh": 9900}))
    assert planned(site, 10, JUNE + 20 * DAY).cost == pytest.approx(100 * 0.1 + 140 * 0.3)


def test_a_new_month_begins_empty_and_unseen_time_is_no_low_demand(tmp_path):
    site = load_site(write_site(tmp_path, RISING))
    states = advance(site, initial_state(site, JUNE - DAY), {"grid": Reading(power_kw=20)}, JUNE - DAY, JUNE + HOUR)
    assert states["grid"].tallies["import_price"].kwh == (20,)
    plan = planned(site, 20, JUNE + 25 * DAY, grid={"tallies": states["grid"].tallies})
    assert (power(plan, "grid", "marginal_price"), plan.cost) == ([0.3] * 24, pytest.approx(48))


def random_span(tmp_path, seed):
    zone = ("UTC", "America/New_York", "Asia/Kolkata")[seed % 3]
    keys = {"timezone": zone, "grid": {"billing_day": (1, 9, 31, 15)[seed % 4]}, "holidays": {"dates": ["2026-03-04"]}}
    site, rng = load_site(write_site(tmp_path, random_rate(seed), **keys)), np.random.default_rng(seed)
    timeline = Timeline.aligned(start := moment("2026-02-24T05:30+00:00"), start + 21 * DAY, 8 * HOUR, site.zone)
    power_kw, none = rng.uniform(0, 600, len(timeline)), np.zeros(len(timeline))
    columns = {"grid": {"power_kw": power_kw}, "works": {"power_kw": power_kw, "shift_kw": none, "shed_kw": none}}
    return site, Plan(timeline, columns, series={"meter": power_kw})


@pytest.mark.parametrize("seed", range(2, 7))
def test_the_bill_the_checker_and_the_running_tally_agree(tmp_path, seed):
    site, plan = random_span(tmp_path, seed)
    states, paid = initial_state(site, plan.timeline.start), 0
    whole = certify(site, plan, Context(states, plan.series)).bill["energy"]
    for step, power_kw in enumerate(plan.series["meter"]):
        columns = {name: {key: row[step : step + 1] for key, row in own.items()} for name, own in plan.assets.items()}
        one = replace(plan, timeline=plan.timeline[step : step + 1], assets=columns, series={"meter": power_kw[None]})
        paid += settle(site, one, states)["energy"]
        states = advance(site, states, {"grid": Reading(power_kw=power_kw)}, one.timeline.start, one.timeline.end)
    assert paid == pytest.approx(whole)


def test_the_checker_refuses_a_wrong_bill(tmp_path, monkeypatch):
    monkeypatch.setattr(BlockCharge, "costs", lambda self, usage: 0.1 * usage.power_kw)
    with pytest.raises(PlanningError, match="energy blocks are billed as"):
        planned(load_site(write_site(tmp_path, RISING, tariff={"initial_kwh": 9900})), 10, JUNE)
