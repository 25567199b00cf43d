"""The days on which a design is operated: as given, or chosen from the site's history."""

from collections.abc import Mapping, Sequence
from datetime import date
from math import ceil

import numpy as np
from scipy.optimize import lsq_linear

from gridhelm.models.core.arrays import Floats, Ints
from gridhelm.models.core.errors import InputError
from gridhelm.models.core.spec import DAY
from gridhelm.models.core.timeline import Timeline, midnight, next_midnight
from gridhelm.models.core.units import Quantity
from gridhelm.models.core.values import SeriesRef, evaluate
from gridhelm.models.forecasting.reduction import reduce_paths
from gridhelm.models.site import Site
from gridhelm.models.studies.days import (
    Calendar,
    Day,
    History,
    Month,
    calendar_profiles,
    dates_between,
    known_means,
    lack_of_data,
    months_of,
    read_days,
)
from gridhelm.models.studies.sizing_study import ClusteredDays, GivenDay, SizingStudy

DAYS_A_YEAR = 365
_TOTALS_WEIGHT = 30  # how much more a yearly total's error counts than a change of the clusters' weights
_LEAST_KEPT = 0.25  # of a cluster's own weight


def representative_days(study: SizingStudy, site: Site, history: History) -> Calendar:
    if isinstance(study.days, ClusteredDays):
        return _clustered(study, study.days, site, history)
    return _given(study.days, site, history)


def _timeline(site: Site, day: date) -> Timeline:
    start = midnight(day, site.zone)
    return Timeline.regular(start, next_midnight(start, site.zone), site.schedule.day_ahead.step, site.zone)


def _given(listed: Sequence[GivenDay], site: Site, history: History) -> Calendar:
    """A month's peak is set by the days that are nearest to it in the calendar."""
    days, total = [], sum(given.weight for given in listed)
    for index, given in enumerate(listed):
        timeline = _timeline(site, given.day)
        series = known_means(history, timeline)
        if any(np.isnan(values).any() for values in series.values()):
            raise lack_of_data(series, [given.day], "Add them, or choose another day.")
        days.append(Day(timeline, DAYS_A_YEAR * given.weight / total, series, index))
    apart = np.abs((np.array([given.day.month for given in listed]) - np.arange(1, 13)[:, None] + 6) % 12 - 6)
    months = []
    for number, row in enumerate(apart, start=1):
        weights = {position: listed[position].weight for position in np.flatnonzero(row == row.min()).tolist()}
        counts = {position: ceil(30 * weight / sum(weights.values())) for position, weight in weights.items()}
        months.append(Month(number, counts))
    return Calendar(tuple(days), tuple(months))


def _clustered(study: SizingStudy, span: ClusteredDays, site: Site, history: History) -> Calendar:
    """Real days: those of peak demand, and the member nearest to the centre of each k-means cluster."""
    timelines = {day: _timeline(site, day) for day in dates_between(span.first_day, span.last_day)}
    # The days on which the clocks change have other steps, and so cannot be compared.
    timelines = {day: timeline for day, timeline in timelines.items() if timeline.end - timeline.start == DAY}
    if not timelines:
        raise InputError(f"days: the clocks change on {span.first_day}. Choose another day, or more.")
    series, is_complete = read_days(history, list(timelines.values()))
    if is_complete.mean() < 0.5:
        raise lack_of_data(series, list(timelines), "Choose a span in which at least half of the days are complete.")
    dates = [day for day, kept in zip(timelines, is_complete, strict=True) if kept]
    series = {name: rows[is_complete] for name, rows in series.items()}

    profiles = _profiles(study, site, series, [timelines[day] for day in dates])
    peaks = _peak_days(site, series, timelines[dates[0]])[: (span.count - 1) // 2]
    members, labels = _cluster(profiles, peaks, span.count)
    shares = _fit_totals(np.bincount(labels) / len(dates), profiles.mean(axis=2), members, len(peaks))

    days = tuple(
        Day(timelines[dates[row]], DAYS_A_YEAR * share, {name: rows[row] for name, rows in series.items()}, index)
        for index, (row, share) in enumerate(zip(members.tolist(), shares.tolist(), strict=True))
    )
    return Calendar(days, months_of(dates, labels.tolist(), as_a_year=True), _notes(dates, len(timelines)))


def _profiles(study: SizingStudy, site: Site, series: Mapping[str, Floats], timelines: Sequence[Timeline]) -> Floats:
    """Days × profiles × steps, each profile with mean 0 and deviation 1. Weather counts by the power that it gives."""
    values = dict(study.values(site))
    weather = (Quantity.WIND_SPEED, Quantity.IRRADIANCE)
    plain = (value.series for value, kind in values.items() if isinstance(value, SeriesRef) and kind not in weather)
    plants = (plant for plant in site.renewables.values() if plant.available is None)
    shape = len(timelines), len(timelines[0])
    profiles = [
        *(series[name] for name in dict.fromkeys(plain)),
        *(np.broadcast_to(plant.available_kw(series, timelines[0]), shape) for plant in plants),
        *calendar_profiles(site, values, timelines),
    ]
    scaled = [(profile - profile.mean()) / profile.std() for profile in profiles if np.ptp(profile) > 1e-9]
    return np.stack(scaled or [np.zeros(shape)], axis=1)


def _peak_days(site: Site, series: Mapping[str, Floats], timeline: Timeline) -> list[int]:
    """The day of each carrier's highest demand, which no cluster's centre would show."""
    demand_kw: dict[str, Floats] = {}
    for load in site.loads.values():
        if isinstance(load.demand, SeriesRef):
            carrier = site.buses[load.bus].carrier
            demand_kw[carrier] = evaluate(load.demand, series, timeline) + demand_kw.get(carrier, 0)
    return list(dict.fromkeys(int(rows.max(axis=1).argmax()) for rows in demand_kw.values() if np.ptp(rows)))


def _cluster(profiles: Floats, peaks: list[int], count: int) -> tuple[Ints, Ints]:
    """The chosen days, peaks first, and for every day the position of the one that stands for it."""
    others = np.setdiff1d(np.arange(len(profiles)), peaks)
    labels = np.zeros(len(profiles), np.int64)
    labels[peaks] = np.arange(len(peaks))
    if not len(others):
        return np.array(peaks), labels
    reduction = reduce_paths(profiles[others], count - len(peaks))
    labels[others] = len(peaks) + reduction.labels
    return np.array([*peaks, *others[reduction.members]]), labels


def _fit_totals(shares: Floats, daily_means: Floats, members: Ints, held: int) -> Floats:
    """Moves the clusters' shares as little as will give each profile its mean over all days, which is zero."""
    totals = _TOTALS_WEIGHT * np.vstack([daily_means[members].T, np.full(len(members), 10)])
    wanted = _TOTALS_WEIGHT * np.append(np.zeros(daily_means.shape[1]), 10) - totals[:, :held] @ shares[:held]
    free = shares[held:]
    if not len(free):
        return shares
    fitted = lsq_linear(
        np.vstack([totals[:, held:], np.diag(free**-0.5)]), np.append(wanted, free**0.5), (_LEAST_KEPT * free, 1)
    ).x
    return np.append(shares[:held], fitted * free.sum() / fitted.sum())


def _notes(dates: Sequence[date], wanted: int) -> tuple[str, ...]:
    notes = []
    if len(dates) < wanted:
        notes.append(f"{wanted - len(dates)} of {wanted} days lack data and were left out.")
    if (months := len({day.month for day in dates})) < 12:
        notes.append(f"Days from only {months} of the 12 months stand for the whole year.")
    return tuple(notes)
