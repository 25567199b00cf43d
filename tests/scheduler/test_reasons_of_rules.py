"""A setpoint's explanation names the rule that decides it."""

import numpy as np
import pytest

from gridhelm.models.control.decision import Memory, Snapshot
from gridhelm.scheduler.planning.controller import Controller
from tests.sites import MONDAY, battery, diesel, grid, load, recorded, site_of, states_of

RISING, FALLING, LEVEL = [0.1, 0.9, 0.9, 0.9], [0.9, 0.1, 0.1, 0.1], [0.2, 0.3, 0.3, 0.3]
RESERVE = {"default": 0, "periods": [{"from": "01:00", "to": "04:00", "value": 30}]}


@pytest.mark.parametrize(
    ("asset", "prices", "words"),
    [
        (battery(grid_charging=False), RISING, "It may not charge from the grid."),
        (battery(grid_export=False, soc_initial_pct=100), FALLING, "It may not export."),
        (battery(charge_curve=[[0, 20], [100, 5]]), RISING, "The limit is charge_curve."),
        (battery(max_cycles_per_day=0.1, soc_initial_pct=100), FALLING, "max_cycles_per_day allows 10 kWh a day"),
        (battery(soc_min_pct=RESERVE, wear_price=1), LEVEL, "for soc_min_pct, 30 % at 02:00"),
        (battery(full_charge_every="3h", wear_price=1), LEVEL, "for full_charge_every, which is due at 03:00"),
        (diesel(start_time="10min"), FALLING, "Off: it takes 10min to start."),
        (diesel(fuel_price=2, fuel_curve=[[30, 10], [100, 24]]), FALLING, "at a cost of 0.4 EUR/kWh"),
    ],
)
def test_the_rule_is_named(asset, prices, words):
    assets = {"grid": grid(export_price={"series": "price", "scale": 0.9}), "load": load(30), "unit": asset}
    site = site_of(assets, ("price",), schedule={"step": "1h", "horizon": "4h"})
    snapshot = Snapshot(MONDAY, {"price": recorded(np.tile(prices, 24))}, states_of(site))
    assert words in Controller(site).decide(snapshot, Memory()).setpoints["unit"].explanation
