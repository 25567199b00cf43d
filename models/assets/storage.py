"""A store of any carrier."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from models.assets.base import BusAsset
from models.errors import SpecError
from models.spec import Efficiency, NonNegative, Percent, Positive


class Storage(BusAsset):
    """Powers are on the bus side. Positive power is discharge."""

    type: Literal["storage"]
    capacity_kwh: Positive
    max_charge_kw: NonNegative
    max_discharge_kw: NonNegative
    min_charge_kw: NonNegative = 0
    """The store is idle, or charges at least this fast."""
    min_discharge_kw: NonNegative = 0
    charge_efficiency: Efficiency = 1
    discharge_efficiency: Efficiency = 1
    soc_min_pct: Percent = 0
    soc_max_pct: Percent = 100
    soc_initial_pct: Percent | None = None
    """Where a plan or a backtest starts. Absent: at `soc_min_pct`. The daemon starts from telemetry."""
    soc_final_pct: Percent | None = None
    """The least at a plan's end; in the daemon and a backtest, at every local midnight."""
    loss_pct_per_h: Annotated[Percent, Field(lt=100)] = 0
    wear_price: NonNegative = 0
    """Per kWh discharged."""
    charge_price: NonNegative = 0
    """Per kWh charged, on top of the energy's own cost."""

    @model_validator(mode="after")
    def _check_limits(self) -> Self:
        for low, high in (
            ("soc_min_pct", "soc_max_pct"),
            ("soc_final_pct", "soc_max_pct"),
            ("min_charge_kw", "max_charge_kw"),
            ("min_discharge_kw", "max_discharge_kw"),
        ):
            if (getattr(self, low) or 0) > getattr(self, high):
                raise SpecError((low,), f"{low} must not exceed {high}, which is {getattr(self, high):g}")
        return self
