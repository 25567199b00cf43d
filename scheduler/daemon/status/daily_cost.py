"""What today has cost and emitted, from the flows that the state estimator follows."""

from collections import defaultdict
from collections.abc import Mapping

import numpy as np

from gridhelm.models.accounting.bill import emissions_kg, settle
from gridhelm.models.core.plan import Plan
from gridhelm.models.core.state import AssetState, Reading, Record
from gridhelm.models.core.timeline import Timeline, local_date
from gridhelm.models.site import Site

_COLUMNS = ("power_kw", "running", "shift_kw", "shed_kw")
_Means = dict[str, dict[str, float]]


class Totals(Record):
    at: float
    cost: float = 0
    saving: float = 0
    emitted_kg: float = 0


class DailyCost:
    """The peak charge is left out: it belongs to a month, not to a day."""

    def __init__(self, site: Site, totals: Totals | None, states: Mapping[str, AssetState], now: float) -> None:
        self._site = site
        self.totals = totals or Totals(at=now)
        self._sums: _Means = defaultdict(lambda: defaultdict(float))
        self._since, self._states = now, dict(states)
        self._grid_of = _only_grids(site)

    def add(self, flows: Mapping[str, Reading], seconds: float) -> None:
        for name, flow in flows.items():
            for key in _COLUMNS:
                self._sums[name][key] += (getattr(flow, key) or 0) * seconds

    def close(self, plan: Plan | None, states: Mapping[str, AssetState], now: float) -> None:
        """Prices what was added since the last call, at the plan's prices."""
        start, end, zone = round(self._since), round(now), self._site.zone
        cost, saving, emitted_kg = self.totals.cost, self.totals.saving, self.totals.emitted_kg
        if plan and end > start and 0 <= (step := plan.timeline.index(start)) < len(plan.timeline):
            span = Timeline(np.array([start, end]), zone)
            prices = {name: values[step : step + 1] for name, values in plan.series.items()}
            means = {name: {key: self._sums[name][key] / (end - start) for key in _COLUMNS} for name in states}
            for name in self._site.dispatchables:
                means[name]["running"] = float(states[name].running)

            def as_plan(flows: _Means) -> Plan:
                assets = {name: {key: np.array([value]) for key, value in flow.items()} for name, flow in flows.items()}
                return Plan(span, assets, series=prices)

            def money(flows: _Means, before: Mapping[str, AssetState]) -> float:
                bill = settle(self._site, as_plan(flows), before)
                return sum(amount for kind, amount in bill.items() if kind != "peak")

            spent = money(means, self._states)
            cost += spent
            emitted_kg += emissions_kg(self._site, as_plan(means))
            if self._grid_of is not None:
                saving += money(self._idle(means, self._grid_of), dict.fromkeys(states, AssetState())) - spent
        if local_date(now, zone) != local_date(self.totals.at, zone):
            cost = saving = emitted_kg = 0
        self.totals = Totals(at=now, cost=cost, saving=saving, emitted_kg=emitted_kg)
        self._sums.clear()
        self._since, self._states = now, dict(states)

    def figures(self) -> dict[str, float]:
        figures = {"cost_today": self.totals.cost}
        if self._grid_of is not None:
            figures["saving_today"] = self.totals.saving
        if has_emissions(self._site):
            figures["emissions_today_kg"] = self.totals.emitted_kg
        return figures

    def _idle(self, means: _Means, grid_of: Mapping[str, str]) -> _Means:
        """The same span with the grid in place of stores, generators and shifting. Line losses stay as they were."""
        idle = {name: dict(flow) for name, flow in means.items()}
        for name, grid in grid_of.items():
            if "shift_kw" in self._site.assets[name].setpoint_fields:
                idle[grid]["power_kw"] -= means[name]["shift_kw"]
                idle[name]["shift_kw"] = 0
            else:
                idle[grid]["power_kw"] += means[name]["power_kw"]
                idle[name] = dict.fromkeys(_COLUMNS, 0.0)
        return idle


def has_emissions(site: Site) -> bool:
    """Without any emission factor they are unknown, which is not zero."""
    return any(asset.emission_factor for asset in site.assets.values())


def _only_grids(site: Site) -> dict[str, str] | None:
    """The grid that would stand in for each steered asset. None where that takes an optimisation to tell."""
    if any(len(device.connections()) > 1 for device in site.devices.values()):
        return None
    grid_of = {}
    for buses in site.networks():
        grids = [name for name, grid in site.grids.items() if grid.bus in buses]
        for name, asset in {**site.stores, **site.dispatchables, **site.loads}.items():
            if asset.bus in buses:
                if len(grids) != 1:
                    return None
                grid_of[name] = grids[0]
    return grid_of
