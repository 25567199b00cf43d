"""The model, the bill, the checker and the running tally each have their own arithmetic, and must agree."""

from dataclasses import replace

import numpy as np
import pytest
from pytest import approx

from gridhelm.models.accounting.states import advance, initial_state
from gridhelm.models.checker.demand import DemandAudit
from gridhelm.models.control.planning import certain, checked_plan, day_ahead_problem
from gridhelm.models.core.errors import PlanningError
from gridhelm.models.core.state import Reading
from gridhelm.models.core.timeline import Timeline, local_date, midnight
from gridhelm.models.core.values import DAY_KINDS
from gridhelm.models.optimisation.solver import Solver
from gridhelm.models.tariffs.charge import Usage
from gridhelm.models.tariffs.demand_terms import DemandTerms
from tests.sites import EXACT, battery, grid, load, moment, plan_of, site_of

H = 3600
EVES = {  # of a change of the clock, of a year, or of a month's last days
    "Europe/Berlin": ["2026-03-28", "2026-10-24", "2026-12-30", "2026-02-26", "2028-02-27"],
    "America/Los_Angeles": ["2026-03-07", "2026-10-30", "2026-04-29"],
    "America/Santiago": ["2026-09-05", "2026-04-03"],  # at midnight
    "Australia/Lord_Howe": ["2026-10-03", "2026-04-03"],  # by half an hour
    "Asia/Kathmandu": ["2026-06-29"],
}


def pick(random, choices):
    return choices[random.integers(len(choices))]


def random_window(random):
    opens = int(random.integers(96))
    closes = (opens + int(random.integers(16, 97))) % 96
    window = {key: f"{quarter // 4:02}:{quarter % 4 * 15:02}" for key, quarter in (("from", opens), ("to", closes))}
    if random.random() < 0.5:
        window["days"] = random.choice(DAY_KINDS, 5, replace=False).tolist()
    if random.random() < 0.4:
        window["months"] = random.choice(range(1, 13), 7, replace=False).tolist()
    return window


def random_terms(random):
    edges = [{"up_to_kw": kw} for kw in np.sort(random.uniform(10, 90, random.integers(0, 4))).tolist()] + [{}]
    costs = np.cumsum(random.uniform(0, 60, len(edges))).tolist()
    terms = pick(
        random,
        [
            {"price": random.uniform(0, 5)},
            {"tiers": [edge | {"price": random.uniform(0, 5)} for edge in edges]},
            {"bands": [edge | {"cost": cost} for edge, cost in zip(edges, costs, strict=True)]},
        ],
    )
    terms |= {"interval": pick(random, ["5min", "15min", "30min", "1h", "2h", "3h"])}
    terms |= {"period": pick(random, ["day", "month", "month", "year"])}
    terms |= {"peaks": 1 if terms["period"] == "day" else pick(random, [1, 1, 2, 3])}
    optional = [
        {"when": [random_window(random) for _ in range(random.integers(1, 3))]},
        {"min_kw": random.uniform(0, 60)},
        {"initial_kw": random.uniform(0, 80, terms["peaks"]).tolist()},
        {
            "ratchet": {"pct": random.uniform(50, 100), "months": int(random.integers(1, 4))},
            "past_kw": random.uniform(0, 90, random.integers(0, 5)).tolist(),
        },
    ]
    if terms["period"] == "month" and terms["interval"] in ("5min", "30min", "1h"):
        optional[-1]["ratchet"]["set_in"] = list(range(1 + (terms["interval"] == "1h"), 13, 2))
    if terms["period"] == "month" and terms["peaks"] == 1 and terms["interval"] in ("15min", "1h", "2h"):
        terms["billed_in"] = list(range(1 + (terms["interval"] == "1h"), 13, 2))
    return terms | {key: value for keys in optional if random.random() < 0.5 for key, value in keys.items()}


def random_case(seed):
    random = np.random.default_rng(seed)
    zone = pick(random, list(EVES))
    eve = pick(random, EVES[zone])
    keys = {
        "demand_charges": {f"charge{n}": random_terms(random) for n in range(random.integers(1, 4))},
        "billing_day": pick(random, [1, 1, 5, 29, 30, 31]),
        "peak_price": pick(random, [0, 2]),
        "export_price": 0.01,
    }
    site = site_of(
        {"grid": grid(**keys), "load": load(), "battery": battery(charge_efficiency=0.9, soc_final_pct=0)},
        ["price", "demand"],
        timezone=zone,
        holidays={"dates": [eve]},
        schedule={"step": pick(random, ["10min", "15min", "1h"])},
    )
    return random, site, midnight(local_date(moment(f"{eve}T12:00Z"), site.zone), site.zone)


