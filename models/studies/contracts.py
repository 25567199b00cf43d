"""What to sign: the volumes of forward contracts, and the equipment whose efficiency matters most."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from gridhelm.models.core.arrays import Floats
from gridhelm.models.formulation.terms import Terms
from gridhelm.models.optimisation.highs import Highs, Limits
from gridhelm.models.optimisation.program import InfeasibleError, Program, reduce
from gridhelm.models.site import Site
from gridhelm.models.studies.case import Case, Choice
from gridhelm.models.studies.contracts_study import ContractsStudy
from gridhelm.models.studies.days import History
from gridhelm.models.studies.demand_charges import demand_notes
from gridhelm.models.studies.finance import risk_figures
from gridhelm.models.studies.operation import Operation, whole_program
from gridhelm.models.studies.scenarios import scenarios_of
from gridhelm.models.studies.search import Bounds
from gridhelm.models.studies.seasons import season_days
from gridhelm.models.studies.study import with_assets
from gridhelm.models.studies.subproblems import explain_infeasible
from gridhelm.models.studies.tightening import tightened

EFFICIENCY_GAIN = 0.01
"""Relative: 0.8 becomes 0.808."""
_OPERATION_GAP = 1e-7  # savings are small differences between large costs
_LEAST_OPERATION_S = 5
_VOLUME = "volume_kw:"
_UNRANKED = "The study was stopped before the equipment was ranked by its efficiency's worth."


@dataclass(frozen=True)
class Saving:
    asset: str
    key: str
    efficiency: float
    saving: float | None
    """Expected, over the study's span, if this efficiency were better by `EFFICIENCY_GAIN`. None: it would leave a
    surplus that nothing can take."""


@dataclass(frozen=True)
class Signed:
    """Costs are money over the study's span. The objective also holds the price of CO₂ and of risk."""

    volumes_kw: Mapping[str, float]
    expected_cost: float
    cvar: float
    objective: float
    spot_only_cost: float
    spot_only_cvar: float
    """With none of the offers signed."""
    status: str
    gap: float
    scenarios: Sequence[Mapping[str, float]]
    """Each one's `probability`, `cost` and `spot_only_cost`."""
    efficiency_savings: Sequence[Saving]
    notes: Sequence[str]

    def as_json(self) -> dict[str, Any]:
        return vars(self) | {"efficiency_savings": [vars(saving) for saving in self.efficiency_savings]}


def contracts_case(study: ContractsStudy, site: Site, history: History) -> Case:
    """`site` is the one that the study points at, without the offers."""
    site, offers = study.extend(site), study.offers
    calendar = season_days(study, site, history)
    choices = [Choice(offer.grid, _VOLUME + name) for name, offer in offers.items()]
    choices += [Choice(offer.grid, f"signed:{name}") for name, offer in offers.items() if offer.fee_per_year]
    grids = {offer.grid for offer in offers.values()}
    terms = {grid: Terms(offers=tuple(name for name in offers if offers[name].grid == grid)) for grid in sorted(grids)}
    scenarios = scenarios_of(study, site, calendar.days, study.samples)
    return Case(site, calendar, scenarios, tuple(choices), terms, carries_over=True)


def choose_volumes(study: ContractsStudy, case: Case, limits: Limits) -> Signed:
    """Settlement in a fixed order is not convex, so all scenarios are solved as one mixed-integer program.

    `limits.is_stopped` ends that search and the ranking of efficiencies, but not the pricing of the result.
    """
    operation, probabilities = Operation(case), case.scenarios.probabilities
    unsigned = np.zeros(len(case.choices))
    try:
        spot_only = _operated(operation, unsigned, limits)
    except _InoperableError as error:
        raise explain_infeasible(operation, error.scenario) from None

    def objective(costs: Floats) -> float:
        return risk_figures(costs.sum(axis=1), probabilities, study.risk)["objective"]

    programs = tightened([operation.program(scenario) for scenario in range(len(probabilities))])
    scale = operation.cost_scale * len(programs)
    values, bound = _solve(whole_program(programs, len(unsigned), probabilities, study.risk, scale), 1, limits)
    design = _without_idle_volume(operation, study, values[: len(unsigned)], limits)
    costs = _operated(operation, design, limits)
    if objective(spot_only) <= objective(costs):
        design, costs = unsigned, spot_only
    money, spot_money = (risk_figures(each[:, 0], probabilities, study.risk) for each in (costs, spot_only))
    bounds = Bounds(bound / scale, objective(costs))
    savings = _efficiency_savings(case, design, money["expected_cost"], limits)
    return Signed(
        volumes_kw=dict(zip(study.offers, design.tolist(), strict=False)),
        expected_cost=money["expected_cost"],
        cvar=money["cvar"],
        objective=bounds.upper,
        spot_only_cost=spot_money["expected_cost"],
        spot_only_cvar=spot_money["cvar"],
        status="optimal" if bounds.is_within(limits.gap + 1e-6) else "feasible",
        gap=min(bounds.gap, 1),
        scenarios=[
            {"probability": probability, "cost": cost, "spot_only_cost": spot}
            for probability, cost, spot in np.column_stack([probabilities, costs[:, 0], spot_only[:, 0]]).tolist()
        ],
        efficiency_savings=savings or [],
        notes=(*case.calendar.notes, *demand_notes(case.site), *([_UNRANKED] if savings is None else [])),
    )


