"""A Pyomo block whose variables and equations are written a whole horizon at a time.

Variables and inputs are NumPy arrays of Pyomo objects, so `hours * (charge - discharge)` is one expression a step.
A block describes one scenario. Everything that changes between solves is an input: a mutable parameter together
with the function that takes its values from a problem.
"""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from typing import Any, Literal, TypeVar

import numpy as np
import pyomo.core as pyo
from numpy.typing import ArrayLike, NDArray

from gridhelm.models.core.arrays import Ints
from gridhelm.models.core.values import SeriesRef, TimeOfUse, Value
from gridhelm.models.formulation.inputs import Inputs
from gridhelm.models.formulation.weights import TIE_BREAK, Penalty

Expressions = NDArray[np.object_]
Operand = Expressions | float
Stage = Literal["step", "horizon", "shared", "design"]
"""When a variable is decided: in its step; at the end of its scenario; or once for all scenarios. A `design`
variable is shared too, and stays in the solver's model so that its value can be changed and priced."""

HashableT = TypeVar("HashableT", bound=Hashable)
_FEW_PERIODS = 5


@dataclass
class Declarations:
    """What the blocks of one model have declared, beyond the Pyomo components themselves."""

    structure: list[tuple[Callable[[Inputs], Hashable], Hashable]] = field(default_factory=list)
    inputs: list[tuple[Expressions, Callable[[Inputs], ArrayLike]]] = field(default_factory=list)
    variables: list[tuple[Expressions, Stage, bool]] = field(default_factory=list)
    exclusive: list[tuple[Expressions, Expressions]] = field(default_factory=list)
    outputs: dict[tuple[str, str], Expressions] = field(default_factory=dict)
    priced_rows: dict[tuple[str, str], Expressions] = field(default_factory=dict)
    costs: dict[str, list[Expressions]] = field(default_factory=lambda: {"money": [], "steering": [], "penalty": []})
    injections: dict[str, list[Operand]] = field(default_factory=dict)


def _array(component: Any) -> Expressions:
    return np.fromiter(component.values(), dtype=object, count=len(component))


