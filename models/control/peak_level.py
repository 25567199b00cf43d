"""One import level for the next hours of all scenarios.

A scenario knows its own future from the second step on. Left at that, each would raise the peak only if its own wind
stays away, the first step would never do so, and the stores would be empty by the time that it is certain.
"""

from dataclasses import dataclass, replace

from gridhelm.models.core.spec import HOUR
from gridhelm.models.optimisation.network import Network
from gridhelm.models.optimisation.problem import Problem

UNFORESEEN_SPAN = 24 * HOUR
SURCHARGE = 1.0
"""Of the peak price: what a scenario pays on top for going above the common level within that span."""


@dataclass(frozen=True)
class PeakLevel:
    grid: str

    def formulate(self, network: Network) -> None:
        block, meter = network.add_block(f"peak level:{self.grid}"), network.blocks[self.grid]
        level_kw = block.variable("level", size=1, stage="shared")
        above_kw = block.variable("above", size=1)
        is_near = block.input(
            "is_near", lambda p: (p.timeline.starts < p.timeline.start + UNFORESEEN_SPAN) & (p.timeline.months == 0)
        )
        block.at_most("near_import", is_near * meter.variables["import"], level_kw + above_kw)
        block.at_most("paid_for", level_kw, meter.variables["peak"][:1])
        block.steer(SURCHARGE * network.site.grids[self.grid].peak_price * above_kw)


def with_peak_levels(problem: Problem) -> Problem:
    levels = [PeakLevel(name) for name, grid in problem.site.grids.items() if grid.peak_price]
    return replace(problem, extensions=(*problem.extensions, *levels)) if problem.scenario_count > 1 else problem
