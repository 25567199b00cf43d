"""The simplest sound rule for a demand charge, which an optimiser has to beat."""

from collections.abc import Mapping

import numpy as np

from gridhelm.models.control.peaks.later_demand import daily_levels_kw
from gridhelm.models.control.peaks.past_days import PastDays
from gridhelm.models.control.peaks.pooled_store import PooledStore
from gridhelm.models.core.setpoints import GridBand, Setpoint
from gridhelm.models.core.spec import DAY
from gridhelm.models.core.state import AssetState
from gridhelm.models.core.timeline import Timeline, local_date, midnight
from gridhelm.models.site import Site
from gridhelm.models.site.zones import MeterZone, meter_zones
from gridhelm.scheduler.backtest.record import RecordedSeries
from gridhelm.scheduler.dispatch.dispatcher import Dispatcher
from gridhelm.scheduler.dispatch.leases import Lease
from gridhelm.scheduler.dispatch.process_image import ProcessImage

PEAK_RULE = "peak-rule"
_DAYS, _SHARE = 42, 0.85


class PeakRule:
    """Stores stay full, and shave above the peak so far or, if that is higher, a level that most past days held."""

    def __init__(self, site: Site, record: RecordedSeries) -> None:
        self._site, self._record = site, record
        self._today = 0
        self._usual_kw: dict[tuple[str, str], float] = {}
        self._setpoints: dict[str, Setpoint] = {}

    def plan(self, now: int, states: Mapping[str, AssetState]) -> Mapping[str, Setpoint]:
        site = self._site
        if (today := midnight(local_date(now, site.zone), site.zone)) != self._today:
            self._today, self._usual_kw = today, self._usual_levels_kw(now, today, states)
        self._setpoints = {}
        for zone in meter_zones(site):
            level_kw = self._level_kw(zone, now, states)
            band = GridBand(max_kw=level_kw if level_kw < np.inf else None)
            self._setpoints |= {name: Setpoint(power_kw=-s.max_charge_kw, band=band) for name, s in zone.stores.items()}
        return self._setpoints

    def dispatch(self, dispatcher: Dispatcher, image: ProcessImage) -> dict[str, Lease]:
        return dispatcher.issue(self._setpoints, image)

    def _level_kw(self, zone: MeterZone, now: int, states: Mapping[str, AssetState]) -> float:
        levels_kw = (
            charge.free_kw(charge.tally_at(states[name].tallies, now), now, self._usual_kw.get((name, charge.name), 0))
            for name, grid in zone.grids.items()
            for charge in grid.on_demand(self._site.facts)
            if charge.metering.interval_at(now)[2]
        )
        return min(levels_kw, default=np.inf)

    def _usual_levels_kw(self, now: int, today: int, states: Mapping[str, AssetState]) -> dict[tuple[str, str], float]:
        site, series, usual_kw = self._site, self._record.known_at(now), {}
        span = Timeline.aligned(today - _DAYS * DAY, today, site.schedule.step, site.zone)
        for zone in meter_zones(site):
            for name, grid in zone.grids.items():
                for charge in grid.on_demand(site.facts):
                    past = PastDays.of(site, name, series, states, span)
                    if len(levels_kw := daily_levels_kw(past, PooledStore.of(zone.stores), charge)):
                        usual_kw[name, charge.name] = float(np.quantile(levels_kw, _SHARE))
        return usual_kw
