"""What carries over from one solve to the next, and what devices and operators tell the controller."""

from typing import Any

from pydantic import BaseModel, ConfigDict, model_validator

PEAK_PRICE = "peak_price"
"""The name of the demand charge that a grid's key of that name stands for."""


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


class Peak(Record):
    """A day's highest mean import."""

    kw: float
    at: int | None = None
    """The start of its interval. None: it was given, not measured."""


class Tally(Record):
    """What a charge has metered so far. Each kind uses the fields that apply to it."""

    at: float | None = None
    """Up to when. None: up to the moment of the state that holds it."""
    interval_kwh: float = 0
    unseen_s: float = 0
    """The energy of the metering interval under way, and for how much of it the power was not known."""
    period_start: int | None = None
    """Of the present period. None: the one that holds `at`."""
    peaks: tuple[Peak, ...] = ()
    """Of that period's days, highest first."""
    past_kw: tuple[float, ...] = ()
    """The measured demand of earlier periods, newest first."""
    kwh: tuple[float, ...] = ()
    """For energy blocks: the period's import in each time of use. Their `unseen_s` is of the whole period."""
    past_mean_kw: float | None = None
    """The mean import of the period before."""


class AssetState(Record):
    """An asset's condition at a moment. Each type uses the fields that apply to it."""

    available: bool = True
    power_kw: float = 0
    soc_pct: float = 0
    max_charge_kw: float | None = None
    max_discharge_kw: float | None = None
    """What a store's own management allows at present. None: its ratings."""
    minimum_pct: float | None = None
    """A store's `soc_min_pct` at present, where that varies. None: its lowest."""
    full_at: float | None = None
    """When a store with `full_charge_every` was last full, or when the count began."""
    running: bool = False
    ready_at: float | None = None
    """When a unit that has been told to start will give power."""
    switched_at: float | None = None
    """When `running` last changed. None: long ago."""
    energy_today_kwh: float = 0
    shifted_today_kwh: float = 0
    """Positive when more has been served than was demanded."""
    demanded_today_kwh: float = 0
    shed_today_kwh: float = 0
    tallies: dict[str, Tally] = {}
    """A grid's, by charge."""
    jobs: tuple[JobRequest, ...] = ()
    """Announced runs, and the recurring ones that have begun."""

    @model_validator(mode="before")
    @classmethod
    def _read_month_peak(cls, fields: Any) -> Any:
        """Release 0.1 stored the tally of `peak_price` as two fields."""
        if not isinstance(fields, dict) or not (fields.get("month_peak_kw") or fields.get("step_import_kwh")):
            return fields
        peaks = [{"kw": peak_kw}] if (peak_kw := fields.get("month_peak_kw")) else []
        return {"tallies": {PEAK_PRICE: {"interval_kwh": fields.get("step_import_kwh", 0), "peaks": peaks}}} | fields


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
