import pickle
from itertools import pairwise, product

import numpy as np
import pytest
from pytest import approx

from gridhelm.models.optimisation.highs import Limits
from gridhelm.models.optimisation.solver import Solver
from gridhelm.models.studies.finance import risk_figures
from gridhelm.models.studies.search import Watcher
from gridhelm.models.studies.sizing import sizing_case
from gridhelm.models.studies.subproblems import Fence, Task, operate
from tests.models.studies.cases import make_site, random_hub, sized


class Impatient(Watcher):
    def __init__(self, rounds):
        self.rounds, self.shown = rounds, []

    def show(self, bounds):
        self.shown.append(bounds)

    @property
    def seconds_left(self):
        return 0 if len(self.shown) >= self.rounds else 1000


@pytest.mark.parametrize("seed", range(6))
def test_it_agrees_with_the_extensive_form_within_its_gap(seed):
    hub = random_hub(seed, scenarios=12 if seed < 2 else 5)
    decomposed, whole = sized(*hub, gap=1e-3), sized(*hub, method="extensive")
    best = whole.design.objective
    assert decomposed.is_proven
    assert whole.is_proven
    assert whole.history[-1].lower == approx(best, rel=1e-6)
    assert best * (1 - 1e-7) <= decomposed.design.objective <= best / (1 - 1e-3)
    for earlier, later in pairwise(decomposed.history):
        assert earlier.lower <= later.lower + 1e-6 * best
        assert later.upper <= earlier.upper
    assert decomposed.history[-1].lower <= best * (1 + 1e-7)


@pytest.mark.parametrize("seed", [1, 2])
def test_it_agrees_with_enumeration_and_no_cut_bars_a_design(seed):
    site, study, series = random_hub(seed, scenarios=3, most=2)
    case = sizing_case(study, site, series)
    answers = {design: operate(Task(case, np.array(design, float))) for design in product(range(3), repeat=4)}
    fences = [answer for answer in answers.values() if isinstance(answer, Fence)]
    operated = {design: answer for design, answer in answers.items() if not isinstance(answer, Fence)}
    assert bool(fences) == bool(seed % 2)

    designs, costs = np.array(list(operated)), np.array([answer.costs for answer in operated.values()])
    for design, answer in operated.items():
        assert (answer.costs + (designs - design) @ answer.slopes.T <= costs * (1 + 1e-7)).all()
    for fence in fences:
        assert (designs @ fence.normal <= fence.limit + 1e-6).all()
    objectives = [risk_figures(row, case.scenarios.probabilities, study.risk)["objective"] for row in costs]
    found = sized(site, study, series).design
    assert list(found.units.values()) == designs[np.argmin(objectives)].tolist()
    assert found.objective == approx(min(objectives))


def test_a_subproblem_costs_what_the_daily_solver_finds_for_its_days():
    site, study, series = random_hub(0, scenarios=1)
    case, design = sizing_case(study, site, series), [1, 2, 1, 2]
    expected = sum(units * choice.private_cost for units, choice in zip(design, case.choices, strict=True))
    for position, day in enumerate(case.calendar.days):
        held = {choice.asset: {"units": (units, units)} for units, choice in zip(design, case.choices, strict=True)}
        solution = Solver().solve(case.problem(position).with_all_terms(held), Limits(0))
        expected += case.cost_factor * day.weight * solution.objective
    assert operate(Task(case, np.array(design, float))).costs == approx([expected])


def test_over_beta_cost_rises_as_cvar_falls():
    points = sized(*random_hub(4, scenarios=10, most=12), gap=1e-4, variations=True).tradeoffs
    assert [point.risk_weight for point in points] == [0, 0.25, 0.5, 1, 2, 4]
    for bolder, warier in pairwise(points):
        assert bolder.expected_cost <= warier.expected_cost
        assert bolder.cvar >= warier.cvar
    assert points[0].cvar > points[-1].cvar


@pytest.fixture(scope="module")
def solved_hub():
    hub = random_hub(3, scenarios=11, most=8)
    return hub, sized(*hub, gap=1e-3).design.objective


@pytest.mark.parametrize(("method", "rounds"), [("benders", 0), ("benders", 2), ("extensive", 0)])
def test_a_search_that_runs_out_of_time_gives_a_usable_design_and_true_bounds(solved_hub, method, rounds):
    hub, best = solved_hub
    early = sized(*hub, method=method, watcher=Impatient(rounds), variations=True)
    assert not early.is_proven
    assert early.history[-1].lower <= best
    assert early.design.objective == approx(early.history[-1].upper)
    assert early.design.objective < 1.1 * best
    assert (early.tradeoffs, early.without_external) == ([], None)


def test_workers_are_sent_no_password():
    site, study, series = random_hub(0)
    site = make_site(site.assets, mqtt={"username": "hub", "password": "open-sesame"})
    assert b"open-sesame" in pickle.dumps(site)
    assert b"open-sesame" not in pickle.dumps(sizing_case(study, site, series))
