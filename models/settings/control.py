"""When the two stages run, and how they weigh uncertainty."""

from datetime import time
from typing import Annotated, Literal, Self

from pydantic import Discriminator, Field, Tag, field_validator, model_validator

from gridhelm.models.core.errors import SpecError
from gridhelm.models.core.spec import DAY, HOUR, MINUTE, ClockTime, Duration, NonNegative, Spec, format_duration

MOST_STEPS = 2016  # a week of five-minute steps


def check_step(step: int) -> int:
    if step < MINUTE or DAY % step:
        raise ValueError("a step must be at least 1min and divide a day evenly, as 5min, 15min and 1h do")
    return step


class DayAhead(Spec):
    at: Annotated[tuple[ClockTime, ...], Field(min_length=1, max_length=96)] = (time(14),)
    """Local times at which the commitment is made."""
    step: Duration = HOUR

    _step = field_validator("step")(check_step)

    @field_validator("at", mode="before", json_schema_input_type=ClockTime | tuple[ClockTime, ...])
    @classmethod
    def _allow_one(cls, times: object) -> object:
        return [times] if isinstance(times, str) else times


class Schedule(Spec):
    step: Duration = 15 * MINUTE
    """The corrective stage's interval and resolution."""
    horizon: Duration = DAY
    day_ahead: DayAhead = DayAhead()
    lock_storage_mode: bool = False
    """Stores keep the day-ahead direction of charge or discharge."""

    _step = field_validator("step")(check_step)

    @model_validator(mode="after")
    def _check_horizon(self) -> Self:
        longest = min(MOST_STEPS * self.step, 14 * DAY)
        if not self.step <= self.horizon <= longest:
            limits = f"{format_duration(self.step)} and {format_duration(longest)}"
            raise SpecError(("horizon",), f"with this step the horizon must lie between {limits}")
        return self


class Risk(Spec):
    """The objective is expected cost + `weight` × CVaR at `confidence`."""

    weight: NonNegative = 0
    confidence: Annotated[float, Field(gt=0, lt=1)] = 0.9


_ScenarioCount = Annotated[
    Annotated[int, Field(ge=1, le=100), Tag("number")] | Annotated[Literal["davies_bouldin"], Tag("word")],
    Discriminator(lambda value: "word" if str(value)[:1].isalpha() else "number"),  # so that a mistake gets one message
]


class Control(Spec):
    scenarios: _ScenarioCount | None = None
    """How many scenarios the corrective stage weighs, or the index that chooses in each cycle. Absent: by site size."""
    risk: Risk = Risk()
    seed: Annotated[int, Field(ge=0)] = 0
    co2_price: NonNegative = 0
    """Per kg. It weighs on dispatch and is reported, but is no part of the bill."""

    @property
    def fixed_scenarios(self) -> int | None:
        return None if self.scenarios == "davies_bouldin" else self.scenarios
