"""Small sites on one electric bus, with hourly steps from a Monday's midnight, UTC."""

from dataclasses import replace

import numpy as np

from gridhelm.models.control.planning import checked_plan, day_ahead_problem
from gridhelm.models.core.samples import Samples, SeriesData
from gridhelm.models.core.state import OutageNotice
from gridhelm.models.core.timeline import Timeline
from gridhelm.models.optimisation.highs import Limits
from gridhelm.models.optimisation.solver import Solver
from gridhelm.models.resilience import prepare
from gridhelm.models.site import Site

START, H = 1767571200, 3600
UNITS = {"price": "EUR/kWh", "wind": "m/s", "lightning": "strikes/h", "out": "fraction"}
GRID = {"type": "grid", "import_price": "price"}
CRITICAL = {"type": "load", "demand": 10}
BATTERY = {"type": "storage", "capacity_kwh": 100, "max_charge_kw": 100, "max_discharge_kw": 100, "soc_final_pct": 0}


class Case:
    def __init__(self, assets, *, settings=None, buses=(), **series):
        self.series = {name: np.array(values, dtype=float) for name, values in series.items()}
        sources = {name: {"actual" if name == "out" else "forecast": {"file": "x", "column": name}} for name in series}
        self.site = Site.model_validate(
            {"version": 1, "name": "s", "timezone": "UTC", "currency": "EUR", **(settings or {})}
            | {"buses": {"site": "electricity", **dict(buses)}}
            | {"series": {name: {"unit": UNITS.get(name, "kW"), **sources[name]} for name in series}}
            | {"assets": {name: keys if "to" in keys else {"bus": "site", **keys} for name, keys in assets.items()}}
        )
        self.timeline = Timeline.regular(START, START + H * len(series["price"]), H, self.site.zone)
        self.solver = Solver()

    def problem(self, **states):
        """`states` are changes to the initial ones, by asset."""
        problem = day_ahead_problem(self.site, self.timeline, self.series)
        changed = {name: problem.states[name].model_copy(update=changes) for name, changes in states.items()}
        return replace(problem, states={**problem.states, **changed})

    def solve(self, *notices, **states):
        return self.solver.solve(prepare(self.problem(**states), notices, self.solver), Limits(gap=1e-7))

    def plan(self, *notices, **states):
        return checked_plan(self.solve(*notices, **states))

    def data(self):
        samples = {name: Samples.on(self.timeline.edges, values) for name, values in self.series.items()}
        return {name: SeriesData(actual=rows) if name == "out" else SeriesData(rows) for name, rows in samples.items()}


def notice(first_h, last_h, probability=1, assets=("grid",)):
    start, end = START + round(first_h * H), START + round(last_h * H)
    return OutageNotice(id="n", assets=assets, start=start, end=end, probability=probability)


def column(plan, asset, key="power_kw"):
    return (np.round(plan.assets[asset][key], 4) + 0.0).tolist()


def rules(plan):
    return [violation.rule for violation in plan.violations]
