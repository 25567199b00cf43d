"""The forecast for a day ahead or more: a given one with its bias removed, or a blend of typical days."""

from dataclasses import dataclass
from zoneinfo import ZoneInfo

import numpy as np

from models.arrays import Flags, Floats, Ints
from models.samples import Samples
from models.spec import DAY
from models.timeline import wall_clock
from models.uncertainty.profiles import Calendar, daylight, follows_the_sun
from models.uncertainty.regression import ridge
from models.uncertainty.roles import Kind

MEMORY_DAYS = 28
"""The half-life of a day's weight in every fit."""


@dataclass(frozen=True, eq=False)
class Baseline:
    """On a grid that covers past and future. The baseline is `gain` × the given forecast + `offset`."""

    gain: float
    offset: Floats
    scale: Floats
    """How large errors tend to be at that time of day, in proportion. For the sun, the clear sky."""
    solar: bool
    informed: Flags
    """Where it rests on a forecast or on earlier days, so that its error is a fair sample."""


def fit_baseline(
    kind: Kind, edges: Ints, zone: ZoneInfo, truth: Floats, given: Floats | None, weights: Floats
) -> Baseline:
    """`truth` and `given` have a value or NaN for each cell; `weights` say how much each cell's error counts."""
    cell = int(edges[1] - edges[0])
    solar = kind is Kind.SUPPLY and follows_the_sun(Samples.on(edges, truth), zone)
    clock = wall_clock(edges[:-1], zone)
    if kind in (Kind.SUPPLY, Kind.WIND_SPEED):
        # The weather ignores summer time.
        latest = np.flatnonzero(np.isfinite(truth))[-1]
        clock = edges[:-1] + (clock[latest] - edges[latest])
    calendar = Calendar.of(clock, cell)
    table = calendar.table(truth)
    usual = calendar.typical(table, 10)
    clear_sky = calendar.highest(table, 14) if solar else None
    if given is None:
        start, terms = usual, _typical_day_terms(kind, calendar, table, usual, clear_sky)
    else:
        start = calendar.table(given)
        terms = _bias_terms(kind, calendar, table, start, usual, solar)
    columns = np.nan_to_num(np.array([calendar.cells(term) for term, _ in terms]))
    errors = truth - calendar.cells(start)
    informed = np.isfinite(errors)
    priors = np.array([prior for _, prior in terms])
    doubt = 10 * DAY / cell
    blend = ridge(columns[:, informed].T, errors[informed], weights[informed], priors, doubt, 0.1)

    gain, offset = 0.0, blend @ columns
    unseen = _unseen_day(truth, (clock % DAY + cell / 2) / 3600, solar)
    if given is None:
        offset += np.where(np.isfinite(calendar.cells(usual)), calendar.cells(usual), unseen)
    else:
        # The first term holds the forecast itself, which is known for the future only when it is used.
        has_usual = np.isfinite(calendar.cells(usual))
        pull = blend[0] if has_usual[-calendar.slots :].all() else 0.0
        gain = 1 - pull
        offset = blend[1:] @ columns[1:] + pull * np.where(has_usual, calendar.cells(usual), np.nan_to_num(given))
    if clear_sky is not None:
        sky = calendar.cells(clear_sky)
        scale = np.where(np.isfinite(sky), np.maximum(sky, 0), np.fmax(unseen, truth if given is None else given))
    elif kind is Kind.DEMAND:
        base = offset if given is None else gain * given + offset
        scale = _error_scale(calendar, np.where(informed, truth - base, np.nan), weights)
    else:
        scale = np.ones(len(truth))
    return Baseline(gain, offset, scale, solar, informed)


def _typical_day_terms(
    kind: Kind, calendar: Calendar, table: Floats, usual: Floats, clear_sky: Floats | None
) -> list[tuple[Floats, float]]:
    """Ways in which a day may differ from the usual one, each with the weight it has before there is evidence."""
    recent = calendar.typical(table, 2) - usual
    if clear_sky is not None:
        return [(recent, 0.2), (clear_sky - usual, 0.1)]
    blurred, flat = calendar.smoothed(usual, 1) - usual, calendar.smoothed(usual, 24) - usual
    lasting = calendar.typical(table, 60) - usual
    if kind in (Kind.SUPPLY, Kind.WIND_SPEED):
        return [(blurred, 0.4), (flat, 0.6), (lasting, 0.3)]
    day_type = calendar.typical(table, 14, calendar.same_day_type) - calendar.typical(table, 14)
    weekday = calendar.typical(table, 28, calendar.same_weekday) - calendar.typical(table, 28, calendar.same_day_type)
    return [
        (recent, 0.2),
        (blurred, 0.3),
        (flat, 0.05),
        (lasting, 0.0),
        (day_type, 0.6),
        (weekday, 0.2),
    ]


def _bias_terms(
    kind: Kind, calendar: Calendar, table: Floats, given: Floats, usual: Floats, solar: bool
) -> list[tuple[Floats, float]]:
    """Ways in which a given forecast may be wrong, each with the weight it has before there is evidence."""
    errors = table - given
    bias = calendar.typical(errors, 10)
    terms = [(usual - given, 0.0), (bias, 0.3), (calendar.typical(errors, 2) - bias, 0.1)]
    if not solar:
        terms += [(calendar.smoothed(bias, 24), 0.2), (calendar.smoothed(usual, 24) - usual, 0.0)]
    if kind is Kind.DEMAND:
        terms.append((calendar.typical(errors, 14, calendar.same_day_type) - bias, 0.1))
    return terms


def _unseen_day(truth: Floats, hours: Floats, solar: bool) -> Floats:
    """For the first day: the mean so far, shaped like a day where it is the sun's."""
    known = np.isfinite(truth)
    if not solar:
        return np.full(len(truth), truth[known].mean())
    sun = daylight(hours)
    return np.asarray(sun * max(truth[known].sum(), 0) / max(sun[known].sum(), 0.2 * known.sum()))


def _error_scale(calendar: Calendar, errors: Floats, weights: Floats) -> Floats:
    known = np.isfinite(errors)
    sizes = np.abs(errors[known])
    if not sizes.any():
        return np.ones(len(errors))
    slots, weights = calendar.slot[known], weights[known]
    # Three days of the overall mean steady each slot's own.
    steady = 3 * np.average(sizes, weights=weights)
    by_slot = (np.bincount(slots, weights * sizes, calendar.slots) + steady) / (
        np.bincount(slots, weights, calendar.slots) + 3
    )
    return np.asarray(calendar.smoothed(by_slot[None], 1)[0, calendar.slot])
