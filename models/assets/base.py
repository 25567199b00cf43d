"""What every asset type answers: its equations, its flows, its money, its state, and how it is shown."""

import inspect
from abc import abstractmethod
from collections.abc import Callable, Iterator, Mapping
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple, Self, get_args
from zoneinfo import ZoneInfo

import numpy as np
from pydantic import model_validator

from gridhelm.models.core.arrays import Floats
from gridhelm.models.core.errors import KeyPath, SpecError
from gridhelm.models.core.plan import Columns
from gridhelm.models.core.site_facts import SiteFacts
from gridhelm.models.core.spec import HOUR, Name, Spec
from gridhelm.models.core.state import AssetState, Reading
from gridhelm.models.core.timeline import Timeline, local_date, midnight, next_midnight
from gridhelm.models.core.values import Value, evaluate
from gridhelm.models.formulation.headroom import Headroom
from gridhelm.models.formulation.inputs import Inputs
from gridhelm.models.settings.device import DeviceMapping
from gridhelm.models.settings.resilience import OutageRisk

if TYPE_CHECKING:  # reading a site file must not import the solver stack
    from gridhelm.models.formulation.block import Block, Expressions, Operand

Series = Mapping[str, Floats]
Costs = Iterator[tuple[str, Floats]]
"""Lines of the bill: each a kind, such as `fuel`, and its money in each step."""
Changes = dict[str, Any]
"""New values for some fields of a record."""

ASSET_TYPES: dict[str, type["Asset"]] = {}
"""By the site file's `type`. A class enters it by declaring `type: Literal[...]`."""


class Legend(NamedTuple):
    """How charts show a type. Its flows are stacked from the axis outwards by `layer`."""

    plural: str
    colour: str
    layer: int


class Asset(Spec):
    type: str
    device: DeviceMapping | None = None
    """The device's own topics or Modbus registers, where it does not speak gridhelm's topics."""

    legend: ClassVar[Legend]
    sign: ClassVar[int] = 1
    """-1 where positive power is consumption."""
    telemetry_fields: ClassVar[tuple[str, ...]] = ("power_kw", "available")
    """The fields of `Reading` that it can report."""
    expected_telemetry: ClassVar[tuple[str, ...]] = ("power_kw",)
    """Those that a commissioned one does report."""
    setpoint_fields: ClassVar[tuple[str, ...]] = ()
    """The fields of `Setpoint` that it obeys."""

    @classmethod
    def __pydantic_init_subclass__(cls, **kwargs: Any) -> None:
        if "type" not in inspect.get_annotations(cls):  # a role, not a type
            return
        if missing := sorted(cls.__abstractmethods__ | ({"legend"} - set(dir(cls)))):
            raise TypeError(f"the asset type {cls.__name__} does not answer {', '.join(missing)}")
        (name,) = get_args(cls.model_fields["type"].annotation)
        if ASSET_TYPES.setdefault(name, cls) is not cls:
            raise TypeError(f"there is an asset type '{name}' already")

    @model_validator(mode="after")
    def _check_device(self) -> Self:
        for side, key, field in self.device.needs() if self.device else ():
            types = sorted(name for name, kind in ASSET_TYPES.items() if field in getattr(kind, f"{side}_fields"))
            if self.type not in types:
                raise SpecError(
                    ("device", side, key), f"a {self.type} has no such {side}: '{key}' is for {', '.join(types)}"
                )
        return self

    @abstractmethod
    def connections(self) -> dict[KeyPath, str]:
        """The buses that it touches, by the key that names them."""

    @property
    def terminals(self) -> tuple[str, ...]:
        """The buses at which its `power_kw` is measured."""
        return tuple(self.connections().values())

    @abstractmethod
    def injections_kw(self, power_kw: Floats) -> dict[str, Floats]:
        """What it puts on each bus at this power. What it draws is negative."""

    @property
    def has_steady_yields(self) -> bool:
        """False where they vary in time, so that `injections_kw` is only typical."""
        return True

    def injections_in(self, power_kw: Floats, value_of: Callable[[Value], Floats]) -> dict[str, Floats]:
        """The same at the times for which `value_of` gives the keys that vary."""
        return self.injections_kw(power_kw)

    @property
    def supplied_buses(self) -> frozenset[str]:
        """Where it is a source of energy. Stores and lines only pass it on."""
        return frozenset()

    @property
    @abstractmethod
    def rating_kw(self) -> float:
        """The most power either way. Infinite where the site file does not say."""

    @property
    def intake_limit_kw(self) -> float:
        """The most surplus that the site file says it can take. Zero where it does not say."""
        return 0

    @abstractmethod
    def formulate(self, block: "Block") -> None:
        """Adds its variables, equations, costs and outputs."""

    def headroom_kw(self, room: Headroom) -> "Mapping[str, Operand]":
        """Adds to a spinning reserve: by how much it can raise what it puts on each bus, with nothing started."""
        return {}

    def tidy(self, columns: Columns) -> Columns:
        """Completes the block's outputs where a column is not linear in the variables."""
        return columns

    @property
    def is_switched(self) -> bool:
        """Whether being on or off is a decision of its own, which the day-ahead stage commits."""
        return False

    def energy_prices(self) -> tuple[Value, ...]:
        """What it ordinarily charges for a kWh."""
        return ()

    def dearest_price(self, problem: Inputs) -> float:
        """The most that one more kWh through it can cost or earn."""
        return max((float(abs(problem.value(price)).max()) for price in self.energy_prices()), default=0)

    def most_flow_kw(self, problem: Inputs) -> float:
        """The most that it can give to or take from any bus. Zero for what only passes power on."""
        return self.rating_kw

    @abstractmethod
    def costs(self, columns: Columns, state: AssetState, timeline: Timeline, series: Series, facts: SiteFacts) -> Costs:
        """What a schedule of it costs, from its flows alone. `state` is that at the timeline's start."""

    @property
    def emission_factor(self) -> Value | None:
        """The kg of CO₂ in each kWh of positive power. None for a type that emits nothing."""
        return None

    def initial_state(self, now: float, facts: SiteFacts) -> AssetState:
        """The state that the site file gives."""
        return AssetState()

    def advanced(self, state: AssetState, reading: Reading, start: float, end: float, facts: SiteFacts) -> Changes:
        """What it tallies between two moments, given its mean power. An unknown power adds nothing."""
        return {}

    def is_running(self, reading: Reading) -> bool | None:
        """None if the reading does not tell."""
        return reading.running

    def shown_inputs(self) -> dict[str, Value | None]:
        """The keys that tables show beside its schedule, by column."""
        return {}

    def shown_prices(self) -> dict[str, Value | None]:
        """The prices that charts show, by what they are paid for."""
        return {}

    def shown_columns(self, columns: Columns) -> dict[str, str]:
        """What a narrow table shows of its schedule, with each column's heading."""
        return {"power_kw": "kW"}

    def remark(self, columns: Columns, timeline: Timeline) -> str:
        """A few words that sum up its schedule."""
        return ""

    def improvements(self, gain: float) -> Iterator[tuple[str, float, Self]]:
        """Each efficiency's key and value, and the asset with that one multiplied by `gain`."""
        return iter(())


