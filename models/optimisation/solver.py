"""Solving a problem: every rule kept if that can be done, and otherwise missed by as little as possible."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from gridhelm.models.core.arrays import Floats
from gridhelm.models.core.errors import PlanningError
from gridhelm.models.core.plan import Columns, Plan
from gridhelm.models.optimisation.bent_curves import solve_with_curves
from gridhelm.models.optimisation.highs import Highs, Limits
from gridhelm.models.optimisation.listing import Listing
from gridhelm.models.optimisation.network import BUS_PREFIX
from gridhelm.models.optimisation.problem import Problem
from gridhelm.models.optimisation.program import TOLERANCE, InfeasibleError, Program, Reduced, reduce
from gridhelm.models.optimisation.stacking import Stack, stack
from gridhelm.models.optimisation.template import Numbers, Template, Templates
from gridhelm.models.optimisation.warm_start import central_basis

_SCALED_PRICE = 10  # the typical price in the solver's units, which keeps tie-breaks well above its tolerance


class Solver:
    """Keeps compiled models between solves, and nothing else."""

    def __init__(self, on_program: Callable[[Listing], None] | None = None) -> None:
        """`on_program` is shown each program before it is solved."""
        self._templates, self._on_program = Templates(), on_program

    def solve(self, problem: Problem, limits: Limits | None = None, *, allow_misses: bool = True) -> "Solution":
        """Raises `InfeasibleError` only if held decisions cannot be kept, or if a miss is needed and not allowed."""
        return solve_with_curves(partial(self._solve, allow_misses=allow_misses), problem, limits or Limits())

    def _solve(self, problem: Problem, limits: Limits, allow_misses: bool) -> "Solution":
        template = self._templates.of(problem)
        numbers = template.numbers(problem)
        stacked = stack(problem, template, numbers)
        program, is_slack = stacked.program, stacked.spread(template.is_slack)

        def attempt(program: Program) -> Solution:
            if self._on_program:
                self._on_program(Listing(program, problem.timeline, template, stacked))
            return Solution(problem, template, numbers, stacked, program, limits)

        try:
            return attempt(replace(program, upper=np.where(is_slack, 0, program.upper)))
        except InfeasibleError:
            if not allow_misses:
                raise
        best_effort = attempt(replace(program, cost=program.cost + stacked.penalties))
        if not best_effort.has_integers:
            return best_effort
        # The gap was measured on the penalties, so the money may still be far from its best.
        misses = best_effort.values + TOLERANCE * (best_effort.values > 0)
        try:
            return attempt(replace(program, upper=np.where(is_slack, misses, program.upper)))
        except InfeasibleError:
            return best_effort


class Solution:
    def __init__(
        self, problem: Problem, template: Template, numbers: Numbers, stacked: Stack, program: Program, limits: Limits
    ) -> None:
        self.problem, self._template, self._numbers, self._stack = problem, template, numbers, stacked
        self._program, self._limits = program, limits
        self._outputs: dict[int, dict[str, Columns]] = {}
        self._is_live = stacked.spread((template.decided_at == 0) | template.is_design)
        priced = np.zeros(len(program.row_lower), dtype=bool)
        priced[np.concatenate(list(template.priced_rows.values()))] = True
        self._reduced: Reduced = reduce(program, self._is_live, priced)
        scale = _SCALED_PRICE / problem.typical_price
        steps, owners = np.full((2, len(program.cost)), -1)
        owners[stacked.columns] = template.owners
        steps[stacked.columns] = np.where(template.decided_at < len(problem.timeline), template.decided_at, -1)
        start = central_basis(stacked, self._reduced, scale, limits.time_s) if problem.scenario_count > 1 else None
        kept = self._reduced.kept_columns
        self._highs = Highs(self._reduced.program, scale, limits, steps[kept], start, owners[kept])
        self._answer = self._highs.solve()
        self.values = self._reduced.restore(self._answer.values)
        self.has_integers = bool(self._reduced.program.is_integer.any())
        self.objective, self.bound = self._answer.objective, self._answer.bound
        """They include tie-breaks, terminal value, the risk term and any penalties."""

    @property
    def gap(self) -> float:
        return max(self.objective - self.bound, 0) / max(abs(self.objective), self.problem.typical_price)

    @property
    def penalty(self) -> float:
        return float(self.problem.scenarios.probabilities @ self.costs("penalty"))

    @property
    def cost(self) -> float:
        """The objective without penalties."""
        return float(self._stack.program.cost @ self.values + self._stack.program.offset)

    def costs(self, kind: str = "money") -> Floats:
        """Each scenario's `money`, `steering` or `penalty`."""
        varying = (self._numbers.costs[kind] * self.values[self._stack.columns]).sum(axis=1)
        return np.asarray(varying + self._numbers.fixed_costs[kind])

    def outputs(self, scenario: int = 0) -> dict[str, Columns]:
        """Each block's columns."""
        if scenario not in self._outputs:
            values = self.values[self._stack.columns[scenario]]
            self._outputs[scenario] = self._template.outputs(self._numbers.parameters[scenario], values)
        return {block: dict(columns) for block, columns in self._outputs[scenario].items()}

    def design(self, block: str, variable: str) -> tuple[Floats, Floats]:
        """A design variable's values, and the objective's slope in each. The slopes hold where it is fixed."""
        columns = self._template.columns[block, variable]
        return self.values[columns], self._answer.column_duals[np.cumsum(self._reduced.kept_columns)[columns] - 1]

    @cached_property
    def plan(self) -> Plan:
        """Scenario 0, not yet checked or billed."""
        problem, outputs = self.problem, self.outputs()
        weights = self._price_weights()
        new_row = np.cumsum(self._reduced.kept_rows) - 1
        for (block, column), rows in self._template.priced_rows.items():
            hours = problem.timeline.hours if block.startswith(BUS_PREFIX) else 1
            outputs[block][column] = self._answer.row_duals[new_row[rows]] / weights / hours
        return Plan(
            problem.timeline,
            {name: asset.tidy(outputs[name]) for name, asset in problem.site.assets.items()},
            {name: outputs[BUS_PREFIX + name] for name in problem.site.buses},
            {name: values[0] for name, values in problem.scenarios.values.items()},
            "optimal" if self.gap <= 1.01 * self._limits.gap + TOLERANCE else "feasible",
        )

    def _price_weights(self) -> Floats:
        """The probability that rests on each step of scenario 0, by which its duals are scaled."""
        one_a_step = self._template.one_column_a_step
        shares = self._stack.columns[:, one_a_step] == one_a_step
        return np.asarray(np.maximum(self.problem.scenarios.probabilities @ shares, 1e-9))

    def first_steps(self, variants: Mapping[str, Floats]) -> Iterator[dict[str, Columns] | None]:
        """The outputs if the first step's series took other values, for each such variant; None where none fits.

        Each is solved from the last basis, in a small part of a solve's time. Only the first step is meaningful.
        """
        problem, template = self.problem, self._template
        count = len(next(iter(variants.values())))
        series = {name: values[:1].repeat(count, axis=0) for name, values in problem.scenarios.values.items()}
        for name, values in variants.items():
            series[name][:, 0] = values
        central_terms = {name: terms.of_scenario(0) for name, terms in problem.terms.items()}
        extra = {name: values[0] if np.ndim(values) == 2 else values for name, values in problem.extra.items()}
        scenarios = replace(problem.scenarios, values=series, probabilities=np.full(count, 1 / count))
        numbers = template.varied(
            self._numbers, replace(problem, scenarios=scenarios, terms=central_terms, extra=extra)
        )

        live = np.flatnonzero(self._is_live)
        kept_rows = self._reduced.kept_rows[: template.matrix.count]
        is_finite = np.isfinite(numbers.row_upper) & np.isfinite(self._numbers.row_upper[0])
        moves = np.subtract(numbers.row_upper, self._numbers.row_upper[0], np.zeros(is_finite.shape), where=is_finite)
        touches_live = np.bincount(template.matrix.rows, self._is_live[template.matrix.columns], len(kept_rows)) > 0
        rows = np.flatnonzero(moves.any(axis=0) & kept_rows & touches_live)
        new_columns, new_rows = np.cumsum(self._reduced.kept_columns)[live] - 1, np.cumsum(kept_rows)[rows] - 1
        is_closed = template.is_slack[live] & (self._program.upper[live] == 0)
        for variant in range(count):
            lower, upper = numbers.lower[variant, live], np.where(is_closed, 0, numbers.upper[variant, live])
            try:
                values = self._highs.resolve(new_columns, lower, upper, new_rows, moves[variant, rows])
            except (InfeasibleError, PlanningError):
                yield None
            else:
                yield template.outputs(numbers.parameters[variant], self._reduced.restore(values))
