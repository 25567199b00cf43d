"""Whatever goes wrong, in whatever order, no minimum time, daily budget or state-of-charge limit is broken."""

import random
from collections import Counter
from itertools import pairwise

import pytest

from tests.scheduler.daemon.reference import HOUR, at, tariff

MIDNIGHT = at("2026-06-11T00:00")
MIN_UP_S, MIN_DOWN_S, BUDGET_KWH = 1500, 1080, 45


def mishap(rig, chance):
    devices, loop = rig.devices, rig.loop
    kind = chance.choice(
        ["kill", "kill", "stop", "solver", "slow", "silence", "nonsense", "load", "broker", *["order"] * 4]
    )
    if kind in ("kill", "stop"):
        getattr(rig, kind)()
        rig.run(chance.choice([1, 20, 55]))
        rig.start()
    elif kind == "solver":
        rig.solver_failure = None if rig.solver_failure else "it is broken"
    elif kind == "slow":
        rig.solver_is_slow = not rig.solver_is_slow
    elif kind == "silence":
        devices.silent ^= {chance.choice(["battery", "diesel", "grid"])}
    elif kind == "nonsense":
        rig.turn(telemetry=[rig.report("battery", {"soc_pct": chance.choice([-1, 101, float("nan")])})])
    elif kind == "load":
        devices.demand_kw["load"] = chance.uniform(0, 140)
    elif kind == "broker":
        loop.disconnected()
        rig.run(chance.choice([1, 20]))
        loop.connected(rig.now)
    else:
        asset, power_kw = chance.choice([("battery", -50), ("battery", 50), ("diesel", 0), ("diesel", 100)])
        rig.override(
            asset, chance.choice([{"power_kw": power_kw, "for": f"{chance.randint(1, 60)}min"}] * 4 + ["clear"])
        )
    return kind


@pytest.mark.parametrize("seed", range(3))
def test_limits_hold_under_random_restarts_and_faults(rig_of, seed):
    chance = random.Random(seed)
    hours = [(f"{hour % 24:02}:00", f"{(hour + 1) % 24:02}:00", chance.uniform(-0.1, 1.2)) for hour in range(22, 28)]
    assets = {
        "grid": {"import_price": tariff(0.3, *hours), "export_price": -0.1},
        "battery": {"capacity_kwh": 20},
        "diesel": {"min_up": f"{MIN_UP_S}s", "min_down": f"{MIN_DOWN_S}s", "daily_energy_kwh": BUDGET_KWH},
    }
    rig = rig_of(assets, "22:30", schedule={"horizon": "2h"}, mqtt={"valid_for": "2min"})
    devices, levels_pct, budgets_kwh, mishaps = rig.devices, [], Counter(), Counter()
    advance = devices.advance

    def watched(seconds):
        day, before_kwh = devices.now >= MIDNIGHT, devices.energy_kwh["diesel"]
        advance(seconds)
        budgets_kwh[day] += devices.energy_kwh["diesel"] - before_kwh
        levels_pct.append(devices.soc_pct["battery"])

    devices.advance = watched
    while rig.now < MIDNIGHT + HOUR:
        rig.run(chance.randint(1, 400), stride=60)
        mishaps[mishap(rig, chance)] += 1
        rig.turn()

    assert 10 - 1e-3 <= min(levels_pct) < max(levels_pct) <= 90 + 1e-3
    assert max(budgets_kwh.values()) <= BUDGET_KWH + 1e-3
    for (start, _, running), (end, _, _) in pairwise(devices.switches):
        assert end - start >= (MIN_UP_S if running else MIN_DOWN_S)
    for asset in ("battery", "diesel"):
        numbers = [each["seq"] for each in rig.setpoints(asset)]
        assert numbers == sorted(numbers)
    # The run must have pressed against the limits, or it shows nothing.
    assert len(devices.switches) >= 2
    assert mishaps["kill"] >= 2
    assert max(levels_pct) - min(levels_pct) > 35
