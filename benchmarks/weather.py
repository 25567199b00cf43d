"""The table of docs/weather.md: a site's forecast errors and its bill, with its weather and without.

python -m benchmarks.weather SITE.yaml FROM:TO [FROM:TO ...] [--errors-only]
"""

import os
import sys
import time
from datetime import date
from pathlib import Path

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import numpy as np

from gridhelm.adapters.config.site_file import load_site
from gridhelm.models.settings.computed import RoofSource
from gridhelm.scheduler.backtest.batch import read_case, run_cases


def without_weather(site):
    def bare(spec):
        forecast = None if isinstance(spec.forecast, RoofSource) else spec.forecast
        return spec.model_dump(exclude_unset=True) | {"weather": [], "forecast": forecast}

    series = {name: bare(spec) for name, spec in site.series.items()}
    return site.model_validate(site.model_dump(exclude_unset=True) | {"series": series})


def bills(cases, policy):
    plans = [run_cases([case], [policy])[0].plans[policy] for case in cases]
    return np.array([plan.figures["bound"] if policy == "hindsight" else plan.cost for plan in plans])


def main(path, *words):
    spans = [[date.fromisoformat(day) for day in word.split(":")] for word in words if ":" in word]
    site, limits = load_site(Path(path)), None
    for label, variant in {"without": without_weather(site), "with": site}.items():
        cases = [read_case(variant, *span) for span in spans]
        began = time.process_time()
        assessments = [case.assess_forecasts() for case in cases]
        print(f"{site.name}, {label} weather ({time.process_time() - began:.1f} CPU-s)")
        for name in assessments[0]:
            for key in assessments[0][name]["next_day"]:
                figures = [assessment[name]["next_day"][key] for assessment in assessments]
                print(f"  {name} {key}: {[round(one, 3) if isinstance(one, float) else one for one in figures]}")
        if "--errors-only" not in words:
            idle, bound = limits = limits or (bills(cases, "idle"), bills(cases, "hindsight"))
            bill = bills(cases, "stochastic")
            score = (idle - bill).sum() / (idle - bound).sum()
            print(
                f"  bill {bill.round(2)}, idle {idle.round(2)}, bound {bound.round(2)}, score {score:.3f}", flush=True
            )


if __name__ == "__main__":
    main(*sys.argv[1:])
