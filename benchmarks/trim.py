"""The trim loop on random plants, against a controller that knows each plant: `python -m benchmarks.trim [COUNT]`."""

import random
import sys
import time

import numpy as np

from tests.closed_loop import changes, error_kws, least_error_kws, run, works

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


def random_site(seed, chance):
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
    return works(seed=seed, battery=store, grid=meter)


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
        print(f"{kind:10} mean {np.mean(ratios):.2f}  p90 {np.quantile(ratios, 0.9):.2f}  worst {max(ratios):.2f}")
    print(f"{time.process_time() - began:.0f} s of CPU time")


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 30)
