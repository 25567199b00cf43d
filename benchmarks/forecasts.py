"""Errors, calibration and speed of the forecaster:  python -m benchmarks.forecasts FOLDER

FOLDER holds a folder for each site, with its site.yaml. All measurements but those of the first day are forecast.
"""

import argparse
import time
from pathlib import Path

import numpy as np

from gridhelm.adapters.config.site_file import load_site
from gridhelm.adapters.sources.reader import SeriesReader
from gridhelm.models.core.spec import DAY, HOUR
from gridhelm.models.core.timeline import Timeline, step_start
from gridhelm.models.forecasting import Forecaster, assess
from gridhelm.models.site import Site

SCENARIOS = 5
CYCLES = 200
YEARS_READ = 15


def measured_span(site, series):
    measured = [data.actual for data in series.values() if data.actual]
    if not measured:
        raise SystemExit(f"{site.name} has no series with 'actual' values, so there is nothing to compare with")
    first, last = max(samples.starts[0] for samples in measured), min(samples.ends[-1] for samples in measured)
    return step_start(int(first) + DAY, site.schedule.step, site.zone), int(last)


def print_errors(sites, forecasts):
    print("| site | series | next step | naive | given | in band | next day | naive | given | in band |")
    print("|---|---|" + "--:|" * 8)
    for site, series in sites:
        for name, leads in assess(site, series, *measured_span(site, series), forecasts=forecasts).items():
            cells = [site.name, name]
            for figures in (leads["next_step"], leads["next_day"]):
                cells += [shown(figures[key], "{:.3g}") for key in ("mae", "naive_mae", "given_mae")]
                cells.append(shown(figures["band_80_pct"], "{:.0f} %"))
            print(f"| {' | '.join(cells)} |", flush=True)


def print_price_errors(sites):
    """Each midnight, the following day's prices: the last that are not yet published."""
    print("\n| site | price | estimate | naive | in band |\n|---|---|--:|--:|--:|")
    for site, series in sites:
        start, end = measured_span(site, series)
        forecaster = Forecaster(site)
        for name in (name for name in series if site.series[name].published):
            rows = []
            for now in Timeline.aligned(start, end - 2 * DAY, DAY, site.zone).starts[1:].tolist():
                timeline = Timeline.regular(now, now + 2 * DAY, HOUR, site.zone)
                ensemble = forecaster.ensemble(series, timeline, now)
                outlook = next(outlook for outlook in ensemble.outlooks if outlook.role.name == name)
                band = np.quantile(ensemble.paths[name], (0.1, 0.9), 0, weights=ensemble.weights, method="inverted_cdf")
                came, naive = (series[name].forecast.mean_over(timeline.edges - lag) for lag in (0, DAY))
                figures = [abs(outlook.central - came), abs(naive - came), 100 * (band[0] <= came) * (came <= band[1])]
                rows.append(np.array(figures)[:, ~outlook.covered & np.isfinite(came - naive)])
            if rows:
                estimate, naive, held = np.hstack(rows).mean(axis=1)
                print(f"| {site.name} | {name} | {estimate:.3g} | {naive:.3g} | {held:.0f} % |", flush=True)


def shown(figure, pattern):
    return "–" if figure is None else pattern.format(figure)


def repeated(site, series, copies):
    """So many sites in one, each with buses and series of its own."""
    document = site.model_dump(mode="json", by_alias=True, exclude_unset=True)

    def renamed(value, suffix):
        if isinstance(value, dict):
            return {key: inner if key == "type" else renamed(inner, suffix) for key, inner in value.items()}
        return f"{value}{suffix}" if isinstance(value, str) and value in (*site.buses, *site.series) else value

    suffixes = [f"_{copy}" for copy in range(copies)]
    for section in ("series", "buses", "assets"):
        document[section] = {
            name + suffix: renamed(value, suffix) if section == "assets" else value
            for suffix in suffixes
            for name, value in document[section].items()
        }
    return Site.model_validate(document), {name + suffix: series[name] for suffix in suffixes for name in series}


def cycle_times_ms(site, series):
    """CPU time of the last cycles that the data allow, in order. They include the daily fits, but not the first."""
    step, horizon = site.schedule.step, site.schedule.horizon
    start, end = measured_span(site, series)
    forecaster, times = Forecaster(site), []
    for now in range(start, end - horizon, step)[-CYCLES - 1 :]:
        timeline = Timeline.regular(now, now + horizon, step, site.zone)
        began = time.process_time()
        forecaster.scenarios(series, timeline, now, SCENARIOS)
        times.append(1000 * (time.process_time() - began))
    return times[1:]


def print_speed(sites):
    print("\n| site | series | steps | median, ms | slowest, ms |\n|---|--:|--:|--:|--:|")
    largest = max(sites, key=lambda pair: len(pair[1]))
    cases = [(site.name, site, series) for site, series in sites]
    for label, site, series in [*cases, (f"{largest[0].name} × 10", *repeated(*largest, 10))]:
        if times := cycle_times_ms(site, series):
            steps = site.schedule.horizon // site.schedule.step
            print(f"| {label} | {len(series)} | {steps} | {np.median(times):.1f} | {max(times):.0f} |", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--forecasts", type=int, default=1500, help="the most to make for each site")
    options = parser.parse_args()
    sites = [load_site(path) for path in sorted(options.folder.glob("*/site.yaml"))]
    if not sites:
        parser.error(f"no folder in {options.folder} holds a site.yaml")
    now = time.time()
    read = [(site, SeriesReader(site).read_all(now - YEARS_READ * 365 * DAY, now + DAY)) for site in sites]
    print_errors(read, options.forecasts)
    print_price_errors(read)
    print_speed(read)


if __name__ == "__main__":
    main()
