"""What a plan says about one of its steps: prices, the limits that are reached, and what comes next."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import datetime
from functools import cached_property

import numpy as np

from models.arrays import Flags, Floats
from models.assets import Grid, Line, Renewable
from models.formulation.weights import Penalty
from models.plan import Plan
from models.problem import Problem
from models.scenarios import Scenarios
from models.site import Site
from models.state import AssetState
from models.values import Value, evaluate
from models.wording import figure, kw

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
            price = self.values(grid.import_price)
            if grid.export_price is not None:
                price = np.where(power_kw < -NOISE_KW, self.values(grid.export_price), price)
            tariff = np.where(np.isnan(tariff) | (np.abs(power_kw) > NOISE_KW), price, tariff)
        return tariff

    def avoided_prices(self, bus: str) -> Floats:
        """What a kWh supplied at a bus saves. Where it has replaced all import, that is more than one more would."""
        return np.fmax(self.prices(bus), self._tariff(bus))

    def price(self, bus: str) -> float | None:
        price = float(self.prices(bus)[self.step])
        return None if np.isnan(price) else price

    def while_price(self, bus: str, verb: str = "costs", *, avoided: bool = False) -> str:
        """A clause such as ' while electricity costs 0.08 EUR/kWh', or nothing if the price is not known."""
        price = float((self.avoided_prices(bus) if avoided else self.prices(bus))[self.step])
        return "" if np.isnan(price) else f" while {self.site.buses[bus].carrier} {verb} {self.per_kwh(price)}"

    def next_run(self, flags: Flags) -> slice | None:
        """The first unbroken run of later steps in which `flags` hold."""
        later = np.flatnonzero(flags[self.step + 1 :]) + self.step + 1
        if not len(later):
            return None
        breaks = np.flatnonzero(np.diff(later) > 1)
        return slice(int(later[0]), int(later[breaks[0] if len(breaks) else -1]) + 1)

    def when(self, run: slice, bus: str, supplied_kw: Floats) -> str:
        """Such as 'from 17:00 at 0.41 EUR/kWh': the run's start, and the mean price of its energy."""
        text = f"from {self.clock(self.plan.timeline.edges[run.start])}"
        prices = self.avoided_prices(bus) if supplied_kw[run.start] > 0 else self.prices(bus)
        energy_kwh = np.abs(supplied_kw[run]) * self.plan.timeline.hours[run]
        if np.isnan(prices[run]).any() or not energy_kwh.any():
            return text
        return f"{text} at {self.per_kwh(float(np.average(prices[run], weights=energy_kwh)))}"

    # The network

    @cached_property
    def _lines(self) -> dict[str, Line]:
        return {name: line for name, line in self.site.of_type(Line).items() if self.state(name).available}

    @cached_property
    def _grids(self) -> dict[str, Grid]:
        return {name: grid for name, grid in self.site.of_type(Grid).items() if self.state(name).available}

    @cached_property
    def _network_of(self) -> dict[str, frozenset[str]]:
        out = frozenset(self.site.of_type(Line).keys() - self._lines.keys())
        return {bus: network for network in self.site.networks(without=out) for bus in network}

    def grids(self, bus: str) -> dict[str, Grid]:
        """The grid connections in service that lines join to a bus."""
        return {name: grid for name, grid in self._grids.items() if grid.bus in self._network_of[bus]}

    def net_import_kw(self, bus: str) -> float:
        return sum(self.planned(name) for name in self.grids(bus))

    def renewable_kw(self, bus: str) -> float:
        renewables = self.site.of_type(Renewable).items()
        return sum(self.planned(name) for name, asset in renewables if asset.bus in self._network_of[bus])

    def obstacle(self, bus: str, *, exporting: bool = False) -> str | None:
        """Why no more can be imported to a bus, or exported from it, as a clause. None if more can."""
        grids = self.grids(bus)
        if not grids:
            return f"no grid connection reaches bus '{bus}'"
        reached, limits = self._reach(bus, exporting)
        for name, grid in grids.items():
            if grid.bus not in reached:
                continue
            limit_kw = grid.export_limit_kw if exporting else grid.import_limit_kw
            if not reaches(self.planned(name) * (-1 if exporting else 1), limit_kw):
                return None
            direction = "export" if exporting else "import"
            at_limit = f"'{name}' is at its {direction} limit of {kw(limit_kw)}"
            limits.append(at_limit if limit_kw else f"'{name}' allows no {direction}")
        return " and ".join(limits)

    def _reach(self, bus: str, exporting: bool) -> tuple[list[str], list[str]]:
        """The buses that lines with room to spare join to `bus`, and the full lines at their edge."""
        reached, full = [bus], []
        for here in reached:
            for name, line in self._lines.items():
                if here not in (line.from_bus, line.to_bus):
                    continue
                there, outward = (line.to_bus, 1) if here == line.from_bus else (line.from_bus, -1)
                if reaches(self.planned(name) * outward * (1 if exporting else -1), line.max_kw):
                    full.append((there, f"'{name}' is at its limit of {kw(line.max_kw)}"))
                elif there not in reached:
                    reached.append(there)
        return reached, [clause for there, clause in full if there not in reached]

    def peak_held(self, bus: str) -> str | None:
        """A clause that names the peak, if more import now would raise a peak charge."""
        months = self.plan.timeline.months
        for name, grid in self.grids(bus).items():
            planned_kw = self.plan.assets[name]["power_kw"][months == months[self.step]].max()
            peak_kw = max(float(planned_kw), self.state(name).month_peak_kw)
            if grid.peak_price and peak_kw > NOISE_KW and reaches(self.planned(name), peak_kw):
                charge = f"{figure(grid.peak_price)} {self.site.currency}"
                return f"to hold '{name}' at the month's peak of {kw(peak_kw)}, which costs {charge} per kW"
        return None