def random_timeline(random, start, zone, steps):
    """Regular, or as in a closed loop: a first step that is cut short, some fine steps, and then coarse ones."""
    fine = pick(random, [600, 900, 1800, H])
    if random.random() < 0.4:
        return Timeline.regular(start, start + steps * (step := pick(random, [fine, H, 2 * H])), step, zone)
    near = Timeline.aligned(start, start + 10 * fine, fine, zone)
    return near.then(Timeline.aligned(near.end, near.end + steps * H, pick(random, [H, 3 * H]), zone))


def metered(site, states, timeline, power_kw):
    for start, end, kw in zip(timeline.starts.tolist(), timeline.ends.tolist(), power_kw, strict=True):
        states = advance(site, states, {"grid": Reading(power_kw=kw)}, start, end)
    return states


def random_outset(random, site, start):
    """A moment and the states then: those of the site file, or those of a meter that has run for a while."""
    now = start + pick(random, [0, 20 * H, int(random.integers(1, 48 * H))])
    if now == start or random.random() < 0.4:
        return now, initial_state(site, now)
    past = Timeline.regular(start + int(random.integers(now - start)), now, 2500, site.zone)
    power_kw = [None if random.random() < 0.1 else random.uniform(-20, 70) for _ in range(len(past))]
    return now, metered(site, initial_state(site, past.start), past, power_kw)


@pytest.mark.parametrize("seed", range(25))
def test_the_model_the_bill_and_the_checker_agree(seed):
    random, site, start = random_case(seed)
    now, states = random_outset(random, site, start)
    timeline = random_timeline(random, now, site.zone, 30)
    series = {"price": random.uniform(0.05, 0.4, len(timeline)), "demand": random.uniform(-10, 100, len(timeline))}
    problem = replace(day_ahead_problem(site, timeline, series), scenarios=certain(series), states=states)
    solution = Solver().solve(problem, EXACT)
    assert checked_plan(solution).cost == approx(solution.costs()[0], abs=1e-3)


@pytest.mark.parametrize("seed", range(100, 220))
def test_the_bill_its_lines_and_the_checker_agree_on_any_flows(seed):
    random, site, start = random_case(seed)
    now, states = random_outset(random, site, start)
    timeline = random_timeline(random, now, site.zone, 70)
    usage = Usage(timeline, random.uniform(-30, 100, len(timeline)), tallies=states["grid"].tallies)
    meter = site.grids["grid"]
    for charge in meter.on_demand(site.facts)[: len(meter.demand_charges)]:
        tally = usage.tallies.get(charge.name)
        least, most = DemandAudit(charge.terms, meter.billing_day, site.holidays, timeline, tally).cost_range(
            usage.power_kw, 0
        )
        assert [charge.costs(usage).sum(), sum(line.cost for line in charge.lines(usage))] == approx([least, most])


@pytest.mark.parametrize("seed", range(300, 330))
def test_a_span_costs_the_same_at_once_as_in_two_parts_with_the_tally_between(seed):
    random, site, start = random_case(seed)
    timeline = Timeline.regular(start, start + 54 * H, 300, site.zone)
    power_kw, cut = random.uniform(0, 100, len(timeline)), int(random.integers(1, len(timeline)))
    before = advance(site, initial_state(site, start), {}, start, start)
    between = metered(site, before, timeline[:cut], power_kw[:cut].tolist())
    for charge in site.grids["grid"].on_demand(site.facts):
        whole = list(charge.lines(Usage(timeline, power_kw, tallies=before["grid"].tallies)))
        rest = list(charge.lines(Usage(timeline[cut:], power_kw[cut:], tallies=between["grid"].tallies)))
        by_period = {line.start: line for line in whole}
        for line in rest:
            assert line.quantity == approx(by_period[line.start].quantity)
            assert line.details["measured_kw"] == approx(by_period[line.start].details["measured_kw"])


def test_a_mistake_in_the_bill_is_a_fault(monkeypatch):
    monkeypatch.setattr(DemandTerms, "floor_kw", lambda *_: 0)
    with pytest.raises(PlanningError, match="'peak' is billed as 100, and comes to 500"):
        plan_of(
            {"grid": grid(0, demand_charges={"peak": {"price": 10, "min_kw": 50}}), "load": load()}, {"demand": [10]}
        )
