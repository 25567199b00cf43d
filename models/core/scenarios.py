"""A few weighted scenarios of a site's series."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

from gridhelm.models.core.arrays import Floats


@dataclass(frozen=True, eq=False)
class Scenarios:
    values: Mapping[str, Floats]
    """Each used series as scenarios × steps, all finite. Row 0 is the central forecast."""
    probabilities: Floats
    issued: Mapping[str, Floats]
    """Each series by step as its forecast source gives it, uncorrected; the central forecast where that has none."""
    first_step: Mapping[str, Floats] = field(default_factory=dict)
    """Each series' first step at `PROBE_QUANTILES` of the site's net load, lowest net load first."""
    estimated: tuple[str, ...] = ()
    """Series whose forecast source should have covered the first step and did not."""
    ensemble: "Scenarios | None" = None
    """All the paths that these stand for, where they were asked for. Its row 0 is like any other."""

    def sharing_first_step(self) -> "Scenarios":
        """With the central first step in all, for a device gets one setpoint. What really comes is left to its band."""
        values = {name: rows.copy() for name, rows in self.values.items()}
        for rows in values.values():
            rows[:, 0] = rows[0, 0]
        return replace(self, values=values)


PROBE_QUANTILES = (0.01, 0.2, 0.8, 0.99)
