"""The periods of a contracts study: each season's mean day, cut into steps of unequal length."""

from datetime import date, time, timedelta

import numpy as np

from gridhelm.models.core.errors import InputError
from gridhelm.models.core.spec import DAY
from gridhelm.models.core.timeline import Timeline, local_moment, midnight, next_midnight
from gridhelm.models.site import Site
from gridhelm.models.studies.contracts_study import ContractsStudy
from gridhelm.models.studies.days import (
    Calendar,
    Day,
    History,
    calendar_profiles,
    dates_between,
    lack_of_data,
    months_of,
    read_days,
    windows_of,
)

_MEND = "Add them, or set 'look_back' to read an earlier year."


def season_days(study: ContractsStudy, site: Site, history: History) -> Calendar:
    """In the order of time. A season has several mean days where tariffs, windows or contracts tell its days apart."""
    clocks = {time(0), *study.periods, *(clock for window in windows_of(site) for clock in (window.start, window.end))}
    back = timedelta(seconds=study.look_back)
    every_date = dates_between(study.first_day, study.last_day)
    # The days on which the clocks change have other steps. The rest of their season stands for them.
    dates = [day for day in every_date if _is_ordinary(site, day) and _is_ordinary(site, day - back)]
    season_of_every, season_of = (
        np.searchsorted(np.array(study.season_starts), np.array(listed), side="right") - 1
        for listed in (every_date, dates)
    )
    if lacking := set(season_of_every.tolist()) - set(season_of.tolist()):
        raise InputError(f"seasons: the clocks change on {study.season_starts[min(lacking)]}. Lengthen that season.")
    stretch = np.bincount(season_of_every) / np.bincount(season_of)

    timelines = [_timeline(site, day, clocks) for day in dates]
    series, is_complete = read_days(history, [_timeline(site, day - back, clocks) for day in dates])
    profiles = calendar_profiles(site, (value for value, _ in study.values(site)), timelines)
    alike: dict[bytes, list[int]] = {}
    for row, pattern in enumerate(np.column_stack([season_of, *profiles]).round(9)):
        alike.setdefault(pattern.tobytes(), []).append(row)

    days = []
    positions = np.zeros(len(dates), np.int64)
    for position, rows in enumerate(alike.values()):
        known = [row for row in rows if is_complete[row]]
        if not known:
            raise lack_of_data(
                {name: v[rows] for name, v in series.items()}, [dates[row] - back for row in rows], _MEND
            )
        season = int(season_of[rows[0]])
        means = {name: values[known].mean(axis=0) for name, values in series.items()}
        days.append(Day(timelines[rows[0]], len(rows) * float(stretch[season]), means, season))
        positions[rows] = position
    missing = int((~is_complete).sum())
    notes = (f"{missing} of {len(every_date)} days lack data; days like them stand in.",) if missing else ()
    return Calendar(tuple(days), months_of(dates, positions.tolist(), as_a_year=False), notes, repeats=False)


def _is_ordinary(site: Site, day: date) -> bool:
    return midnight(day + timedelta(days=1), site.zone) - midnight(day, site.zone) == DAY


def _timeline(site: Site, day: date, clocks: set[time]) -> Timeline:
    starts = [local_moment(day, clock, site.zone) for clock in sorted(clocks)]
    return Timeline(np.array([*starts, next_midnight(starts[0], site.zone)]), site.zone)
