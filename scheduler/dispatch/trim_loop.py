"""The fast loop between plans: for each meter, it gathers the feedback and the limits, and has the devices trimmed."""

import math
from collections.abc import Mapping

from gridhelm.models.core.plan import Plan
from gridhelm.models.core.setpoints import Setpoint
from gridhelm.models.core.spec import HOUR
from gridhelm.models.core.state import Reading
from gridhelm.models.dispatch.connections import Connections
from gridhelm.models.dispatch.feeders import Feeder, feeders
from gridhelm.models.dispatch.interval_mean import DemandGuard, Lookahead
from gridhelm.models.dispatch.observer import LoadObserver
from gridhelm.models.dispatch.trim import Allowance, TrimInputs, ZoneTrim
from gridhelm.models.site import Site
from gridhelm.models.site.zones import MeterZone, meter_zones
from gridhelm.scheduler.containment import Containment
from gridhelm.scheduler.dispatch.feedback import Feedback
from gridhelm.scheduler.dispatch.leases import Lease
from gridhelm.scheduler.dispatch.process_image import ProcessImage

_LIMIT_NOTICE_S = 15
"""A connection's limit that is about to fall is kept from so long before."""


class TrimLoop:
    def __init__(self, site: Site, *, in_file_order: bool = False) -> None:
        self._site, self._in_file_order, self._contained = site, in_file_order, Containment()
        self._connections, self._guard, self._feedback = Connections(), DemandGuard(site), Feedback(site)
        self._out_of_service: frozenset[str] | None = None
        self._zones: list[tuple[MeterZone, list[Feeder]]] = []

    @property
    def failure(self) -> str | None:
        return self._contained.failures.get("the trim")

    def forget(self) -> None:
        """What it has learned hangs on the clock."""
        self._feedback = Feedback(self._site)

    def powers_kw(
        self, setpoints: Mapping[str, Setpoint], image: ProcessImage, leases: Mapping[str, Lease], plan: Plan | None
    ) -> dict[str, float]:
        """The power of each store, and the cap of each renewable, that it steers. None behind a silent meter."""
        powers_kw: dict[str, float] = {}
        with self._contained("the trim"):
            if image.mean_over_s is None:
                self._feedback.update(image, leases)
            for zone, lines in self._zones_of(image):
                if all(image.readings.get(name, Reading()).power_kw is not None for name in zone.grids):
                    powers_kw |= self._trim(zone, lines, setpoints, image, plan)
        if self.failure:
            self.forget()
        return {name: float(power_kw) for name, power_kw in powers_kw.items() if math.isfinite(power_kw)}

    def _zones_of(self, image: ProcessImage) -> list[tuple[MeterZone, list[Feeder]]]:
        if (out := frozenset(name for name, s in image.states.items() if not s.available)) != self._out_of_service:
            zones = [zone for zone in meter_zones(self._site, out) if zone.stores or zone.renewables]
            self._out_of_service, self._zones = out, [(zone, feeders(self._site, zone, out)) for zone in zones]
        return self._zones

    def _trim(
        self,
        zone: MeterZone,
        lines: list[Feeder],
        setpoints: Mapping[str, Setpoint],
        image: ProcessImage,
        plan: Plan | None,
    ) -> dict[str, float]:
        feedback, readings, observer, unseen_kw, gains = self._feedback, image.readings, None, 0.0, {}
        unseen_on_lines_kw = {}
        if image.mean_over_s is None:
            readings, (observer, unseen_kw) = feedback.readings, feedback.observe_zone(zone)
            unseen_on_lines_kw = {feeder: feedback.observe_feeder(feeder) for feeder in lines}
            gains = {name: feedback.stores[name].gains for name in zone.stores if zone.grids}
        inputs = TrimInputs(
            setpoints=setpoints,
            readings=readings,
            states=image.states,
            hours=(image.mean_over_s or self._site.mqtt.valid_for) / HOUR,
            import_range_kw=self._import_range_kw(zone, image, plan),
            unseen_kw=unseen_kw,
            unseen_on_lines_kw=unseen_on_lines_kw,
            gains=gains,
        )
        trim = ZoneTrim(self._site, zone, lines, inputs, in_file_order=self._in_file_order)
        if trim.level_kw is None:
            return trim.powers_kw(Allowance())
        lookahead = self._lookahead(zone, observer) if observer else None
        budgets = self._guard.budgets(zone, trim.level_kw, image.states, plan, image.now, lookahead)
        return trim.powers_kw(self._guard.allowance(zone, budgets, trim, is_ideal=lookahead is None))

    def _import_range_kw(self, zone: MeterZone, image: ProcessImage, plan: Plan | None) -> tuple[float, float]:
        limits_kw: dict[str, tuple[float, float]] = {}
        series = {}
        for moment in (image.now,) if image.mean_over_s else (image.now, image.now + _LIMIT_NOTICE_S):
            if plan and 0 <= (step := plan.timeline.index(moment)) < len(plan.timeline):
                series = {name: float(values[step]) for name, values in plan.series.items()}
            for name, grid in zone.grids.items():
                import_kw, export_kw = grid.limits_at(moment, self._site.zone, series)
                earlier_kw = limits_kw.get(name, (math.inf, math.inf))
                limits_kw[name] = min(import_kw, earlier_kw[0]), min(export_kw, earlier_kw[1])
        measured_kw = {name: image.readings[name].power_kw or 0 for name in zone.grids}
        return self._connections.import_range_kw(limits_kw, measured_kw, image.now)

    def _lookahead(self, zone: MeterZone, observer: LoadObserver) -> Lookahead:
        stores = [self._feedback.stores[name] for name in zone.stores]
        answer_s = max(store.longest_dead_time_s + store.ramp_time_s for store in stores)
        return Lookahead(observer, max(store.dead_time_s for store in stores), answer_s)
