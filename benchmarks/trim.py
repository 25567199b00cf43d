"""The trim loop on random plants, against a controller that knows each plant: `python -m benchmarks.trim [COUNT]`."""

import random
import sys
import time

import numpy as np

from gridhelm.models.core.setpoints import GridBand, Setpoint
from tests.closed_loop import LIMIT_KW, changes, error_kws, least_error_kws, run, works
from tests.sites import MONDAY

SECONDS = 120


def random_load_kw(kind, chance):
    seconds = np.arange(SECONDS)
    if kind == "steps":
        starts = np.cumsum([chance.randint(5, 25) for _ in range(SECONDS // 5)])
        return changes(SECONDS, 60, *((start, chance.uniform(70, 205)) for start in starts))
    if kind == "staircase":
        return np.clip(60 + chance.choice([10, 15, 20]) * ((seconds - 10) // chance.randint(2, 4)), 60, 205.0)
    period = chance.uniform(14, 40)
    return np.where(seconds < 10, 60, 130 + chance.uniform(40, 75) * (seconds % period > period / 2))


def random_site(seed, chance, connection=None):
    store = {
        "dead_time": f"{chance.randint(1, 5)}s",
        "ramp_kw_per_s": chance.choice([10, 15, 20, 30, 50, 100]),
        "shortfall_pct": chance.choice([0, 0, 10, 20]),
        "report_every": f"{chance.choice([1, 1, 2, 5])}s",
    }
    meter = {
        "report_delay": f"{chance.choice([0, 0, 1, 2, 4, 6])}s",
        "report_every": f"{chance.choice([1, 1, 2, 5])}s",
        "noise_kw": chance.choice([0, 0, 0.5, 1]),
    }
    return works(connection, seed=seed, battery=store, grid=meter)


def first_mean_kw(seed, interval_s):
    """Of the interval in which a lasting load has the store move for the first time."""
    chance, lead_s = random.Random(f"mean {seed}"), 10
    site = random_site(seed, chance, {"demand_charges": {"peak": {"price": 100, "interval": f"{interval_s}s"}}})
    demand_kw = changes(
        lead_s + interval_s, 70, (lead_s + chance.randint(0, interval_s // 4), chance.uniform(130, 200))
    )
    guarding = {"battery": Setpoint(power_kw=0, band=GridBand(peak_kw=LIMIT_KW))}
    return run(site, guarding, MONDAY - lead_s, demand=demand_kw)["grid"][lead_s:].mean()


def summary(values):
    return f"mean {np.mean(values):.2f}  p90 {np.quantile(values, 0.9):.2f}  worst {max(values):.2f}"


def main(count):
    print(f"The error as a multiple of the informed controller's, over {count} plants of each kind of load")
    began = time.process_time()
    for kind in ("steps", "staircase", "cycling"):
        ratios = []
        for seed in range(count):
            chance = random.Random(f"{kind} {seed}")
            site, demand_kw = random_site(seed, chance), random_load_kw(kind, chance)
            ratios.append(
                error_kws(demand_kw, run(site, demand=demand_kw)["battery"]) / least_error_kws(site, demand_kw)
            )
        print(f"{kind:10} {summary(ratios)}")
    print(f"The first interval's mean import in kW, at a level of {LIMIT_KW}")
    for minutes in (1, 15):
        means_kw = [first_mean_kw(seed, 60 * minutes) for seed in range(count)]
        print(f"{minutes:2} min     {summary(means_kw)}")
    print(f"{time.process_time() - began:.0f} s of CPU time")


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 60)