class Block:
    def __init__(self, name: str, model: Any, sample: Inputs, declared: Declarations, shared: "Block | None") -> None:
        self.name = name
        self.steps = len(sample.timeline)
        self.variables: dict[str, Expressions] = {}
        self.outputs: dict[str, Expressions] = {}
        self.units: Expressions | None = None
        """The number of copies of the asset, where that is a decision."""
        self._pyomo, self._sample, self._declared = model, sample, declared
        if shared is None:
            self.hours: Expressions = self.input("hours", lambda p: p.timeline.hours)
            self._tie_break: Expressions = self.input("tie_break", _tie_break_price)
            self._dearest: Expressions = self.input("dearest_price", lambda p: p.dearest_price, size=1)
        else:
            self.hours, self._tie_break, self._dearest = shared.hours, shared._tie_break, shared._dearest

    def release(self) -> None:
        """Lets go of the Pyomo model once it is compiled. The inputs' functions outlive it, and may hold the block."""
        del self._pyomo, self._sample, self._declared, self.variables, self.outputs, self.units
        del self.hours, self._tie_break, self._dearest

    def structure(self, of: Callable[[Inputs], HashableT]) -> HashableT:
        """A fact that decides which equations there are. The model is reused only while it stays the same."""
        fact = of(self._sample)
        self._declared.structure.append((of, fact))
        return fact

    def input(self, name: str, of: Callable[[Inputs], ArrayLike], size: int | None = None) -> Expressions:
        """Values that `of` gives for each solve: one a step unless `size` says otherwise, perhaps a row a scenario."""
        parameter = pyo.Param(range(self.steps if size is None else size), mutable=True, initialize=0, within=pyo.Any)
        self._pyomo.add_component(name, parameter)
        self._declared.inputs.append((_array(parameter), of))
        return self._declared.inputs[-1][0]

    def varying(self, name: str, value: Value) -> Operand:
        """A key of the site file that may vary in time."""
        return self.input(name, lambda p: p.value(value)) if isinstance(value, SeriesRef | TimeOfUse) else value

    def variable(
        self,
        name: str,
        upper: Operand = np.inf,
        lower: Operand = 0,
        *,
        size: int | None = None,
        stage: Stage | None = None,
        integer: bool = False,
        rated: bool = False,
        slack: bool = False,
    ) -> Expressions:
        """One variable a step, or `size` of them for the horizon. `rated` bounds grow with the number of units."""
        count = self.steps if size is None else size
        component = pyo.Var(range(count), within=pyo.Integers if integer else pyo.Reals)
        self._pyomo.add_component(name, component)
        self.variables[name] = variables = _array(component)
        self._declared.variables.append((variables, stage or ("step" if size is None else "horizon"), slack))
        if rated and self.units is not None:
            self.at_most(f"{name}_rating", variables, upper * self.units)
            if isinstance(lower, np.ndarray) or lower:
                self.at_most(f"{name}_floor", lower * self.units, variables)
            lower, upper = 0, np.inf
        for variable, low, high in zip(variables, _spread(lower, count), _spread(upper, count), strict=True):
            variable.bounds = (low, high)
        return variables

    def slack(
        self,
        name: str,
        penalty: Penalty,
        weight: Operand,
        upper: Operand = np.inf,
        *,
        size: int | None = None,
        stage: Stage | None = None,
    ) -> Expressions:
        """By how much a rule is missed. It is zero whenever some plan allows that. `weight` converts it to kWh."""
        miss = self.variable(name, upper, size=size, stage=stage, slack=True)
        self._declared.costs["penalty"].append(int(penalty) * weight * self._dearest * miss)
        return miss

    def rated(self, amount: Operand) -> Operand:
        """An amount that is given for one unit of the asset."""
        return amount if self.units is None else amount * self.units

    def equal(self, name: str, left: Operand, right: Operand, price_as: str | None = None) -> None:
        """`price_as` names the output that says what one more unit on the left would save."""
        rows = self._constrain(name, left - right, 0)
        if price_as:
            self._declared.priced_rows[self.name, price_as] = rows

    def at_most(self, name: str, left: Operand, right: Operand) -> None:
        self._constrain(name, left - right, None)

    def _constrain(self, name: str, bodies: Operand, lower: float | None) -> Expressions:
        listed = np.atleast_1d(bodies).tolist()
        component = pyo.Constraint(range(len(listed)), rule=lambda _, row: (lower, listed[row], 0))
        self._pyomo.add_component(name, component)
        return _array(component)

    def exclusive(self, first: Expressions, second: Expressions) -> None:
        """At most one of two bounded variables is above zero in a step. Binaries are added only where needed."""
        self._declared.exclusive.append((first, second))

    def inject(self, bus: str, power_kw: Operand) -> None:
        self._declared.injections.setdefault(bus, []).append(power_kw)

    def pay(self, money: Operand) -> None:
        """Adds to the bill."""
        self._declared.costs["money"].append(_spread(money))

    def steer(self, cost: Operand) -> None:
        """Adds to the objective, but not to the bill."""
        self._declared.costs["steering"].append(_spread(cost))

    def discourage(self, power_kw: Operand, weight: float = 1) -> None:
        """Breaks ties against a flow, the more so the sooner it is."""
        self.steer(weight * self._tie_break * power_kw)

    def output(self, column: str, values: Operand) -> None:
        self.outputs[column] = self._declared.outputs[self.name, column] = _spread(values, self.steps)

    def periods(self, name: str, of: Callable[[Inputs], Ints]) -> list[tuple[slice, Operand]]:
        """For each day or month that `of` numbers: the steps that may lie in it, and 1 for those that do.

        In a rolling horizon midnight moves from step to step. Making membership an input keeps the model reusable.
        """
        count = self.structure(lambda p: int(of(p)[-1]) + 1)
        if count == 1:
            return [(slice(None), 1)]
        if count <= _FEW_PERIODS:
            members = self.input(name, lambda p: (of(p) == np.arange(count)[:, None]).ravel(), count * self.steps)
            return [(slice(None), row) for row in members.reshape(count, -1)]
        firsts = self.structure(lambda p: tuple(np.searchsorted(of(p), np.arange(count + 1)).tolist()))
        return [(slice(firsts[index], firsts[index + 1]), 1) for index in range(count)]

    def totals(self, values: Expressions, periods: list[tuple[slice, Operand]]) -> Expressions:
        return np.concatenate([self.total(values[steps] * member) for steps, member in periods])

    @staticmethod
    def total(values: Expressions) -> Expressions:
        """The sum, as an array of one."""
        return np.fromiter([pyo.quicksum(values)], dtype=object)

    def first(self, value: Operand) -> Expressions:
        """`value` in the first step, and zero in the others."""
        return np.concatenate([_spread(value, 1), np.zeros(self.steps - 1, dtype=object)])

    @staticmethod
    def before(values: Expressions, initial: Operand = 0, lag: int = 1) -> Expressions:
        """Each step's earlier value, with `initial` standing for the time before the horizon."""
        return np.concatenate([_spread(initial, lag), values[:-lag]])


def _spread(value: Operand, count: int | None = None) -> Expressions:
    values = np.atleast_1d(np.asarray(value, dtype=object))
    return values if count is None else np.broadcast_to(values, count)


def _tie_break_price(problem: Inputs) -> ArrayLike:
    timeline = problem.timeline
    elapsed = (timeline.starts - timeline.start) / (timeline.end - timeline.start)
    return np.asarray(problem.breaks_ties * TIE_BREAK * problem.typical_price * timeline.hours * (2 - np.sqrt(elapsed)))
