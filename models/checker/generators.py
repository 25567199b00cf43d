"""The rules of generators and converters."""

import numpy as np

from gridhelm.models.assets import Converter, Generator
from gridhelm.models.checker.inspection import Inspection, checks
from gridhelm.models.core.arrays import Floats
from gridhelm.models.core.plan import Columns
from gridhelm.models.core.spec import HOUR, MINUTE
from gridhelm.models.core.values import SeriesRef

_LOWEST_EFFICIENCY_OF_A_SERIES = 0.01


@checks("generator")
def check_generator(check: Inspection, unit: Generator, columns: Columns) -> None:
    power, running, state = columns["power_kw"], columns["running"], check.state
    check.require("on or off", running * (1 - running), 0, 0, 1e-9)
    check.require("output range", power, unit.min_kw * running, unit.max_kw * running * check.available)
    in_service = state.running and state.available
    was_running = np.append(in_service, running[:-1])
    last_kw = np.append(in_service * min(max(state.power_kw, unit.min_kw), unit.max_kw), power[:-1])
    ramp = (unit.ramp_kw_per_h or np.inf) * check.hours
    start_limit = np.maximum(unit.min_kw, ramp) if unit.start_kw is None else unit.start_kw
    excess = np.abs(power - last_kw) - np.where(running * was_running, ramp, start_limit)
    check.expect("ramp_kw", np.where(check.available, excess, 0), "changes its output by {:.4g} kW too much")
    _check_minimum_times(check, unit, running, was_running)
    if unit.start_time:
        _check_start_time(check, unit, running, was_running)
    if unit.daily_energy_kwh is not None:
        over = check.so_far_today(power, state.energy_today_kwh) - unit.daily_energy_kwh
        check.require("daily energy", np.where(power > check.tolerance_kw, over, 0), -np.inf, 24 * check.tolerance_kw)
    check.net_kw[unit.bus] += power


def _check_minimum_times(check: Inspection, unit: Generator, running: Floats, was_running: Floats) -> None:
    since = check.state.switched_at if check.state.available else None
    early_h = {"min_up_h": np.zeros(len(running)), "min_down_h": np.zeros(len(running))}
    for step in np.flatnonzero(running != was_running):
        moment = check.timeline.starts[step]
        rule, duration = ("min_up_h", unit.min_up) if was_running[step] else ("min_down_h", unit.min_down)
        if since is not None and check.available[step]:
            early_h[rule][step] = (since + duration - moment) / HOUR
        since = moment
    check.expect("min_up_h", early_h["min_up_h"], "stops {:.4g} h before its minimum time is over", 1e-9)
    check.expect("min_down_h", early_h["min_down_h"], "starts {:.4g} h before its minimum time is over", 1e-9)


def _check_start_time(check: Inspection, unit: Generator, running: Floats, was_running: Floats) -> None:
    """It cannot have been told to start before the schedule began, or before it last stopped."""
    starts = check.timeline.starts
    ready_at, early_h = min(check.state.ready_at or np.inf, starts[0] + unit.start_time), np.zeros(len(running))
    for step in np.flatnonzero(running != was_running):
        if running[step]:
            early_h[step] = (ready_at - starts[step]) / HOUR
        ready_at = starts[step] + unit.start_time
    check.expect("start_time_h", early_h, "runs {:.4g} h before it could have started", MINUTE / HOUR + 1e-9)


@checks("converter")
def check_converter(check: Inspection, converter: Converter, columns: Columns) -> None:
    check_generator(check, converter, columns)
    lowest = _LOWEST_EFFICIENCY_OF_A_SERIES if isinstance(converter.efficiency, SeriesRef) else 0
    taken = columns["power_kw"] / np.maximum(check.value(converter.efficiency), lowest)
    check.net_kw[converter.input] -= taken
    for bus, efficiency in converter.byproducts.items():
        check.net_kw[bus] += efficiency * taken
