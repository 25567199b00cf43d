"""Each store's band, fitted to what the optimisation would have done had the first step turned out otherwise."""

from collections.abc import Mapping, Sequence

import numpy as np

from gridhelm.models.assets import Store
from gridhelm.models.core.arrays import Floats
from gridhelm.models.core.plan import Columns
from gridhelm.models.core.setpoints import GridBand, Setpoint
from gridhelm.models.core.spec import HOUR
from gridhelm.models.core.timeline import Timeline, next_midnight
from gridhelm.models.site.zones import MeterZone

_RESOLUTION = 1e-4
"""Of the zone's flows: less is the solver's noise."""


def fitted_bands(
    zone: MeterZone, setpoints: Mapping[str, Setpoint], outcomes: Sequence[Mapping[str, Columns]]
) -> dict[str, GridBand]:
    """`outcomes` are the central plan, then its variants. Only their first steps are read."""

    def column(name: str, key: str = "power_kw") -> Floats:
        return np.array([outcome[name][key][0] for outcome in outcomes])

    zero = np.zeros(len(outcomes))
    import_kw = sum(map(column, zone.grids), zero)
    gave_way_kw = sum(map(column, zone.generators), zero) + sum((column(name, "shed_kw") for name in zone.loads), zero)
    trimmed = [name for name in zone.renewables if setpoints[name].band]
    curtailed_kw = sum((column(name, "available_kw") - column(name) for name in trimmed), zero)
    meter_kw = import_kw - curtailed_kw + gave_way_kw - gave_way_kw[0]
    powers_kw = {name: column(name) for name in zone.stores}
    noise_kw = _RESOLUTION * max(np.abs([meter_kw, *powers_kw.values()]).max(), 1)

    upper_kw, highest_kw = _side(meter_kw, powers_kw, noise_kw)
    lower_kw, lowest_kw = _side(-meter_kw, {name: -power for name, power in powers_kw.items()}, noise_kw)
    bands = {}
    for name in zone.stores:
        implied = setpoints[name].band or GridBand()
        keys = {"max_kw": upper_kw, "highest_power_kw": highest_kw.get(name)}
        keys |= {"min_kw": _negated(lower_kw), "lowest_power_kw": _negated(lowest_kw.get(name))}
        # Where no variant crossed zero, the plan's prices say what to do beyond it.
        if lower_kw is None and meter_kw.min() > noise_kw:
            keys["min_kw"] = implied.min_kw
        if upper_kw is None and meter_kw.max() < -noise_kw:
            keys["max_kw"] = implied.max_kw
        keys["peak_kw"] = implied.peak_kw
        bands[name] = GridBand(**{key: None if kw is None else round(kw, 6) + 0.0 for key, kw in keys.items()})
    return bands


def keeping_final_level(band: GridBand, store: Store, planned: Columns, timeline: Timeline) -> GridBand:
    """Late in the day, a store gives no more than it can still put back for `soc_final_pct`."""
    if store.soc_final_pct is None:
        return band
    hours, planned_kw = float(timeline.hours[0]), float(planned["power_kw"][0])
    hours_left = (next_midnight(timeline.start, timeline.zone) - timeline.ends[0]) / HOUR
    needed_kwh = store.kwh(store.soc_final_pct) / store.retention(hours_left)
    needed_kwh -= store.level_after(0, store.max_charge_kw, 0, hours_left)
    planned_pct = float(planned["soc_pct"][0])
    lowest_pct = min(float(needed_kwh / store.kwh(1)), planned_pct)
    most_kw = store.power_to_reach_kw(store.soc_before(planned_pct, planned_kw, hours), lowest_pct, hours)
    if needed_kwh <= store.kwh(store.soc_min_pct) or most_kw >= store.max_discharge_kw:
        return band
    if band.highest_power_kw is not None and band.peak_kw is None:
        most_kw = min(most_kw, band.highest_power_kw)
    # The peak's guard would go to the ratings, so the band itself takes that over.
    max_kw = band.peak_kw if band.max_kw is None else band.max_kw
    return band.model_copy(update={"highest_power_kw": round(most_kw, 6), "max_kw": max_kw, "peak_kw": None})


def within_charging_limit(band: GridBand, power_kw: float, limit_kw: float) -> GridBand:
    """A store that charges slows down to keep the meter at the limit. It discharges only for the peak's own level."""
    if band.peak_kw is None or limit_kw >= band.peak_kw:
        return band
    if band.min_kw is not None and band.min_kw > limit_kw:
        band = band.model_copy(update={"min_kw": round(limit_kw, 6)})
    if power_kw >= 0 or (band.max_kw is not None and band.max_kw <= limit_kw):
        return band
    return band.model_copy(update={"max_kw": round(limit_kw, 6), "highest_power_kw": 0.0})


def _side(
    meter_kw: Floats, powers_kw: Mapping[str, Floats], noise_kw: float
) -> tuple[float | None, dict[str, float | None]]:
    """The band's upper edge, and how high each store goes for it. None is open."""
    rise_kw = sum((power - power[0] for power in powers_kw.values()), np.zeros(len(meter_kw)))
    unaided_kw = meter_kw + rise_kw
    above = unaided_kw >= meter_kw[0] - noise_kw
    most_kw = rise_kw[above].max()
    if most_kw <= noise_kw:
        return None, {}
    candidates_kw = np.maximum(np.array([0, *meter_kw[above]]), meter_kw[0])
    errors_kw = np.abs(np.clip(unaided_kw[above] - candidates_kw[:, None], 0, most_kw) - rise_kw[above]).sum(axis=1)
    edge_kw = float(candidates_kw[np.argmax(errors_kw <= errors_kw.min() + noise_kw)])
    is_exhausted = meter_kw[unaided_kw.argmax()] > edge_kw + noise_kw
    reach_kw = {name: float(power[above].max()) for name, power in powers_kw.items()}
    return edge_kw, {
        name: reach if is_exhausted or reach <= powers_kw[name][0] + noise_kw else None
        for name, reach in reach_kw.items()
    }


def _negated(value: float | None) -> float | None:
    return None if value is None else -value
