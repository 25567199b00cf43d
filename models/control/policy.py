"""The ways in which the controller can be run."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from gridhelm.models.control.peaks.connections import shaved_grids
from gridhelm.models.core.scenarios import Scenarios
from gridhelm.models.core.timeline import Timeline
from gridhelm.models.site import Site

_SCENARIO_BUDGET = 2400
"""Assets × steps × scenarios in a cycle. Small sites gain most from scenarios, and can afford many."""
_FEWEST_SCENARIOS, _MOST_SCENARIOS = 5, 20
_MOST_UNDER_DEMAND_CHARGES = 6
"""The rare futures that set a peak are weighed apart, on the whole ensemble."""
_RARE = 0.25
"""A chance of a surplus, or of a load above the import limit, that the band alone can deal with."""


@dataclass(frozen=True)
class Policy:
    method: Literal["learned", "paper"] = "learned"
    is_stochastic: bool = True
    adapts: bool = True
    """False: fixed kW setpoints, stores locked to their day-ahead direction, and no second thoughts on commitment."""

    def scenario_count(self, site: Site, steps: int) -> int | None:
        """None leaves it to the Davies–Bouldin index."""
        if not self.is_stochastic:
            return 1
        if site.control.scenarios or self.method == "paper":
            return site.control.fixed_scenarios
        most = _MOST_UNDER_DEMAND_CHARGES if shaved_grids(site) else _MOST_SCENARIOS
        return min(max(_SCENARIO_BUDGET // (len(site.assets) * steps), _FEWEST_SCENARIOS), most)


def are_worth_weighing(site: Site, timeline: Timeline, ensemble: Scenarios) -> bool:
    """Not where the ensemble is there for the peaks, and all else is a bill in proportion to the import."""
    if site.control.scenarios or site.control.risk.weight:
        return True
    if len(site.grids) > 1 or site.lines or site.switchables:
        return True
    (grid,) = site.grids.values()
    load_kw = np.zeros((len(ensemble.probabilities), len(timeline)))
    load_kw -= sum(asset.sign * asset.profile_kw(ensemble.values, timeline) for asset in site.profiled.values())
    is_nonlinear = (load_kw < 0) | (load_kw > grid.limits_kw(ensemble.values, timeline)[0])
    return bool(grid.contracts) or bool(ensemble.probabilities @ is_nonlinear.any(axis=1) > _RARE)


POLICIES = {
    "stochastic": Policy(),
    "deterministic": Policy(is_stochastic=False),
    "paper": Policy(method="paper", adapts=False),
}
