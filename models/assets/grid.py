"""An outside supply of any carrier."""

from collections.abc import Callable, Mapping
from itertools import accumulate
from typing import TYPE_CHECKING, Annotated, ClassVar, Literal, Self
from zoneinfo import ZoneInfo

import numpy as np
from pydantic import Field, model_validator

from gridhelm.models.assets.base import (
    BusAsset,
    Changes,
    Connection,
    Costs,
    Legend,
    Series,
)
from gridhelm.models.core.arrays import Floats
from gridhelm.models.core.errors import SpecError
from gridhelm.models.core.plan import Columns
from gridhelm.models.core.site_facts import SiteFacts
from gridhelm.models.core.spec import HOUR, Name, NonNegative
from gridhelm.models.core.state import PEAK_PRICE, AssetState, Reading
from gridhelm.models.core.timeline import Timeline
from gridhelm.models.core.values import (
    Emissions,
    OptionalLimit,
    OptionalPrice,
    Price,
    SeriesRef,
    TimeOfUse,
    Value,
    evaluate,
    highest,
)
from gridhelm.models.formulation.headroom import Headroom
from gridhelm.models.formulation.inputs import Inputs
from gridhelm.models.settings.resilience import OutageRisk
from gridhelm.models.tariffs.blocks import PRICE_COLUMN, BlockCharge
from gridhelm.models.tariffs.charge import Charge, MeterFlows, Usage
from gridhelm.models.tariffs.contract import MOST_CONTRACTS, Contract, ContractCharge
from gridhelm.models.tariffs.demand import DemandCharge, OpenInterval
from gridhelm.models.tariffs.demand_terms import MOST_DEMAND_CHARGES, DemandTerms, flat_terms
from gridhelm.models.tariffs.energy import EnergyCharge, ExportCredit
from gridhelm.models.tariffs.metering import Metering
from gridhelm.models.tariffs.periods import BillingPeriods
from gridhelm.models.tariffs.rate import Tariff

if TYPE_CHECKING:
    from gridhelm.models.formulation.block import Block, Expressions, Operand

_NEGLIGIBLE_KW = 1e-4


