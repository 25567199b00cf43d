"""How the daemon treats late, missing and doubtful inputs."""

from typing import Annotated

from pydantic import Field

from gridhelm.models.core.spec import DAY, HOUR, MINUTE, Duration, Spec

Wait = Annotated[Duration, Field(ge=1)]


class DaemonSettings(Spec):
    stale_after: Wait = 2 * MINUTE
    """A measurement older than this is not believed."""
    bridge_for: Duration = 15 * MINUTE
    """How much longer a store runs on an estimated state of charge, before its safe mode."""
    follow_within: Wait = 3 * MINUTE
    """How long a device may take to start, stop or reach its setpoint."""
    retry_after: Wait = 30 * MINUTE
    """How long a device that tripped, failed to start or ignored its setpoint is left out of the plan."""
    keep_plan_for: Duration = 2 * HOUR
    """How long after its first step the last good plan is followed, while no new one can be made."""
    solve_limit: Wait = MINUTE
    """The solver's time for one cycle. The worker is killed at twice this."""
    keep_cycles_for: Wait = 7 * DAY
    """How far back `explain` and `replay` reach."""
