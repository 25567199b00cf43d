"""What carries over from one solve to the next, and what devices and operators tell the controller."""

from pydantic import BaseModel, ConfigDict


class Record(BaseModel):
    """An immutable value that survives a round trip through JSON. Moments are seconds since the epoch."""

    model_config = ConfigDict(frozen=True, allow_inf_nan=False, defer_build=True)


class Reading(Record):
    """What a device measures. A field that does not apply, or is not known, is None."""

    power_kw: float | None = None
    soc_pct: float | None = None
    running: bool | None = None
    available: bool | None = None
    available_kw: float | None = None
    shift_kw: float | None = None
    shed_kw: float | None = None
    max_charge_kw: float | None = None
    max_discharge_kw: float | None = None


class JobRequest(Record):
    """One run of a flexible job: so much energy between a start and a deadline."""

    id: str
    start: int
    deadline: int
    energy_kwh: float
    delivered_kwh: float = 0


class AssetState(Record):
    """An asset's condition at a moment. Each type uses the fields that apply to it."""

    available: bool = True
    power_kw: float = 0
    soc_pct: float = 0
    max_charge_kw: float | None = None
    max_discharge_kw: float | None = None
    """What a store's own management allows at present. None: its ratings."""
    running: bool = False
    switched_at: float | None = None
    """When `running` last changed. None: long ago."""
    energy_today_kwh: float = 0
    shifted_today_kwh: float = 0
    """Positive when more has been served than was demanded."""
    demanded_today_kwh: float = 0
    shed_today_kwh: float = 0
    month_peak_kw: float = 0
    step_import_kwh: float = 0
    """Net import so far in the present step, which counts towards the month's peak when the step ends."""
    jobs: tuple[JobRequest, ...] = ()
    """Announced runs, and the recurring ones that have begun."""


class Override(Record):
    """An operator's order for one asset. A field that is None is left to the plan."""

    id: str
    asset: str
    start: int
    end: int
    power_kw: float | None = None
    running: bool | None = None
    shift_kw: float | None = None


class OutageNotice(Record):
    """An operator's warning about grid connections or lines."""

    id: str
    assets: tuple[str, ...]
    start: int
    end: int
    probability: float = 1
    """1: they are out for the whole span. Less: the chance that a storm takes them out at some time in it."""
