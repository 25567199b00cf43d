"""An audit of a schedule against the site file. It shares no equation with the formulation.

A broken law of physics or rating is a fault, and such a plan is never published. A missed wish is a violation,
which the plan lists.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from gridhelm.models.accounting.bill import emission_figures, settle
from gridhelm.models.assets import Converter, Generator, Grid, Job, Line, Load, Renewable, Storage
from gridhelm.models.assets.job_runs import usable_span
from gridhelm.models.core.arrays import Floats
from gridhelm.models.core.errors import PlanningError
from gridhelm.models.core.plan import Columns, Plan, Violation, violations_in
from gridhelm.models.core.spec import DAY, HOUR
from gridhelm.models.core.state import AssetState
from gridhelm.models.core.timeline import iso, wall_clock
from gridhelm.models.core.values import evaluate
from gridhelm.models.site import Site

_SOC_TOLERANCE_PCT = 1e-3


@dataclass(frozen=True, eq=False)
class Context:
    """What a schedule is judged against, besides the site."""

    states: Mapping[str, AssetState]
    forecast: Mapping[str, Floats]
    """The series that limit load shifting."""
    available: Mapping[str, Floats] = field(default_factory=dict)
    """By step, for the assets whose service changes. The others are as their state says."""
    rolling: bool = False
    """`soc_final_pct` holds at each midnight, and a day that the schedule does not finish need not balance."""


def certify(site: Site, plan: Plan, context: Context) -> Plan:
    """The plan with its bill and violations. Raises `PlanningError` if it has a fault."""
    audit = Audit(site, plan, context)
    if audit.faults:
        raise PlanningError(f"the plan failed its check: {'; '.join(audit.faults[:3])}")
    figures = {**plan.figures, **emission_figures(site, plan)}
    return replace(plan, bill=settle(site, plan, context.states), violations=tuple(audit.violations), figures=figures)


class Audit:
    def __init__(self, site: Site, plan: Plan, context: Context) -> None:
        self.faults: list[str] = []
        self.violations: list[Violation] = []
        self._site = site
        self._plan, self._context, self._timeline, self._hours = plan, context, plan.timeline, plan.timeline.hours
        self._net_kw = {bus: np.zeros(len(plan.timeline)) for bus in site.buses}
        self._tolerance_kw = 5e-4 + 5e-7 * max(np.abs(columns["power_kw"]).max() for columns in plan.assets.values())
        local_days = wall_clock(plan.timeline.edges, site.zone) // DAY
        self._ends_a_day = np.diff(local_days) > 0
        for self._name, asset in site.assets.items():
            self._state = context.states[self._name]
            self._available = context.available.get(self._name, np.full(len(self._hours), self._state.available))
            getattr(self, f"_{asset.type}")(asset, plan.assets[self._name])
        for self._name, bus in site.buses.items():
            spilled = plan.buses.get(self._name, {}).get("spilled_kw", 0 * self._hours)
            self._require("balance", (self._net_kw[self._name] - spilled) / 4, 0, np.inf if bus.vent else 0)
            self._wish("surplus", spilled, "has a surplus of up to {:.4g} kW that nothing can take")

    def _require(
        self, rule: str, values: Floats, low: Floats | float, high: Floats | float, tolerance: float | None = None
    ) -> None:
        tolerance = self._tolerance_kw if tolerance is None else tolerance
        holds = (values >= low - tolerance) & (values <= high + tolerance)  # false for NaN
        if not holds.all():
            step = int(holds.argmin())
            self.faults.append(
                f"{self._name}: {rule} broken at {iso(self._timeline.starts[step])} ({values[step]:.6g})"
            )

    def _wish(self, rule: str, misses: Floats, message: str, tolerance: float | None = None) -> None:
        tolerance = self._tolerance_kw if tolerance is None else tolerance
        self.violations += violations_in(self._timeline, self._name, rule, misses, tolerance, message)

    def _so_far_today(self, power_kw: Floats, earlier_kwh: float) -> Floats:
        """Each day's running total at the end of each step."""
        days, energy = self._timeline.days, self._hours * power_kw
        total = np.cumsum(energy)
        return np.asarray(total - (total - energy)[np.searchsorted(days, days)] + earlier_kwh * (days == 0))

    def _grid(self, grid: Grid, columns: Columns) -> None:
        power = columns["power_kw"]
        self._require("connection limit", power, -grid.export_limit_kw, grid.import_limit_kw)
        self._require("outage", power * (self._available == 0), 0, 0)
        self._net_kw[grid.bus] += power

    def _line(self, line: Line, columns: Columns) -> None:
        power = columns["power_kw"]
        self._require("line limit", np.abs(power), 0, line.max_kw * self._available)
        self._net_kw[line.from_bus] -= np.where(power > 0, power, line.efficiency * power)
        self._net_kw[line.to_bus] += np.where(power > 0, line.efficiency * power, power)

    def _load(self, load: Load, columns: Columns) -> None:
        demand = evaluate(load.demand, self._plan.series, self._timeline)
        shift, shed = columns["shift_kw"], columns["shed_kw"]
        self._require("served power", columns["power_kw"] - demand - shift + shed, 0, 0)
        self._require("shedding", shed, 0, np.maximum(demand + shift, 0))
        allowed = 0 if load.shed_price is None else load.max_shed_pct / 100 * np.maximum(demand, 0)
        if load.shed_price is None or load.max_shed_pct < 100:
            self._wish("shed_kw", shed - allowed, "is left unserved by up to {:.4g} kW")
        forecast = evaluate(load.demand, self._context.forecast, self._timeline)
        limit = (load.shift.max_pct / 100 if load.shift else 0) * np.maximum(np.maximum(demand, forecast), 0)
        self._require("shift limit", np.abs(shift), 0, limit)
        if load.shift:
            is_due = self._ends_a_day | ((self._timeline.ends == self._timeline.end) & (not self._context.rolling))
            unbalanced = np.abs(self._so_far_today(shift, self._state.shifted_today_kwh)) * is_due
            self._wish("shift_sum_kwh", unbalanced, "ends the day {:.4g} kWh from its demand", 24 * self._tolerance_kw)
        self._net_kw[load.bus] -= columns["power_kw"]

    def _renewable(self, renewable: Renewable, columns: Columns) -> None:
        supply = renewable.available_kw(self._plan.series, self._timeline) * self._available
        self._require("availability", columns["power_kw"], 0 if renewable.curtailable else supply, supply)
        self._net_kw[renewable.bus] += columns["power_kw"]

    def _generator(self, unit: Generator, columns: Columns) -> None:
        power, running, state = columns["power_kw"], columns["running"], self._state
        self._require("on or off", running * (1 - running), 0, 0, 1e-9)
        self._require("output range", power, unit.min_kw * running, unit.max_kw * running * self._available)
        in_service = state.running and state.available
        was_running = np.append(in_service, running[:-1])
        last_kw = np.append(in_service * min(max(state.power_kw, unit.min_kw), unit.max_kw), power[:-1])
        ramp = (unit.ramp_kw_per_h or np.inf) * self._hours
        start_limit = np.maximum(unit.min_kw, ramp) if unit.start_kw is None else unit.start_kw
        excess = np.abs(power - last_kw) - np.where(running * was_running, ramp, start_limit)
        self._wish("ramp_kw", np.where(self._available, excess, 0), "changes its output by {:.4g} kW too much")
        self._minimum_times(unit, running, was_running)
        if unit.daily_energy_kwh is not None:
            over = self._so_far_today(power, state.energy_today_kwh) - unit.daily_energy_kwh
            self._require(
                "daily energy", np.where(power > self._tolerance_kw, over, 0), -np.inf, 24 * self._tolerance_kw
            )
        self._net_kw[unit.bus] += power

    def _minimum_times(self, unit: Generator, running: Floats, was_running: Floats) -> None:
        since = self._state.switched_at if self._state.available else None
        early_h = {"min_up_h": np.zeros(len(running)), "min_down_h": np.zeros(len(running))}
        for step in np.flatnonzero(running != was_running):
            moment = self._timeline.starts[step]
            rule, duration = ("min_up_h", unit.min_up) if was_running[step] else ("min_down_h", unit.min_down)
            if since is not None and self._available[step]:
                early_h[rule][step] = (since + duration - moment) / HOUR
            since = moment
        self._wish("min_up_h", early_h["min_up_h"], "stops {:.4g} h before its minimum time is over", 1e-9)
        self._wish("min_down_h", early_h["min_down_h"], "starts {:.4g} h before its minimum time is over", 1e-9)

    def _converter(self, converter: Converter, columns: Columns) -> None:
        self._generator(converter, columns)
        taken = columns["power_kw"] / converter.efficiency
        self._net_kw[converter.input] -= taken
        for bus, efficiency in converter.byproducts.items():
            self._net_kw[bus] += efficiency * taken

    def _job(self, job: Job, columns: Columns) -> None:
        power, running, timeline = columns["power_kw"], columns["running"], self._timeline
        open_share = np.zeros(len(timeline))
        short_kwh, restarts = np.zeros(len(timeline)), np.zeros(len(timeline))
        for run, owed_kwh in job.owed(self._state, timeline.start, timeline.end, timeline.zone):
            opens, closes = usable_span(run, timeline.start, self._site.schedule.step, timeline.zone)
            share = np.where(open_share > 0, 0, timeline.overlap(opens, closes))  # a step serves one run
            open_share += share
            possible_kwh = self._hours @ (power * (share > 0)) + job.max_kw * max(closes - timeline.end, 0) / HOUR
            short_kwh[min(timeline.index(run.deadline - 1), len(timeline) - 1)] += max(owed_kwh - possible_kwh, 0)
            working = running * (share > 0)
            starts = np.diff(working, prepend=self._state.running and run.delivered_kwh > 0) > 0
            restarts += starts & (np.cumsum(starts) + (run.delivered_kwh > 0) > 1)
        self._require("on or off", running * (1 - running), 0, 0, 1e-9)
        self._require("power range", power, job.min_kw * open_share * running, job.max_kw * running * self._available)
        if not self._context.rolling:  # in a closed loop an operator may run it at any time
            self._require("window", power, 0, job.max_kw * open_share)
        tolerance_kwh = job.negligible_kwh + 24 * self._tolerance_kw
        self._wish("energy_kwh", short_kwh, "lacks {:.4g} kWh at its deadline", tolerance_kwh)
        if not job.interruptible:
            self._wish("interruptible", restarts, "starts again within one run", 0.5)
        self._net_kw[job.bus] -= power

    def _storage(self, store: Storage, columns: Columns) -> None:
        power, soc = columns["power_kw"], columns["soc_pct"]
        tolerance_pct = _SOC_TOLERANCE_PCT + 100 * self._tolerance_kw * self._hours.max() / store.capacity_kwh
        charges, discharges = power < -self._tolerance_kw, power > self._tolerance_kw
        self._require("rating", power, -store.max_charge_kw * self._available, store.max_discharge_kw * self._available)
        least_kw = store.min_charge_kw * charges + store.min_discharge_kw * discharges
        self._require("minimum power", np.abs(power), least_kw, np.inf)
        drawn_kw = np.where(power > 0, power / store.discharge_efficiency, power * store.charge_efficiency)
        kept = np.append(self._state.soc_pct, soc[:-1]) * (1 - store.loss_pct_per_h / 100) ** self._hours
        self._require("level", soc - kept + 100 * self._hours * drawn_kw / store.capacity_kwh, 0, 0, tolerance_pct)
        lowest, highest = np.where(discharges, store.soc_min_pct, 0), np.where(charges, store.soc_max_pct, np.inf)
        self._require("SoC band", soc, lowest, highest, tolerance_pct)
        self._wish("soc_min_pct", store.soc_min_pct - soc, "is {:.4g} points below its minimum", tolerance_pct)
        self._wish("soc_max_pct", soc - store.soc_max_pct, "is {:.4g} points above its maximum", tolerance_pct)
        if store.soc_final_pct is not None:
            is_due = self._ends_a_day if self._context.rolling else self._timeline.ends == self._timeline.end
            short = (store.soc_final_pct - soc) * is_due
            self._wish("soc_final_pct", short, "ends {:.4g} points below its target", tolerance_pct)
        self._net_kw[store.bus] += power
