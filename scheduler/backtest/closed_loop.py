"""A policy, the dispatcher and a simulated plant, over a span."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from gridhelm.adapters.simulator.dynamic_plant import DynamicPlant
from gridhelm.adapters.simulator.plant import Plant
from gridhelm.models.accounting.states import initial_state
from gridhelm.models.core.plan import Plan
from gridhelm.models.core.setpoints import Setpoint
from gridhelm.models.site import Site
from gridhelm.scheduler.backtest.ideal_steps import ideal_steps
from gridhelm.scheduler.backtest.outcome import PlayedStep, outcome
from gridhelm.scheduler.backtest.policies import Controlled, policy_named
from gridhelm.scheduler.backtest.record import RecordedSeries
from gridhelm.scheduler.backtest.ticked_steps import paced, ticked_steps
from gridhelm.scheduler.dispatch.dispatcher import Dispatcher, DispatchState

_NOTICED_SHARE = 0.01
"""Of an asset's largest setpoint: a smaller change is not counted as one."""


def closed_loop(
    site: Site, record: RecordedSeries, name: str, ticks: RecordedSeries | None, on_step: Callable[[], None] | None
) -> Plan:
    """`name` is the policy's. `ticks` are the same series in shorter steps, for a plant with dynamics."""
    start, policy = record.timeline.start, policy_named(site, name, record)
    site = paced(site, int(ticks.timeline.ends[0]) - start) if ticks else site
    saved = DispatchState(at=start, states=initial_state(site, start))
    dispatcher = Dispatcher(site, saved, start, in_file_order=name == "rule")
    played: Iterator[PlayedStep]
    if ticks:  # the rules steer no generator, so under them the plant must look after its limits itself
        plant = DynamicPlant(site, start, overloads=isinstance(policy, Controlled), stores_work=name != "idle")
        played = ticked_steps(site, record.timeline, ticks, policy, dispatcher, plant)
    else:
        played = ideal_steps(site, record, policy, dispatcher, Plant(site, stores_work=name != "idle"))
    steps = []
    for step in played:
        steps.append(step)
        if on_step:
            on_step()
    plan, figures = (
        outcome(site, steps, record, ticks),
        {"setpoint_changes": _setpoint_changes(site, [s.planned for s in steps])},
    )
    if isinstance(policy, Controlled):
        figures["commitments"] = policy.commitments
    return replace(plan, figures={**figures, **plan.figures})


def _setpoint_changes(site: Site, orders: Sequence[Mapping[str, Setpoint]]) -> int:
    """How often a store, a generator or a load was told something new."""
    rows_kw = [
        [(sent[name].shift_kw or 0 if name in site.loads else sent[name].power_kw) for sent in orders if name in sent]
        for name in (*site.stores, *site.dispatchables, *site.loads)
    ]
    return sum(int((np.abs(np.diff(row)) > _NOTICED_SHARE * np.abs(row).max()).sum()) for row in rows_kw if row)
