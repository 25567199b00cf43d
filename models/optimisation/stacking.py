"""The extensive form: one copy of the template for each scenario, joined where decisions are shared."""

from dataclasses import dataclass, replace

import numpy as np

from gridhelm.models.core.arrays import Flags, Floats, Ints
from gridhelm.models.optimisation.problem import Problem
from gridhelm.models.optimisation.program import Program
from gridhelm.models.optimisation.template import Numbers, Template
from gridhelm.models.settings.control import Risk


@dataclass(frozen=True, eq=False)
class Stack:
    program: Program
    columns: Ints
    """Scenarios × the template's columns: where each is in the program. Scenario 0 comes first, in order."""
    penalties: Floats
    """The objective's penalty part, which `program.cost` leaves out."""
    column_origins: Ints
    row_origins: Ints
    """Two rows: the scenario of each, and its place in the template. Those of the risk term come after these."""

    def spread(self, flags: Flags) -> Flags:
        """Marks the program's columns for marked columns of the template."""
        marked = np.zeros(len(self.program.cost), dtype=bool)
        marked[self.columns[:, flags]] = True
        return marked


def stack(problem: Problem, template: Template, numbers: Numbers) -> Stack:
    """A shared decision is one column, and a row of shared columns stands once. Only scenario 0 has integers."""
    count, probabilities = problem.scenario_count, problem.scenarios.probabilities
    parents = np.zeros(count, np.int64) if problem.parents is None else problem.parents
    shared_steps = np.ones(count, np.int64) if problem.shared_steps is None else problem.shared_steps
    steps = len(problem.timeline)
    rejoins_at = np.full(count, steps) if problem.rejoins_at is None else problem.rejoins_at

    def has_rejoined(step: Ints) -> Flags:
        return (rejoins_at[:, None] <= step) & (step < steps)

    owned = (template.decided_at >= shared_steps[:, None]) & ~has_rejoined(template.decided_at)
    owned[0] = True
    columns = np.cumsum(owned).reshape(owned.shape) - 1
    for scenario in range(1, count):
        columns[scenario] = np.where(owned[scenario], columns[scenario], columns[parents[scenario]])
    width = int(owned.sum())

    matrix, last_decided = template.matrix, template.last_decided
    owned_rows = (last_decided >= shared_steps[:, None]) & ~(has_rejoined(last_decided) & template.is_step_row)
    owned_rows[0] = True
    rows = np.cumsum(owned_rows).reshape(owned_rows.shape) - 1
    owned_entries = owned_rows[:, matrix.rows]

    def expected(costs: Floats) -> Floats:
        return np.bincount(columns.ravel(), (probabilities[:, None] * costs).ravel(), width).astype(float)

    costs = numbers.costs["money"] + numbers.costs["steering"]
    fixed_costs = numbers.fixed_costs["money"] + numbers.fixed_costs["steering"]
    owned_pairs = owned[:, template.exclusive].any(axis=2)
    owned_pairs &= problem.has_fault == 0  # what follows a fault is only an estimate of its cost
    groups = np.arange(count)[:, None] * (len(problem.timeline) + 1) + template.decided_at[template.exclusive[:, 0]]
    program = Program(
        expected(costs),
        float(probabilities @ fixed_costs),
        numbers.lower[owned],
        numbers.upper[owned],
        np.append(template.is_integer, np.zeros(width - len(template.is_integer), dtype=bool)),
        rows[:, matrix.rows][owned_entries],
        columns[:, matrix.columns][owned_entries],
        numbers.entries[owned_entries],
        numbers.row_lower[owned_rows],
        numbers.row_upper[owned_rows],
        columns[:, template.exclusive][owned_pairs],
        groups[owned_pairs],
    )
    if problem.risk.weight and count > 1:
        program = with_cvar(program, problem.risk, probabilities, columns, costs, fixed_costs)
    penalties = np.append(expected(numbers.costs["penalty"]), np.zeros(len(program.cost) - width))
    return Stack(program, columns, penalties, np.array(owned.nonzero()), np.array(owned_rows.nonzero()))


def with_cvar(
    program: Program, risk: Risk, probabilities: Floats, columns: Ints, costs: Floats, fixed_costs: Floats
) -> Program:
    """CVaR = threshold + Σ probability · excess / (1 − confidence), with excess ≥ the scenario's cost − threshold."""
    count, width = len(probabilities), len(program.cost)
    threshold, excess = np.full((count, 1), width), width + 1 + np.arange(count)[:, None]
    new_columns = np.hstack([columns, threshold, excess])
    new_entries = np.hstack([costs, np.full((count, 2), -1.0)])
    new_rows = np.repeat(len(program.row_lower) + np.arange(count), new_columns.shape[1])
    tail_weights = probabilities / (1 - risk.confidence)
    return replace(
        program,
        cost=np.concatenate([program.cost, [risk.weight], risk.weight * tail_weights]),
        lower=np.concatenate([program.lower, [-np.inf], np.zeros(count)]),
        upper=np.pad(program.upper, (0, count + 1), constant_values=np.inf),
        is_integer=np.pad(program.is_integer, (0, count + 1)),
        rows=np.concatenate([program.rows, new_rows]),
        columns=np.concatenate([program.columns, new_columns.ravel()]),
        entries=np.concatenate([program.entries, new_entries.ravel()]),
        row_lower=np.pad(program.row_lower, (0, count), constant_values=-np.inf),
        row_upper=np.concatenate([program.row_upper, -fixed_costs]),
    )
