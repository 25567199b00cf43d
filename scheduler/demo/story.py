"""The demo's day, told in the terminal as it passes."""

from collections.abc import Iterable, Sequence
from datetime import datetime

import numpy as np
from rich.console import Console
from rich.padding import Padding

from gridhelm.models.core.arrays import Floats
from gridhelm.models.core.formatting import money
from gridhelm.models.core.plan import Plan
from gridhelm.models.core.samples import Samples
from gridhelm.models.core.spec import HOUR
from gridhelm.models.core.values import evaluate
from gridhelm.scheduler.demo.day import OVERRIDDEN, OVERRIDE, OVERRIDE_FOR, THE_DAY, DemoDay, Step

_WHY_COMMITTED = {
    "scheduled": "now that tomorrow's prices are out",
    "changed": "as an order has begun or ended",
    "shortfall": "as the last one fell short",
    "pays": "as the latest forecasts show a cheaper one",
}
_PLAN_HEADINGS = ("price", "demand", "shifted", "sun+wind", "diesel", "battery", "grid", "SoC %")
_DAY_HEADINGS = ("surprise", "shifted", "diesel", "battery", "(ahead)", "grid", "(ahead)", "SoC %")


class Story:
    def __init__(self, day: DemoDay, console: Console) -> None:
        self._day, self._site, self._console = day, day.site, console
        self._balancing = day.site.dispatchables, day.site.stores, day.site.grids
        self._ahead: Plan | None = None
        self._notes: list[tuple[str, str]] = []
        self._problems: Sequence[str] = ()
        self._running: set[str] = set()

    def begin(self) -> None:
        host, port = self._site.mqtt.address
        self._heading(f"Three microgrids on {THE_DAY:%A, %d %B %Y}, on a fast clock")
        self._console.print(
            "Each has a diesel, a battery, renewables and flexible load. The plant is simulated and its weather "
            f"is generated. The daemon is the real one, and they talk over MQTT at {host}:{port}."
        )

    def tell(self, step: Step) -> None:
        """Prints each hour when it has ended, with what was notable in it."""
        if self._ahead is None:
            assert step.decision.day_ahead is not None
            self._ahead = step.decision.day_ahead
            self._show_plan(self._ahead)
        self._notes += [(f"{self._clock(step.pieces[0].timeline.start)}  {text}", s) for text, s in self._news(step)]
        if (end := step.pieces[-1].timeline.end) % HOUR == 0:
            self._show_hour(self._ahead, end - HOUR)
            for text, style in self._notes:
                self._console.print(Padding.indent(text, 7), style=style)
            self._notes = []

    def end(self, outcome: Plan, idle_cost: float) -> None:
        currency, saving = self._site.currency, idle_cost - outcome.cost
        self._heading("The bill")
        self._console.print(f"Doing nothing  {money(idle_cost, currency):>15}")
        self._console.print(f"With gridhelm  {money(outcome.cost, currency):>15}")
        self._console.print(
            f"Saved          {money(saving, currency):>15}  ({100 * saving / idle_cost:.1f} %)", style="bold green"
        )
        for violation in outcome.violations:
            self._console.print(f"Not met from {self._clock(violation.start)}: {violation.message}", style="yellow")
        if not outcome.violations:
            self._console.print("Every limit was kept.", end=" ")
        stores = self._site.stores.values()
        began_pct = np.average([s.soc_initial_pct or 0 for s in stores], weights=[s.capacity_kwh for s in stores])
        self._console.print(f"The batteries began at {began_pct:.0f} %, and end at {self._soc_pct(outcome)[-1]:.0f} %.")

    def _show_plan(self, plan: Plan) -> None:
        self._heading("The day-ahead plan, in kW")
        self._row("", _PLAN_HEADINGS, style="dim")
        (grid,) = self._site.grids.values()
        prices, shift_kw = (
            evaluate(grid.import_price, plan.series, plan.timeline),
            self._sum(plan, self._site.loads, "shift_kw"),
        )
        supply_kw = [self._sum(plan, names) for names in (self._site.renewables, *self._balancing)]
        for start in range(self._day.timeline.start, self._day.timeline.end, HOUR):
            means_kw = [
                _hourly(plan, kw, start) for kw in (self._sum(plan, self._site.loads) - shift_kw, shift_kw, *supply_kw)
            ]
            soc_pct = np.interp(start + HOUR, plan.timeline.ends, self._soc_pct(plan))
            self._row(self._clock(start), [f"{_hourly(plan, prices, start):.3f}", *_figures([*means_kw, soc_pct])])
        self._heading("The day as it goes, in kW, with a corrected plan every 15 minutes")
        self._console.print("The surprise is demand less sun and wind, above what was expected a day ahead.")
        self._row("", _DAY_HEADINGS, style="dim")

    def _show_hour(self, ahead: Plan, start: int) -> None:
        pieces = [piece for step in self._day.steps if step.pieces[0].timeline.start >= start for piece in step.pieces]
        net_kw, shift_kw, diesel_kw, battery_kw, grid_kw = np.average(
            [self._flows_kw(piece)[:, 0] for piece in pieces], axis=0, weights=[p.timeline.hours[0] for p in pieces]
        )
        net_ahead_kw, _, _, battery_ahead_kw, grid_ahead_kw = (
            _hourly(ahead, kw, start) for kw in self._flows_kw(ahead)
        )
        figures = [net_kw - net_ahead_kw, shift_kw, diesel_kw, battery_kw, battery_ahead_kw, grid_kw, grid_ahead_kw]
        self._row(self._clock(start), _figures([*figures, self._soc_pct(pieces[-1])[0]]))

    def _flows_kw(self, plan: Plan) -> Floats:
        """Rows of net demand, shift, generators, stores and grid."""
        shift_kw = self._sum(plan, self._site.loads, "shift_kw")
        net_kw = self._sum(plan, self._site.loads) - shift_kw - self._sum(plan, self._site.renewables, "available_kw")
        return np.array([net_kw, shift_kw, *(self._sum(plan, names) for names in self._balancing)])

    def _news(self, step: Step) -> Iterable[tuple[str, str]]:
        if step.reply:
            verdict = "Accepted" if step.reply["accepted"] else f"Refused: {step.reply['reason']}"
            order = f"at {OVERRIDE['power_kw']} kW for {OVERRIDE['for']}"
            yield f"An override holds {OVERRIDDEN} {order}. {verdict}.", "magenta"
        if step.pieces[0].timeline.start == self._day.override_start + OVERRIDE_FOR:
            yield f"The override has ended. {OVERRIDDEN}: {step.setpoints[OVERRIDDEN].explanation}", "magenta"
        if step.is_committed_anew and (why := _WHY_COMMITTED.get(step.decision.commitment_reason or "")):
            yield f"A new day-ahead plan, {why}.", "cyan"
        running = {name for name in self._site.dispatchables if step.setpoints[name].running}
        for name in sorted(running - self._running):
            yield f"{name} starts: {step.setpoints[name].explanation}", "cyan"
        yield from ((problem, "yellow") for problem in step.problems if problem not in self._problems)
        self._running, self._problems = running, step.problems

    def _sum(self, plan: Plan, names: Iterable[str], column: str = "power_kw") -> Floats:
        return np.asarray(np.sum([plan.assets[name][column] for name in names], axis=0))

    def _soc_pct(self, plan: Plan) -> Floats:
        stores = self._site.stores
        capacities = [store.capacity_kwh for store in stores.values()]
        return np.asarray(np.average([plan.assets[name]["soc_pct"] for name in stores], axis=0, weights=capacities))

    def _clock(self, moment: float) -> str:
        return f"{datetime.fromtimestamp(moment, self._site.zone):%H:%M}"

    def _heading(self, text: str) -> None:
        self._console.print(f"\n{text}", style="bold")

    def _row(self, label: str, cells: Sequence[str], style: str = "") -> None:
        self._console.print(f"{label:5}{''.join(cell.rjust(9) for cell in cells)}", style=style, soft_wrap=True)


def _hourly(plan: Plan, values: Floats, start: int) -> float:
    return float(Samples.on(plan.timeline.edges, values).mean_over(np.array([start, start + HOUR]))[0])


def _figures(values: Iterable[float]) -> list[str]:
    return [f"{value:,.0f}" if abs(value) >= 0.5 else "0" for value in values]
