"""Why a store charges, discharges or waits."""

import numpy as np

from gridhelm.models.assets import Store
from gridhelm.models.core.formatting import figure, kw
from gridhelm.models.core.setpoints import GridBand, Setpoint
from gridhelm.models.core.spec import DAY
from gridhelm.models.core.timeline import wall_clock
from gridhelm.models.reasons.codes import Code, Reason
from gridhelm.models.reasons.situation import NOISE_KW, Situation, reaches
from gridhelm.models.reasons.store_rules import NOISE_PCT, binding_rule, minimum_pct, required_level


def storage_reason(now: Situation, name: str, store: Store, setpoint: Setpoint) -> Reason:
    power_kw = setpoint.power_kw
    if power_kw < -NOISE_KW:
        reason = _charging(now, name, store, -power_kw)
    elif power_kw > NOISE_KW:
        reason = _discharging(now, name, store, power_kw)
    else:
        reason = _idle(now, name, store)
    limit = binding_rule(now, name, store, power_kw) or _limit(now, name, store, power_kw)
    return *reason, limit, stored_energy_note(now, name), _band(setpoint.band)


def stored_energy_note(now: Situation, name: str) -> str:
    if "energy_value" not in now.plan.assets[name]:
        return ""
    value = float(now.rounded(now.plan.assets[name]["energy_value"])[now.step])
    if abs(value) > now.highest_real_price:
        return f"{'Stored energy' if value > 0 else 'Room in the store'} is beyond price: it lessens a violation."
    cause = ", which counts the peak charge" if now.is_beyond_energy_prices(now.site.stores[name].bus, value) else ""
    return f"Stored energy is worth {now.per_kwh(value)}{cause}."


def _charging(now: Situation, name: str, store: Store, power_kw: float) -> Reason:
    action = f"Charging at {kw(power_kw)}"
    if now.state(name).soc_pct < (lowest_pct := minimum_pct(now, store)) - NOISE_PCT:
        return Code.RECOVER_SOC, f"{action} to get from {_soc(now, name)} back to soc_min_pct, {lowest_pct:g} %."
    target = _target(now, name, store)
    purpose = target or _next(now, name, store, "discharge")
    purpose = f", {purpose}" if purpose else ", for use after the plan's end"
    price = now.price(store.bus)
    if price is not None and price < 0 and now.net_import_kw(store.bus) > NOISE_KW:
        return Code.CHARGE_NEGATIVE_PRICE, f"{action}{now.while_price(store.bus)}: taking it earns money."
    if now.is_surplus(store.bus, power_kw)[now.step]:
        return Code.CHARGE_SURPLUS, f"{action} from the site's own surplus{purpose}."
    return (
        Code.CHARGE_FOR_TARGET if target else Code.CHARGE_FOR_LATER,
        f"{action}{now.while_price(store.bus)}{purpose}.",
        "" if target else _hedge(now, name, store),
    )


def _hedge(now: Situation, name: str, store: Store) -> str:
    """A sentence for a charge that none of the planned discharges would pay for, on the central forecast."""
    power_kw, price = now.plan.assets[name]["power_kw"], now.quoted_prices(store.bus, supplying=False)[now.step]
    later = (power_kw > NOISE_KW) & (np.arange(len(power_kw)) > now.step)
    if not later.any():
        return ""
    gains = np.maximum(now.prices(store.bus), now.quoted_prices(store.bus, supplying=True))  # NaN: beyond price
    best = gains[later].max() * store.charge_efficiency * store.discharge_efficiency
    return "That does not pay on the central forecast alone." if best < price - 2 * now.price_resolution else ""


def _discharging(now: Situation, name: str, store: Store, power_kw: float) -> Reason:
    action = f"Discharging at {kw(power_kw)}"
    if now.state(name).soc_pct > store.soc_max_pct + NOISE_PCT:
        return Code.RECOVER_SOC, f"{action} to get from {_soc(now, name)} back to soc_max_pct, {store.soc_max_pct:g} %."
    refill = _next(now, name, store, "charge")
    worth, price = now.while_worth(store.bus), now.price(store.bus)
    if refill and price is not None and price <= now.price_resolution:
        return Code.DISCHARGE_FOR_ROOM, f"{action}{worth}, making room {refill}."
    refill = f"It is {refill}." if refill else ""
    if now.grids(store.bus) and (obstacle := now.obstacle(store.bus)):
        return Code.DISCHARGE_NEEDED, f"{action} because {obstacle}.", refill
    if peak := now.peak_held(store.bus):
        return Code.DISCHARGE_FOR_PEAK, f"{action} {peak}."
    if now.net_import_kw(store.bus) < -NOISE_KW:
        return Code.DISCHARGE_TO_EXPORT, f"{action}{now.while_price(store.bus)}.", refill
    return Code.DISCHARGE_TO_SUPPLY, f"{action} to supply the site{now.while_price(store.bus, supplying=True)}.", refill


