"""What a plain backtest overlooks: `python -m benchmarks.ticks SITE FROM TO`.

It runs the span plainly, then with ticks of a minute on the same data, and then with ticks on demand that varies from
minute to minute. That variation is made up, and leaves each step's mean as it was.
"""

import sys
import time
from dataclasses import replace
from datetime import date
from pathlib import Path

import numpy as np

from gridhelm.models.core.samples import Samples
from gridhelm.models.core.spec import MINUTE
from gridhelm.scheduler.backtest import run_backtest
from gridhelm.scheduler.backtest.batch import read_case

SPREAD, MEMORY_MIN = 0.15, 3


def varied(samples, timeline, chance):
    edges = np.arange(timeline.start, timeline.end + 1, MINUTE)
    kernel = np.exp(-np.arange(10 * MEMORY_MIN) / MEMORY_MIN)
    noise = np.convolve(chance.normal(size=len(edges) - 2 + len(kernel)), kernel / np.linalg.norm(kernel), "valid")
    factors = np.exp(SPREAD * noise).reshape(len(timeline), -1)
    values = samples.mean_over(timeline.edges)[:, None] * factors / factors.mean(axis=1, keepdims=True)
    return samples.overlaid(Samples.on(edges, values.ravel()))


def main(path, first_day, day_after):
    case = read_case(Path(path), date.fromisoformat(first_day), date.fromisoformat(day_after))
    site, timeline, chance = case.site, case.timeline, np.random.default_rng(0)
    demands = {load.demand.series for load in site.loads.values() if hasattr(load.demand, "series")}
    spiky = {
        name: replace(data, actual=varied(data.actual, timeline, chance)) if name in demands else data
        for name, data in case.series.items()
    }
    for label, series, tick in (
        ("plain", case.series, None),
        ("ticks", case.series, MINUTE),
        ("varied", spiky, MINUTE),
    ):
        began = time.process_time()
        plan = run_backtest(site, series, timeline.start, timeline.end, tick=tick)
        seconds = time.process_time() - began
        idle = run_backtest(site, series, timeline.start, timeline.end, "idle", tick=tick if series is spiky else None)
        peak_kw = max(plan.assets[name]["power_kw"].max() for name in site.grids)
        print(
            f"{label:7} bill {plan.cost:12.2f}  saving {idle.cost - plan.cost:10.2f}  peak {peak_kw:7.1f} kW  "
            f"{len(plan.violations)} violations  {1000 * seconds / len(timeline):.0f} CPU-ms a step",
            flush=True,
        )


if __name__ == "__main__":
    main(*sys.argv[1:])