class BusAsset(Asset):
    """An asset whose `power_kw` is measured at one bus."""

    bus: Name

    is_two_way: ClassVar[bool] = False
    """Whether negative power is in order."""

    def connections(self) -> dict[KeyPath, str]:
        return {("bus",): self.bus}

    @property
    def terminals(self) -> tuple[str, ...]:
        return (self.bus,)

    @property
    def yields(self) -> dict[str, float]:
        """The kW that it puts on each bus for each kW of its power."""
        return {self.bus: self.sign}

    def injections_kw(self, power_kw: Floats) -> dict[str, Floats]:
        return {bus: share * power_kw for bus, share in self.yields.items()}

    def supply_price(self, problem: Inputs, visited: frozenset[str] = frozenset()) -> Floats | None:
        """What it charges for a kWh at its bus in each step, with its CO₂. None if it sells none from outside the site.

        Its fuel may not come from the `visited` buses, or prices would go round in a circle.
        """
        return None

    def price_emissions(self, block: "Block", power_kw: "Expressions") -> None:
        if intensity := self.emission_factor:
            price = block.input("co2_price", lambda p: p.co2_price * p.value(intensity))
            block.steer(block.hours * price * power_kw)


class Connection(Asset):
    """A way for energy that takes no setpoint, and that an outage can cut."""

    if TYPE_CHECKING:  # each type declares the key itself, as its last: saved plans are matched to the keys in order
        outage: OutageRisk | None


def priced(price: Value, power_kw: Floats, timeline: Timeline, series: Series) -> Floats:
    """The positive part of a power, at a price per kWh."""
    return np.asarray(timeline.hours * evaluate(price, series, timeline) * np.maximum(power_kw, 0))


def energy_kwh(power_kw: Floats, timeline: Timeline) -> float:
    """Of the positive part."""
    return float((np.maximum(power_kw, 0) * timeline.hours).sum())


def daily_totals(state: AssetState, start: float, end: float, zone: ZoneInfo, **flows_kw: float) -> Changes:
    """Adds each flow to the state's total of that name, which begins anew at midnight."""
    is_new_day = end >= next_midnight(start, zone)
    hours_today = (end - max(start, midnight(local_date(end, zone), zone))) / HOUR
    return {total: (0 if is_new_day else getattr(state, total)) + kw * hours_today for total, kw in flows_kw.items()}
