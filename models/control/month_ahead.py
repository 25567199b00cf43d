"""The rest of the month, for a peak charge whose month is far longer than the horizon.

Stretches of the site's own past say how high the peak would have to go after the horizon, for each amount of energy
left in the stores. The objective then pays for the month's expected peak, not the horizon's: import is cheap up to a
level that will be reached anyway, and stored energy is worth the peak that it insures against.
"""

from dataclasses import dataclass, replace

import numpy as np

from gridhelm.models.control.decision import HISTORY, Snapshot
from gridhelm.models.core.arrays import Floats
from gridhelm.models.core.spec import DAY, HOUR
from gridhelm.models.core.timeline import Timeline, next_month
from gridhelm.models.core.values import evaluate
from gridhelm.models.optimisation.network import Network
from gridhelm.models.optimisation.problem import Problem
from gridhelm.models.site.zones import MeterZone, meter_zones

FILL_SHARES = np.array([0.02, 0.15, 0.4, 0.7, 1])
"""Where each curve of peak against stored energy is sampled."""
CURVES = 6
_TRIAL_PEAKS = 16
_LEAST_HISTORY_DAYS = 3
_LEVEL_DAYS = 7


@dataclass(frozen=True)
class MonthAhead:
    """For each curve: the month's peak ≥ the horizon's, and ≥ the curve at the energy left. Their mean is paid."""

    grid: str
    stores: tuple[str, ...]

    @property
    def key(self) -> str:
        return f"month ahead:{self.grid}"

    def formulate(self, network: Network) -> None:
        block, zone = network.add_block(self.key), _zone_of(network, self.grid)
        segments = len(FILL_SHARES) - 1
        lines = block.input("lines", lambda p: p.extra[self.key], size=2 * CURVES * segments).reshape(2, CURVES, -1)
        left_kwh = block.variable("left", size=1)
        deliverable_kwh = sum(
            store.discharge_efficiency
            * (network.blocks[name].variables["within_band"][-1:] - store.kwh(store.soc_min_pct))
            for name, store in zone.stores.items()
        )
        block.equal("energy_left", left_kwh, deliverable_kwh)
        rise_kw = block.variable("rise", size=CURVES)
        needed_kw = lines[0] + lines[1] * left_kwh
        block.at_most(
            "needed", needed_kw.ravel(), np.repeat(network.blocks[self.grid].variables["peak"][-1:] + rise_kw, segments)
        )
        block.steer(zone.grids[self.grid].peak_price / CURVES * rise_kw)


def _zone_of(network: Network, grid: str) -> MeterZone:
    return next(zone for zone in meter_zones(network.site) if grid in zone.grids)


