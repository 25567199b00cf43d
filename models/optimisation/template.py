"""The Pyomo model compiled once, so that a solve only has to fill in numbers."""

import gc
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import chain

import numpy as np
import pyomo.core as pyo

from gridhelm.models.core.arrays import Floats
from gridhelm.models.formulation.block import Expressions
from gridhelm.models.optimisation.network import Network
from gridhelm.models.optimisation.polynomials import Polynomials, index_leaves
from gridhelm.models.optimisation.problem import Problem

_KEPT_TEMPLATES = 48


@dataclass(frozen=True, eq=False)
class Numbers:
    """A template's values for one problem. Every array has a row for each scenario."""

    parameters: Floats
    lower: Floats
    upper: Floats
    entries: Floats
    row_lower: Floats
    row_upper: Floats
    costs: Mapping[str, Floats]
    fixed_costs: Mapping[str, Floats]


class Template:
    def __init__(self, sample: Problem) -> None:
        network = Network(sample)
        declared = network.declared
        self._site, self._steps, self._structure = sample.site, len(sample.timeline), declared.structure
        self._inputs = [(len(parameters), of) for parameters, of in declared.inputs]
        variables = np.concatenate([group for group, _, _ in declared.variables])
        leaves = index_leaves(variables, chain.from_iterable(parameters for parameters, _ in declared.inputs))

        def columns_of(group: Expressions) -> list[int]:
            return [leaves[id(variable)][0][0] for variable in group]

        sizes = [len(group) for group, _, _ in declared.variables]
        stages = np.repeat([stage for _, stage, _ in declared.variables], sizes)
        position = np.concatenate([np.arange(size) for size in sizes])
        self.decided_at = np.select([stages == "step", stages == "horizon"], [position, self._steps], -1)
        """The step in which each column is decided; -1 before all."""
        self.is_design = stages == "design"
        self.is_slack = np.repeat([slack for _, _, slack in declared.variables], sizes)
        self.is_integer = np.array([variable.is_integer() for variable in variables])
        self.columns = {
            (block.name, name): np.array(columns_of(group))
            for block in network.blocks.values()
            for name, group in block.variables.items()
        }
        pairs = [np.column_stack([columns_of(first), columns_of(second)]) for first, second in declared.exclusive]
        self.exclusive = np.concatenate([np.empty((0, 2), np.int64), *pairs])

        constraints = list(network.model.component_data_objects(pyo.Constraint))
        ranges = [constraint.to_bounded_expression() for constraint in constraints]
        self.matrix = Polynomials((body for _, body, _ in ranges), leaves)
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
        self._lower = Polynomials((-np.inf if v.lower is None else v.lower for v in variables), leaves)
        self._upper = Polynomials((np.inf if v.upper is None else v.upper for v in variables), leaves)
        self._costs = {
            kind: Polynomials([pyo.quicksum(chain.from_iterable(parts))], leaves)
            for kind, parts in declared.costs.items()
        }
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
        parameters = np.ones((problem.scenario_count, 1 + sum(size for size, _ in self._inputs)))
        first = 1
        for size, of in self._inputs:
            parameters[:, first : first + size] = of(problem)
            first += size
        if np.isnan(parameters).any():  # HiGHS would call the result optimal
            raise ValueError("an input of the model is not a number")
        constants, entries = self.matrix.evaluate(parameters)
        costs, fixed_costs = {}, {}
        for kind, polynomial in self._costs.items():
            weight = 0 if kind == "money" and problem.physics_only else 1
            fixed, coefficients = polynomial.evaluate(parameters)
            costs[kind] = np.zeros((len(parameters), len(self.decided_at)))
            costs[kind][:, polynomial.columns] = weight * coefficients
            fixed_costs[kind] = weight * fixed[:, 0]
        return Numbers(
            parameters,
            self._lower.evaluate(parameters)[0],
            self._upper.evaluate(parameters)[0],
            entries,
            np.where(self._is_equality, -constants, -np.inf),
            -constants,
            costs,
            fixed_costs,
        )

    def outputs(self, parameters: Floats, values: Floats) -> dict[str, dict[str, Floats]]:
        """Each block's columns in one scenario."""
        constants, entries = self._outputs.evaluate(parameters[None])
        products = entries[0] * values[self._outputs.columns]
        results = constants[0] + np.bincount(self._outputs.rows, products, self._outputs.count)
        blocks: dict[str, dict[str, Floats]] = {}
        for (block, column), row in zip(self._output_keys, results.reshape(-1, self._steps), strict=True):
            blocks.setdefault(block, {})[column] = row
        return blocks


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