def _idle(now: Situation, name: str, store: Store) -> Reason:
    soc_pct = now.state(name).soc_pct
    power_kw = now.plan.assets[name]["power_kw"]
    move = now.next_run(abs(power_kw) > NOISE_KW)
    charges_next = move is not None and power_kw[move.start] < 0
    waiting = _next(now, name, store, "charge" if charges_next else "discharge")
    is_full = soc_pct >= store.soc_max_pct - NOISE_PCT
    waiting = "" if is_full and charges_next else waiting
    level = f"{_soc(now, name)}{now.while_price(store.bus)}" + (f", waiting {waiting}." if waiting else ".")
    if soc_pct <= store.soc_min_pct + NOISE_PCT:
        return Code.HOLD_EMPTY, f"Empty at {level}"
    if soc_pct <= (lowest_pct := minimum_pct(now, store)) + NOISE_PCT:
        return Code.HOLD_EMPTY, f"Idle at {level}", f"It keeps soc_min_pct, which is {lowest_pct:g} % at present."
    if is_full:
        return Code.HOLD_FULL, f"Full at {level}"
    if move is None:
        target = _target(now, name, store)
        return (
            Code.HOLD,
            f"Idle at {level}",
            f"It keeps its charge {target}." if target else "The plan does not use it.",
        )
    return Code.HOLD if charges_next else Code.HOLD_FOR_LATER, f"Idle at {level}"


def _soc(now: Situation, name: str) -> str:
    return f"{figure(round(now.state(name).soc_pct, 1))} %"


def _next(now: Situation, name: str, store: Store, verb: str) -> str:
    """Such as 'to discharge from 17:00 at 0.41 EUR/kWh'. Empty if the plan has no such step."""
    power_kw = now.plan.assets[name]["power_kw"]
    run = now.next_run(power_kw > NOISE_KW if verb == "discharge" else power_kw < -NOISE_KW)
    return f"to {verb} {now.when(run, store.bus, power_kw)}" if run else ""


def _target(now: Situation, name: str, store: Store) -> str:
    """A clause that names a level, such as `soc_final_pct`, which it only just reaches before it discharges."""
    timeline, columns = now.plan.timeline, now.plan.assets[name]
    discharge = now.next_run(columns["power_kw"] > NOISE_KW)
    required = required_level(now, name, store, discharge.start if discharge else len(timeline))
    if required or not store.soc_final_pct:
        return required
    is_deadline = wall_clock(timeline.ends, timeline.zone) % DAY == 0
    is_deadline[-1] = True
    for step in range(now.step, discharge.start if discharge else len(timeline)):
        if is_deadline[step] and columns["soc_pct"][step] <= store.soc_final_pct + NOISE_PCT:
            return f"for soc_final_pct, {store.soc_final_pct:g} % at {now.clock(timeline.ends[step])}"
    return ""


def _limit(now: Situation, name: str, store: Store, power_kw: float) -> str:
    soc_after_pct = now.planned(name, "soc_pct")
    lowest_kw, highest_kw = store.live_range_kw(now.state(name))
    if lowest_kw > -store.max_charge_kw and abs(power_kw - lowest_kw) <= NOISE_KW:
        return f"It reports that it can take only {kw(abs(lowest_kw))}."
    if highest_kw < store.max_discharge_kw and abs(power_kw - highest_kw) <= NOISE_KW:
        return f"It reports that it can give only {kw(highest_kw)}."
    if power_kw < -NOISE_KW:
        if reaches(-power_kw, store.max_charge_kw):
            return "The limit is max_charge_kw."
        if soc_after_pct >= store.soc_max_pct - NOISE_PCT:
            return f"The limit is soc_max_pct, {store.soc_max_pct:g} %."
        if now.grids(store.bus) and (obstacle := now.obstacle(store.bus)):
            return f"It cannot charge faster, as {obstacle}."
        if peak := now.peak_held(store.bus):
            return f"It charges no faster, {peak}."
    elif power_kw > NOISE_KW:
        if reaches(power_kw, store.max_discharge_kw):
            return "The limit is max_discharge_kw."
        if soc_after_pct <= (lowest_pct := minimum_pct(now, store)) + NOISE_PCT:
            return f"The limit is soc_min_pct, {lowest_pct:g} %."
        if now.grids(store.bus) and (obstacle := now.obstacle(store.bus, exporting=True)):
            return f"No more can be used, as {obstacle}."
    return ""


def _band(band: GridBand | None) -> str:
    low, high = (band.min_kw, band.max_kw) if band else (None, None)
    if low is not None and high is not None:
        span = f"at {kw(low)}" if kw(low) == kw(high) else f"between {kw(low)} and {kw(high)}"
    elif low is not None:
        span = f"at or above {kw(low)}"
    elif high is not None:
        span = f"at or below {kw(high)}"
    else:
        return ""
    return f"It adjusts to keep the meter {span}."
