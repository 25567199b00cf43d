"""The minimum that holds now for each store whose `soc_min_pct` varies."""

from collections.abc import Mapping

import numpy as np

from gridhelm.models.core.plan import Plan
from gridhelm.models.core.state import AssetState
from gridhelm.models.core.timeline import Timeline, step_start
from gridhelm.models.core.values import SeriesRef
from gridhelm.models.site import Site


def with_present_minimums(
    site: Site, states: Mapping[str, AssetState], plan: Plan | None, now: float
) -> Mapping[str, AssetState]:
    """A series is known only through a plan, whose last value holds beyond its end."""
    for name, store in site.stores.items():
        if store.has_steady_minimum or (plan is None and isinstance(store.soc_min, SeriesRef)):
            continue
        start, series = step_start(now, site.schedule.step, site.zone), {}
        if plan:
            step = min(max(plan.timeline.index(now), 0), len(plan.timeline) - 1)
            series = {key: values[step : step + 1] for key, values in plan.series.items()}
        minimum_pct = store.minimum_pct(series, Timeline(np.array([start, start + site.schedule.step]), site.zone))
        states = {**states, name: states[name].model_copy(update={"minimum_pct": float(minimum_pct[0])})}
    return states
