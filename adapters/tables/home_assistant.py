"""Home Assistant's history, which begins with hourly statistics where its recorder no longer has the states.

A statistic is an hour's mean, or a counter's reading at the hour's end. The frontend stamped both with the hour's
start until October 2025 (`convertStatisticsToHistory`), and has used the end since. The file does not name its version.
"""

import re
from dataclasses import replace

import numpy as np

from gridhelm.adapters.tables.table import Table
from gridhelm.adapters.tables.times import Times
from gridhelm.models.core.arrays import Floats, Ints
from gridhelm.models.core.spec import HOUR
from gridhelm.models.settings.file_source import FileSource

_END_STAMPS_SINCE = np.datetime64("2025-11-01", "s").astype(np.int64)


def is_history(table: Table, times: Times) -> bool:
    return bool(re.match(r"last.?changed", table.names[times.columns[0]], re.IGNORECASE))


def place_statistics(
    times: Times, rows: Ints, values: Floats, source: FileSource, notes: list[str]
) -> tuple[Times, Ints]:
    """Moves a mean to its hour's start and a reading to its end. `rows` are in the order of time."""
    count = int(np.append(times.moments[rows] % HOUR != 0, True).argmax())
    statistics, states = rows[:count], rows[count:]
    if count < 3 or np.median(np.diff(times.moments[statistics])) != HOUR:
        return times, rows
    stamps = source.stamps or (_shown_by_counter(times, statistics[-1], states, values) if source.counter else None)
    if not stamps:
        stamps, other = ("end", "start") if times.moments[rows[-1]] >= _END_STAMPS_SINCE else ("start", "end")
        notes.append(
            f"The first {count} rows are hourly statistics, and the file cannot tell how they are stamped: Home "
            f"Assistant uses the hour's end since 2025.11, and used its start before. By the file's dates they are "
            f"read as stamped with the {stamps}. If that is wrong, they are an hour off: set 'stamps: {other}'."
        )
    moments, lengths = times.moments.copy(), times.lengths.copy()
    if source.counter:
        moments[statistics] += HOUR * (stamps == "start")
    else:
        moments[statistics] -= HOUR * (stamps == "end")
        lengths[statistics[:-1] if len(states) else statistics] = HOUR
    if len(states):
        statistics = statistics[moments[statistics] < moments[states[0]]]
    return replace(times, moments=moments, lengths=lengths, are_ends=False), np.append(statistics, states)


def _shown_by_counter(times: Times, last: int, states: Ints, values: Floats) -> str | None:
    """Where the states take over, the last statistic is either behind them or an hour ahead."""
    states = states[np.isfinite(values[states])]
    within = states[times.moments[states] < times.moments[last] + HOUR]
    if len(within) in (0, len(states)):
        return None
    first, before_the_hour, after_it = values[[within[0], within[-1], states[len(within)]]]
    if first < values[last] <= after_it:
        return "start"
    return "end" if values[last] <= first < before_the_hour else None
