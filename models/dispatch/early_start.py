"""A unit that takes time to start is told to run that much before the plan needs it."""

from collections.abc import Mapping
from datetime import datetime

import numpy as np

from gridhelm.models.core.codes import Code
from gridhelm.models.core.formatting import kw
from gridhelm.models.core.plan import Plan
from gridhelm.models.core.setpoints import Setpoint
from gridhelm.models.core.spec import format_duration
from gridhelm.models.core.state import AssetState
from gridhelm.models.dispatch.plan_setpoints import NEGLIGIBLE_KW
from gridhelm.models.site import Site


def early_starts(
    site: Site, plan: Plan, step: int, states: Mapping[str, AssetState], now: float
) -> dict[str, Setpoint]:
    """For the units that are off in this step and must be told now. One that is starting already goes on."""
    setpoints = {}
    for name, unit in site.dispatchables.items():
        if not unit.start_time or (first := _next_start(plan, name, step)) is None:
            continue
        state, needed_at = states[name], int(plan.timeline.starts[first])
        is_due = now >= needed_at - unit.start_time
        is_near = now >= needed_at - unit.start_time - site.schedule.step
        is_hurried = is_near and (state.ready_at is not None or _leaves_load_unserved(site, plan, step))
        if state.available and (is_due or is_hurried):
            setpoint, clock = unit.setpoint(plan.assets[name], first), datetime.fromtimestamp(needed_at, site.zone)
            takes = format_duration(unit.start_time)
            text = f"Starting, to give {kw(setpoint.power_kw)} from {clock:%H:%M}. It takes {takes}."
            setpoints[name] = setpoint.model_copy(update={"reason": Code.STARTING.value, "explanation": text})
    return setpoints


def with_starts_under_way(site: Site, plan: Plan, states: Mapping[str, AssetState], now: int) -> dict[str, AssetState]:
    """For a loop that acts once a step: the states as if each unit had been told in time under the last plan."""
    step, changed = max(plan.timeline.index(now - 1), 0), dict(states)
    for name, unit in site.dispatchables.items():
        if unit.start_time and states[name].ready_at is None and (first := _next_start(plan, name, step)) is not None:
            changed[name] = states[name].model_copy(update={"ready_at": float(plan.timeline.starts[first])})
    return changed


def _next_start(plan: Plan, name: str, step: int) -> int | None:
    """None too if it runs in this step."""
    later = int(np.argmax(np.append(plan.assets[name]["running"][step:] > 0.5, True)))
    return step + later if 0 < later < len(plan.timeline) - step else None


def _leaves_load_unserved(site: Site, plan: Plan, step: int) -> bool:
    unpriced = (name for name, load in site.loads.items() if load.shed_price is None)
    return any(plan.assets[name]["shed_kw"][step] > NEGLIGIBLE_KW for name in unpriced)
