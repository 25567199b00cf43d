"""What the day-ahead stage fixes, and how the corrective stage holds it on its own steps."""

from collections import defaultdict
from collections.abc import Sequence
from hashlib import blake2b
from typing import Any

import numpy as np

from gridhelm.models.accounting.bill import cost_by_step
from gridhelm.models.assets import Load
from gridhelm.models.control.decision import Commitment, Snapshot
from gridhelm.models.control.orders import ordered
from gridhelm.models.core.arrays import Floats
from gridhelm.models.core.plan import Plan
from gridhelm.models.core.samples import Samples
from gridhelm.models.core.spec import HOUR
from gridhelm.models.core.state import Override
from gridhelm.models.core.timeline import Timeline, next_midnight
from gridhelm.models.core.values import SeriesRef
from gridhelm.models.dispatch.plan_setpoints import NEGLIGIBLE_KW
from gridhelm.models.optimisation.problem import Problem
from gridhelm.models.site import Site

SETTLING_SPAN = 3 * HOUR


def circumstances(site: Site, snapshot: Snapshot) -> str:
    """A digest of all that calls for a new commitment when it changes."""
    facts = (
        site.planning_json,
        [order for order in snapshot.overrides if order.end > snapshot.now],
        [notice for notice in snapshot.outages if notice.end > snapshot.now],
        [name for name, state in snapshot.assets.items() if not state.available],
        [(name, job.id, job.deadline, job.energy_kwh) for name, state in snapshot.assets.items() for job in state.jobs],
    )
    return blake2b(repr(facts).encode(), digest_size=8).hexdigest()


def switched_assets(site: Site) -> list[str]:
    return [name for name, asset in site.assets.items() if asset.is_switched]


def shifting_loads(site: Site) -> dict[str, Load]:
    return {name: load for name, load in site.loads.items() if load.shift}


def with_room_to_settle(problem: Problem, overrides: tuple[Override, ...]) -> Problem:
    """A load with no forecast of its own may find less to shift than was planned. Its day's last hours are left
    unplanned, so that the corrective stage can make that up in them."""
    site, timeline = problem.site, problem.timeline
    midnights = np.array([next_midnight(start, site.zone) for start in timeline.starts.tolist()])
    is_late = timeline.ends > midnights - SETTLING_SPAN
    is_late &= ~(is_late[0] & (timeline.days == 0))
    for name, load in shifting_loads(site).items():
        if isinstance(load.demand, SeriesRef) and not site.series[load.demand.series].forecast:
            is_free = ~is_late | np.isfinite(ordered(overrides, name, "shift_kw", timeline))
            problem = problem.with_terms(name, shift_kw=np.where(is_free, np.nan, 0))
    return problem


def commit(site: Site, plan: Plan, snapshot: Snapshot) -> Commitment:
    def column(name: str, key: str) -> tuple[float, ...]:
        return tuple(plan.assets[name][key].tolist())

    return Commitment(
        made_at=snapshot.now,
        reviewed_at=snapshot.now,
        edges=tuple(plan.timeline.edges.tolist()),
        running={name: tuple(on > 0.5 for on in column(name, "running")) for name in switched_assets(site)},
        shift_kw={name: column(name, "shift_kw") for name in shifting_loads(site)},
        power_kw={name: column(name, "power_kw") for name in (*site.stores, *site.dispatchables)},
        cost_per_h=tuple((cost_by_step(site, plan, snapshot.assets) / plan.timeline.hours).tolist()),
        circumstances=circumstances(site, snapshot),
        outage_probability=plan.figures.get("outage_probability", 0),
        compromise_welfare=plan.figures["min_welfare"] if site.resilience.welfare == "compromise" else None,
    )


def covers(commitment: Commitment, timeline: Timeline) -> bool:
    return commitment.edges[0] <= timeline.start and timeline.end <= commitment.edges[-1]


