"""What the caller of a solve fixes or prices for an asset."""

from dataclasses import dataclass, replace

import numpy as np

from gridhelm.models.core.arrays import Floats


@dataclass(frozen=True, eq=False)
class Target:
    """Values that one of an asset's columns should take in the first steps. NaN leaves a step free."""

    column: str
    values: Floats
    price_above: float = 0
    price_below: float = 0
    """Per unit and hour of departure."""
    is_order: bool = False
    """An operator's order: it is met whenever physics allows, whatever the prices."""


@dataclass(frozen=True, eq=False)
class TerminalValue:
    """The worth of what a store holds above its minimum at the horizon's end, in slices of falling price."""

    slices_kwh: Floats
    prices: Floats


@dataclass(frozen=True, eq=False)
class Terms:
    """What the caller fixes or prices for one asset. An array has a value a step, and may have a row a scenario."""

    available: Floats | None = None
    """1 in service, 0 out. Absent: as the asset's state says, throughout."""
    running: Floats | None = None
    shift_kw: Floats | None = None
    """Held decisions. NaN leaves a step free."""
    lowest_kw: Floats | float = -np.inf
    highest_kw: Floats | float = np.inf
    """Limits on the power of a store or a renewable. The range must include zero."""
    minimum_pct: Floats | None = None
    """In place of a store's `soc_min_pct`, where that varies."""
    curve_pct: Floats | None = None
    """A store's mean levels, which settle each step's side of its curves' corners. NaN takes the curves' envelopes."""
    targets: tuple[Target, ...] = ()
    terminal_value: TerminalValue | None = None
    reserved_kwh: float = 0
    """The part of the last day's energy budget that is set aside for after the horizon."""
    units: tuple[int, int] | None = None
    """The least and most copies of the asset, where their number is a decision."""
    opens_freely: bool = False
    """In a cyclic problem, a store's level before the first step is a decision, which the caller ties to others."""
    offers: tuple[str, ...] = ()
    """Those of a grid's contracts whose volume is a decision, up to their `volume_kw`."""

    def of_scenario(self, scenario: int) -> "Terms":
        by_scenario = {key: value[scenario] for key, value in vars(self).items() if getattr(value, "ndim", 0) == 2}
        return replace(self, **by_scenario) if by_scenario else self
