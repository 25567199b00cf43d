"""From a snapshot to the levels, the reserve and the charging limit of each connection with demand charges."""

from collections.abc import Hashable, Iterator, Mapping
from dataclasses import replace

import numpy as np

from gridhelm.models.control.decision import Snapshot
from gridhelm.models.control.peaks.later_demand import LaterDemand
from gridhelm.models.control.peaks.levels import Defence, LoadPaths, defences
from gridhelm.models.control.peaks.open_peak import OpenPeak
from gridhelm.models.control.peaks.past_days import PastDays, as_recorded, recorded_load
from gridhelm.models.control.peaks.pooled_store import FILLS, PooledStore, deliverable_kwh
from gridhelm.models.control.peaks.reserve import reserve_prices
from gridhelm.models.control.peaks.residual_load import residual_load
from gridhelm.models.control.peaks.terms import PeakTerms
from gridhelm.models.core.arrays import Floats
from gridhelm.models.core.scenarios import Scenarios
from gridhelm.models.core.spec import DAY
from gridhelm.models.core.state import Tally
from gridhelm.models.core.timeline import Timeline, local_date, midnight, wall_clock
from gridhelm.models.dispatch.plan_setpoints import NEGLIGIBLE_KW
from gridhelm.models.forecasting.outlook import HISTORY_DAYS
from gridhelm.models.optimisation.problem import Problem
from gridhelm.models.optimisation.solver import Solution
from gridhelm.models.site import Site
from gridhelm.models.tariffs.demand import DemandCharge


