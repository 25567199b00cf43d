"""The demo's site and day, and what happens in it."""

import shutil
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date, time, timedelta
from pathlib import Path

import numpy as np

from gridhelm.adapters.config.site_file import load_site
from gridhelm.adapters.example_data import MICROGRIDS_PROFILES, MICROGRIDS_SITE, synthetic_series, write_series_csv
from gridhelm.adapters.mqtt import embedded_broker
from gridhelm.models.accounting.states import initial_state
from gridhelm.models.checker.audit import Context, certify
from gridhelm.models.control.decision import Decision
from gridhelm.models.core.errors import PlanningError
from gridhelm.models.core.plan import Columns, Plan
from gridhelm.models.core.setpoints import Setpoint
from gridhelm.models.core.spec import DAY, HOUR
from gridhelm.models.core.timeline import Timeline, local_moment, midnight
from gridhelm.models.site import Site
from gridhelm.scheduler.backtest import run_backtest
from gridhelm.scheduler.backtest.batch import read_case
from gridhelm.scheduler.backtest.record import RecordedSeries
from gridhelm.scheduler.demo.lockstep import lockstep

THE_DAY = date(2026, 3, 12)
"""In the generated weather it is sunny and calm, so noon is cheap and the evening dear."""
STARTS_AT, LASTS = time(0), DAY

OVERRIDDEN = "campus_battery"
OVERRIDE = {"power_kw": 0, "for": "1h", "id": "inspection"}
OVERRIDE_AT, OVERRIDE_FOR = time(11), HOUR

_DAYS_BEFORE, _DAYS_AFTER = 28, 4


@dataclass(frozen=True, eq=False)
class Step:
    happened: Plan
    decision: Decision
    setpoints: dict[str, Setpoint]
    problems: list[str]
    is_committed_anew: bool
    """The decision was made in this step, and holds a new day-ahead plan."""
    reply: dict[str, object] | None
    """To the operator's override, in the step that it starts with."""


class DemoDay:
    def __init__(self, folder: Path, port: int) -> None:
        self._folder = folder
        self.site = _example_site(folder, port)
        self._series = read_case(self.site, THE_DAY, THE_DAY + timedelta(days=1)).series
        start = local_moment(THE_DAY, STARTS_AT, self.site.zone)
        self.timeline = Timeline.aligned(start, start + LASTS, self.site.schedule.step, self.site.zone)
        self.override_start = local_moment(THE_DAY, OVERRIDE_AT, self.site.zone)
        self.steps: list[Step] = []

    def play(self) -> Iterator[Step]:
        length = self.site.schedule.step
        with lockstep(self.site, self._folder / "state", self.timeline.start) as run:
            while run.now < self.timeline.end:
                reply = None
                run.report(length)
                if run.now == self.override_start:
                    reply = run.order(f"asset/{OVERRIDDEN}/override/set", OVERRIDE)
                    run.report(length)
                problems = [problem["message"] for problem in run.daemon.status["problems"]]
                if (decision := run.daemon.decision) is None:
                    raise PlanningError("; ".join(problems))
                is_new = decision.day_ahead is not None and decision.plan.timeline.start == run.now
                setpoints = dict(run.devices.setpoints)
                self.steps.append(Step(run.run(length), decision, setpoints, problems, is_new, reply))
                yield self.steps[-1]

    def outcome(self) -> Plan:
        """What happened, checked and billed as a backtest is."""
        site, record = self.site, RecordedSeries(self.site, self._series, self.timeline)
        assets = {name: self._columns(name) for name in site.assets}
        for name in site.stores:
            assets[name]["planned_kw"] = np.array([step.decision.setpoints[name].power_kw for step in self.steps])
        spills = {bus: [step.happened.buses[bus]["spilled_kw"] for step in self.steps] for bus in site.buses}
        buses = {bus: {"spilled_kw": np.concatenate(parts)} for bus, parts in spills.items()}
        plan = Plan(self.timeline, assets, buses, record.outcomes, "simulated")
        return certify(site, plan, Context(initial_state(site, self.timeline.start), record.forecasts(), rolling=True))

    def idle_cost(self) -> float:
        """The bill with no storage, no shifting and no generators."""
        return run_backtest(self.site, self._series, self.timeline.start, self.timeline.end, "idle").cost

    def _columns(self, name: str) -> Columns:
        parts = [step.happened.assets[name] for step in self.steps]
        measured = (key for key in parts[0] if key.endswith(("_kw", "_pct")) or key == "running")
        return {key: np.concatenate([part[key] for part in parts]) for key in measured}


def _example_site(folder: Path, port: int) -> Site:
    site = load_site(Path(shutil.copy(MICROGRIDS_SITE, folder)))
    start = midnight(THE_DAY, site.zone)
    timeline = Timeline.regular(start - _DAYS_BEFORE * DAY, start + _DAYS_AFTER * DAY, site.schedule.step, site.zone)
    write_series_csv(folder / "series.csv", timeline, synthetic_series(timeline, MICROGRIDS_PROFILES))
    # The clock moves a step at a time, and setpoints and readings must last that long.
    lasting = site.schedule.step + 1
    broker = {"host": embedded_broker.HOST, "port": port, "protocol": embedded_broker.PROTOCOL}
    # The stores end as full as they began, so that none of the saving comes from emptying them.
    stores = {
        name: store.model_copy(update={"soc_final_pct": store.soc_initial_pct}) for name, store in site.stores.items()
    }
    return site.model_copy(
        update={
            "mqtt": site.mqtt.model_copy(update=broker | {"repeat": site.schedule.step, "valid_for": lasting}),
            "daemon": site.daemon.model_copy(update={"stale_after": lasting}),
            "assets": site.assets | stores,
        }
    )
