"""The safety rules, which are applied last. These limits hold whatever the plan, an override or the trim loop wants.

A setpoint outlives the daemon by up to `mqtt.valid_for`, so it must be safe to follow for that long.
"""

from collections.abc import Mapping
from datetime import datetime

from gridhelm.models.assets import Generator, Job, Load, Storage
from gridhelm.models.core.setpoints import Setpoint
from gridhelm.models.core.spec import HOUR
from gridhelm.models.core.state import AssetState
from gridhelm.models.core.timeline import next_midnight, step_start
from gridhelm.models.reasons.codes import Code
from gridhelm.models.site import Site

_ROUNDING_KW = 1e-6


def made_safe(site: Site, name: str, wanted: Setpoint, state: AssetState, now: float) -> Setpoint:
    asset = site.assets[name]
    if not state.available:
        if wanted.reason == Code.UNAVAILABLE:
            return wanted
        return stopped(site, name, Code.UNAVAILABLE, "Out of service, so it is told to do nothing.")
    if isinstance(asset, Storage):
        return _within_band(asset, within_live_limits(asset, wanted, state), state.soc_pct, site.mqtt.valid_for / HOUR)
    if isinstance(asset, Generator):
        return _within_budget(site, asset, _keeping_times(site, asset, wanted, state, now), state, now)
    return wanted


def within_live_limits(store: Storage, wanted: Setpoint, state: AssetState) -> Setpoint:
    lowest_kw, highest_kw = store.live_range_kw(state)
    is_charging = wanted.power_kw < 0
    reported_kw = state.max_charge_kw if is_charging else state.max_discharge_kw
    if reported_kw is None or abs(wanted.power_kw) <= reported_kw + _ROUNDING_KW:
        return wanted
    power_kw, least_kw = (lowest_kw, store.min_charge_kw) if is_charging else (highest_kw, store.min_discharge_kw)
    explanation = f"{wanted.explanation} Held back by the limit that it reports."
    power_kw = power_kw if abs(power_kw) >= least_kw else 0.0
    return wanted.model_copy(update={"power_kw": power_kw, "explanation": explanation})


def stopped(site: Site, name: str, code: Code, explanation: str) -> Setpoint:
    asset = site.assets[name]
    unmoved = 0.0 if isinstance(asset, Load) else None
    running = False if isinstance(asset, Generator | Job) else None
    reason = {"reason": code.value, "explanation": explanation}
    return Setpoint(power_kw=0, running=running, shift_kw=unmoved, shed_kw=unmoved, source="fallback", **reason)


def owed_until(unit: Generator, state: AssetState) -> float:
    """When its present minimum time ends."""
    if state.switched_at is None:
        return -float("inf")
    return state.switched_at + (unit.min_up if state.running else unit.min_down)


def on_the_step(site: Site, states: Mapping[str, AssetState]) -> dict[str, AssetState]:
    """For planning: a unit that switched moments after a step began did so at its start.

    Otherwise each minimum time would cost a further step. The moments that are then missing are kept here.
    """
    planned, slack_s = dict(states), min(site.daemon.follow_within, site.schedule.step / 5)
    for name in site.of_type(Generator):
        if (moment := states[name].switched_at) is not None:
            start = step_start(moment, site.schedule.step, site.zone)
            planned[name] = states[name].model_copy(
                update={"switched_at": start if moment - start <= slack_s else moment}
            )
    return planned


def _within_band(store: Storage, wanted: Setpoint, soc_pct: float, hours: float) -> Setpoint:
    if wanted.power_kw > 0:
        room_kwh = store.kwh(soc_pct - store.soc_min_pct) * store.discharge_efficiency
        most_kw, least_kw, sign = min(room_kwh / hours, store.max_discharge_kw), store.min_discharge_kw, 1
        code, text = Code.HOLD_EMPTY, f"Held back at its lowest state of charge, {store.soc_min_pct:g} %."
    else:
        room_kwh = store.kwh(store.soc_max_pct - soc_pct) / store.charge_efficiency
        most_kw, least_kw, sign = min(room_kwh / hours, store.max_charge_kw), store.min_charge_kw, -1
        code, text = Code.HOLD_FULL, f"Held back at its highest state of charge, {store.soc_max_pct:g} %."
    if abs(wanted.power_kw) <= max(most_kw, 0) + _ROUNDING_KW:
        return wanted
    # Rounded down, so that it comes to rest rather than creeps.
    grain_kw = max(store.max_charge_kw, store.max_discharge_kw) / 200 or 1
    most_kw = most_kw // grain_kw * grain_kw
    return _instead(wanted, code, text, power_kw=sign * most_kw if most_kw > 0 and most_kw >= least_kw else 0.0)


def _keeping_times(site: Site, unit: Generator, wanted: Setpoint, state: AssetState, now: float) -> Setpoint:
    if not unit.is_switched or bool(wanted.running) == state.running or now >= (until := owed_until(unit, state)):
        return wanted
    clock = f"{datetime.fromtimestamp(until, site.zone):%H:%M}"
    if state.running:
        text = f"Running on until {clock}, to serve its minimum up time."
        return _instead(wanted, Code.RUN_MIN_UP, text, running=True, power_kw=unit.min_kw)
    return _instead(wanted, Code.OFF_MIN_DOWN, f"Off until {clock}, to serve its minimum down time.")


def _within_budget(site: Site, unit: Generator, wanted: Setpoint, state: AssetState, now: float) -> Setpoint:
    """Enough is kept back to finish the minimum up time at the minimum power."""
    if unit.daily_energy_kwh is None or not wanted.power_kw:
        return wanted
    today_s = next_midnight(now, site.zone) - now
    owed_s = max(owed_until(unit, state) - now, 0) if state.running else unit.min_up
    if unit.min_up and owed_s >= unit.min_up:
        owed_s += site.daemon.stale_after  # the time counts only from the report of the start
    if owed_s:
        owed_s = min(owed_s + site.mqtt.valid_for, today_s)  # the last order to run may be given just before its end
    lease_s = min(site.mqtt.valid_for, today_s)
    left_kwh = unit.daily_energy_kwh - state.energy_today_kwh
    most_kw = (left_kwh * HOUR - unit.min_kw * max(owed_s - lease_s, 0)) / lease_s
    if wanted.power_kw <= most_kw + _ROUNDING_KW:
        return wanted
    text = f"Held back by its daily energy limit of {unit.daily_energy_kwh:g} kWh."
    most_kw = max(unit.min_kw, most_kw // (unit.max_kw / 200) * (unit.max_kw / 200)) * (most_kw >= unit.min_kw)
    if most_kw > 0 or (state.running and owed_s > 0):
        return _instead(wanted, Code.OFF_DAILY_ENERGY, text, running=True, power_kw=max(most_kw, unit.min_kw))
    return _instead(wanted, Code.OFF_DAILY_ENERGY, text)


def _instead(wanted: Setpoint, code: Code, text: str, power_kw: float = 0.0, running: bool = False) -> Setpoint:
    changes = {"power_kw": power_kw, "reason": code.value, "explanation": text}
    return wanted.model_copy(update=changes | ({} if wanted.running is None and not running else {"running": running}))
