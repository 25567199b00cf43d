"""A schedule for every asset: planned, or as it happened."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np

from gridhelm.models.core.arrays import Floats
from gridhelm.models.core.timeline import Timeline, iso

Columns = dict[str, Floats]
"""An asset's fields, each with one value a step. `running` is 0 or 1."""


@dataclass(frozen=True)
class Violation:
    """A soft limit that could not be met. `amount` is the worst miss, in the unit that `rule` names or else in kW."""

    asset: str
    rule: str
    start: int
    end: int
    amount: float
    message: str

    def as_json(self) -> dict[str, Any]:
        return asdict(self) | {"start": iso(self.start), "end": iso(self.end)}


def violations_in(
    timeline: Timeline, asset: str, rule: str, misses: Floats, tolerance: float, message: str
) -> list[Violation]:
    """One for each unbroken run of steps with a miss. `message` follows the name, and takes the run's worst miss."""
    missed, violations = misses > tolerance, []
    if not missed.any():
        return []
    for first, stop in np.flatnonzero(np.diff(missed, prepend=False, append=False)).reshape(-1, 2):
        worst, (start, end) = float(misses[first:stop].max()), timeline.edges[[first, stop]].tolist()
        violations.append(Violation(asset, rule, start, end, worst, f"{asset} {message.format(worst)}"))
    return violations


@dataclass(frozen=True, eq=False)
class Plan:
    timeline: Timeline
    assets: Mapping[str, Columns]
    """Every asset has `power_kw`. Stores add `soc_pct` (at the step's end), generators and jobs `running`, loads
    `shift_kw` and `shed_kw`, renewables `available_kw`. A solved store has `energy_value`: a stored kWh's worth."""
    buses: Mapping[str, Columns] = field(default_factory=dict)
    """`spilled_kw`, a surplus that nothing could take; in a solved plan also `marginal_price`."""
    series: Mapping[str, Floats] = field(default_factory=dict)
    """The inputs that the schedule answers, for `core.values.evaluate`."""
    status: str = "optimal"
    bill: Mapping[str, float] = field(default_factory=dict)
    """Money by kind: energy, export (negative), peak, fuel, starts, wear, shifting, shedding."""
    violations: tuple[Violation, ...] = ()
    figures: Mapping[str, Any] = field(default_factory=dict)
    """Further results as plain JSON values, such as `gap` and `emissions_kg`."""
    detail: "Plan | None" = None
    """The same in shorter steps, where it was simulated and billed in those."""

    @property
    def cost(self) -> float:
        return float(sum(self.bill.values()))

    def as_json(self) -> dict[str, Any]:
        return {
            "status": self.status,
            "cost": self.cost,
            "bill": dict(self.bill),
            **self.figures,
            "times": self.timeline.iso_starts(),
            "end": iso(self.timeline.end),
            "assets": {name: _listed(columns) for name, columns in self.assets.items()},
            "buses": {name: _listed(columns) for name, columns in self.buses.items()},
            "violations": [violation.as_json() for violation in self.violations],
        }


def _listed(columns: Columns) -> dict[str, list[float] | list[bool]]:
    # Adding zero turns -0.0 into 0.0.
    return {
        key: (values > 0.5 if key == "running" else np.round(values, 6) + 0.0).tolist()
        for key, values in columns.items()
    }
