"""What feeds have said, as points of `gridhelm_feed`.

A point's time is its interval's start, plus one nanosecond for each minute from 1970 to its issue. So revisions stand
side by side and in order, with no tag whose values would multiply for ever.
"""

from collections import defaultdict
from collections.abc import Iterator, Mapping

import numpy as np

from gridhelm.adapters.influx.client import Client
from gridhelm.adapters.influx.syntax import NANOSECONDS, FieldValue, identifier, literal
from gridhelm.models.core.issues import Issue
from gridhelm.models.core.samples import Samples
from gridhelm.models.core.spec import DAY, MINUTE

FEED_MEASUREMENT = "gridhelm_feed"
LONGEST_POINT = DAY
_LONGEST_QUERY = 14 * DAY


def feed_points(issue: Issue) -> Iterator[tuple[int, dict[str, FieldValue]]]:
    """Each point's time in nanoseconds, and its fields."""
    issued, samples = issue
    for start, end, value in zip(samples.starts.tolist(), samples.ends.tolist(), samples.values.tolist(), strict=True):
        for first in range(start, end, LONGEST_POINT):
            seconds = min(end - first, LONGEST_POINT)
            yield first * NANOSECONDS + issued // MINUTE, {"value": value, "seconds": seconds, "issued": issued}


def read_issues(client: Client, tags: Mapping[str, str], start: int, end: int) -> list[Issue]:
    """In the order in which they were issued."""
    selection = " AND ".join(f"{identifier(key)} = {literal(value)}" for key, value in tags.items())

    def statement(first: int, stop: int) -> str:
        span = f"time >= {first}s AND time < {stop}s"
        return f'SELECT "value", seconds, issued FROM {FEED_MEASUREMENT} WHERE {selection} AND {span}'

    rows = defaultdict(list)
    for first in range(start - LONGEST_POINT, end, _LONGEST_QUERY):
        for table in client.query_span(statement, first, min(first + _LONGEST_QUERY, end)):
            for milliseconds, value, seconds, issued in (row for row in table.rows if None not in row):
                rows[int(issued)].append((milliseconds // 1000, milliseconds // 1000 + seconds, value))
    tables = {issued: np.array(sorted(rows[issued])).T for issued in sorted(rows)}
    return [
        Issue(issued, Samples(starts.astype(np.int64), ends.astype(np.int64), values))
        for issued, (starts, ends, values) in tables.items()
    ]
