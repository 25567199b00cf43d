"""The plant as one turn of the dispatcher sees it."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from gridhelm.models.core.setpoints import Setpoint
from gridhelm.models.core.state import AssetState, Reading
from gridhelm.scheduler.dispatch.telemetry import Measured


@dataclass(frozen=True, eq=False)
class ProcessImage:
    now: float
    states: Mapping[str, AssetState]
    """With whatever is out of the plan marked as not available."""
    readings: Mapping[str, Reading] = field(default_factory=dict)
    """Only the fresh ones."""
    power_samples: Mapping[str, Measured] = field(default_factory=dict)
    """Each fresh power with its time. The object is a new one exactly when the device has reported again."""
    mean_over_s: int | None = None
    """For an ideal plant: the readings are the exact means over so long from now."""
    unheeded: Mapping[str, Setpoint] = field(default_factory=dict)
    """What stuck units are still told."""
    unmeasured: frozenset[str] = frozenset()
    """The stores whose state of charge is not known."""
    awaited: frozenset[str] = frozenset()
    """The devices that must report before they are told anything."""
