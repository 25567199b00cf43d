"""What the rules of each asset type work with, and where they are entered."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from gridhelm.models.core.arrays import Floats
from gridhelm.models.core.plan import Columns, Plan, Violation, violations_in
from gridhelm.models.core.spec import DAY
from gridhelm.models.core.state import AssetState
from gridhelm.models.core.timeline import iso, wall_clock
from gridhelm.models.core.values import Value, evaluate
from gridhelm.models.site import Site


@dataclass(frozen=True, eq=False)
class Context:
    """What a schedule is judged against, besides the site."""

    states: Mapping[str, AssetState]
    forecast: Mapping[str, Floats]
    """The series that limit load shifting."""
    available: Mapping[str, Floats] = field(default_factory=dict)
    """By step, for the assets whose service changes. The others are as their state says."""
    rolling: bool = False
    """`soc_final_pct` holds at each midnight, and a day that the schedule does not finish need not balance."""


class Inspection:
    """The findings so far, and the asset or bus at hand."""

    name: str
    state: AssetState
    available: Floats

    def __init__(self, site: Site, plan: Plan, context: Context) -> None:
        self.faults: list[str] = []
        self.violations: list[Violation] = []
        self.site, self.plan, self.context = site, plan, context
        self.timeline, self.hours = plan.timeline, plan.timeline.hours
        self.net_kw = {bus: np.zeros(len(plan.timeline)) for bus in site.buses}
        """Each asset's rules add what it puts on each bus."""
        self.tolerance_kw = 5e-4 + 5e-7 * max(np.abs(columns["power_kw"]).max() for columns in plan.assets.values())
        self.ends_a_day = np.diff(wall_clock(plan.timeline.edges, site.zone) // DAY) > 0

    def value(self, value: Value) -> Floats:
        return evaluate(value, self.plan.series, self.timeline)

    def require(
        self, rule: str, values: Floats, low: Floats | float, high: Floats | float, tolerance: float | None = None
    ) -> None:
        """A law of physics or a rating, whose breach is a fault."""
        tolerance = self.tolerance_kw if tolerance is None else tolerance
        holds = (values >= low - tolerance) & (values <= high + tolerance)  # false for NaN
        if not holds.all():
            step = int(holds.argmin())
            self.faults.append(f"{self.name}: {rule} broken at {iso(self.timeline.starts[step])} ({values[step]:.6g})")

    def expect(self, rule: str, misses: Floats, message: str, tolerance: float | None = None) -> None:
        """A soft limit, whose misses are violations. `message` follows the name, and takes the worst of them."""
        tolerance = self.tolerance_kw if tolerance is None else tolerance
        self.violations += violations_in(self.timeline, self.name, rule, misses, tolerance, message)

    def so_far_today(self, power_kw: Floats, earlier_kwh: float) -> Floats:
        """Each day's running total at the end of each step."""
        days, energy = self.timeline.days, self.hours * power_kw
        total = np.cumsum(energy)
        return np.asarray(total - (total - energy)[np.searchsorted(days, days)] + earlier_kwh * (days == 0))


Rules = Callable[[Inspection, Any, Columns], None]
RULES: dict[str, Rules] = {}
"""By the site file's `type`. A derived type does not inherit them, since it has physics of its own."""


def checks(asset_type: str) -> Callable[[Rules], Rules]:
    def enter(rules: Rules) -> Rules:
        RULES[asset_type] = rules
        return rules

    return enter
