"""Where peak shaving loses money: the share of hindsight's cut in the monthly peak, given one truth at a time.

python -m benchmarks.peaks SITE.yaml ... --months 2016-03 2016-05 [--knows past month day both rule deterministic]

The levels are the controller's own. No program is solved: the store holds the level, and refills as fast as the
paid peak allows. So a month takes seconds, and energy prices play no part. It is for one grid with a `peak_price`.
"""

import argparse
import os
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from datetime import date, timedelta
from pathlib import Path

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import numpy as np

from gridhelm.models.control.decision import Snapshot
from gridhelm.models.control.horizon import corrective_timeline
from gridhelm.models.control.peaks.later_demand import LaterDemand
from gridhelm.models.control.peaks.past_days import recorded_load
from gridhelm.models.control.peaks.pooled_store import FILLS, PooledStore
from gridhelm.models.control.peaks.shaver import PeakShaver
from gridhelm.models.control.planning import certain
from gridhelm.models.core.state import PEAK_PRICE, AssetState, Peak, Tally
from gridhelm.models.core.timeline import Timeline, midnight
from gridhelm.models.forecasting import Forecaster
from gridhelm.models.optimisation.problem import Problem
from gridhelm.scheduler.backtest.batch import read_case
from gridhelm.scheduler.backtest.peak_rule import PeakRule
from gridhelm.scheduler.backtest.record import RecordedSeries


class Month:
    def __init__(self, case, first_day):
        self.site = site = case.site
        (self.grid,) = site.grids
        start, end = (midnight(day, site.zone) for day in (first_day, next_month(first_day)))
        self.timeline = Timeline.aligned(start, end, site.schedule.step, site.zone)
        self.series, self.record = case.series, RecordedSeries(site, case.series, self.timeline)
        self.pool, self.hours = PooledStore.of(site.stores), self.timeline.hours[0]
        self.load_kw = recorded_load(site, self.grid, case.series, self.states(1, 0, start), self.timeline)[1].kw[0]

    def states(self, fill, paid_kw, now):
        start = self.timeline.start
        states = dict.fromkeys(self.site.assets, AssetState())
        for name, store in self.site.stores.items():
            states[name] = AssetState(soc_pct=store.soc_min_pct + fill * (store.soc_max_pct - store.soc_min_pct))
        tally = Tally(at=now, period_start=start, peaks=(Peak(kw=paid_kw, at=start),))
        return states | {self.grid: AssetState(tallies={PEAK_PRICE: tally})}

    def least_level_kw(self, first=0):
        """With hindsight and a full store, from that step on."""
        load_kw = self.load_kw[first:]
        high_kw = load_kw.max(initial=0)
        low_kw = max(high_kw - self.pool.discharge_kw, 0)
        while high_kw - low_kw > 1e-3:
            level_kw = (low_kw + high_kw) / 2
            drawn_kwh = np.cumsum(self.hours * self.pool.drawn_kw(load_kw, level_kw))
            holds = (drawn_kwh - np.minimum(np.minimum.accumulate(drawn_kwh), 0)).max() <= self.pool.capacity_kwh
            low_kw, high_kw = (low_kw, level_kw) if holds else (level_kw, high_kw)
        return high_kw

    def peak_kw(self, knows):
        level_kw = self.by_rule() if knows == "rule" else self.by_controller(knows)
        pool, paid_kw, stored_kwh = self.pool, 0.0, self.pool.capacity_kwh
        for now, load_kw in zip(self.timeline.starts.tolist(), self.load_kw, strict=True):
            held_kw = paid_kw
            if load_kw > paid_kw:  # below that, the level makes no difference
                held_kw = min(level_kw(now, self.states(stored_kwh / pool.capacity_kwh, paid_kw, now)), load_kw)
            drawn_kw = min(float(pool.drawn_kw(load_kw, np.float64(held_kw))), stored_kwh / self.hours)
            stored_kwh = min(stored_kwh - self.hours * drawn_kw, pool.capacity_kwh)
            paid_kw = max(paid_kw, load_kw - max(drawn_kw, 0))
        return paid_kw

    def by_rule(self):
        rule = PeakRule(self.site, self.record)
        return lambda now, states: next(iter(rule.plan(now, states).values())).band.max_kw

    def by_controller(self, knows):
        forecaster = Forecaster(self.site)
        shaver = ToldShaver(self) if knows in ("month", "both") else PeakShaver(self.site, self.grid)

        def level_kw(now, states):
            snapshot = Snapshot(now, self.record.known_at(now), states, ends_at=self.timeline.end)
            timeline = corrective_timeline(self.site, snapshot)
            if knows in ("day", "both"):
                means = {name: data.actual.mean_over(timeline.edges) for name, data in self.series.items()}
                priced = forecaster.central(snapshot.series, timeline, now).issued
                scenarios = certain({name: np.where(np.isnan(kw), priced[name], kw) for name, kw in means.items()})
            else:
                weighs = knows != "deterministic"
                scenarios = forecaster.scenarios(snapshot.series, timeline, now, 1, keeps_ensemble=weighs)
            problem = shaver.added_to(Problem(self.site, timeline, scenarios, states, rolling=True), snapshot)
            return problem.extra[f"peaks:{self.grid}:level:{PEAK_PRICE}"][0]

        return level_kw


class ToldShaver(PeakShaver):
    """Knows the level that the month will need after the horizon."""

    def __init__(self, month):
        super().__init__(month.site, month.grid)
        self.month = month

    def _open_peaks(self, snapshot, timeline, pool):
        later_kw = self.month.least_level_kw(np.searchsorted(self.month.timeline.starts, timeline.end))
        for peak in super()._open_peaks(snapshot, timeline, pool):
            yield replace(peak, later=LaterDemand(np.array([later_kw]), np.ones((1, len(FILLS))), 1, ()))


def next_month(day):
    return (day + timedelta(days=31)).replace(day=1)


def cuts_kw(path, first_days, knows):
    """Months × (hindsight, then each of `knows`): by how much the peak was cut."""
    case = read_case(path, min(first_days), next_month(max(first_days)))
    months = [Month(case, day) for day in first_days]
    return [month.load_kw.max() - np.array([month.least_level_kw(), *map(month.peak_kw, knows)]) for month in months]


def main():
    parser = argparse.ArgumentParser()
    parser.add_argument("sites", nargs="+", type=Path)
    parser.add_argument("--months", nargs="+", type=lambda month: date.fromisoformat(f"{month}-01"), required=True)
    parser.add_argument("--knows", nargs="+", default=["past", "month", "day", "both", "rule", "deterministic"])
    options = parser.parse_args()
    with ProcessPoolExecutor() as pool:
        runs = [pool.submit(cuts_kw, path, options.months, options.knows) for path in options.sites]
        best_kw, *all_kw = np.vstack([run.result() for run in runs]).T
    for knows, cut_kw in zip(options.knows, all_kw, strict=True):
        shares, ahead = cut_kw / best_kw, (cut_kw - all_kw[0]) / best_kw
        print(
            f"{knows:14} {cut_kw.sum() / best_kw.sum():.3f} of the cut in {len(shares)} months, "
            f"a tenth of them below {np.quantile(shares, 0.1):.2f}; "
            f"against the first row {(ahead > 0.01).sum()} better and {(ahead < -0.01).sum()} worse"
        )


if __name__ == "__main__":
    main()
