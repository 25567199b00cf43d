"""Why a generator or converter runs or stands, and why a renewable is curtailed."""

import numpy as np

from gridhelm.models.assets import Dispatchable, Renewable
from gridhelm.models.assets.fuel_curve import fuel_per_kwh
from gridhelm.models.core.curves import height
from gridhelm.models.core.formatting import figure, kw, kwh
from gridhelm.models.core.setpoints import Setpoint
from gridhelm.models.core.spec import format_duration
from gridhelm.models.reasons.codes import Code, Reason
from gridhelm.models.reasons.situation import NOISE_KW, Situation, reaches


def generator_reason(now: Situation, name: str, unit: Dispatchable, setpoint: Setpoint) -> Reason:
    if setpoint.running:
        reason = _running(now, name, unit, setpoint.power_kw)
        return *reason, _limit(now, name, unit, setpoint.power_kw, is_cheaper=reason[0] == Code.RUN_CHEAPER)
    start = now.next_run(now.plan.assets[name]["running"] > 0.5)
    next_start = f"It is to start at {now.clock(now.plan.timeline.edges[start.start])}." if start else ""
    return *_standing(now, name, unit), next_start


def _running(now: Situation, name: str, unit: Dispatchable, power_kw: float) -> Reason:
    action, cost, price = f"Giving {kw(power_kw)}", _cost(now, unit, power_kw), now.price(unit.bus)
    figures = f"{_at_cost(now, unit, cost)}{now.while_worth(unit.bus)}"
    is_at_minimum = reaches(unit.min_kw, power_kw)
    is_dearer = cost is not None and price is not None and cost > price + now.price_resolution
    state = now.state(name)
    free_at = state.switched_at + unit.min_up if state.running and state.switched_at is not None else 0
    if free_at > now.start and is_at_minimum and (is_dearer or price is None):
        return Code.RUN_MIN_UP, f"{action}{figures}: min_up keeps it on until {now.clock(free_at)}."
    if (obstacle := now.obstacle(unit.bus)) and power_kw > NOISE_KW:
        return Code.RUN_NEEDED, f"{action}{_at_cost(now, unit, cost)}, to meet demand: {obstacle}."
    if peak := now.peak_held(unit.bus):
        return Code.RUN_FOR_PEAK, f"{action}{_at_cost(now, unit, cost)}, {peak}."
    if is_dearer or cost is None or price is None:
        stop = now.next_run(now.plan.assets[name]["running"] < 0.5)
        until = now.clock(now.plan.timeline.edges[stop.start]) if stop else "the plan's end"
        return Code.RUN_COMMITTED, f"{action}{figures}.", f"It is committed until {until}{_switching(now, unit)}."
    comparison = now.while_price(unit.bus, supplying=True)
    return Code.RUN_CHEAPER, f"{action}{_at_cost(now, unit, cost)}{comparison}."


def _standing(now: Situation, name: str, unit: Dispatchable) -> Reason:
    state, cost, price = now.state(name), _cost(now, unit, 0), now.price(unit.bus)
    free_at = state.switched_at + unit.min_down if not state.running and state.switched_at is not None else 0
    figures = f"it would run{_at_cost(now, unit, cost)}{now.while_worth(unit.bus)}"
    if cost is not None and price is not None and cost >= price - now.price_resolution:
        return Code.OFF_DEARER, f"Off: {figures}."
    if free_at > now.start:
        return Code.OFF_MIN_DOWN, f"Off: min_down keeps it so until {now.clock(free_at)}."
    if now.start < unit.earliest_power(state, now.plan.timeline.start):
        return Code.OFF_START_TIME, f"Off: it takes {format_duration(unit.start_time)} to start."
    if _allowance_is_spent(now, name, unit):
        return Code.OFF_DAILY_ENERGY, f"Off, to keep within {_allowance(now, name, unit)}."
    comparison = "" if cost is None or price is None else f"Now {figures}."
    return Code.OFF_NOT_COMMITTED, f"Off: the commitment does without it{_switching(now, unit)}.", comparison


