"""From a demand charge's level, which is for the mean of a metering interval, to the import allowed at present."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gridhelm.models.core.plan import Plan
from gridhelm.models.core.spec import HOUR
from gridhelm.models.core.state import AssetState
from gridhelm.models.dispatch.observer import LoadObserver
from gridhelm.models.dispatch.trim import Allowance, ZoneTrim
from gridhelm.models.site import Site
from gridhelm.models.site.zones import MeterZone
from gridhelm.models.tariffs.demand import OpenInterval

_RESERVE = 0.3
"""Of the stores' power: what is left for a further rise of the load when they can wait no longer."""
_UNLEARNED_S = 8
"""For delays that no move has shown yet."""
_MARGIN, _LEAST_MARGIN_S = 0.001, 0.25
"""Of an interval's energy at the level, and in seconds of it. Aiming at the level exactly would raise the peak a
little in every other interval, while a wide margin drains the stores on a long day."""
_SWING = 2.5
"""Of the load's usual change from one reading to the next: what is allowed for."""


class Lookahead(NamedTuple):
    """What is known of a real plant's delays."""

    observer: LoadObserver
    dead_time_s: float
    answer_s: float
    """How long the stores may take to reach a new setpoint."""


@dataclass(frozen=True)
class Budget:
    """What may still be imported until a deadline."""

    level_kw: float
    energy_kws: float
    seconds: float
    reaction_s: float = 0
    """How long it takes to notice a change and to answer it in full."""
    volatility_kw: float = 0
    blind_s: float = 0
    """How long a change goes unanswered. What it adds at the very end cannot be made up for."""

    @property
    def allowed_kw(self) -> float:
        return self._steady_kw(self._left_kws(_SWING))

    @property
    def charging_kw(self) -> float:
        """Charging can be put off, so it takes less of a chance."""
        return self._steady_kw(self._left_kws(_SWING + 1))

    def can_wait(self, unaided_kw: float, capability_kw: float) -> bool:
        """Whether the stores could still hold the mean with ease if this import lasted and they began later.

        Waiting costs no energy if it does last, and saves all of it if it is a spike.
        """
        shortfall_kws = unaided_kw * self.seconds - self._left_kws(_SWING)
        easy_kw = min(2 * (unaided_kw - self.level_kw), (1 - _RESERVE) * capability_kw - _SWING * self.volatility_kw)
        return shortfall_kws <= max(easy_kw, 0) * max(self.seconds - self.reaction_s, 0)

    def _left_kws(self, swing: float) -> float:
        return self.energy_kws - swing * self.volatility_kw * self.blind_s

    def _steady_kw(self, energy_kws: float) -> float:
        """The import that uses it up. It does not grow without bound in the last moments."""
        spare_kws = energy_kws - self.level_kw * self.seconds
        return max(self.level_kw + spare_kws / max(self.seconds, self.reaction_s / 4, 1e-9), 0)


class DemandGuard:
    def __init__(self, site: Site) -> None:
        self._site = site
        self._holding: set[tuple[str, ...]] = set()
        """The meters whose stores have begun to shave. They go on while the load lasts, into the next interval."""

    def budgets(
        self,
        zone: MeterZone,
        level_kw: float,
        states: Mapping[str, AssetState],
        plan: Plan | None,
        now: float,
        lookahead: Lookahead | None,
    ) -> list[Budget]:
        """One for each interval under way. The plan's later steps in it keep their share."""
        step = plan.timeline.index(now) if plan else -1
        plan = plan if plan and 0 <= step < len(plan.timeline) else None
        budgets = []
        for interval, own_level_kw in self._intervals(zone, level_kw, states, plan, step, now):
            deadline = min(interval.end, int(plan.timeline.ends[step])) if plan else interval.end
            energy_kws = own_level_kw * (interval.end - interval.start)
            if plan and deadline < interval.end:
                import_kw = np.maximum(sum(plan.assets[name]["power_kw"] for name in zone.grids), 0)
                energy_kws -= HOUR * float(
                    plan.timeline.overlap(deadline, interval.end) * plan.timeline.hours @ import_kw
                )
            drawn_kws = interval.drawn_kwh * HOUR if len(zone.grids) == 1 else own_level_kw * (now - interval.start)
            if lookahead is None:
                budgets.append(Budget(own_level_kw, energy_kws - drawn_kws, deadline - now))
                continue
            observer, begins = lookahead.observer, now + lookahead.dead_time_s
            if observer.covers(interval.start):
                drawn_kws = observer.imported_kws(interval.start, begins) + observer.doubt_kws(interval.start, begins)
            else:  # it has started in mid-interval
                drawn_kws += observer.imported_kws(now, begins)
            blind_s = observer.period_s + max(observer.lag_s, 0) + lookahead.dead_time_s
            left_kws = (
                energy_kws - drawn_kws - own_level_kw * max(_MARGIN * (interval.end - interval.start), _LEAST_MARGIN_S)
            )
            reaction_s = blind_s - lookahead.dead_time_s + lookahead.answer_s + _UNLEARNED_S
            budget = Budget(own_level_kw, left_kws, deadline - begins, reaction_s, observer.volatility_kw, blind_s)
            budgets.append(budget if begins < deadline else Budget(own_level_kw, 0, 0))
        return budgets or [Budget(level_kw, 0, 0)]

    def allowance(self, zone: MeterZone, budgets: list[Budget], trim: ZoneTrim, *, is_ideal: bool) -> Allowance:
        """While the stores wait they still do not charge beyond it."""
        allowed_kw, meter, unaided_kw = min(each.allowed_kw for each in budgets), tuple(zone.grids), trim.unaided_kw
        if is_ideal:
            return Allowance(allowed_kw)
        if not all(budget.can_wait(unaided_kw, trim.capability_kw) and budget.seconds for budget in budgets):
            self._holding.add(meter)
        if unaided_kw <= min(allowed_kw, *(budget.level_kw for budget in budgets)):
            self._holding.discard(meter)
        charging_kw = min(each.charging_kw for each in budgets)
        most_kw = max(charging_kw, unaided_kw)
        return Allowance(min(allowed_kw, most_kw) if meter in self._holding else most_kw, charging_kw)

    def _intervals(
        self,
        zone: MeterZone,
        level_kw: float,
        states: Mapping[str, AssetState],
        plan: Plan | None,
        step: int,
        now: float,
    ) -> list[tuple[OpenInterval, float]]:
        """Each with its level. The band's is for the lowest, unless more is free already."""
        found, facts = [], self._site.facts
        for name, grid in zone.grids.items():
            free = grid.open_intervals(states[name], now, facts)
            if len(zone.grids) > 1 or len(free) < 2 or plan is None:
                found += [(each, max(level_kw, each.level_kw * (len(zone.grids) == 1))) for each in free]
                continue
            row = {column: float(values[step]) for column, values in plan.assets[name].items()}
            planned_kw = {each.charge: each.level_kw for each in grid.open_intervals(states[name], now, facts, row)}
            for each in (each for each in free if each.charge in planned_kw):
                is_lowest = planned_kw[each.charge] == min(planned_kw.values())
                found.append((each, max(level_kw, each.level_kw if is_lowest else planned_kw[each.charge])))
        return found
