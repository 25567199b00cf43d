"""Each scenario's operation as one program: the site's own template for every day, joined by the design."""

from dataclasses import dataclass, replace

import numpy as np

from gridhelm.models.core.arrays import Floats, Ints
from gridhelm.models.core.plan import Columns
from gridhelm.models.optimisation.problem import Problem
from gridhelm.models.optimisation.program import Program
from gridhelm.models.optimisation.stacking import with_cvar
from gridhelm.models.optimisation.template import Numbers, Template, Templates
from gridhelm.models.settings.control import Risk
from gridhelm.models.studies.case import Case
from gridhelm.models.studies.demand_charges import StudyDemandCharge
from gridhelm.models.studies.program_parts import ProgramParts

# A worker compiles a site once, however many tasks it is sent.
_TEMPLATES = Templates()


@dataclass(frozen=True, eq=False)
class _PlacedDay:
    problem: Problem
    template: Template
    numbers: Numbers
    columns: Ints
    """Where each of the template's columns is in the program."""

    def columns_of(self, asset: str, variable: str) -> Ints:
        return np.asarray(self.columns[self.template.columns[asset, variable]])


class Operation:
    """The first columns are the case's choices. Costs are present values, and include those of the choices."""

    def __init__(self, case: Case) -> None:
        self.case = case
        self._parts = parts = ProgramParts(len(case.scenarios))
        self._days: list[_PlacedDay] = []
        for position in range(len(case.calendar.days)):
            self._days.append(self._place(case.problem(position)))
        demand_costs = self._add_demand_charges()
        if case.carries_over:
            self._carry_stores_over()
        self._arrays = parts.joined()
        self._rows, self._columns = np.concatenate(parts.rows), np.concatenate(parts.columns)
        self.is_design = np.arange(parts.width) < len(case.choices)
        self.is_slack, self._is_integer = np.zeros((2, parts.width), dtype=bool)
        for day in self._days:
            self.is_slack[day.columns], self._is_integer[day.columns] = day.template.is_slack, day.template.is_integer
        self._arrays["upper"][:, self.is_slack] = 0
        self._private, self._external = self._costs("money"), self._costs("steering")
        self._private[:, : len(case.choices)] += [choice.private_cost for choice in case.choices]
        self._external[:, : len(case.choices)] += [choice.external_cost for choice in case.choices]
        for column, weight in demand_costs.items():
            self._private[:, column] = case.cost_factor * weight
        self._counted = self._private + case.counts_external * self._external

    @property
    def cost_scale(self) -> float:
        """Brings the cost of a kW in an ordinary step near 10, well above the solver's tolerance."""
        steps = np.mean([day.weight * day.timeline.hours.mean() for day in self.case.calendar.days])
        return float(10 / (self.case.cost_factor * steps * self._days[0].problem.typical_price))

    def program(self, scenario: int, design: Floats | None = None) -> Program:
        """With `design`, the choices are held at these values."""
        arrays = {key: values[scenario] for key, values in self._arrays.items()}
        if design is not None:
            for side in ("lower", "upper"):
                arrays[side] = np.concatenate([design, arrays[side][len(design) :]])
        pairs = [day.columns[day.template.exclusive] for day in self._days]
        steps = [day.template.decided_at[day.template.exclusive[:, 0]] for day in self._days]
        return Program(
            cost=self._counted[scenario, :-1],
            offset=float(self._counted[scenario, -1]),
            is_integer=self._is_integer & self.is_design,
            rows=self._rows,
            columns=self._columns,
            exclusive=np.concatenate(pairs),
            exclusive_groups=np.concatenate([step * len(steps) + index for index, step in enumerate(steps)]),
            **arrays,
        )

    def private_and_external(self, scenario: int, values: Floats) -> tuple[float, float]:
        with_constant = np.append(values, 1)
        return float(self._private[scenario] @ with_constant), float(self._external[scenario] @ with_constant)

    def flows(self, scenario: int, values: Floats) -> list[tuple[Problem, dict[str, Columns]]]:
        """For each day, its problem and each block's columns."""
        return [
            (day.problem, day.template.outputs(day.numbers.parameters[scenario], values[day.columns]))
            for day in self._days
        ]

    def blocks_using(self, is_used: np.ndarray) -> list[str]:
        """The assets and buses that own any of the marked columns."""
        owners = (key[0] for day in self._days for key in day.template.columns if is_used[day.columns_of(*key)].any())
        return list(dict.fromkeys(owners))

    def _place(self, problem: Problem) -> _PlacedDay:
        parts, template = self._parts, _TEMPLATES.of(problem)
        numbers = template.numbers(problem)
        chosen = [int(template.columns[choice.asset, choice.variable][0]) for choice in self.case.choices]
        if not self._days:
            parts.add_columns(len(chosen), numbers.lower[:, chosen], numbers.upper[:, chosen])
        own = np.setdiff1d(np.arange(len(template.is_design)), chosen)
        columns = np.zeros(len(template.is_design), np.int64)
        columns[chosen] = np.arange(len(chosen))
        columns[own] = parts.add_columns(len(own), numbers.lower[:, own], numbers.upper[:, own])
        matrix = template.matrix
        parts.add_rows(matrix.rows, columns[matrix.columns], numbers.entries, numbers.row_lower, numbers.row_upper)
        return _PlacedDay(problem, template, numbers, columns)

    def _costs(self, kind: str) -> Floats:
        """Scenarios × columns, and a last column for the constant."""
        costs = np.zeros((len(self.case.scenarios), self._parts.width + 1))
        for placed, day in zip(self._days, self.case.calendar.days, strict=True):
            weight = self.case.cost_factor * day.weight
            costs[:, placed.columns] += weight * placed.numbers.costs[kind]
            costs[:, -1] += weight * placed.numbers.fixed_costs[kind]
        return costs

    def _add_demand_charges(self) -> dict[int, float]:
        """Returns the columns of the periods' costs, with their weights."""
        site, weights = self.case.site, dict[int, float]()
        for name, grid in site.grids.items():
            for charge in grid.on_demand(site.facts):
                imports = [day.columns_of(name, "import") for day in self._days]
                loads_kw = np.array([day.problem.demand_kw(grid.bus).max() for day in self._days])
                weights |= StudyDemandCharge(self._parts, self.case.calendar, charge, imports, loads_kw).add()
        return weights

    def _carry_stores_over(self) -> None:
        """A day that takes a store from o to c = k·o + gain, n times over, leaves kⁿ·o + (1 + k + ... + kⁿ⁻¹)·gain."""
        following = self._days[1:] + self._days[:1]
        for name, store in self.case.site.stores.items():
            kept = float(store.retention(24))
            for placed, day, later in zip(self._days, self.case.calendar.days, following, strict=True):
                gains = day.weight if kept == 1 else (1 - kept**day.weight) / (1 - kept)
                opening, closing = placed.columns_of(name, "opening")[0], placed.columns_of(name, "within_band")[-1]
                left = [(opening, kept**day.weight - gains * kept), (closing, gains)]
                self._parts.add_row([*left, (later.columns_of(name, "opening")[0], -1)], 0, 0)


