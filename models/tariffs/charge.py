"""What every charge has: a term in the model, a running tally, and lines on the bill."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, ClassVar

from gridhelm.models.core.arrays import Floats
from gridhelm.models.core.state import Tally
from gridhelm.models.core.timeline import Timeline, iso
from gridhelm.models.core.values import Value, evaluate
from gridhelm.models.tariffs.periods import BillingPeriods

if TYPE_CHECKING:
    from gridhelm.models.formulation.block import Block, Expressions, Operand


@dataclass(frozen=True, eq=False)
class Usage:
    """What went through a meter, as planned or as it happened. Positive power is import."""

    timeline: Timeline
    power_kw: Floats
    series: Mapping[str, Floats] = field(default_factory=dict)
    tallies: Mapping[str, Tally] = field(default_factory=dict)
    """By charge, at the timeline's start. A charge without one begins as the site file says."""

    def priced(self, price: Value, power_kw: Floats) -> Floats:
        """Each step's money for a power at a price per kWh."""
        return self.timeline.hours * evaluate(price, self.series, self.timeline) * power_kw


@dataclass(eq=False)
class MeterFlows:
    """The same in the model. Each contract in turn lowers `uncovered` and raises `covered`."""

    imported: "Expressions"
    exported: "Expressions | None"
    net: "Expressions"
    uncovered: "Expressions"
    import_limit_kw: float
    """The highest at any time. It may be infinite."""
    most_kw: "Operand" = 0
    """For contracts: a finite bound on each step's power, either way."""
    covered: "Operand" = 0
    most_covered: "Operand" = 0


@dataclass(frozen=True)
class BillLine:
    """One charge in one billing period. `start` and `end` are the whole period's, though a span may cover less."""

    charge: str
    kind: str
    """The key of `Plan.bill` that it adds to."""
    start: int
    end: int
    cost: float
    quantity: float | None = None
    unit: str | None = None
    details: Mapping[str, Any] = field(default_factory=dict)
    """Further facts as plain JSON values."""

    def as_json(self) -> dict[str, Any]:
        period = {"start": iso(self.start), "end": iso(self.end)}
        amounts = {"quantity": self.quantity, "unit": self.unit, "cost": self.cost + 0.0}
        return {"charge": self.charge, "kind": self.kind, **period, **amounts, **self.details}


def priced_part(price: float, energy_kwh: float, **more: int) -> dict[str, float]:
    """One of a line's `parts`: the energy at one price."""
    return {**more, "price": price, "quantity": energy_kwh, "cost": price * energy_kwh + 0.0}


@dataclass(frozen=True, eq=False)
class Charge(ABC):
    kind: ClassVar[str]
    name: str
    periods: BillingPeriods

    @abstractmethod
    def formulate(self, block: "Block", flows: MeterFlows) -> None:
        """Adds its term to the grid's block."""

    @abstractmethod
    def costs(self, usage: Usage) -> Floats:
        """What each step adds to the bill."""

    @abstractmethod
    def lines(self, usage: Usage) -> Iterator[BillLine]:
        """The same money by billing period."""

    def tallied(self, tally: Tally | None, power_kw: float | None, start: float, end: float) -> Tally | None:
        """The tally after a steady power, which is None if unknown. A charge that needs no memory keeps none."""
        return None


class PerKwhCharge(Charge):
    """A charge on some part of the energy."""

    @abstractmethod
    def billed_kw(self, usage: Usage) -> Floats:
        """The part of each step's power that it is for."""

    def lines(self, usage: Usage) -> Iterator[BillLine]:
        costs, energy_kwh = self.costs(usage), usage.timeline.hours * self.billed_kw(usage)
        for start, end, steps in self.periods.split(usage.timeline):
            cost, kwh = float(costs[steps].sum()), float(energy_kwh[steps].sum())
            yield BillLine(self.name, self.kind, start, end, cost, kwh, "kWh")
