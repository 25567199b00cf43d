"""The plant's delays, ramps, shortfalls, noise and losses, second by second."""

import numpy as np
import pytest
from pydantic import ValidationError

from gridhelm.adapters.simulator.dynamic_plant import DynamicPlant
from gridhelm.models.core.setpoints import Setpoint
from tests.sites import MONDAY, battery, diesel, grid, load, pv, site_of

ASSETS = {"grid": grid(0.2, max_import_kw=60), "load": load(100), "battery": battery(soc_initial_pct=50)}


def plant_of(assets=ASSETS, lost_pct=0, **dynamics):
    return DynamicPlant(site_of(assets, simulation={"assets": dynamics, "lost_pct": lost_pct}), MONDAY)


def reported_kw(plant, name, seconds):
    """None where no report came."""
    powers_kw = []
    for _ in range(seconds):
        plant.run(plant.now + 1, {})
        reading = plant.reports().get(name)
        powers_kw.append(reading and round(reading.power_kw, 6))
    return powers_kw


def test_a_device_waits_ramps_falls_short_and_lets_go():
    plant = plant_of(battery={"dead_time": "2s", "ramp_kw_per_s": 16, "shortfall_pct": 20})
    plant.tell("load", Setpoint(power_kw=100), MONDAY + 60)
    plant.tell("battery", Setpoint(power_kw=50), MONDAY + 7)
    assert reported_kw(plant, "battery", 8) == [0, 0, 8, 24, 38, 40, 40, 0]


def test_a_long_span_gives_the_same_energy_as_its_seconds():
    plant = plant_of(battery={"dead_time": "2s", "ramp_kw_per_s": 16, "shortfall_pct": 20})
    plant.tell("load", Setpoint(power_kw=100), MONDAY + 60)
    plant.tell("battery", Setpoint(power_kw=50), MONDAY + 60)
    assert len(plant.run(MONDAY + 60, {})) == 3
    assert plant.states["battery"].soc_pct == pytest.approx(50 - (8 + 24 + 38 + 55 * 40) / 3600)


def test_a_meter_is_late_and_slow_and_shows_an_overload():
    plant = plant_of(grid={"report_delay": "3s", "report_every": "2s"})
    plant.tell("battery", Setpoint(power_kw=0), MONDAY + 60)
    reported_kw(plant, "grid", 4)
    plant.tell("battery", Setpoint(power_kw=30), MONDAY + 60)
    assert reported_kw(plant, "grid", 6) == [None, 100, None, 70, None, 70]


def test_noise_and_losses_have_the_stated_size_and_repeat_with_the_seed():
    def readings():
        plant = plant_of(ASSETS | {"load": load(40)}, lost_pct=25, grid={"noise_kw": 2})
        return reported_kw(plant, "grid", 300)

    arrived = [power_kw for power_kw in readings() if power_kw is not None]
    assert (len(arrived), np.mean(arrived), np.std(arrived)) == pytest.approx((225, 40, 2), rel=0.12)
    assert [power_kw for power_kw in readings() if power_kw is not None] == arrived


def test_a_lost_setpoint_is_not_followed():
    plant = plant_of(ASSETS | {"load": load(40)}, lost_pct=100)
    plant.tell("battery", Setpoint(power_kw=30), MONDAY + 60)
    assert plant.run(MONDAY + 60, {})[0].assets["battery"]["power_kw"] == 0


def test_a_generator_takes_its_time_to_start_and_comes_down_its_ramp_to_stop():
    plant = plant_of(ASSETS | {"diesel": diesel(start_time="3s", ramp_kw_per_h=36_000)})
    plant.tell("diesel", Setpoint(power_kw=60, running=True), MONDAY + 60)
    assert reported_kw(plant, "diesel", 8) == [0, 0, 0, 30, 40, 50, 60, 60]
    plant.tell("diesel", Setpoint(power_kw=0, running=False), MONDAY + 60)
    assert reported_kw(plant, "diesel", 4) == [50, 40, 0, 0]


def test_a_renewable_turns_down_from_what_it_gives():
    plant = plant_of(ASSETS | {"pv": pv(60)}, pv={"ramp_kw_per_s": 20})
    plant.tell("pv", Setpoint(power_kw=1000), MONDAY + 600)
    plant.run(MONDAY + 60, {})
    plant.tell("pv", Setpoint(power_kw=20), MONDAY + 600)
    assert reported_kw(plant, "pv", 3) == [50, 30, 20]


def test_dynamics_for_an_asset_that_is_not_there_are_refused():
    with pytest.raises(ValidationError, match=r"no asset 'batery'\. Did you mean 'battery'"):
        plant_of(batery={})