class PeakShaver:
    """Its results depend on the arguments and the site alone. It keeps what past days show only to save time."""

    def __init__(self, site: Site, grid: str) -> None:
        self._site, self._grid = site, grid
        self._charges = site.grids[grid].on_demand(site.facts)
        self._stores = site.on(site.network_of(site.grids[grid].bus)).stores
        self._past: tuple[list[object], PastDays] | None = None
        self._later: dict[Hashable, LaterDemand] = {}

    def added_to(self, problem: Problem, snapshot: Snapshot) -> Problem:
        """Levels are tried against the ensemble behind its scenarios, or else against those."""
        timeline, ensemble = problem.timeline, problem.scenarios.ensemble or problem.scenarios
        stores = {name: store for name, store in self._stores.items() if snapshot.assets[name].available}
        pool = PooledStore.of(stores)
        terms = PeakTerms(self._grid, tuple(stores) if pool.intakes else (), pool.capacity_kwh)
        inputs = {
            f"{word}:{charge.name}": np.zeros(_places(charge, timeline)[-1] + 1)
            for charge in self._charges
            for word in ("level", "later")
        }
        inputs["reserve"] = np.zeros((len(FILLS) - 1) * len(timeline))
        inputs["charging"] = charging_kw = np.full(len(timeline), np.inf)
        inputs["locked"] = locked_kwh = np.zeros(len(timeline))
        for store in stores.values():
            raised_pct = store.minimum_pct(_central(problem), timeline) - store.soc_min_pct
            locked_kwh += raised_pct * store.kwh(store.discharge_efficiency)

        if peaks := [peak for peak in self._open_peaks(snapshot, timeline, pool) if np.isfinite(peak.lowest_kw)]:
            paths = self._paths(problem, ensemble, peaks, locked_kwh)
            stored_kwh = sum(deliverable_kwh(store, snapshot.assets[name].soc_pct) for name, store in stores.items())
            chosen = defences(peaks, paths, pool, stored_kwh)
            for defence in chosen:
                peak, level_kw = defence.peak, defence.level_kw
                inputs[f"level:{peak.charge.name}"][peak.place] = level_kw
                inputs[f"later:{peak.charge.name}"][peak.place] = peak.later_price(level_kw)
                limit_kw = self._charging_limit_kw(defence, paths, snapshot)
                charging_kw[peak.steps] = np.minimum(charging_kw[peak.steps], limit_kw)
            inputs["reserve"] = reserve_prices(chosen, paths, pool, charging_kw).ravel()

        extra = {**problem.extra, **{terms.key(word): values for word, values in inputs.items()}}
        return replace(problem, extensions=(*problem.extensions, terms), extra=extra)

    def charging_limit_kw(self, solution: Solution) -> float:
        """The import up to which stores may charge in the first step."""
        key = PeakTerms(self._grid).key("charging")
        beyond_kw = solution.outputs().get(key, {"beyond_kw": [0]})["beyond_kw"][0]
        return np.inf if beyond_kw > NEGLIGIBLE_KW else float(solution.problem.extra[key][0])

    def is_overrun(self, solution: Solution) -> bool:
        """Whether the first step imports more than a level allows."""
        problem, terms = solution.problem, PeakTerms(self._grid)
        import_kw, now = solution.plan.assets[self._grid]["power_kw"][0], problem.timeline.start
        return any(
            charge.metering.interval_at(now)[2] and 0 < level_kw < import_kw - NEGLIGIBLE_KW
            for charge in self._charges
            for level_kw in problem.extra[terms.key(f"level:{charge.name}")][:1]
        )

    def _open_peaks(self, snapshot: Snapshot, timeline: Timeline, pool: PooledStore) -> Iterator[OpenPeak]:
        past, tallies = self._past_days(snapshot), snapshot.assets[self._grid].tallies
        for charge in self._charges:
            places, periods = _places(charge, timeline), charge.periods
            counted, present = charge.counted_steps(timeline, tallies), charge.tally_at(tallies, snapshot.now)
            for place in np.unique(places[counted]).tolist():
                start = int(timeline.starts[np.argmax(places == place)])
                if not charge.is_charged_in(start) and not charge.terms.ratchet:
                    continue
                tally, end = present, min(periods.end(start), snapshot.ends_at or periods.end(start))
                if gone := periods.number(start) - periods.number(snapshot.now):
                    past_kw = (*[0.0] * (gone - 1), charge.measured_kw(present), *present.past_kw)
                    tally = Tally(period_start=periods.start(start), past_kw=past_kw)
                first, beyond, last = wall_clock(np.array([start, timeline.end, end - 1]), timeline.zone) // DAY
                days_left, later_days = last + 1 - first, np.arange(beyond, last + 1 if end > timeline.end else 0)
                if (key := (charge.name, pool, days_left, later_days.tobytes())) not in self._later:
                    self._later[key] = LaterDemand.of(past, pool, charge, days_left, later_days)
                reach = periods.number(snapshot.ends_at - 1) - periods.number(start) if snapshot.ends_at else None
                yield OpenPeak(charge, place, start, counted & (places == place), tally, self._later[key], reach)

    def _past_days(self, snapshot: Snapshot) -> PastDays:
        site = self._site
        today = midnight(local_date(snapshot.now, site.zone), site.zone)
        start = today - HISTORY_DAYS * DAY
        key: list[object] = [today, [state.available for state in snapshot.assets.values()]]
        for data in snapshot.series.values():
            samples = as_recorded(data).between(start, today)
            key += [samples.starts.tobytes(), samples.ends.tobytes(), samples.values.tobytes()]
        if self._past is None or self._past[0] != key:
            span = Timeline.aligned(start, today, site.schedule.step, site.zone)
            self._past, self._later = (key, PastDays.of(site, self._grid, snapshot.series, snapshot.assets, span)), {}
        return self._past[1]

    def _paths(self, problem: Problem, ensemble: Scenarios, peaks: list[OpenPeak], locked_kwh: Floats) -> LoadPaths:
        timeline, load = problem.timeline, residual_load(problem, self._grid, ensemble.values)
        # Prices may have changed their order since midnight, so the cheapest is given the lowest level.
        from_kw = [np.full(len(timeline), 0 if one.extra_price <= 0 else np.inf) for one in load.alternatives]
        for peak in peaks:
            for steps_kw, level_kw in zip(from_kw, peak.later.relief_from_kw, strict=False):
                steps_kw[peak.steps] = np.minimum(steps_kw[peak.steps], level_kw)
        load_kw = np.broadcast_to(load.relieved(from_kw), (len(ensemble.probabilities), len(timeline)))

        # A meter with long intervals averages a spike away.
        intervals = timeline.local_starts // min(charge.metering.interval for charge in self._charges)
        together = (intervals[:, None] == intervals) * timeline.hours
        metered_kw = together / together.sum(axis=1, keepdims=True) @ load_kw.T
        limit_kw = self._site.grids[self._grid].limits_kw(_central(problem), timeline)[0]
        return LoadPaths(metered_kw, ensemble.probabilities, timeline.hours, limit_kw, locked_kwh)

    def _charging_limit_kw(self, defence: Defence, paths: LoadPaths, snapshot: Snapshot) -> float:
        """Up to a peak that the load alone has set or will set on every path, or that prices alone pay for."""
        peak, site = defence.peak, self._site
        free_kw = peak.free_kw()
        sure_kw = max(free_kw, peak.later.trading_kw, paths.kw[peak.steps].max(axis=0).min())
        # Days before the tally began are not on this bill, as in a backtest that starts in mid-period.
        metered = [day.at for day in peak.tally.peaks if day.at is not None and peak.charge.terms.peaks == 1]
        opened = midnight(local_date(min([*metered, peak.start]), site.zone), site.zone)
        interval = max(peak.charge.metering.interval, site.schedule.step)
        if sure_kw < defence.level_kw and opened + interval <= snapshot.now:
            so_far = Timeline.regular(opened, snapshot.now - (snapshot.now - opened) % interval, interval, site.zone)
            _, load, is_known = recorded_load(site, self._grid, snapshot.series, snapshot.assets, so_far)
            sure_kw = max(sure_kw, (load.kw * is_known * peak.charge.metering.counts(so_far.starts)).max())
        return min(defence.level_kw, peak.free_kw(sure_kw) if sure_kw > free_kw else free_kw)


def _central(problem: Problem) -> Mapping[str, Floats]:
    return {name: values[0] for name, values in problem.scenarios.values.items()}


def _places(charge: DemandCharge, timeline: Timeline) -> np.ndarray:
    """For each step, the one of the charge's peaks to which it belongs."""
    return timeline.days if charge.terms.peaks > 1 else charge.periods.of_steps(timeline)
