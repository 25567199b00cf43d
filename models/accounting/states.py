"""Keeping each asset's state as time passes."""

from collections.abc import Mapping
from typing import Any

from gridhelm.models.assets import Asset, Generator, Grid, Job, Load, Storage
from gridhelm.models.core.spec import HOUR
from gridhelm.models.core.state import AssetState, Reading
from gridhelm.models.core.timeline import local_date, midnight, next_midnight, next_month, step_end, step_start
from gridhelm.models.site import Site

_RUNNING_ABOVE_KW = 1e-3


def initial_state(site: Site, now: float) -> dict[str, AssetState]:
    """The state that the site file gives."""
    states = dict.fromkeys(site.assets, AssetState())
    for name, store in site.of_type(Storage).items():
        states[name] = AssetState(soc_pct=store.soc_min_pct if store.soc_initial_pct is None else store.soc_initial_pct)
    for name, unit in site.of_type(Generator).items():
        initial = unit.initial
        states[name] = AssetState(
            running=initial.running,
            power_kw=unit.min_kw * initial.running if initial.power_kw is None else initial.power_kw,
            switched_at=None if initial.duration is None else now - initial.duration,
        )
    for name, job in site.of_type(Job).items():
        states[name] = AssetState(jobs=job.runs_under_way(now, site.schedule.step, site.zone))
    return states


def advance(
    site: Site, states: Mapping[str, AssetState], readings: Mapping[str, Reading], start: float, end: float
) -> dict[str, AssetState]:
    """The states at `end`, given each asset's mean power since `start` and its condition at `end`.

    Whatever a reading leaves out stays as it was, except that an unknown power adds nothing to the day's totals.
    """
    end = max(start, end)

    is_new_day = end >= next_midnight(start, site.zone)
    hours_today = (end - max(start, midnight(local_date(end, site.zone), site.zone))) / HOUR
    advanced = {}
    for name, asset in site.assets.items():
        state, reading = states.get(name, AssetState()), readings.get(name, Reading())
        changes: dict[str, Any] = {
            key: value for key in ("power_kw", "soc_pct", "available") if (value := getattr(reading, key)) is not None
        }
        for total, power_kw in _daily_flows_kw(asset, reading).items():
            changes[total] = (0 if is_new_day else getattr(state, total)) + power_kw * hours_today
        if isinstance(asset, Grid):
            changes |= _meter(site, state, reading.power_kw or 0, start, end)
        elif isinstance(asset, Job):
            changes["jobs"] = asset.runs_after(state, max(reading.power_kw or 0, 0), start, end, site.zone)
        changes |= _switch(asset, state, reading, start)
        advanced[name] = state.model_copy(update=changes)
    return advanced


def _daily_flows_kw(asset: Asset, reading: Reading) -> dict[str, float]:
    """By the total of the day that each adds to."""
    power_kw, shift_kw, shed_kw = reading.power_kw or 0, reading.shift_kw or 0, reading.shed_kw or 0
    if isinstance(asset, Generator):
        return {"energy_today_kwh": max(power_kw, 0)}
    if isinstance(asset, Load):
        demand_kw = max(power_kw - shift_kw + shed_kw, 0)
        return {"shifted_today_kwh": shift_kw, "shed_today_kwh": shed_kw, "demanded_today_kwh": demand_kw}
    return {}


def _switch(asset: Asset, state: AssetState, reading: Reading, start: float) -> dict[str, Any]:
    running = reading.running
    if running is None and isinstance(asset, Generator | Job) and reading.power_kw is not None:
        running = reading.power_kw > max(_RUNNING_ABOVE_KW, 0.1 * asset.min_kw)
    return {} if running is None or running == state.running else {"running": running, "switched_at": start}


def _meter(site: Site, state: AssetState, power_kw: float, start: float, end: float) -> dict[str, float]:
    """Closes each metered step that ends in the span, and begins anew with each month."""
    step, zone = site.schedule.step, site.zone
    peak_kw, energy_kwh, moment = state.month_peak_kw, state.step_import_kwh, start
    while (closes := step_end(moment, step, zone)) <= end:
        energy_kwh += power_kw * (closes - moment) / HOUR
        peak_kw = max(peak_kw, energy_kwh * HOUR / (closes - step_start(moment, step, zone)))
        if closes == next_month(moment, zone):
            peak_kw = 0
        energy_kwh, moment = 0, closes
    return {"month_peak_kw": peak_kw, "step_import_kwh": energy_kwh + power_kw * (end - moment) / HOUR}