def _cost(now: Situation, unit: Dispatchable, power_kw: float) -> float | None:
    """Of one more kWh of output, or of one at full load if it is off. None if a price is not known."""
    fuel = 1.0
    if curve := unit.fuel_curve:
        at_full_load = float(height(curve, unit.max_kw)) / unit.max_kw
        fuel = fuel_per_kwh(curve, unit.min_kw, unit.max_kw, power_kw) if power_kw else at_full_load
    cost = fuel * now.value(unit.fuel_price) + now.site.control.co2_price * now.value(unit.co2_kg_per_kwh)
    for bus, shares in unit.injections_in(np.ones(len(now.plan.timeline)), now.values).items():
        if further := float(shares[now.step]) - (bus == unit.bus):  # its input and its by-products
            if (price := now.price(bus)) is None:
                return None
            cost -= further * price
    return cost


def _at_cost(now: Situation, unit: Dispatchable, cost: float | None) -> str:
    if cost is None:
        return ""
    byproducts = (bus for bus, share in unit.yields.items() if share > (bus == unit.bus))
    carriers = " and ".join(dict.fromkeys(now.site.buses[bus].carrier for bus in byproducts))
    return f" at a cost of {now.per_kwh(cost)}" + (f" net of its {carriers}" if carriers else "")


def _switching(now: Situation, unit: Dispatchable) -> str:
    currency, cycle_cost = now.site.currency, unit.start_cost + unit.stop_cost
    costs = [f"a start and a stop cost {figure(cycle_cost)} {currency}"] if cycle_cost else []
    if unit.running_cost_per_h:
        costs.append(f"an hour's running costs {figure(unit.running_cost_per_h)} {currency}")
    return f" ({'; '.join(costs)})" if costs else ""


def _allowance_is_spent(now: Situation, name: str, unit: Dispatchable) -> bool:
    """Whether what is used and planned today leaves too little of `daily_energy_kwh` for more in this step."""
    if unit.daily_energy_kwh is None:
        return False
    timeline, power_kw = now.plan.timeline, now.plan.assets[name]["power_kw"]
    rest_of_day = (timeline.days == timeline.days[now.step]) & (timeline.starts >= now.start)
    total_kwh = now.state(name).energy_today_kwh + float((power_kw * timeline.hours)[rest_of_day].sum())
    smallest_kwh = max(0, unit.min_kw - now.planned(name)) * float(timeline.hours[now.step])
    return reaches(total_kwh, unit.daily_energy_kwh) or total_kwh + smallest_kwh > unit.daily_energy_kwh


def _allowance(now: Situation, name: str, unit: Dispatchable) -> str:
    used = kwh(now.state(name).energy_today_kwh)
    return f"daily_energy_kwh, {kwh(unit.daily_energy_kwh or 0)}, of which it has used {used}"


def _limit(now: Situation, name: str, unit: Dispatchable, power_kw: float, *, is_cheaper: bool) -> str:
    state = now.state(name)
    if reaches(power_kw, unit.max_kw):
        return "The limit is max_kw."
    # At its minimum, a unit that is cheaper than other supply is saving its energy for dearer hours.
    is_rationed = _allowance_is_spent(now, name, unit)
    if unit.min_kw and reaches(unit.min_kw, power_kw) and not (is_rationed and is_cheaper):
        return "The limit is min_kw."
    if not state.running and unit.start_kw is not None and reaches(power_kw, unit.start_kw):
        return "The limit is start_kw."
    hours = float(now.plan.timeline.hours[now.step])
    if unit.ramp_kw_per_h and reaches(abs(power_kw - state.power_kw), unit.ramp_kw_per_h * hours):
        return "The limit is ramp_kw_per_h."
    return f"The limit is {_allowance(now, name, unit)}." if is_rationed else ""


def renewable_reason(now: Situation, name: str, plant: Renewable, setpoint: Setpoint) -> Reason:
    available_kw = now.planned(name, "available_kw")
    if available_kw <= NOISE_KW:
        return Code.NO_OUTPUT, "No output is expected."
    if not plant.curtailable or reaches(setpoint.power_kw, available_kw):
        return Code.FULL_OUTPUT, f"Giving all it can, about {kw(available_kw)}."
    action = f"Capped at {kw(setpoint.power_kw)} of about {kw(available_kw)}"
    price = now.price(plant.bus)
    if price is not None and price < 0:
        return Code.CURTAIL_NEGATIVE_PRICE, f"{action}{now.while_worth(plant.bus)}: more would cost money."
    obstacle = now.obstacle(plant.bus, exporting=True)
    return Code.CURTAIL_SURPLUS, f"{action}: the plan has no use for more{f', and {obstacle}' if obstacle else ''}."
