"""An outside supply of any carrier."""

from collections.abc import Mapping
from itertools import accumulate
from typing import TYPE_CHECKING, Annotated, ClassVar, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from gridhelm.models.assets.base import (
    BusAsset,
    Changes,
    Connection,
    Costs,
    Legend,
    Series,
    priced,
)
from gridhelm.models.core.arrays import Floats
from gridhelm.models.core.errors import SpecError
from gridhelm.models.core.plan import Columns
from gridhelm.models.core.site_facts import SiteFacts
from gridhelm.models.core.spec import HOUR, Name, NonNegative
from gridhelm.models.core.state import AssetState, Reading
from gridhelm.models.core.timeline import Timeline, next_month, step_end, step_start
from gridhelm.models.core.values import Emissions, OptionalPrice, Price, Value, evaluate
from gridhelm.models.formulation.inputs import Inputs
from gridhelm.models.tariffs.contract import HOURS_A_YEAR, MOST_CONTRACTS, Contract, settle_in_order

if TYPE_CHECKING:
    from gridhelm.models.formulation.block import Block, Expressions

_NEGLIGIBLE_KW = 1e-4


class Grid(BusAsset, Connection):
    """An outside supply of power, gas, water or fuel. Positive power is import."""

    type: Literal["grid"]
    import_price: Price
    export_price: OptionalPrice = None
    """Absent: nothing may be exported."""
    max_import_kw: NonNegative | None = None
    max_export_kw: NonNegative | None = None
    peak_price: NonNegative = 0
    """Per kW of the highest step's import in each local calendar month."""
    contracts: Annotated[dict[Name, Contract], Field(max_length=MOST_CONTRACTS)] = {}
    """Import is settled against these in the file's order, and only the rest at `import_price`."""
    co2_kg_per_kwh: Emissions = 0

    legend: ClassVar[Legend] = Legend("grid", "#4a84c4", 4)
    is_two_way: ClassVar[bool] = True

    @model_validator(mode="after")
    def _check_export(self) -> Self:
        if self.max_export_kw and self.export_price is None:
            raise SpecError(("max_export_kw",), "without 'export_price' nothing is exported. Add it; it may be 0")
        return self

    @property
    def import_limit_kw(self) -> float:
        return float("inf") if self.max_import_kw is None else self.max_import_kw

    @property
    def export_limit_kw(self) -> float:
        if self.export_price is None:
            return 0
        return float("inf") if self.max_export_kw is None else self.max_export_kw

    @property
    def rating_kw(self) -> float:
        return max(self.import_limit_kw, self.export_limit_kw)

    @property
    def intake_limit_kw(self) -> float:
        return self.max_export_kw or 0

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

    def costs(self, columns: Columns, state: AssetState, timeline: Timeline, series: Series) -> Costs:
        """Each contract in turn takes what it can, even where the spot price is lower."""
        power_kw = columns["power_kw"]
        left_kw = np.maximum(power_kw, 0)
        for contract in self.contracts.values():
            volume_kw = contract.volume_kw * contract.share_delivering(timeline)
            taken_kw = np.minimum(left_kw, volume_kw)
            left_kw = left_kw - taken_kw
            yield "contracts", priced(contract.price, volume_kw if contract.take_or_pay else taken_kw, timeline, series)
            if contract.volume_kw and contract.fee_per_year:
                yield (
                    "contracts",
                    contract.fee_per_year * timeline.hours * contract.share_in_term(timeline) / HOURS_A_YEAR,
                )
        yield "energy", priced(self.import_price, left_kw, timeline, series)
        yield "export", -priced(self.export_price or 0, -power_kw, timeline, series)
        if self.peak_price:
            rises_kw = np.zeros(len(power_kw))
            for month in range(timeline.months[-1] + 1):
                steps, before = timeline.months == month, state.month_peak_kw if month == 0 else 0
                rises_kw[steps] = np.diff(np.maximum.accumulate(np.maximum(power_kw[steps], before)), prepend=before)
            yield "peak", self.peak_price * rises_kw

    def advanced(self, state: AssetState, reading: Reading, start: float, end: float, facts: SiteFacts) -> Changes:
        """Closes each metered step that ends in the span, and begins anew with each month."""
        step, zone, power_kw = facts.step, facts.zone, reading.power_kw or 0
        peak_kw, step_kwh, moment = state.month_peak_kw, state.step_import_kwh, start
        while (closes := step_end(moment, step, zone)) <= end:
            step_kwh += power_kw * (closes - moment) / HOUR
            peak_kw = max(peak_kw, step_kwh * HOUR / (closes - step_start(moment, step, zone)))
            if closes == next_month(moment, zone):
                peak_kw = 0
            step_kwh, moment = 0, closes
        return {"month_peak_kw": peak_kw, "step_import_kwh": step_kwh + power_kw * (end - moment) / HOUR}

    def next_kwh_price(
        self, import_kw: Floats | float, series: Mapping[str, Floats], timeline: Timeline, co2_price: float = 0
    ) -> Floats:
        """What one more kWh costs on top of `import_kw`: at the first contract with room, or else at `import_price`."""
        price = evaluate(self.import_price, series, timeline)
        volumes_kw = [contract.volume_kw * contract.share_delivering(timeline) for contract in self.contracts.values()]
        for contract, covered_kw in reversed(list(zip(self.contracts.values(), accumulate(volumes_kw), strict=True))):
            own_price = 0 if contract.take_or_pay else evaluate(contract.price, series, timeline)
            price = np.where(np.maximum(import_kw, 0) < covered_kw - _NEGLIGIBLE_KW, own_price, price)
        return price + co2_price * evaluate(self.co2_kg_per_kwh, series, timeline)

    def supply_price(self, problem: Inputs, visited: frozenset[str] = frozenset()) -> Floats:
        """Under the contract in which the demand behind it would end."""
        series = {name: values[0] for name, values in problem.scenarios.values.items()}
        demand_kw = problem.demand_kw(self.bus) if self.contracts else 0
        return self.next_kwh_price(demand_kw, series, problem.timeline, problem.co2_price)

    def energy_prices(self) -> tuple[Value, ...]:
        prices = (self.import_price, self.export_price, *(contract.price for contract in self.contracts.values()))
        return tuple(price for price in prices if price is not None)

    def dearest_price(self, problem: Inputs) -> float:
        return super().dearest_price(problem) + self.peak_price * HOUR / problem.facts.step

    def most_flow_kw(self, problem: Inputs) -> float:
        # One connection can feed another, within their ratings.
        return max((limit for limit in (self.max_import_kw, self.max_export_kw) if limit), default=0)

    def formulate(self, block: "Block") -> None:
        """Import or export, never both: cost = Δt·(import price·import − export price·export) + the peak charge."""
        name = block.name

        def limit(key: str, rating_kw: float) -> "Expressions":
            return block.input(key, lambda p: p.available(name) * min(rating_kw, p.most_flow_kw))

        imported = power = block.variable("import", limit("max_import", self.import_limit_kw))
        block.discourage(imported)
        if self.export_price is not None:
            exported = block.variable("export", limit("max_export", self.export_limit_kw))
            block.pay(-block.hours * block.varying("export_price", self.export_price) * exported)
            block.discourage(exported)
            block.exclusive(imported, exported)
            power = imported - exported
        at_spot = imported
        if self.contracts:
            most_kw = limit("most_either_way", max(self.import_limit_kw, self.export_limit_kw))
            at_spot = settle_in_order(block, self.contracts, imported, power, most_kw)
        block.pay(block.hours * block.varying("import_price", self.import_price) * at_spot)
        if self.peak_price:
            self._charge_peak(block, power)
        self.price_emissions(block, imported)
        block.inject(self.bus, power)
        block.output("power_kw", power)

    def _charge_peak(self, block: "Block", power: "Expressions") -> None:
        """Each month's peak is at least every step's mean import, and only its rise is paid."""
        name = block.name
        months = block.periods("months", lambda p: p.timeline.months)

        def free_kw(problem: Inputs) -> Floats:
            return np.asarray(problem.states[name].month_peak_kw * (np.arange(len(months)) == 0))

        def first_step(problem: Inputs) -> tuple[float, float]:
            """A solve in mid-step shares the metered step with what was imported before it."""
            now, step, zone = problem.timeline.start, problem.facts.step, problem.facts.zone
            began, ends = step_start(now, step, zone), step_end(now, step, zone)
            if not problem.rolling or began == now:
                return 1, 0
            return (ends - now) / (ends - began), problem.states[name].step_import_kwh * HOUR / (ends - began)

        free = block.input("free_peak", free_kw, size=len(months))
        peak = block.variable("peak", lower=free, size=len(months))
        share_and_past = block.input("first_step", first_step, size=2)
        metered = np.concatenate([share_and_past[:1] * power[:1] + share_and_past[1:], power[1:]])
        ceiling = np.zeros(block.steps, dtype=object)
        for month, (steps, member) in enumerate(months):
            ceiling[steps] += member * peak[month : month + 1]
        block.at_most("peak_import", metered, ceiling)
        block.pay(self.peak_price * (peak - free))
        block.output("peak_kw", ceiling)
