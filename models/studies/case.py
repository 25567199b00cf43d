"""A study made ready for solving: all that a worker needs, and no secret."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING

import numpy as np

from gridhelm.models.accounting.states import initial_state
from gridhelm.models.assets import Grid
from gridhelm.models.core.arrays import Floats, Ints
from gridhelm.models.core.scenarios import Scenarios
from gridhelm.models.core.values import Value
from gridhelm.models.formulation.inputs import Inputs
from gridhelm.models.formulation.terms import Terms
from gridhelm.models.optimisation.network import Extension
from gridhelm.models.optimisation.problem import Problem
from gridhelm.models.settings.mqtt import MqttSettings
from gridhelm.models.site import Site
from gridhelm.models.studies.days import Calendar
from gridhelm.models.studies.scenarios import StudyScenarios

if TYPE_CHECKING:
    from gridhelm.models.optimisation.network import Network

_BATCH = 10


@dataclass(frozen=True)
class Choice:
    """A design variable of an asset's block, and what each unit of it costs once."""

    asset: str
    variable: str
    private_cost: float = 0
    external_cost: float = 0


@dataclass(frozen=True, eq=False)
class Case:
    site: Site
    calendar: Calendar
    scenarios: StudyScenarios
    choices: tuple[Choice, ...]
    terms: Mapping[str, Terms] = field(default_factory=dict)
    extensions: tuple[Extension, ...] = ()
    cost_factor: float = 1
    """Turns the calendar's cost of operation into money of today."""
    counts_external: bool = True
    """False: external costs are worked out, but steer nothing."""
    carries_over: bool = False
    """The days are in the order of time, and stores carry energy from one to the next."""

    def __post_init__(self) -> None:
        object.__setattr__(self, "site", self.site.model_copy(update={"influx": None, "mqtt": MqttSettings()}))

    @property
    def batches(self) -> list[slice]:
        """The scenarios of each task. Their number is fixed, so that no result depends on the number of workers."""
        return [slice(first, first + _BATCH) for first in range(0, len(self.scenarios), _BATCH)]

    def within(self, rows: slice | Ints) -> "Case":
        return replace(self, scenarios=self.scenarios[rows])

    def problem(self, position: int) -> Problem:
        """One day in all scenarios. No day follows from a known state, so every unit's switching is relaxed."""
        site, day = self.site, self.calendar.days[position]
        terms = {name: Terms(units=(1, 1)) for name in site.dispatchables}
        terms |= {name: Terms(units=(1, 1), opens_freely=self.carries_over) for name in site.stores}
        return Problem(
            site,
            day.timeline,
            Scenarios(self.scenarios.days[position], self.scenarios.probabilities, day.series),
            initial_state(site, day.timeline.start),
            terms | dict(self.terms),
            cyclic=True,
            breaks_ties=False,
            extensions=self.extensions,
        )


@dataclass(frozen=True)
class ExternalPrice:
    """What others bear for each kWh that an asset gives."""

    asset: str
    price: Value

    def formulate(self, network: "Network") -> None:
        block = network.blocks[self.asset]
        given = block.variables.get("import", block.variables.get("discharge", block.outputs["power_kw"]))
        block.steer(block.hours * block.varying("external_price", self.price) * given)


@dataclass(frozen=True)
class NoResale:
    """Export earns at most the import price. Otherwise a linear program would buy and sell at once."""

    grid: str

    def formulate(self, network: "Network") -> None:
        block, grid = network.blocks[self.grid], network.site.grids[self.grid]
        margin = block.input("resale_margin", lambda p: resale_margin(grid, p))
        block.pay(block.hours * margin * block.variables["export"])


def resale_margin(grid: Grid, problem: Inputs) -> Floats:
    return np.maximum(problem.value(grid.export_price or 0) - problem.value(grid.import_price), 0)
