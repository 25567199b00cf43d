"""An outside supply of any carrier."""

from collections.abc import Mapping
from itertools import accumulate
from typing import TYPE_CHECKING, Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from gridhelm.models.assets.base import BusAsset
from gridhelm.models.core.arrays import Floats
from gridhelm.models.core.errors import SpecError
from gridhelm.models.core.spec import HOUR, Name, NonNegative
from gridhelm.models.core.timeline import Timeline, step_end, step_start
from gridhelm.models.core.values import Emissions, OptionalPrice, Price, Value, evaluate
from gridhelm.models.settings.resilience import OutageRisk
from gridhelm.models.tariffs.contract import MOST_CONTRACTS, Contract, settle_in_order

if TYPE_CHECKING:
    from gridhelm.models.formulation.block import Block, Expressions
    from gridhelm.models.optimisation.problem import Problem

_NEGLIGIBLE_KW = 1e-4


class Grid(BusAsset):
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
    outage: OutageRisk | None = None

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

    def energy_prices(self) -> tuple[Value, ...]:
        prices = (self.import_price, self.export_price, *(contract.price for contract in self.contracts.values()))
        return tuple(price for price in prices if price is not None)

    def dearest_price(self, problem: "Problem") -> float:
        return super().dearest_price(problem) + self.peak_price * HOUR / problem.site.schedule.step

    def most_flow_kw(self, problem: "Problem") -> float:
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
        self.price_emissions(block, self.co2_kg_per_kwh, imported)
        block.inject(self.bus, power)
        block.output("power_kw", power)

    def _charge_peak(self, block: "Block", power: "Expressions") -> None:
        """Each month's peak is at least every step's mean import, and only its rise is paid."""
        name = block.name
        months = block.periods("months", lambda p: p.timeline.months)

        def free_kw(problem: "Problem") -> Floats:
            return np.asarray(problem.states[name].month_peak_kw * (np.arange(len(months)) == 0))

        def first_step(problem: "Problem") -> tuple[float, float]:
            """A solve in mid-step shares the metered step with what was imported before it."""
            now, step, zone = problem.timeline.start, problem.site.schedule.step, problem.site.zone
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
