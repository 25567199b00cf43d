"""The operation of one design in a few scenarios: the linear programs that workers solve."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from gridhelm.models.core.arrays import Floats
from gridhelm.models.core.errors import InputError, PlanningError
from gridhelm.models.optimisation.engine import INFEASIBLE, Basis, Status
from gridhelm.models.optimisation.network import BUS_PREFIX
from gridhelm.models.optimisation.program import TOLERANCE, InfeasibleError, Program
from gridhelm.models.studies.case import Case
from gridhelm.models.studies.operation import Operation
from gridhelm.models.studies.search import plain_highs
from gridhelm.models.studies.totals import Totals, expected_totals, scenario_totals


@dataclass(frozen=True, eq=False)
class Task:
    """It holds all that its answer depends on, so any worker gives the same answer at any time."""

    case: Case
    design: Floats
    bases: tuple[Basis, ...] = ()
    """Where each scenario's solve ended last time."""


@dataclass(frozen=True, eq=False)
class Operated:
    costs: Floats
    slopes: Floats
    """Scenarios × choices: the cost's change for one more unit."""
    bases: tuple[Basis, ...]


@dataclass(frozen=True, eq=False)
class Fence:
    """A feasibility cut: every design that can be operated has normal·design ≤ limit."""

    normal: Floats
    limit: float


@dataclass(frozen=True, eq=False)
class _Optimum:
    values: Floats
    cost: float
    column_duals: Floats
    row_duals: Floats
    basis: Basis


def operate(task: Task) -> Operated | Fence:
    """A fence, if the design cannot keep the site's rules in one of the scenarios."""
    operation, optima = Operation(task.case), []
    try:
        for optimum in _optima(operation, task):
            optima.append(optimum)
    except InfeasibleError:
        return _fence(operation, len(optima), task.design)
    slopes = np.array([optimum.column_duals[: len(task.design)] for optimum in optima])
    return Operated(np.array([optimum.cost for optimum in optima]), slopes, tuple(each.basis for each in optima))


def describe(task: Task) -> Totals:
    """The expected totals of a design that can be operated."""
    operation = Operation(task.case)
    each = (scenario_totals(operation, row, optimum.values) for row, optimum in enumerate(_optima(operation, task)))
    return expected_totals(each, task.case.scenarios.probabilities)


def explain_infeasible(operation: Operation, scenario: int) -> InputError:
    """Names what misses a rule when the choices are free and the misses are as few as can be."""
    program = operation.program(scenario)
    lenient = replace(program, cost=1.0 * operation.is_slack, upper=np.where(operation.is_slack, np.inf, program.upper))
    try:
        owners = operation.blocks_using(operation.is_slack & (_solve(lenient, 1).values > 10 * TOLERANCE))
    except InfeasibleError:
        return InputError("a store cannot make up for its own losses. Give it a supply, or lower its soc_min_pct.")
    if short := [name for name in owners if not name.startswith(BUS_PREFIX)]:
        return InputError(
            f"whatever is chosen, {', '.join(repr(name) for name in short)} cannot be served in full in some scenario. "
            "Allow more supply, or give the load a 'shed_price': the value of a kWh that is lost."
        )
    buses = ", ".join(repr(name.removeprefix(BUS_PREFIX)) for name in owners)
    return InputError(f"whatever is chosen, bus {buses} has a surplus in some scenario. Give it 'vent: true'.")


def _optima(operation: Operation, task: Task) -> Iterator[_Optimum]:
    """A scenario that has no basis of its own yet starts from its neighbour's."""
    basis = None
    for scenario in range(len(task.case.scenarios)):
        start = task.bases[scenario] if task.bases else basis
        optimum = _solve(operation.program(scenario, task.design), operation.cost_scale, start)
        basis = optimum.basis
        yield optimum


def _fence(operation: Operation, scenario: int, design: Floats) -> Fence:
    """The distance to the nearest design that can be operated is convex, so its tangent cuts off none of those."""
    program, count = operation.program(scenario), len(design)
    width, choices = len(program.cost), np.arange(count)
    nearest = replace(
        program,
        cost=np.append(np.zeros(width), np.ones(2 * count)),
        offset=0,
        lower=np.pad(program.lower, (0, 2 * count)),
        upper=np.pad(program.upper, (0, 2 * count), constant_values=np.inf),
        is_integer=np.zeros(width + 2 * count, dtype=bool),
        rows=np.append(program.rows, len(program.row_lower) + np.repeat(choices, 3)),
        columns=np.append(program.columns, np.column_stack([choices, width + choices, width + count + choices])),
        entries=np.append(program.entries, np.tile([1.0, 1.0, -1.0], count)),
        row_lower=np.append(program.row_lower, design),
        row_upper=np.append(program.row_upper, design),
    )
    try:
        optimum = _solve(nearest, 1)
    except InfeasibleError:
        raise explain_infeasible(operation, scenario) from None
    normal = optimum.row_duals[-count:]
    return Fence(normal, float(normal @ design) - optimum.cost)


def _solve(program: Program, scale: float, start: Basis | None = None) -> _Optimum:
    highs = plain_highs(simplex_dual_edge_weight_strategy=1)  # Devex, which needs no set-up on a warm start
    highs.load(program, scale, integers=False)
    if start is not None:
        highs.start_from(start)
    status = highs.run()
    if status in INFEASIBLE:
        raise InfeasibleError
    if status != Status.kOptimal:
        if start is not None:
            return _solve(program, scale)
        raise PlanningError(f"the solver could not operate a design: {highs.modelStatusToString(status)}")
    solution = highs.getSolution()
    values, column_duals, row_duals = map(np.array, (solution.col_value, solution.col_dual, solution.row_dual))
    cost = highs.getObjectiveValue() / scale
    return _Optimum(values, cost, column_duals / scale, row_duals / scale, highs.basis(program, values))
