"""Being on or off: starts, stops and minimum times, in their tight form."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from gridhelm.models.core.arrays import Floats
from gridhelm.models.formulation.inputs import Inputs
from gridhelm.models.formulation.weights import Penalty

if TYPE_CHECKING:
    from gridhelm.models.formulation.block import Block, Expressions


Delay = Callable[[Inputs], tuple[Floats, Floats]]
"""For a unit that takes time to start: the most that it can run in each step, and start unless that is held."""


@dataclass(frozen=True, eq=False)
class Switch:
    running: "Expressions"
    starts: "Expressions"
    stops: "Expressions"
    is_held: bool = False


def add_switch(block: "Block", min_up: int, min_down: int, size_kw: float, delay: Delay | None = None) -> Switch:
    """running − running before = start − stop; a start within `min_up` means running, a stop within `min_down` not."""
    name = block.name
    bounds = block.input("switch_bounds", lambda p: _bounds(p, name, delay), size=6 * block.steps).reshape(6, -1)
    if block.structure(lambda p: _is_held(p, name)):
        # Nothing is left to decide. Whether the minimum times are kept is then the checker's business.
        block.output("running", bounds[1])
        return Switch(bounds[1], bounds[3], bounds[5], is_held=True)
    running = block.variable("running", bounds[1], bounds[0], integer=True)
    starts, stops = block.variable("start", bounds[3], bounds[2]), block.variable("stop", bounds[5], bounds[4])
    was_running = block.input("was_running", lambda p: _was_running(p, name), size=1)
    block.equal("switching", running - block.before(running, was_running), starts - stops)
    for rule, duration, changes, holds in (("up", min_up, starts, running), ("down", min_down, stops, 1 - running)):
        block.at_most(f"min_{rule}", _recent(block, rule, changes, duration), holds)
        if duration:
            _keep_owed_time(block, rule, duration, holds, size_kw)
    block.discourage(size_kw * running, weight=0.1)
    block.output("running", running)
    return Switch(running, starts, stops)


def _is_held(problem: Inputs, name: str) -> bool:
    held = problem.terms_of(name).running
    return held is not None and bool(np.isfinite(held).all())


def _was_running(problem: Inputs, name: str) -> bool:
    return problem.states[name].running and problem.states[name].available


def _bounds(problem: Inputs, name: str, delay: Delay | None) -> Floats:
    """Lower and upper bounds of running, start and stop. What is held is fixed, and so leaves the program."""
    held = problem.terms_of(name).running
    may_run, may_start = delay(problem) if delay else (1, 1)
    most = problem.available(name) * may_run * (1 if held is None else np.nan_to_num(held, nan=1))
    least = most * (0 if held is None else np.nan_to_num(held, nan=0))
    was_running = np.full((*most.shape[:-1], 1), float(_was_running(problem, name)))
    least_before, most_before = (np.concatenate([was_running, side[..., :-1]], axis=-1) for side in (least, most))
    starts = [least * (1 - most_before), most * (1 - least_before)]
    stops = [least_before * (1 - most), most_before * (1 - least)]
    starts[1] = starts[1] * np.where(least > 0, 1, may_start)
    return np.concatenate(np.broadcast_arrays(least, most, *starts, *stops), axis=-1)


def _recent(block: "Block", rule: str, changes: "Expressions", duration: int) -> "Expressions":
    """The sum of the changes less than `duration` before each step. Steps may differ in length."""

    def most_lags(problem: Inputs) -> int:
        shortest = int(np.diff(problem.timeline.edges)[1:-1].min(initial=problem.timeline.end))
        return min(block.steps - 1, -(-duration // shortest))

    lags = block.structure(most_lags)

    def is_recent(problem: Inputs) -> Floats:
        starts = problem.timeline.starts
        earlier = np.maximum(np.arange(block.steps) - np.arange(1, lags + 1)[:, None], 0)
        return np.asarray(starts - starts[earlier] < duration, dtype=float).ravel()

    weights = block.input(f"within_min_{rule}", is_recent, size=lags * block.steps).reshape(lags, block.steps)
    return sum((weight * block.before(changes, lag=lag) for lag, weight in enumerate(weights, start=1)), changes)


def _keep_owed_time(block: "Block", rule: str, duration: int, holds: "Expressions", size_kw: float) -> None:
    """What is left of a minimum time that began before the horizon. A unit that is out of service owes nothing."""
    name = block.name

    def is_owed(problem: Inputs) -> Floats:
        state = problem.states[name]
        if state.switched_at is None or state.running != (rule == "up") or not state.available:
            return np.zeros(block.steps)
        return np.asarray(problem.timeline.starts < state.switched_at + duration, dtype=float)

    early = block.slack(f"early_{rule}", Penalty.MACHINE_LIMIT, size_kw * block.hours, 1)
    block.at_most(f"owed_{rule}", block.input(f"owes_{rule}", is_owed), holds + early)