def with_month_ahead(problem: Problem, snapshot: Snapshot) -> Problem:
    """For each zone whose one connection has a peak charge, once there are a few days to learn from."""
    site, horizon_end = problem.site, problem.timeline.end
    month_end = min(next_month(horizon_end - 1, site.zone), snapshot.ends_at or np.inf)
    steps_left = int((month_end - horizon_end) // site.schedule.step)
    for zone in meter_zones(site):
        if len(zone.grids) != 1 or not next(iter(zone.grids.values())).peak_price or steps_left < 1:
            continue
        past_kw = _past_net_load_kw(problem, snapshot, zone)
        if past_kw is None:
            continue
        stretches_kw = _stretches(_after_generators(problem, zone, past_kw, steps_left), steps_left)
        extension = MonthAhead(next(iter(zone.grids)), tuple(zone.stores))
        lines = _lines(zone, stretches_kw, site.schedule.step / HOUR)
        problem = replace(
            problem, extensions=(*problem.extensions, extension), extra={**problem.extra, extension.key: lines.ravel()}
        )
    return problem


def _past_net_load_kw(problem: Problem, snapshot: Snapshot, zone: MeterZone) -> Floats | None:
    """Days × steps, each day starting at the time of the horizon's end. Demand is scaled to its level of late."""
    site, step = problem.site, problem.site.schedule.step
    end = snapshot.now - (snapshot.now - problem.timeline.end) % DAY
    past = Timeline.regular(end - HISTORY + DAY, end, step, site.zone)
    series = {
        name: (data.actual if len(data.actual) else data.forecast).mean_over(past.edges, min_coverage=0.5)
        for name, data in snapshot.series.items()
    }
    zero = np.zeros(len(past))
    demand_kw = sum((evaluate(load.demand, series, past) for load in zone.loads.values()), zero).reshape(
        -1, DAY // step
    )
    supply_kw = sum((unit.available_kw(series, past) for unit in zone.renewables.values()), zero).reshape(
        demand_kw.shape
    )
    is_known = np.isfinite(demand_kw - supply_kw)
    whole_enough = is_known.mean(axis=1) >= 0.8
    if whole_enough.sum() < _LEAST_HISTORY_DAYS:
        return None
    demand_kw, supply_kw = (_filled(kw[whole_enough], is_known[whole_enough]) for kw in (demand_kw, supply_kw))
    # A whole week each, so that weekends do not count as a change of level.
    weekly_kw = np.convolve(demand_kw.mean(axis=1), np.ones(min(_LEVEL_DAYS, len(demand_kw))), "valid")
    margin = len(demand_kw) - len(weekly_kw)
    levels_kw = np.pad(weekly_kw, (margin - margin // 2, margin // 2), "edge")
    scales = np.clip(levels_kw[-1] / np.maximum(levels_kw, 1e-9), 0.5, 2)
    return np.asarray(scales[:, None] * demand_kw - supply_kw)


def _filled(values: Floats, is_known: np.ndarray) -> Floats:
    return np.where(is_known, values, values[is_known].mean())


def _after_generators(problem: Problem, zone: MeterZone, net_kw: Floats, steps_left: int) -> Floats:
    """A generator shaves the load that is exceeded for so few hours that its fuel costs less than the peak."""
    (grid,) = zone.grids.values()
    hours_left = steps_left * problem.site.schedule.step / HOUR
    grid_price = float(problem.value(grid.import_price).mean())
    prices = {name: unit.supply_price(problem) for name, unit in zone.generators.items()}
    for extra_price, name in sorted(
        (float(p.mean()) - grid_price, name) for name, p in prices.items() if p is not None
    ):
        share_of_time = min(grid.peak_price / max(extra_price * hours_left, 1e-9), 1)
        level_kw = np.quantile(net_kw, 1 - share_of_time) if share_of_time < 1 else 0
        net_kw = net_kw - np.clip(net_kw - max(level_kw, 0), 0, zone.generators[name].max_kw)
    return net_kw


def _stretches(past_kw: Floats, steps: int) -> Floats:
    """A stretch from every other past day, running on from the first day where the past ends."""
    days, steps_a_day = past_kw.shape
    starts = np.linspace(0, days, min(days, 4 * CURVES), endpoint=False).astype(int) * steps_a_day
    return np.asarray(past_kw.ravel()[(starts[:, None] + np.arange(steps)) % past_kw.size])


def _lines(zone: MeterZone, stretches_kw: Floats, step_h: float) -> Floats:
    """Intercepts and slopes, each curves × segments, of the least peak against the energy left."""
    capacities_kwh = [
        store.discharge_efficiency * store.kwh(store.soc_max_pct - store.soc_min_pct) for store in zone.stores.values()
    ]
    fills_kwh = FILL_SHARES * max(sum(capacities_kwh), 1e-6)
    peaks_kw = np.sort(_least_peaks_kw(zone, capacities_kwh, fills_kwh, stretches_kw, step_h), axis=0)
    # Each curve stands for an equal share of the stretches, from the mildest to the hardest.
    curves_kw = np.repeat(peaks_kw, CURVES, axis=0).reshape(CURVES, len(peaks_kw), -1).mean(axis=1)
    slopes = np.diff(curves_kw) / np.diff(fills_kwh)
    return np.array([curves_kw[:, 1:] - slopes * fills_kwh[1:], slopes])


def _least_peaks_kw(
    zone: MeterZone, capacities_kwh: list[float], fills_kwh: Floats, stretches_kw: Floats, step_h: float
) -> Floats:
    """Stretches × fills. The stores act as one: it covers all above the peak, and refills from all below it."""
    trials_kw = np.linspace(0, max(stretches_kw.max(), 1e-6), _TRIAL_PEAKS)
    over_kw = (stretches_kw[:, None, :] - trials_kw[:, None]).astype(np.float32)
    drawn_kw = np.maximum(over_kw, 0)
    for store, capacity_kwh in zip(zone.stores.values(), capacities_kwh, strict=True):
        efficiency = store.charge_efficiency * store.discharge_efficiency
        drawn_kw += np.float32(capacity_kwh / fills_kwh[-1] * efficiency) * np.clip(over_kw, -store.max_charge_kw, 0)
    drawn_kwh = step_h * np.cumsum(drawn_kw, axis=2)
    from_start_kwh = np.maximum(drawn_kwh.max(axis=2), 0)
    from_full_kwh = (drawn_kwh - np.minimum(np.minimum.accumulate(drawn_kwh, axis=2), 0)).max(axis=2)
    beyond_ratings_kw = stretches_kw.max(axis=1) - sum(store.max_discharge_kw for store in zone.stores.values())
    return np.array(
        [
            np.maximum(
                np.interp(-fills_kwh, -from_start, trials_kw),
                max(np.interp(-fills_kwh[-1], -from_full, trials_kw), floor_kw),
            )
            for from_start, from_full, floor_kw in zip(from_start_kwh, from_full_kwh, beyond_ratings_kw, strict=True)
        ]
    )
