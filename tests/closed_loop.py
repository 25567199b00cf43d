"""The dispatcher and a plant with dynamics, second by second, under fixed setpoints."""

import numpy as np

from gridhelm.adapters.simulator.dynamic_plant import DynamicPlant
from gridhelm.models.core.setpoints import GridBand, Setpoint
from gridhelm.models.core.state import Reading
from gridhelm.scheduler.dispatch.dispatcher import Dispatcher, DispatchState
from tests.sites import MONDAY, battery, grid, load, site_of

LIMIT_KW = 100
STORE = battery(capacity_kwh=400, max_charge_kw=150, max_discharge_kw=150, soc_initial_pct=70)
GUARDING = {"battery": Setpoint(power_kw=0, band=GridBand())}


def works(connection=None, lost_pct=0, seed=0, **dynamics):
    assets = {
        "grid": grid(0.1, export_price=0, **connection or {"max_import_kw": LIMIT_KW}),
        "load": load(),
        "battery": STORE,
    }
    return site_of(assets, ("demand",), simulation={"assets": dynamics, "lost_pct": lost_pct}, control={"seed": seed})


def changes(seconds, first_kw, *later):
    """A load that takes each new value at its second."""
    values_kw = np.full(seconds, float(first_kw))
    for second, value_kw in later:
        values_kw[second:] = value_kw
    return values_kw


def run(site, setpoints=GUARDING, start=MONDAY, hidden=None, **series):
    """Each asset's power in each second, and under `told` what the store `battery` was told.

    `hidden` names a field that an asset's reports lack.
    """
    plant = DynamicPlant(site, start)
    dispatcher = Dispatcher(site, DispatchState(at=start, states=plant.states), start)
    rows = []
    for second, values in enumerate(zip(*series.values(), strict=True)):
        dispatcher.advance(start + second)
        for name, reading in plant.reports().items():
            if hidden and name in hidden:
                reading = Reading(**reading.model_dump(exclude_unset=True, exclude={hidden[name]}))
            dispatcher.monitor.telemetry.receive(name, reading, dispatcher.now)
        for name, lease in dispatcher.issue(setpoints, dispatcher.scan()).items():
            plant.tell(name, lease.setpoint, lease.valid_until)
        (happened,) = plant.run(start + second + 1, dict(zip(series, values, strict=True)))
        told = dispatcher.leases.last.get("battery")
        rows.append(
            {"told": told and told.setpoint.power_kw} | {n: c["power_kw"][0] for n, c in happened.assets.items()}
        )
    return {name: np.array([row[name] for row in rows]) for name in rows[0]}


def error_kws(demand_kw, battery_kw):
    """Import above the limit, and discharge that the limit did not call for."""
    return float(np.abs(battery_kw - np.maximum(demand_kw - LIMIT_KW, 0)).sum())


def least_error_kws(site, demand_kw):
    """That of a controller which knows the store's gain and reads the true load, as late and seldom as the meter."""
    plant, meter = DynamicPlant(site, MONDAY), site.simulation.of("grid")
    gain, battery_kw = 1 - site.simulation.of("battery").shortfall_pct / 100, []
    for second, value_kw in enumerate(demand_kw):
        seen_kw = demand_kw[max(second - second % meter.report_every - meter.report_delay - 1, 0)]
        plant.tell("battery", Setpoint(power_kw=min(max(seen_kw - LIMIT_KW, 0) / gain, 150)), MONDAY + second + 60)
        plant.tell("load", Setpoint(power_kw=0), MONDAY + second + 60)
        battery_kw.append(plant.run(MONDAY + second + 1, {"demand": value_kw})[0].assets["battery"]["power_kw"][0])
    return error_kws(demand_kw, np.array(battery_kw))
