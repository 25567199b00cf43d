"""The little that an asset or a charge knows of its site."""

from dataclasses import dataclass
from zoneinfo import ZoneInfo


@dataclass(frozen=True)
class SiteFacts:
    """Durations are in seconds."""

    zone: ZoneInfo
    step: int
    valid_for: int
    """How long a setpoint outlives the daemon."""
    stale_after: int
    largest_intake_kw: float
    """The highest stated limit on export or on charging."""
