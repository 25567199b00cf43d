from typing import NamedTuple

import numpy as np
import pytest

from gridhelm.models.optimisation.highs import Limits
from gridhelm.models.resilience.front import compromise, satisfactions, trace_front, undominated
from tests.models.resilience.cases import CRITICAL, GRID, Case, column, notice, rules

ORDINARY = {"type": "load", "demand": 10, "shed_price": {"series": "price", "scale": 4}}
PRICES = [0.1, 0.2, 0.3, 0.4]


class Outcome(NamedTuple):
    cost: float
    welfare: float


@pytest.mark.parametrize(
    ("cheapest", "chosen", "dearest", "least_satisfaction"),
    [
        ((1983.876, 0.609), (2279.190, 0.815), (2589.028, 1), 0.512),
        ((1949.808, 0.6), (2258.173, 0.811), (2567.411, 1), 0.501),
    ],
    ids=["without shifting", "with shifting"],
)
def test_the_compromise_is_the_papers_eleventh_point(cheapest, chosen, dearest, least_satisfaction):
    # The paper prints these three of its twenty points. The others are laid on straight lines between them.
    welfares = np.linspace(cheapest[1], dearest[1], 20)
    costs = np.interp(range(20), [0, 10, 19], [cheapest[0], chosen[0], dearest[0]])
    points = [Outcome(*pair) for pair in zip(costs, welfares, strict=True)]
    assert compromise(points) == 10
    assert points[10] == pytest.approx(chosen, abs=5e-4)
    assert min(satisfactions(points)[10]) == pytest.approx(least_satisfaction, abs=5e-4)


def test_the_compromise_of_one_point_and_of_a_tie():
    assert compromise([Outcome(5, 1)]) == 0
    assert compromise([Outcome(1, 0.5), Outcome(2, 1)]) == 1


def test_dominated_and_repeated_points_are_dropped():
    points = [(3, 0.9), (1, 0.5), (3, 0.8), (4, 0.7), (1, 0.5), (6, 1), (5, 1 - 1e-9), (2, 0.5)]
    assert undominated([Outcome(*point) for point in points]) == [(1, 0.5), (3, 0.9), (5, 1 - 1e-9)]


def front_of(assets, count=5, **keys):
    case = Case({"grid": GRID, "load": CRITICAL, **assets}, price=PRICES, **keys)
    front = trace_front(case.problem(), count, case.solver, Limits())
    return np.round([(point.cost, point.welfare) for point in front.points], 4).tolist(), front.chosen


def test_the_front_gives_up_the_dearest_hours_first_and_leaves_out_their_charge():
    assert front_of({"ordinary": ORDINARY}) == ([[10, 0.5], [11, 0.625], [13, 0.75], [16, 0.875], [20, 1]], 2)


def test_the_front_spans_the_cap_on_shedding_and_what_the_supply_allows():
    assert front_of({"ordinary": ORDINARY | {"max_shed_pct": 50}}, 2)[0] == [[15, 0.75], [20, 1]]
    assert front_of({"ordinary": ORDINARY, "grid": GRID | {"max_import_kw": 15}}, 2)[0] == [[10, 0.5], [15, 0.75]]


def test_with_nothing_electric_to_shed_the_front_is_one_point():
    heat = {"heating": ORDINARY | {"bus": "heat"}, "network": GRID | {"bus": "heat"}}
    assert front_of(heat, buses={"heat": "heat"}) == ([[20, 1]], 0)


def plan_with(welfare, assets, *notices, **states):
    case = Case({"grid": GRID, "load": CRITICAL, **assets}, settings={"resilience": {"welfare": welfare}}, price=PRICES)
    return case.plan(*notices, **states)


def test_a_minimum_welfare_limits_shedding_but_does_not_invite_it():
    cheap = {"ordinary": ORDINARY | {"shed_price": 0.15}}
    assert column(plan_with(0, cheap), "ordinary", "shed_kw") == [0, 10, 10, 10]
    assert column(plan_with(0.8, cheap), "ordinary", "shed_kw") == [0, 0, 6, 10]
    assert column(plan_with(0.8, {"ordinary": ORDINARY}), "ordinary", "shed_kw") == [0] * 4


def test_what_was_shed_earlier_today_counts():
    earlier = {"demanded_today_kwh": 40, "shed_today_kwh": 20}  # 0.2 × (40 + 80) − 20 is left
    plan = plan_with(0.8, {"ordinary": ORDINARY | {"shed_price": 0}}, ordinary=earlier)
    assert column(plan, "ordinary", "shed_kw") == [0, 0, 0, 4]


def test_a_welfare_that_an_outage_makes_impossible_is_a_violation():
    assert "welfare_kwh" in rules(plan_with(0.9, {"ordinary": ORDINARY}, notice(1, 2)))


def test_the_compromise_sheds_the_lesser_load_first():
    levels = {"lesser": ORDINARY | {"demand": 5, "shed_price": 1}, "greater": ORDINARY | {"demand": 5, "shed_price": 5}}
    plan = plan_with("compromise", levels)
    assert plan.figures["welfare"] == pytest.approx(0.5 + 0.5 * 11 / 19)  # satisfactions 0.605 and 0.579
    assert column(plan, "lesser", "shed_kw") == [0, 0, 5, 5]
    assert column(plan, "greater", "shed_kw") == [0, 0, 1.8421, 5]
