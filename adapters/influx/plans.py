"""A plan as points, such that only the newest plan shows at each moment."""

import logging
from pathlib import Path

import numpy as np
from pydantic import TypeAdapter

from gridhelm.adapters.influx.syntax import NANOSECONDS, line, series_key
from gridhelm.models.core.plan import Columns, Plan
from gridhelm.models.core.state import Record
from gridhelm.models.core.timeline import Timeline, step_start
from gridhelm.models.core.values import evaluate
from gridhelm.models.site import Site

log = logging.getLogger(__name__)


class _Footprint(Record):
    """Where a stage's last plan put its points."""

    assets: frozenset[str] = frozenset()
    starts: frozenset[int] = frozenset()


_FOOTPRINTS = TypeAdapter(dict[str, _Footprint])


class PlanPoints:
    """Every plan is spread over the site's regular steps, whatever its own, so it lands on the last one's points.

    InfluxDB 3 cannot delete. So points that a new plan does not reach (its horizon is shorter, the step has changed,
    an asset is gone) are withdrawn by setting their field `current` to 0.
    """

    def __init__(self, site: Site, memory_file: Path) -> None:
        self._site, self._memory_file = site, memory_file
        self._last_offset = 0
        try:
            self._footprints = _FOOTPRINTS.validate_json(memory_file.read_bytes())
        except (OSError, ValueError):
            self._footprints = {}

    def lines(self, plan: Plan, stage: str, now: float) -> list[str]:
        site = self._site
        first = step_start(plan.timeline.start, site.schedule.step, site.zone)
        steps = Timeline.aligned(first, plan.timeline.end, site.schedule.step, site.zone)
        offset = self._offset(now)

        def points(asset: str, rows: dict[int, dict[str, float]]) -> list[str]:
            key = series_key("gridhelm_plan", {"site": site.name, "asset": asset, "stage": stage})
            return [line(key, fields, start * NANOSECONDS + offset) for start, fields in rows.items()]

        lines = []
        for asset in plan.assets:
            columns = _spread(plan.assets[asset] | self._prices(plan, asset), plan.timeline, steps)
            rows = zip(steps.starts.tolist(), np.round(list(columns.values()), 6).T.tolist(), strict=True)
            lines += points(asset, {start: dict(zip(columns, row, strict=True), current=1) for start, row in rows})

        old = self._footprints.get(stage, _Footprint())
        new = _Footprint(assets=frozenset(plan.assets), starts=frozenset(steps.starts.tolist()))
        for asset in old.assets:
            stale = old.starts - new.starts if asset in new.assets else old.starts
            lines += points(asset, {start: {"current": 0} for start in stale if start >= first})
        self._remember(stage, new)
        return lines

    def _offset(self, now: float) -> int:
        """Appended plans lie a few nanoseconds after each step's start, the newer the later."""
        if self._site.influx and self._site.influx.plans == "append":
            self._last_offset = max(self._last_offset + 1, int(now))
        return self._last_offset

    def _prices(self, plan: Plan, name: str) -> Columns:
        prices = {key: value for key, value in self._site.assets[name].shown_inputs().items() if key.endswith("_price")}
        return {key: evaluate(price, plan.series, plan.timeline) for key, price in prices.items() if price is not None}

    def _remember(self, stage: str, footprint: _Footprint) -> None:
        self._footprints[stage] = footprint
        try:
            self._memory_file.parent.mkdir(parents=True, exist_ok=True)
            draft = self._memory_file.with_suffix(".new")
            draft.write_bytes(_FOOTPRINTS.dump_json(self._footprints))
            draft.replace(self._memory_file)
        except OSError as error:
            log.debug("cannot note where the plan's points are: %s", error)


def _spread(columns: Columns, own: Timeline, steps: Timeline) -> Columns:
    within = np.searchsorted(own.ends, steps.ends - 1, side="right")
    return {
        key: np.interp(steps.ends, own.ends, values) if key == "soc_pct" else values[within]
        for key, values in columns.items()
    }