def whole_program(programs: list[Program], choices: int, probabilities: Floats, risk: Risk, scale: float) -> Program:
    """The extensive form of scenarios' programs, with money times `scale`. Their first `choices` columns stand once."""
    first, count = programs[0], len(programs)
    own, height = len(first.cost) - choices, len(first.row_lower)
    columns = np.arange(len(first.cost)) + own * np.arange(count)[:, None] * (np.arange(len(first.cost)) >= choices)
    costs, offsets = (scale * np.array([getattr(each, key) for each in programs]) for key in ("cost", "offset"))

    def by_column(key: str) -> np.ndarray:
        return np.concatenate([getattr(first, key)[:choices], *(getattr(each, key)[choices:] for each in programs)])

    def by_row(key: str) -> Floats:
        return np.concatenate([getattr(each, key) for each in programs])

    whole = replace(
        first,
        cost=np.bincount(columns.ravel(), (probabilities[:, None] * costs).ravel()).astype(float),
        offset=float(probabilities @ offsets),
        lower=by_column("lower"),
        upper=by_column("upper"),
        is_integer=by_column("is_integer"),
        rows=(first.rows + height * np.arange(count)[:, None]).ravel(),
        columns=columns[:, first.columns].ravel(),
        entries=by_row("entries"),
        row_lower=by_row("row_lower"),
        row_upper=by_row("row_upper"),
        exclusive=columns[:, first.exclusive].reshape(-1, 2),
        exclusive_groups=(first.exclusive_groups * count + np.arange(count)[:, None]).ravel(),
    )
    return with_cvar(whole, risk, probabilities, columns, costs, offsets) if risk.weight else whole
