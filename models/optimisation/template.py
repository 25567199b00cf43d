"""The Pyomo model compiled once, so that a solve only has to fill in numbers."""

import gc
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from itertools import chain, pairwise

import numpy as np
import pyomo.core as pyo
from numpy.typing import ArrayLike

from gridhelm.models.core.arrays import Floats
from gridhelm.models.formulation.block import Expressions
from gridhelm.models.formulation.inputs import Inputs
from gridhelm.models.optimisation.network import Network
from gridhelm.models.optimisation.polynomials import Polynomials, index_leaves
from gridhelm.models.optimisation.problem import Problem

_KEPT_TEMPLATES = 48

_Input = tuple[slice, Callable[[Inputs], ArrayLike]]
"""Its place among the parameters, and what gives its values."""


@dataclass(frozen=True, eq=False)
class Constraints:
    """Every array has a row for each scenario."""

    parameters: Floats
    lower: Floats
    upper: Floats
    entries: Floats
    row_upper: Floats


@dataclass(frozen=True, eq=False)
class Numbers(Constraints):
    """A template's values for one problem."""

    row_lower: Floats
    costs: Mapping[str, Floats]
    fixed_costs: Mapping[str, Floats]
    scenario_inputs: Sequence[_Input]
    """Those that gave a row for each scenario."""


