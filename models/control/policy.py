"""The ways in which the controller can be run."""

from dataclasses import dataclass
from typing import Literal

from gridhelm.models.site import Site

_SCENARIO_BUDGET = 2400
"""Assets × steps × scenarios in a cycle. Small sites gain most from scenarios, and can afford many."""
_FEWEST_SCENARIOS, _MOST_SCENARIOS = 5, 20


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
            return site.control.scenarios
        return min(max(_SCENARIO_BUDGET // (len(site.assets) * steps), _FEWEST_SCENARIOS), _MOST_SCENARIOS)


POLICIES = {
    "stochastic": Policy(),
    "deterministic": Policy(is_stochastic=False),
    "paper": Policy(method="paper", adapts=False),
}