class Grid(BusAsset, Connection):
    """An outside supply of power, gas, water or fuel. Positive power is import."""

    type: Literal["grid"]
    import_price: Price
    export_price: OptionalPrice = None
    """Absent: nothing may be exported."""
    max_import_kw: OptionalLimit = None
    max_export_kw: OptionalLimit = None
    peak_price: NonNegative = 0
    """Per kW of the highest step's import in each local calendar month."""
    demand_charges: Annotated[dict[Name, DemandTerms], Field(max_length=MOST_DEMAND_CHARGES)] = {}
    billing_day: Annotated[int, Field(ge=1, le=31, strict=True)] = 1
    """A billing month begins at the local midnight that starts this day, or the last day of a shorter month."""
    meter_series: Name | None = None
    """A series whose `actual` is this meter's import. The daemon reads from it the peaks that it did not see."""
    contracts: Annotated[dict[Name, Contract], Field(max_length=MOST_CONTRACTS)] = {}
    """Import is settled against these in the file's order, and only the rest at `import_price`."""
    co2_kg_per_kwh: Emissions = 0
    outage: OutageRisk | None = None
    tariff: Tariff | None = None
    """In place of `import_price` and `demand_charges`, which are filled in from it."""

    legend: ClassVar[Legend] = Legend("grid", "#4a84c4", 4)
    is_two_way: ClassVar[bool] = True

    @model_validator(mode="after")
    def _check_keys(self) -> Self:
        if self.max_export_kw and self.export_price is None:
            raise SpecError(("max_export_kw",), "without 'export_price' nothing is exported. Add it; it may be 0")
        if PEAK_PRICE in self.demand_charges:
            raise SpecError(("demand_charges", PEAK_PRICE), "this name is kept for the grid's own key. Choose another")
        if self.has_blocks and self.contracts:
            raise SpecError(("contracts",), "the tariff has energy blocks, and does not say how contracts fill them")
        return self

    @property
    def has_blocks(self) -> bool:
        return bool(self.tariff and self.tariff.rate and self.tariff.rate.block_periods)

    @property
    def import_limit_kw(self) -> float:
        """The highest at any time. `limits_kw` gives that of each step."""
        return highest(self.max_import_kw)

    @property
    def export_limit_kw(self) -> float:
        return 0 if self.export_price is None else highest(self.max_export_kw)

    def limits_kw(self, series: Series, timeline: Timeline) -> tuple[Floats, Floats]:
        """The most import and the most export in each step. They may be infinite."""
        most_in, most_out = (
            np.maximum(evaluate(np.inf if limit is None else limit, series, timeline), 0)
            for limit in (self.max_import_kw, 0 if self.export_price is None else self.max_export_kw)
        )
        return most_in, most_out

    def limits_at(self, moment: float, zone: ZoneInfo, series: Mapping[str, float]) -> tuple[float, float]:
        """The same at one moment, given the series' present values. A limit whose series is lacking is infinite."""

        def at(limit: Value | None) -> float:
            if isinstance(limit, SeriesRef) and limit.series in series:
                return max(series[limit.series] * limit.scale + limit.offset, 0)
            return limit.at(moment, zone) if isinstance(limit, TimeOfUse) else highest(limit)

        return at(self.max_import_kw), 0 if self.export_price is None else at(self.max_export_kw)

    @property
    def rating_kw(self) -> float:
        return max(self.import_limit_kw, self.export_limit_kw)

    @property
    def intake_limit_kw(self) -> float:
        return limit_kw if (limit_kw := self.export_limit_kw) < np.inf else 0

    @property
    def supplied_buses(self) -> frozenset[str]:
        return frozenset([self.bus])

    @property
    def emission_factor(self) -> Value:
        return self.co2_kg_per_kwh

    def shown_inputs(self) -> dict[str, Value | None]:
        return {"import_price": self.import_price, "export_price": self.export_price}

    def shown_prices(self) -> dict[str, Value | None]:
        return {"import": self.import_price, "export": self.export_price}

    def charges(self, facts: SiteFacts) -> list[Charge]:
        """All that it is billed for. Contracts come before the energy price, which is for what they leave."""
        months, contracts = BillingPeriods(facts.zone, "month", self.billing_day), tuple(self.contracts.values())
        charges: list[Charge] = []
        if self.export_price is not None:
            charges.append(ExportCredit("export_price", months, self.export_price))
        for place, (name, contract) in enumerate(self.contracts.items()):
            charges.append(ContractCharge(name, months, contract, contracts[:place]))
        energy = self.in_blocks(facts) or EnergyCharge("import_price", months, self.import_price, contracts)
        return [*charges, energy, *self.on_demand(facts)]

    def in_blocks(self, facts: SiteFacts) -> BlockCharge | None:
        """Its energy charge, where the tariff prices it by the month's total."""
        if not (self.tariff and (rate := self.tariff.rate) and rate.block_periods):
            return None
        demand = next((each for each in self.on_demand(facts) if each.name == rate.block_demand), None)
        months = BillingPeriods(facts.zone, "month", self.billing_day)
        return BlockCharge("import_price", months, rate.block_periods, self.bus, self.tariff.initial_kwh, demand)

    def on_demand(self, facts: SiteFacts) -> list[DemandCharge]:
        """Its demand charges, of which `peak_price` is one."""
        charges = [
            DemandCharge(
                name,
                BillingPeriods(facts.zone, terms.period, self.billing_day),
                terms,
                Metering(facts.zone, terms.interval, terms.when),
            )
            for name, terms in self.demand_charges.items()
        ]
        return [*charges, self._peak_charge(facts)] if self.peak_price else charges

    def metered_demands(self, facts: SiteFacts) -> list[DemandCharge]:
        """The month's peak is metered even where it has no price, so that it is known when it gets one."""
        return self.on_demand(facts) + ([] if self.peak_price else [self._peak_charge(facts)])

    def _peak_charge(self, facts: SiteFacts) -> DemandCharge:
        metering = Metering(facts.zone, facts.step, follows_steps=True)
        return DemandCharge(PEAK_PRICE, BillingPeriods(facts.zone), flat_terms(self.peak_price), metering)

    def costs(self, columns: Columns, state: AssetState, timeline: Timeline, series: Series, facts: SiteFacts) -> Costs:
        usage = Usage(timeline, columns["power_kw"], series, state.tallies)
        return ((charge.kind, charge.costs(usage)) for charge in self.charges(facts))

    def advanced(self, state: AssetState, reading: Reading, start: float, end: float, facts: SiteFacts) -> Changes:
        tallies = {
            charge.name: tally
            for charge in self.charges(facts) + ([] if self.peak_price else [self._peak_charge(facts)])
            if (tally := charge.tallied(state.tallies.get(charge.name), reading.power_kw, start, end))
        }
        return {"tallies": tallies}

    def open_intervals(
        self, state: AssetState, now: float, facts: SiteFacts, planned: Mapping[str, float] | None = None
    ) -> list[OpenInterval]:
        """One for each demand charge that counts now. `planned` is a solved plan's row for the present step."""
        intervals = (
            charge.open_interval(state.tallies, now, (planned or {}).get(charge.level_column, 0))
            for charge in self.on_demand(facts)
        )
        return [interval for interval in intervals if interval]

    def planned_price(self, columns: Columns, series: Mapping[str, Floats], timeline: Timeline) -> Floats:
        """`import_price`, or under energy blocks the price at which the plan with these columns was solved."""
        return columns[PRICE_COLUMN] if PRICE_COLUMN in columns else evaluate(self.import_price, series, timeline)

    def next_kwh_price(
        self, columns: Columns, series: Mapping[str, Floats], timeline: Timeline, co2_price: float = 0
    ) -> Floats:
        """What one more kWh costs on top of `power_kw`: at the first contract with room, or else at `import_price`."""
        import_kw, price = columns["power_kw"], self.planned_price(columns, series, timeline)
        volumes_kw = [contract.volume_kw * contract.share_delivering(timeline) for contract in self.contracts.values()]
        for contract, covered_kw in reversed(list(zip(self.contracts.values(), accumulate(volumes_kw), strict=True))):
            own_price = 0 if contract.take_or_pay else evaluate(contract.price, series, timeline)
            price = np.where(np.maximum(import_kw, 0) < covered_kw - _NEGLIGIBLE_KW, own_price, price)
        return price + co2_price * evaluate(self.co2_kg_per_kwh, series, timeline)

    def supply_price(self, problem: Inputs, visited: frozenset[str] = frozenset()) -> Floats:
        """Under the contract in which the demand behind it would end."""
        series = {name: values[0] for name, values in problem.scenarios.values.items()}
        columns = {"power_kw": problem.demand_kw(self.bus) if self.contracts else np.zeros(1)}
        if blocks := self.in_blocks(problem.facts):
            columns[PRICE_COLUMN] = blocks.expected_prices(problem, problem.state_of(self).tallies)
        return self.next_kwh_price(columns, series, problem.timeline, problem.co2_price)

    def energy_prices(self) -> tuple[Value, ...]:
        prices = (self.import_price, self.export_price, *(contract.price for contract in self.contracts.values()))
        times = self.tariff.rate.block_periods if self.tariff and self.tariff.rate else ()
        in_blocks = [block.price for time in times for block in time.blocks]
        return tuple(price for price in prices if price is not None) + ((max(in_blocks),) if in_blocks else ())

    def dearest_price(self, problem: Inputs) -> float:
        per_kw = sum(charge.terms.highest_price for charge in self.on_demand(problem.facts))
        return super().dearest_price(problem) + per_kw * HOUR / problem.facts.step

    def most_flow_kw(self, problem: Inputs) -> float:
        # One connection can feed another, within their ratings.
        limits = (limit for limit in (self.max_import_kw, self.max_export_kw) if limit)
        return max((float(problem.value(limit).max(initial=0)) for limit in limits), default=0)

    def headroom_kw(self, room: Headroom) -> "Mapping[str, Operand]":
        limit_kw = room.rating(lambda p: self.limits_kw(p.scenarios.values, p.timeline)[0])
        return {self.bus: limit_kw - room.own.outputs["power_kw"]}

    def formulate(self, block: "Block") -> None:
        """Import or export, never both. Each charge adds its own term."""
        name = block.name

        def limit(key: str, of: Callable[[Floats, Floats], Floats]) -> "Expressions":
            def bound_kw(problem: Inputs) -> Floats:
                limit_kw = of(*self.limits_kw(problem.scenarios.values, problem.timeline))
                return np.asarray(problem.available(name) * np.minimum(limit_kw, problem.most_flow_kw))

            return block.input(key, bound_kw)

        imported = power = block.variable("import", limit("max_import", lambda most_in, _: most_in))
        block.discourage(imported)
        exported = None
        if self.export_price is not None:
            exported = block.variable("export", limit("max_export", lambda _, most_out: most_out))
            block.discourage(exported)
            block.exclusive(imported, exported)
            power = imported - exported
        flows = MeterFlows(imported, exported, power, imported, self.import_limit_kw)
        if self.contracts:
            flows.most_kw = limit("most_either_way", np.maximum)
        for charge in self.charges(block.structure(lambda p: p.facts)):
            charge.formulate(block, flows)
        self.price_emissions(block, imported)
        block.inject(self.bus, power)
        block.output("power_kw", power)
