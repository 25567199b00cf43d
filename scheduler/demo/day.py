"""The demo's site and day, and what happens in it."""

import shutil
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date, time, timedelta
from pathlib import Path

from gridhelm.adapters.config.site_file import load_site
from gridhelm.adapters.example_data import MICROGRIDS_PROFILES, MICROGRIDS_SITE, synthetic_series, write_series_csv
from gridhelm.adapters.mqtt import embedded_broker
from gridhelm.models.control.decision import Decision
from gridhelm.models.core.errors import PlanningError
from gridhelm.models.core.plan import Plan
from gridhelm.models.core.setpoints import Setpoint
from gridhelm.models.core.spec import DAY, HOUR
from gridhelm.models.core.timeline import Timeline, local_moment, midnight
from gridhelm.models.settings.simulation import Dynamics, Simulation
from gridhelm.models.site import Site
from gridhelm.scheduler.backtest import run_backtest
from gridhelm.scheduler.backtest.batch import read_case
from gridhelm.scheduler.backtest.outcome import PlayedStep, outcome
from gridhelm.scheduler.backtest.record import RecordedSeries
from gridhelm.scheduler.demo.lockstep import lockstep

THE_DAY = date(2026, 3, 12)
"""In the generated weather it is sunny and calm, so noon is cheap and the evening dear."""
STARTS_AT, LASTS = time(0), DAY

OVERRIDDEN = "campus_battery"
OVERRIDE = {"power_kw": 0, "for": "1h", "id": "inspection"}
OVERRIDE_AT, OVERRIDE_FOR = time(11), HOUR

_DAYS_BEFORE, _DAYS_AFTER = 28, 4
_TRIM_TURNS, _TRIM_EVERY_S = 2, 10
"""Load and weather hold for a step, so the devices report only in its first seconds."""
_BATTERY = Dynamics.model_validate({"dead_time": "1s", "ramp_kw_per_s": 500})
_METER = Dynamics.model_validate({"report_delay": "2s", "noise_kw": 2})


@dataclass(frozen=True, eq=False)
class Step:
    pieces: list[Plan]
    """What happened."""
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
                start, reply = run.now, None
                run.report()
                if start == self.override_start:
                    reply = run.order(f"asset/{OVERRIDDEN}/override/set", OVERRIDE)
                problems = [problem["message"] for problem in run.daemon.status["problems"]]
                if (decision := run.daemon.decision) is None:
                    raise PlanningError("; ".join(problems))
                is_new = decision.day_ahead is not None and decision.plan.timeline.start == start
                pieces = []
                for _ in range(_TRIM_TURNS):
                    pieces += run.run(_TRIM_EVERY_S)
                    run.report()
                setpoints = dict(run.devices.setpoints)
                pieces += run.run(start + length - run.now)
                self.steps.append(Step(pieces, decision, setpoints, problems, is_new, reply))
                yield self.steps[-1]

    def outcome(self) -> Plan:
        """What happened, checked and billed as a backtest is."""
        played = [PlayedStep(step.pieces, step.decision.setpoints) for step in self.steps]
        return outcome(self.site, played, RecordedSeries(self.site, self._series, self.timeline))

    def idle_cost(self) -> float:
        """The bill with no storage, no shifting and no generators."""
        return run_backtest(self.site, self._series, self.timeline.start, self.timeline.end, "idle").cost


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
            "simulation": Simulation(assets=dict.fromkeys(site.stores, _BATTERY) | dict.fromkeys(site.grids, _METER)),
        }
    )
