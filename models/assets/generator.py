"""A unit that is either off, or runs between a minimum and a maximum."""

from typing import Literal, Self

from pydantic import Field, model_validator

from models.assets.base import BusAsset
from models.errors import SpecError
from models.spec import Duration, NonNegative, Positive, Spec
from models.values import Emissions, Price


class Initial(Spec):
    """The state before a plan or a backtest. The daemon starts from telemetry."""

    running: bool = False
    duration: Duration | None = Field(None, alias="for")
    power_kw: NonNegative | None = None


class Generator(BusAsset):
    type: Literal["generator"]
    max_kw: Positive
    min_kw: NonNegative = 0
    fuel_price: Price = 0
    running_cost_per_h: NonNegative = 0
    start_cost: NonNegative = 0
    stop_cost: NonNegative = 0
    min_up: Duration = 0
    min_down: Duration = 0
    ramp_kw_per_h: Positive | None = None
    start_kw: NonNegative | None = None
    """The most in the first step after a start and the last before a stop."""
    daily_energy_kwh: NonNegative | None = None
    co2_kg_per_kwh: Emissions = 0
    initial: Initial = Initial()

    @model_validator(mode="after")
    def _check_powers(self) -> Self:
        if self.min_kw > self.max_kw:
            raise SpecError(("min_kw",), f"min_kw must not exceed max_kw, which is {self.max_kw:g}")
        if self.start_kw is not None and self.start_kw < self.min_kw:
            raise SpecError(("start_kw",), f"below min_kw, which is {self.min_kw:g}, the unit could never start")
        power_kw = self.initial.power_kw
        if power_kw and not self.initial.running:
            raise SpecError(("initial", "power_kw"), "a unit that gives power is running: add 'running: true'")
        if self.initial.running and power_kw is not None and not self.min_kw <= power_kw <= self.max_kw:
            limits = f"{self.min_kw:g} and {self.max_kw:g}"
            raise SpecError(("initial", "power_kw"), f"a running unit gives between min_kw and max_kw, {limits}")
        return self
