"""How high a charge's demand will have to go after the horizon, by what could have been held on the site's past days.

A day holds a level if the stores, having held it ever since the record began, get through the day. The days that are
left hold it if each does so after the one before it did. That allows for hard days coming in runs.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from gridhelm.models.control.peaks.past_days import PastDays
from gridhelm.models.control.peaks.pooled_store import FILLS, PooledStore
from gridhelm.models.control.peaks.trading import trading_level_kw
from gridhelm.models.core.arrays import Flags, Floats, Ints
from gridhelm.models.core.spec import DAY
from gridhelm.models.tariffs.demand import DemandCharge

_LEVELS = 128
_MEMORY_DAYS = 28
"""The half-life of a past day's weight."""
_BLUR = 0.25
"""Of the standard deviation of like days' levels: the width of the kernel that smooths their distribution."""
_MOST_DAYS = 56
"""Further ahead, the last weeks say nothing more."""
_LEAST_DAYS = 2


@dataclass(frozen=True, eq=False)
class LaterDemand:
    levels_kw: Floats
    chances: Floats
    """Levels × `FILLS`: that this is the least level which holds, if the stores are so full at the horizon's end."""
    days: int
    """Those in which an interval counts."""
    relief_from_kw: tuple[float, ...]
    """For each alternative, the level above which it is cheaper than the charge."""
    trading_kw: float = 0
    """A level that known prices make worth its charge, whatever the load does."""

    @classmethod
    def of(cls, past: PastDays, pool: PooledStore, charge: DemandCharge, days_left: int, later_days: Ints) -> Self:
        """`days_left` of the period begin with today or its first day. The last of them, `later_days`, lie beyond."""
        step = past.site.schedule.step
        if len(past.days) < _LEAST_DAYS:
            return cls(np.zeros(1), np.ones((1, len(FILLS))), 0, (np.inf,) * len(past.load.alternatives))
        windows = _windows(charge, later_days[:_MOST_DAYS], step)
        relief_from_kw = _break_even_kw(past, charge, _windows(charge, past.days, step), days_left)
        if not (counts := windows.any(axis=1)).any():
            none = cls(np.zeros(1), np.ones((1, len(FILLS))), 0, relief_from_kw)
            return none._with_trading(past, pool, charge, days_left, float(np.median(past.load.kw.max(axis=1))))

        load_kw = past.load.relieved([np.array(kw) for kw in relief_from_kw])
        if (width := charge.metering.interval // step) > 1 and load_kw.shape[1] % width == 0:
            load_kw = load_kw.reshape(len(load_kw), -1, width).mean(axis=2).repeat(width, axis=1)
        levels_kw = _trial_levels_kw(load_kw)
        ages = past.days[-1] - past.days
        weights = (past.likeness(later_days[:_MOST_DAYS]) + 1e-3) * 0.5 ** (ages / _MEMORY_DAYS)

        holds = np.ones(_LEVELS)
        first = int(counts.argmax())
        for window in np.unique(windows[counts], axis=0):
            drawn_kwh = np.cumsum(_draws_kwh(pool, load_kw, window, levels_kw).reshape(_LEVELS, -1), axis=1)
            day_kw = _least_levels_kw(levels_kw, pool, np.where(window, load_kw, 0), drawn_kwh)
            holds *= _chance_of_holding(levels_kw, day_kw, weights[(windows == window).all(axis=1)])
            if (window == windows[first]).all():
                opening_kw = _opening_levels_kw(levels_kw, pool, drawn_kwh.reshape(-1, *load_kw.shape), len(windows))
        # Stores that are not full lower the chance, unless there is a day to fill them before a window opens.
        spread_kw = _spread_kw(load_kw.mean(axis=1), weights[first])
        opens = _is_enough(levels_kw[:, None, None] - opening_kw, spread_kw, levels_kw) @ weights[first] + 1e-12
        lasts = holds[:, None] * (np.ones(len(FILLS)) if first else opens / opens[:, -1:])
        lasts[-1] = 1
        chances = np.diff(np.minimum.accumulate(lasts[::-1])[::-1], axis=0, prepend=0)
        later = cls(np.maximum(levels_kw, 0), chances, int(counts.sum()), relief_from_kw)
        return later._with_trading(past, pool, charge, days_left, later.quantile_kw(0.5))

    def _with_trading(
        self, past: PastDays, pool: PooledStore, charge: DemandCharge, days_left: int, usual_kw: float
    ) -> Self:
        windows = _windows(charge, past.days, past.site.schedule.step)
        return replace(self, trading_kw=trading_level_kw(past, pool, charge.terms, windows, days_left, usual_kw))

    def quantile_kw(self, share: float) -> float:
        """With full stores."""
        return float(np.interp(share, np.cumsum(self.chances[:, -1]), self.levels_kw))


def daily_levels_kw(past: PastDays, pool: PooledStore, charge: DemandCharge) -> Floats:
    """The least level that stores which began it full could have held, for each past day on which the charge counts."""
    step = past.site.schedule.step
    windows = _windows(charge, past.days, step)
    counts = windows.any(axis=1)
    if not counts.any():
        return np.empty(0)
    load_kw, windows, levels_kw = past.load.kw[counts], windows[counts], _trial_levels_kw(past.load.kw)
    drawn_kwh = np.cumsum(_draws_kwh(pool, load_kw, windows, levels_kw), axis=2)
    return _least_levels_kw(levels_kw, pool, np.where(windows, load_kw, 0), drawn_kwh)


def _draws_kwh(pool: PooledStore, load_kw: Floats, window: Flags, levels_kw: Floats) -> Floats:
    """Levels × days × steps."""
    limits_kw = np.where(window, levels_kw[:, None, None], np.inf)
    drawn_kw = pool.drawn_kw(load_kw.astype(np.float32), limits_kw.astype(np.float32))
    return np.asarray(drawn_kw * (24 / load_kw.shape[1]))


def _trial_levels_kw(load_kw: Floats) -> Floats:
    """They begin below zero where whole days have a surplus, so that such days are known to hold with ease."""
    return np.linspace(min(load_kw.mean(axis=1).min() / 2, 0), 1.1 * max(load_kw.max(), 1e-3), _LEVELS)


def _windows(charge: DemandCharge, days: Ints, step: int) -> Flags:
    """Days × steps of the wall clock: those that count."""
    clock = (days[:, None] * DAY + np.arange(0, DAY, step)).ravel()
    clock -= clock % charge.metering.interval
    counts = [window.holds(clock) for window in charge.metering.windows or ()] or [np.ones(len(clock), dtype=bool)]
    return np.asarray(np.any(counts, axis=0).reshape(len(days), DAY // step))


def _break_even_kw(past: PastDays, charge: DemandCharge, windows: Flags, days_left: int) -> tuple[float, ...]:
    """An alternative takes the load that is exceeded for so few hours that it costs less than the charge would."""
    windows = windows if windows.any() else ~windows
    load_kw, hours_left, levels_kw = past.load.kw[windows], 24 * windows.mean() * days_left, []
    for alternative in past.load.alternatives:
        hours = charge.terms.price_above(float(load_kw.max())) / max(alternative.extra_price, 1e-9)
        levels_kw.append(max(float(np.quantile(load_kw, 1 - hours / hours_left)), 0) if hours < hours_left else 0)
        load_kw = load_kw - np.clip(load_kw - levels_kw[-1], 0, np.asarray(alternative.kw)[windows])
    return tuple(levels_kw)


def _least_levels_kw(levels_kw: Floats, pool: PooledStore, counted_kw: Floats, drawn_kwh: Floats) -> Floats:
    """For each past day. `drawn_kwh` is the running draw on the stores under each level."""
    lacking_kwh = drawn_kwh - np.minimum(np.minimum.accumulate(drawn_kwh, axis=-1), 0)
    deepest_kwh = lacking_kwh.reshape(-1, *counted_kw.shape).max(axis=2)
    by_energy_kw = [np.interp(-pool.capacity_kwh, -kwh, levels_kw) for kwh in deepest_kwh.T]
    return np.asarray(np.maximum(by_energy_kw, counted_kw.max(axis=1) - pool.discharge_kw))


def _chance_of_holding(levels_kw: Floats, day_kw: Floats, weights: Floats) -> Floats:
    """By level, that all the days hold it. `weights` are those days × the past ones."""
    chance = np.ones(len(levels_kw))
    for weight, count in zip(*np.unique(weights, axis=0, return_counts=True), strict=True):
        held = _is_enough(levels_kw[:, None] - day_kw, _spread_kw(day_kw, weight), levels_kw)
        # The day before is the last that was at least half as like, so that a weekend does not end a run.
        places = np.arange(len(day_kw))
        is_like = weight >= 0.5 * np.maximum.accumulate(weight)
        before = np.append(0, np.maximum.accumulate(np.where(is_like, places, 0))[:-1])
        after_held = weight * held[:, before]
        any_day = held @ weight / weight.sum()
        chance *= (((after_held * held).sum(axis=1) + any_day) / (after_held.sum(axis=1) + 1)) ** count
    return chance


def _opening_levels_kw(levels_kw: Floats, pool: PooledStore, drawn_kwh: Floats, days: int) -> Floats:
    """`FILLS` × past days: the least level at which stores that begin one so full last `days`, round the record."""
    count = drawn_kwh.shape[1]
    closing_kwh, deepest_kwh = drawn_kwh[:, :, -1], drawn_kwh.max(axis=2)
    opening_kwh = np.pad(closing_kwh[:, :-1], ((0, 0), (1, 0)))
    laps, day = np.divmod(np.arange(count)[:, None] + np.arange(days), count)
    needed_kwh = (deepest_kwh[:, day] + laps * closing_kwh[:, -1:, None]).max(axis=2) - opening_kwh
    stored_kwh = (FILLS + 1e-3) * pool.capacity_kwh
    return np.array([np.interp(-stored_kwh, -kwh, levels_kw) for kwh in needed_kwh.T]).T


def _spread_kw(day_kw: Floats, weights: Floats) -> float:
    return float(np.sqrt(np.average((day_kw - np.average(day_kw, weights=weights)) ** 2, weights=weights)))


def _is_enough(margin_kw: Floats, spread_kw: float, levels_kw: Floats) -> Floats:
    """From 0 to 1, for a day to come is like a past one but not the same."""
    return np.asarray(0.5 + 0.5 * np.tanh(margin_kw / max(_BLUR * spread_kw, (levels_kw[1] - levels_kw[0]) / 4)))
