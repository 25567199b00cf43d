"""A program as it was handed to the solver, with names by which a person can read it."""

from dataclasses import dataclass

from gridhelm.models.core.arrays import Ints
from gridhelm.models.core.timeline import Timeline
from gridhelm.models.optimisation.program import Program
from gridhelm.models.optimisation.stacking import Stack
from gridhelm.models.optimisation.template import Template


@dataclass(frozen=True, eq=False)
class Listing:
    """A name reads `asset.variable[step]`, with `@scenario` after it in all but the central scenario."""

    program: Program
    timeline: Timeline
    template: Template
    stack: Stack

    def column_names(self) -> list[str]:
        groups = sorted(self.template.columns.items(), key=lambda group: group[1][:1].tolist())
        sizes = [(f"{block}.{variable}", len(columns)) for (block, variable), columns in groups]
        return _names(sizes, self.stack.column_origins, len(self.program.cost))

    def row_names(self) -> list[str]:
        return _names(self.template.row_groups, self.stack.row_origins, len(self.program.row_lower))


def _names(groups: list[tuple[str, int]], origins: Ints, count: int) -> list[str]:
    own = [f"{name}[{index}]".replace(" ", "_") for name, size in groups for index in range(size)]
    names = [own[index] + (f"@{scenario}" if scenario else "") for scenario, index in origins.T.tolist()]
    return names + [f"cvar[{index}]" for index in range(count - len(names))]