class Template:
    def __init__(self, sample: Problem) -> None:
        network = Network(sample)
        declared = network.declared
        self._site, self._steps, self._structure = sample.site, len(sample.timeline), declared.structure
        ends = np.cumsum([1, *(len(parameters) for parameters, _ in declared.inputs)]).tolist()
        self._inputs = [(slice(*place), of) for place, (_, of) in zip(pairwise(ends), declared.inputs, strict=True)]
        variables = np.concatenate([group for group, _, _ in declared.variables])
        leaves = index_leaves(variables, chain.from_iterable(parameters for parameters, _ in declared.inputs))

        def columns_of(group: Expressions) -> list[int]:
            return [leaves[id(variable)][0][0] for variable in group]

        sizes = [len(group) for group, _, _ in declared.variables]
        stages = np.repeat([stage for _, stage, _ in declared.variables], sizes)
        position = np.concatenate([np.arange(size) for size in sizes])
        self.decided_at = np.select([stages == "step", stages == "horizon"], [position, self._steps], -1)
        """The step in which each column is decided; -1 before all."""
        steps, firsts = np.unique(self.decided_at, return_index=True)
        self.one_column_a_step = firsts[(steps >= 0) & (steps < self._steps)]
        self.is_design = stages == "design"
        self.is_slack = np.repeat([slack for _, _, slack in declared.variables], sizes)
        self.is_integer = np.array([variable.is_integer() for variable in variables])
        self.columns = {
            (block.name, name): np.array(columns_of(group))
            for block in network.blocks.values()
            for name, group in block.variables.items()
        }
        self.owners = np.full(len(variables), -1)
        """The number of each column's block."""
        numbers = {name: number for number, name in enumerate(network.blocks)}
        for (name, _), columns in self.columns.items():
            self.owners[columns] = numbers[name]
        pairs = [np.column_stack([columns_of(first), columns_of(second)]) for first, second in declared.exclusive]
        self.exclusive = np.concatenate([np.empty((0, 2), np.int64), *pairs])

        constraints = list(network.model.component_data_objects(pyo.Constraint))
        ranges = [constraint.to_bounded_expression() for constraint in constraints]
        self.matrix = Polynomials((body for _, body, _ in ranges), leaves)
        self.last_decided = np.full(self.matrix.count, -1)
        """The last step in which any column of each row is decided."""
        np.maximum.at(self.last_decided, self.matrix.rows, self.decided_at[self.matrix.columns])
        self._is_equality = np.array([lower is not None for lower, _, _ in ranges])
        self.is_step_row = np.array([len(constraint.parent_component()) == self._steps for constraint in constraints])
        self.row_groups = [
            (f"{group.parent_block().local_name.removeprefix('block ')}.{group.local_name}", len(group))
            for group in network.model.component_objects(pyo.Constraint)
        ]
        """The name and the size of each run of rows."""
        row_of = {id(constraint): row for row, constraint in enumerate(constraints)}
        self.priced_rows = {
            key: np.array([row_of[id(row)] for row in rows]) for key, rows in declared.priced_rows.items()
        }
        lowers = (-np.inf if variable.lower is None else variable.lower for variable in variables)
        uppers = (np.inf if variable.upper is None else variable.upper for variable in variables)
        self._bounds = Polynomials(chain(lowers, uppers), leaves)
        self._cost_kinds = list(declared.costs)
        self._costs = Polynomials((pyo.quicksum(chain(*parts)) for parts in declared.costs.values()), leaves)
        self._output_keys = list(declared.outputs)
        self._outputs = Polynomials(chain.from_iterable(declared.outputs.values()), leaves)
        network.release()

    def serves(self, problem: Problem) -> bool:
        return (
            (problem.site is self._site or problem.site == self._site)  # a worker is sent a new copy with each task
            and len(problem.timeline) == self._steps
            and all(of(problem) == fact for of, fact in self._structure)
        )

    def numbers(self, problem: Problem) -> Numbers:
        parameters = np.ones((problem.scenario_count, self._inputs[-1][0].stop))
        scenario_inputs = _fill(parameters, self._inputs, problem)
        constraints = self._constraints(parameters)
        fixed, coefficients = self._costs.evaluate(parameters)
        costs = np.zeros((len(self._cost_kinds), len(parameters), len(self.decided_at)))
        costs[self._costs.rows, :, self._costs.columns] = coefficients.T
        if problem.physics_only:
            money = self._cost_kinds.index("money")
            costs[money] = fixed[:, money] = 0
        return Numbers(
            **vars(constraints),
            row_lower=np.where(self._is_equality, constraints.row_upper, -np.inf),
            costs=dict(zip(self._cost_kinds, costs, strict=True)),
            fixed_costs=dict(zip(self._cost_kinds, fixed.T, strict=True)),
            scenario_inputs=scenario_inputs,
        )

    def varied(self, numbers: Numbers, problem: Problem) -> Constraints:
        """For a problem that differs only in its scenarios from the one that gave `numbers`."""
        parameters = numbers.parameters[:1].repeat(problem.scenario_count, axis=0)
        _fill(parameters, numbers.scenario_inputs, problem)
        return self._constraints(parameters)

    def _constraints(self, parameters: Floats) -> Constraints:
        constants, entries = self.matrix.evaluate(parameters)
        bounds, width = self._bounds.evaluate(parameters)[0], len(self.decided_at)
        return Constraints(parameters, bounds[:, :width], bounds[:, width:], entries, -constants)

    def outputs(self, parameters: Floats, values: Floats) -> dict[str, dict[str, Floats]]:
        """Each block's columns in one scenario."""
        constants, entries = self._outputs.evaluate(parameters[None])
        products = entries[0] * values[self._outputs.columns]
        results = constants[0] + np.bincount(self._outputs.rows, products, self._outputs.count)
        blocks: dict[str, dict[str, Floats]] = {}
        for (block, column), row in zip(self._output_keys, results.reshape(-1, self._steps), strict=True):
            blocks.setdefault(block, {})[column] = row
        return blocks


def _fill(parameters: Floats, inputs: Sequence[_Input], problem: Problem) -> list[_Input]:
    """Returns the inputs that gave a row for each scenario."""
    scenario_inputs = []
    for place, of in inputs:
        parameters[:, place] = values = of(problem)
        if getattr(values, "ndim", 0) == 2:
            scenario_inputs.append((place, of))
    if np.isnan(parameters).any():  # HiGHS would call the result optimal
        raise ValueError("an input of the model is not a number")
    return scenario_inputs


class Templates:
    """The templates used last. They hold structure only, so one that is reused gives what a fresh one gives."""

    def __init__(self) -> None:
        self._recent: list[Template] = []

    def of(self, problem: Problem) -> Template:
        template = next((template for template in self._recent if template.serves(problem)), None) or _built(problem)
        self._recent = [template, *(other for other in self._recent if other is not template)][:_KEPT_TEMPLATES]
        return template


def _built(sample: Problem) -> Template:
    """Building makes very many objects that live to its end, so the collector would only double its time."""
    was_collecting = gc.isenabled()
    gc.disable()
    try:
        return Template(sample)
    finally:
        if was_collecting:
            gc.enable()