def committed_total(commitment: Commitment, per_hour: Sequence[float], start: int, end: int) -> float:
    """The integral of one of the commitment's rows between two moments."""
    hours = np.diff(np.clip(commitment.edges, start, end)) / HOUR
    return float(hours @ np.array(per_hour))


def held(problem: Problem, commitment: Commitment, overrides: tuple[Override, ...], *, lock_stores: bool) -> Problem:
    """The problem with the commitment fixed. The timeline must lie within the commitment's."""
    site, timeline, edges = problem.site, problem.timeline, np.array(commitment.edges)
    middles = np.searchsorted(edges, (timeline.starts + timeline.ends) // 2, side="right") - 1
    last_midnight = next_midnight(timeline.end - 1, site.zone)
    changes: dict[str, dict[str, Any]] = defaultdict(dict)
    for name, running in commitment.running.items():
        changes[name]["running"] = np.array(running, dtype=float)[middles]
    for name, unit in site.dispatchables.items():
        if unit.daily_energy_kwh is not None:
            later_kwh = committed_total(commitment, commitment.power_kw[name], timeline.end, last_midnight)
            changes[name]["reserved_kwh"] = later_kwh
    for name, store in site.stores.items():
        if store.max_cycles_per_day is not None:
            discharge_kw = [max(power_kw, 0) for power_kw in commitment.power_kw[name]]
            changes[name]["reserved_kwh"] = committed_total(commitment, discharge_kw, timeline.end, last_midnight)
    for name, load in shifting_loads(site).items():
        wanted_kw = Samples.on(edges, np.array(commitment.shift_kw[name])).mean_over(timeline.edges)
        lowest_kw, highest_kw = load.shift_range_kw(problem, name)
        order_kw = np.clip(ordered(overrides, name, "shift_kw", timeline), lowest_kw, highest_kw)
        lowest_kw, highest_kw = (np.where(np.isnan(order_kw), side, order_kw) for side in (lowest_kw, highest_kw))
        outside_kwh = np.zeros(timeline.days[-1] + 1)
        outside_kwh[0] += problem.states[name].shifted_today_kwh
        outside_kwh[-1] += committed_total(commitment, commitment.shift_kw[name], timeline.end, last_midnight)
        changes[name]["shift_kw"] = _balanced(wanted_kw, lowest_kw, highest_kw, outside_kwh, timeline)
    for name in site.stores if lock_stores else ():
        power_kw = np.array(commitment.power_kw[name])[middles]
        changes[name]["lowest_kw"] = np.where(power_kw < -NEGLIGIBLE_KW, -np.inf, 0)
        changes[name]["highest_kw"] = np.where(power_kw > NEGLIGIBLE_KW, np.inf, 0)
    return problem.with_all_terms(changes)


def with_runs_held(problem: Problem, wholly_held: Problem, start: float) -> Problem:
    """From `start` on, units run as they do in the other problem. The last step stays open, to keep the model."""
    is_held = np.append(problem.timeline.starts[:-1] >= start, False)
    runs = {name: terms.running for name, terms in wholly_held.terms.items() if terms.running is not None}
    return problem.with_all_terms({name: {"running": np.where(is_held, on, np.nan)} for name, on in runs.items()})


def _balanced(wanted_kw: Floats, lowest_kw: Floats, highest_kw: Floats, outside_kwh: Floats, steps: Timeline) -> Floats:
    """A shift within its limits whose days sum to zero: what is amiss is spread over the room that is left."""
    shift_kw = np.clip(wanted_kw, lowest_kw, highest_kw)
    amiss_kwh = -outside_kwh - np.bincount(steps.days, steps.hours * shift_kw)
    room_kw = np.where(amiss_kwh[steps.days] > 0, highest_kw, lowest_kw) - shift_kw
    room_kwh = np.abs(np.bincount(steps.days, steps.hours * room_kw))
    shares = np.minimum(np.abs(amiss_kwh), room_kwh) / np.maximum(room_kwh, 1e-12)
    return np.asarray(shift_kw + shares[steps.days] * room_kw)
