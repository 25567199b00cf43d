"""What a plan says about one of its steps: prices, the limits that are reached, and what comes next."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import datetime
from functools import cached_property

import numpy as np

from gridhelm.models.assets import BusAsset, Grid, Line
from gridhelm.models.core.arrays import Flags, Floats
from gridhelm.models.core.formatting import figure, kw
from gridhelm.models.core.plan import Plan
from gridhelm.models.core.scenarios import Scenarios
from gridhelm.models.core.state import AssetState
from gridhelm.models.core.values import Value, evaluate
from gridhelm.models.formulation.weights import Penalty
from gridhelm.models.optimisation.problem import Problem
from gridhelm.models.site import Site
from gridhelm.models.tariffs.charge import Usage
from gridhelm.models.tariffs.demand import DemandCharge

NOISE_KW = 1e-3


def reaches(value: float, limit: float) -> bool:
    return value >= limit * (1 - 1e-4) - NOISE_KW


@dataclass(frozen=True, eq=False)
class Situation:
    site: Site
    plan: Plan
    states: Mapping[str, AssetState]
    step: int
    _prices: dict[str, Floats] = field(default_factory=dict)
    _binding: dict[str, list[tuple[DemandCharge, Flags]]] = field(default_factory=dict)

    @property
    def start(self) -> int:
        return int(self.plan.timeline.edges[self.step])

    def state(self, name: str) -> AssetState:
        return self.states.get(name) or AssetState()

    def planned(self, name: str, column: str = "power_kw") -> float:
        return float(self.plan.assets[name][column][self.step])

    def values(self, value: Value) -> Floats:
        return evaluate(value, self.plan.series, self.plan.timeline)

    def value(self, value: Value) -> float:
        return float(self.values(value)[self.step])

    def clock(self, moment: float) -> str:
        then, now = (datetime.fromtimestamp(instant, self.site.zone) for instant in (moment, self.start))
        days = (then.date() - now.date()).days
        return f"{then:%H:%M}" + {0: "", 1: " tomorrow"}.get(days, f" on {then:%Y-%m-%d}")

    def per_kwh(self, price: float) -> str:
        return f"{figure(price)} {self.site.currency}/kWh"

    # Prices

    @cached_property
    def _problem(self) -> Problem:
        series = Scenarios({name: values[None] for name, values in self.plan.series.items()}, np.ones(1), {})
        return Problem(self.site, self.plan.timeline, series, self.states)

    @cached_property
    def price_resolution(self) -> float:
        """Finer than this, a solver's prices show only its tie-breaks."""
        return float(10 ** (np.floor(np.log10(self._problem.typical_price)) - 2))

    def rounded(self, prices: Floats) -> Floats:
        return np.round(prices / self.price_resolution) * self.price_resolution

    @cached_property
    def highest_real_price(self) -> float:
        """Beyond this, a solver's price is the penalty for a violation, and no sum of money."""
        return self._problem.dearest_price * min(Penalty) / 2

    def prices(self, bus: str) -> Floats:
        """What one more kWh at a bus costs in each step: the solver's figure, or else the grid's tariff.

        NaN where neither is known.
        """
        if bus not in self._prices:
            solved = self.plan.buses.get(bus, {}).get("marginal_price")
            prices = self._tariff(bus) if solved is None else self.rounded(solved)
            self._prices[bus] = np.where(np.abs(prices) > self.highest_real_price, np.nan, prices)
        return self._prices[bus]

    def _tariff(self, bus: str) -> Floats:
        tariff = np.full(len(self.plan.timeline), np.nan)
        for name, grid in self.grids(bus).items():
            power_kw = self.plan.assets[name]["power_kw"]
            # Where nothing is traded, what a store or a generator avoids is still the import price.
            price = grid.next_kwh_price(self.plan.assets[name], self.plan.series, self.plan.timeline)
            if grid.export_price is not None:
                price = np.where(power_kw < -NOISE_KW, self.values(grid.export_price), price)
            tariff = np.where(np.isnan(tariff) | (np.abs(power_kw) > NOISE_KW), price, tariff)
        return tariff

    def quoted_prices(self, bus: str, *, supplying: bool) -> Floats:
        """What an operator can find on the bill: the tariff of what is traded, or of the import that a supply avoids.

        Where neither applies, the solver's figure.
        """
        tariff = self._tariff(bus)
        applies = ~np.isnan(tariff) & (supplying | (np.abs(self._net_import_kw(bus)) > NOISE_KW))
        return np.where(applies, tariff, self.prices(bus))

    def price(self, bus: str) -> float | None:
        price = float(self.prices(bus)[self.step])
        return None if np.isnan(price) else price

    def is_beyond_energy_prices(self, bus: str, worth: float) -> bool:
        """Whether a demand charge applies, and a kWh is worth far more than the tariff ever asks for one."""
        has_demand_charge = any(grid.on_demand(self.site.facts) for grid in self.grids(bus).values())
        return has_demand_charge and worth > 2 * float(self._tariff(bus).max())

    def while_worth(self, bus: str) -> str:
        """A clause such as ' while heat is worth 0.08 EUR/kWh', or nothing if that is not known."""
        price = self.price(bus)
        return "" if price is None else f" while {self.site.buses[bus].carrier} is worth {self.per_kwh(price)}"

    def while_price(self, bus: str, *, supplying: bool = False) -> str:
        """A clause such as ' while electricity costs 0.08 EUR/kWh' where a tariff applies, and else the worth."""
        import_kw = self.net_import_kw(bus)
        if not self.grids(bus) or not (supplying or abs(import_kw) > NOISE_KW):
            return self.while_worth(bus)
        subject = "export earns" if import_kw < -NOISE_KW else f"{self.site.buses[bus].carrier} costs"
        return f" while {subject} {self.per_kwh(float(self._tariff(bus)[self.step]))}"

    def next_run(self, flags: Flags) -> slice | None:
        """The first unbroken run of later steps in which `flags` hold."""
        later = np.flatnonzero(flags[self.step + 1 :]) + self.step + 1
        if not len(later):
            return None
        breaks = np.flatnonzero(np.diff(later) > 1)
        return slice(int(later[0]), int(later[breaks[0] if len(breaks) else -1]) + 1)

    def when(self, run: slice, bus: str, supplied_kw: Floats) -> str:
        """Such as 'from 17:00 at 0.41 EUR/kWh': the run's start, and its mean price or what outweighs that."""
        text = f"from {self.clock(self.plan.timeline.edges[run.start])}"
        if supplied_kw[run.start] <= 0:
            if self.is_surplus(bus, -supplied_kw)[run].all():
                return f"{text} on the site's own surplus"
        elif any(binds[run].any() for name in self.grids(bus) for _, binds in self._binding_charges(name)):
            return f"{text} against the peak charge"
        elif self.grids(bus) and any(self.obstacle(bus, step=step) for step in range(run.start, run.stop)):
            return f"{text} when no more can be imported"
        energy_kwh = np.abs(supplied_kw[run]) * self.plan.timeline.hours[run]
        prices = self.quoted_prices(bus, supplying=bool(supplied_kw[run.start] > 0))[run]
        if np.isnan(prices).any() or not energy_kwh.any():
            return text
        return f"{text} at {self.per_kwh(float(np.average(prices, weights=energy_kwh)))}"

    # The network

    @cached_property
    def _lines(self) -> dict[str, Line]:
        return {name: line for name, line in self.site.lines.items() if self.state(name).available}

    @cached_property
    def _grids(self) -> dict[str, Grid]:
        return {name: grid for name, grid in self.site.grids.items() if self.state(name).available}

    @cached_property
    def _network_of(self) -> dict[str, frozenset[str]]:
        out = frozenset(self.site.lines.keys() - self._lines.keys())
        return {bus: network for network in self.site.networks(without=out) for bus in network}

    def grids(self, bus: str) -> dict[str, Grid]:
        """The grid connections in service that lines join to a bus."""
        return {name: grid for name, grid in self._grids.items() if grid.bus in self._network_of[bus]}

    def _total_kw(self, bus: str, assets: Mapping[str, BusAsset]) -> Floats:
        """What these put on the buses that lines join to one."""
        network = self._network_of[bus]
        flows_kw = (
            asset.sign * self.plan.assets[name]["power_kw"] for name, asset in assets.items() if asset.bus in network
        )
        return sum(flows_kw, np.zeros(len(self.plan.timeline)))

    def _net_import_kw(self, bus: str) -> Floats:
        return self._total_kw(bus, self.site.grids)

    def net_import_kw(self, bus: str) -> float:
        return float(self._net_import_kw(bus)[self.step])

    def is_surplus(self, bus: str, drawn_kw: Floats | float) -> Flags:
        """In each step, whether nothing is imported and most of a draw is renewable power that no load wants."""
        spare_kw = self._total_kw(bus, {**self.site.profiled, **self.site.jobs})
        return np.asarray((self._net_import_kw(bus) <= NOISE_KW) & (spare_kw > drawn_kw / 2))

    def obstacle(self, bus: str, *, exporting: bool = False, step: int | None = None) -> str | None:
        """Why no more can be imported to a bus, or exported from it, as a clause. None if more can."""
        grids, step = self.grids(bus), self.step if step is None else step
        if not grids:
            return f"no grid connection reaches bus '{bus}'"
        reached, limits = self._reach(bus, exporting, step)
        for name, grid in grids.items():
            if grid.bus not in reached:
                continue
            limit_kw = float(grid.limits_kw(self.plan.series, self.plan.timeline)[exporting][step])
            if not reaches(self.plan.assets[name]["power_kw"][step] * (-1 if exporting else 1), limit_kw):
                return None
            direction = "export" if exporting else "import"
            at_limit = f"'{name}' is at its {direction} limit of {kw(limit_kw)}"
            limits.append(at_limit if limit_kw else f"'{name}' allows no {direction}")
        return " and ".join(limits)

    @cached_property
    def _lines_at(self) -> dict[str, list[tuple[str, Line]]]:
        by_bus: dict[str, list[tuple[str, Line]]] = {}
        for name, line in self._lines.items():
            for bus in (line.from_bus, line.to_bus):
                by_bus.setdefault(bus, []).append((name, line))
        return by_bus

    def _reach(self, bus: str, exporting: bool, step: int) -> tuple[list[str], list[str]]:
        """The buses that lines with room to spare join to `bus`, and the full lines at their edge."""
        reached, full = [bus], []
        for here in reached:
            for name, line in self._lines_at.get(here, ()):
                there, outward = (line.to_bus, 1) if here == line.from_bus else (line.from_bus, -1)
                if reaches(self.plan.assets[name]["power_kw"][step] * outward * (1 if exporting else -1), line.max_kw):
                    full.append((there, f"'{name}' is at its limit of {kw(line.max_kw)}"))
                elif there not in reached:
                    reached.append(there)
        return reached, [clause for there, clause in full if there not in reached]

    def peak_held(self, bus: str) -> str | None:
        """A clause that names a demand charge, if it is what keeps the import from rising now."""
        for name in self.grids(bus):
            held = [charge for charge, binds in self._binding_charges(name) if binds[self.step]]
            if held:
                charge = max(held, key=lambda charge: charge.terms.highest_price)
                level = self.planned(name)
                return f"to hold '{name}' at {kw(level)}, as {charge.describe_rise(level, self.site.currency)}"
        return None

    def _binding_charges(self, name: str) -> list[tuple[DemandCharge, Flags]]:
        """At the period's peak, or below it with a price above the tariff: in some scenario the peak is reached."""
        grid, power_kw = self._grids[name], self.plan.assets[name]["power_kw"]
        if name not in self._binding:
            self._binding[name] = []
            usage = Usage(self.plan.timeline, power_kw, self.plan.series, self.state(name).tallies)
            price = grid.planned_price(self.plan.assets[name], self.plan.series, self.plan.timeline)
            for charge in grid.on_demand(self.site.facts):
                headroom_kw = charge.headroom_kw(usage)
                is_dearer = self.prices(grid.bus) > price + 2 * self.price_resolution
                is_at_peak = headroom_kw <= 1e-4 * power_kw + NOISE_KW
                binds = (power_kw > NOISE_KW) & np.isfinite(headroom_kw) & (is_at_peak | is_dearer)
                self._binding[name].append((charge, binds))
        return self._binding[name]