def signed_contracts(study: ContractsStudy, volumes_kw: Mapping[str, float]) -> dict[str, dict[str, Any]]:
    """By grid, the entries of its `contracts` in a site file. An offer without a term gets the study's."""
    grids: dict[str, dict[str, Any]] = {}
    for name, offer in study.offers.items():
        if volumes_kw[name]:
            keys = offer.signed(volumes_kw[name]).model_dump(mode="json", exclude_unset=True)
            term = {"first_day": offer.first_day or study.first_day, "last_day": offer.last_day or study.last_day}
            grids.setdefault(offer.grid, {})[name] = keys | {key: str(day) for key, day in term.items()}
    return grids


class _InoperableError(Exception):
    def __init__(self, scenario: int) -> None:
        self.scenario = scenario


def _solve(program: Program, scale: float, limits: Limits) -> tuple[Floats, float]:
    """The values, and the proven bound."""
    reduced = reduce(program, np.zeros(len(program.cost), dtype=bool), np.zeros(len(program.row_lower), dtype=bool))
    if not len(reduced.program.cost):  # nothing was left to decide
        return reduced.settled, reduced.program.offset
    answer = Highs(reduced.program, scale, limits).solve()
    return reduced.restore(answer.values), answer.bound


def _operations(operation: Operation, design: Floats, limits: Limits) -> Iterator[tuple[int, Floats]]:
    """Each scenario's best operation under given contracts. They share one time limit."""
    count = len(operation.case.scenarios)
    each = replace(limits, gap=_OPERATION_GAP, time_s=max(limits.time_s / count, _LEAST_OPERATION_S), is_stopped=None)
    for scenario in range(count):
        try:
            yield scenario, _solve(operation.program(scenario, design), operation.cost_scale, each)[0]
        except InfeasibleError:
            raise _InoperableError(scenario) from None


def _operated(operation: Operation, design: Floats, limits: Limits) -> Floats:
    """Scenarios × (money, the cost of CO₂)."""
    return np.array([operation.private_and_external(*solved) for solved in _operations(operation, design, limits)])


def _without_idle_volume(operation: Operation, study: ContractsStudy, design: Floats, limits: Limits) -> Floats:
    """Volume that nothing would ever use costs nothing, so the solver may have chosen it. It is not signed."""
    most_taken_kw = np.zeros(len(study.offers))
    for solved in _operations(operation, design, limits):
        for _, flows in operation.flows(*solved):
            taken_kw = [flows[offer.grid][f"taken_kw:{name}"].max() for name, offer in study.offers.items()]
            most_taken_kw = np.maximum(most_taken_kw, taken_kw)
    volumes_kw = np.minimum(design[: len(study.offers)], most_taken_kw).round(3) + 0.0
    has_fee = np.array([offer.fee_per_year > 0 for offer in study.offers.values()])
    return np.append(np.minimum(volumes_kw, [offer.max_kw for offer in study.offers.values()]), volumes_kw[has_fee] > 0)


def _efficiency_savings(case: Case, design: Floats, expected_cost: float, limits: Limits) -> list[Saving] | None:
    """The contracts stay as signed, and each scenario is operated anew. None if stopped before the end."""
    savings = []
    for name, asset in case.site.assets.items():
        for key, efficiency, improved in asset.improvements(1 + EFFICIENCY_GAIN):
            if limits.is_stopped and limits.is_stopped():
                return None
            operation = Operation(replace(case, site=with_assets(case.site, {name: improved})))
            try:
                saving = expected_cost - float(
                    case.scenarios.probabilities @ _operated(operation, design, limits)[:, 0]
                )
            except _InoperableError:
                savings.append(Saving(name, key, efficiency, None))
            else:
                savings.append(Saving(name, key, efficiency, round(saving, 2) + 0.0))
    return sorted(savings, key=lambda entry: np.inf if entry.saving is None else -entry.saving)
