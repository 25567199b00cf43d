"""Mending a tally: by an operator's word, or from readings that the daemon did not see or has lost."""

from collections import defaultdict
from collections.abc import Sequence
from datetime import date
from itertools import pairwise

import numpy as np

from gridhelm.models.core.arrays import Floats, Ints
from gridhelm.models.core.samples import Samples
from gridhelm.models.core.spec import DAY, HOUR
from gridhelm.models.core.state import Peak, Record, Tally
from gridhelm.models.core.timeline import local_date, wall_clock
from gridhelm.models.tariffs.carry_over import with_past
from gridhelm.models.tariffs.demand import DemandCharge
from gridhelm.models.tariffs.demand_terms import MOST_PAST_PERIODS


class Correction(Record):
    """A field that is None changes nothing."""

    at: float
    peak_kw: tuple[float, ...] | None = None
    """The present period's peak. Where demand is a mean of peaks: those of the days before today."""
    discard_day: date | None = None
    past_kw: tuple[float, ...] | None = None
    """Newest first. Older periods stay as they are."""


def corrected(charge: DemandCharge, tally: Tally, correction: Correction) -> Tally:
    zone, now = charge.periods.zone, correction.at
    tally = charge.meter.at(tally, now)

    def day_of(peak: Peak) -> date | None:
        return None if peak.at is None else local_date(peak.at, zone)

    peaks = [peak for peak in tally.peaks if not correction.discard_day or day_of(peak) != correction.discard_day]
    if correction.peak_kw is not None:
        if charge.terms.peaks == 1:
            peaks = [peak for peak in peaks if peak.at is not None and peak.kw <= correction.peak_kw[0]]
        else:
            peaks = [peak for peak in peaks if day_of(peak) == local_date(now, zone)]
        peaks += [Peak(kw=kw) for kw in correction.peak_kw if kw > 0]
    past_kw = (*(given := correction.past_kw or ()), *tally.past_kw[len(given) :])
    tally = tally.model_copy(update={"peaks": charge.meter.with_peaks(peaks), "past_kw": past_kw})

    start, end, _ = charge.metering.interval_at(now)
    is_about_today = correction.peak_kw is not None or correction.discard_day == local_date(now, zone)
    if is_about_today and tally.interval_kwh * HOUR / (end - start) > charge.free_kw(tally, now):
        return charge.meter.joining(tally, now)  # the false reading would come back when the interval closes
    return tally


def rebuilt(
    charge: DemandCharge, start: float, end: float, readings: Sequence[Samples], corrections: Sequence[Correction]
) -> dict[int, tuple[Peak, ...]]:
    """Each period's daily peaks, by its number, from the whole intervals of a span and its corrections.

    An interval takes the first of the `readings` that knows anything of it.
    """
    periods, peaks = charge.periods, defaultdict[int, tuple[Peak, ...]](tuple)
    in_order = sorted(corrections, key=lambda correction: correction.at)
    cuts = [start, *(min(max(correction.at, start), end) for correction in in_order), end]
    for (first, last), correction in zip(pairwise(cuts), [*in_order, None], strict=True):
        for peak in _daily_peaks(charge, first, last, readings):
            number = periods.number(peak.at or 0)
            peaks[number] = charge.meter.with_peaks([*peaks[number], peak])
        if correction:
            number = periods.number(correction.at)
            peaks[number] = corrected(charge, Tally(peaks=peaks[number]), correction).peaks
            for age, measured_kw in enumerate(correction.past_kw or (), start=1):
                peaks[number - age] = (Peak(kw=measured_kw),) * charge.terms.peaks
    return dict(peaks)


def with_rebuilt(charge: DemandCharge, tally: Tally, by_period: dict[int, tuple[Peak, ...]], now: float) -> Tally:
    """Readings only ever raise a tally."""
    tally, terms, number = charge.meter.at(tally, now), charge.terms, charge.periods.number(now)
    found = by_period.get(number, ())
    peaks = charge.meter.with_peaks([*tally.peaks, *found])
    if terms.peaks > 1 and any(peak.at is None for peak in tally.peaks):
        # A peak without a date may be one of those that were found.
        dated = charge.meter.with_peaks([*(peak for peak in tally.peaks if peak.at is not None), *found])
        peaks = max(dated, tally.peaks, key=lambda each: terms.measured_kw(peak.kw for peak in each))
    oldest = min((period for period, of_days in by_period.items() if of_days), default=number)
    past_kw = tuple(
        terms.measured_kw(peak.kw for peak in by_period.get(period, ())) for period in range(number - 1, oldest - 1, -1)
    )
    return with_past(tally.model_copy(update={"peaks": peaks}), past_kw[:MOST_PAST_PERIODS])


def _daily_peaks(charge: DemandCharge, start: float, end: float, readings: Sequence[Samples]) -> list[Peak]:
    """Time without a reading adds no energy."""
    edges, counts = charge.metering.between(start, end)
    if not len(counts):
        return []
    means_kw = np.full(len(counts), np.nan)
    for samples in reversed(readings):
        drawn_kw = samples.values if charge.metering.follows_steps else np.maximum(samples.values, 0)
        drawn = Samples(samples.starts, samples.ends, drawn_kw)
        means_kw = np.where(
            np.isnan(found_kw := drawn.mean_over(edges, 0) * _known_share(samples, edges)), means_kw, found_kw
        )
    means_kw = np.where(counts, np.nan_to_num(means_kw), 0)
    days = wall_clock(edges[:-1], charge.periods.zone) // DAY
    by_day_and_size = np.lexsort((-means_kw, days))
    highest = by_day_and_size[np.unique(days[by_day_and_size], return_index=True)[1]]
    return [Peak(kw=means_kw[index], at=int(edges[index])) for index in highest if means_kw[index] > 0]


def _known_share(samples: Samples, edges: Ints) -> Floats:
    if not len(samples):
        return np.zeros(len(edges) - 1)
    lengths = samples.ends - samples.starts
    last = np.maximum(np.searchsorted(samples.starts, edges, side="right") - 1, 0)
    known_s = (np.cumsum(lengths) - lengths)[last] + np.clip(edges - samples.starts[last], 0, lengths[last])
    return np.asarray(np.diff(known_s) / np.diff(edges))
