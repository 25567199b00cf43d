"""What goes into one cycle of the controller, and what comes out. None of it needs the solver to be imported."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from gridhelm.models.core.arrays import Floats
from gridhelm.models.core.plan import Plan
from gridhelm.models.core.samples import SeriesData
from gridhelm.models.core.setpoints import Setpoint
from gridhelm.models.core.spec import DAY
from gridhelm.models.core.state import AssetState, OutageNotice, Override, Record

HISTORY = 56 * DAY
"""How much of each series' past the controller learns from."""

LOOK_AHEAD = 2 * DAY
"""How far beyond the horizon the commitment may read forecasts."""


@dataclass(frozen=True, eq=False)
class Snapshot:
    """All that is known at `now`. The controller sees nothing else."""

    now: int
    series: Mapping[str, SeriesData]
    """From `HISTORY` ago to `LOOK_AHEAD` past the horizon, with whatever gaps there are."""
    assets: Mapping[str, AssetState]
    overrides: tuple[Override, ...] = ()
    outages: tuple[OutageNotice, ...] = ()
    day_ahead_due: bool = False
    """One of the configured times has come. Without a valid commitment, one is made regardless."""
    ends_at: int | None = None
    """Nothing has value after this moment, as at the end of a backtest."""


class Commitment(Record):
    """What the day-ahead stage fixes, step by step between `edges`."""

    made_at: int
    reviewed_at: int
    edges: tuple[int, ...]
    running: dict[str, tuple[bool, ...]]
    shift_kw: dict[str, tuple[float, ...]]
    power_kw: dict[str, tuple[float, ...]]
    """Of stores and generators. It is not held, but gives a store's direction and a generator's share of its budget."""
    cost_per_h: tuple[float, ...]
    circumstances: str
    """A digest of the overrides, outages and jobs that it allowed for. When they change, it is made anew."""
    outage_probability: float = 0
    """The risk that it was last weighed against."""
    compromise_welfare: float | None = None
    """Found at the scheduled times, and kept in between."""


class Memory(Record):
    """The controller's own state, to be handed back with the next snapshot."""

    commitment: Commitment | None = None
    setpoints: dict[str, Setpoint] = {}


@dataclass(frozen=True, eq=False)
class Decision:
    plan: Plan
    """The checked corrective plan on the central forecast. Its first step starts at `now`; far steps are longer."""
    setpoints: Mapping[str, Setpoint]
    """For the plan's first step, for every asset but grids and lines."""
    memory: Memory
    day_ahead: Plan | None = None
    """The plan behind the commitment, in a cycle that made a new one."""
    commitment_reason: str | None = None
    """Why it did: `start`, `scheduled`, `changed`, `shortfall` or `pays`."""
    scenarios: Mapping[str, Floats] = field(default_factory=dict)
    """Each series as scenarios × the plan's steps."""
    estimated: tuple[str, ...] = ()
    """Series whose forecast source should have covered the present step and did not."""
    figures: Mapping[str, float] = field(default_factory=dict)
    """`expected_cost`, `expected_correction_cost` (against the day-ahead plan), `scenarios`, and more."""
