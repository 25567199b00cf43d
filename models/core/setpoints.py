"""What a device is told to do."""

from typing import Literal

from gridhelm.models.core.state import Record


class GridBand(Record):
    """A store stays at its power while the meter is inside this band, and otherwise moves to bring it back.

    The meter is the import of the grid connections that lines join to the store, less any curtailed
    renewable power there. None leaves that side open. A renewable's band has only `min_kw`: it is
    curtailed just enough to keep the real meter at or above that.
    """

    min_kw: float | None = None
    max_kw: float | None = None
    lowest_power_kw: float | None = None
    highest_power_kw: float | None = None
    """How far the store goes for the band's sake. For a limit of the connection it goes to its ratings."""
    peak_kw: float | None = None
    """Import above this would raise the peak charge, so it counts as a limit of the connection."""


class Setpoint(Record):
    power_kw: float
    """For a renewable, a cap. For a load, what it is expected to draw."""
    running: bool | None = None
    shift_kw: float | None = None
    shed_kw: float | None = None
    band: GridBand | None = None
    source: Literal["plan", "override", "fallback"] = "plan"
    reason: str = ""
    """A stable code."""
    explanation: str = ""
    """The reason as a sentence with figures."""
