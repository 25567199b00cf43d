"""Any JSON reply, by dotted paths."""

import math
from collections.abc import Iterator
from typing import Any
from urllib.parse import quote
from zoneinfo import ZoneInfo

from gridhelm.adapters.sources.feeds.service import BadReply, Row, Service, moments, number, spaced, utc
from gridhelm.models.core.errors import suggest
from gridhelm.models.core.spec import HOUR
from gridhelm.models.settings.feeds import JsonFeed


class AnyJson(Service[JsonFeed]):
    title, longest_span = "The JSON feed", math.inf

    def rows(self, start: int, end: int, now: float) -> list[Row]:
        feed = self.feed
        document = self.json(self.http.get(*self._request(start, end)))
        cells = [cell for path in feed.rows for cell in self._cells(_at(document, path, "rows"))]

        zone = ZoneInfo(feed.timezone) if feed.timezone else self.zone
        starts = moments((cell[0] for cell in cells), zone)
        values = [number(cell[2]) * self.unit.factor for cell in cells]
        if feed.end:
            rows = list(zip(starts, moments((cell[1] for cell in cells), zone), values, strict=True))
        else:
            rows = spaced(starts, values, hold=feed.gaps == "hold")
        if self.unit.per_row:
            return [(first, last, energy * HOUR / max(last - first, 1)) for first, last, energy in rows]
        return rows

    def _request(self, start: int, end: int) -> tuple[str, dict[str, str]]:
        feed, form = self.feed, "%Y-%m-%dT%H:%M:%SZ"
        token = feed.token.get_secret_value() if feed.token else ""
        url = feed.url.replace("{start}", utc(start, form)).replace("{end}", utc(end, form))
        headers = {"Accept": "application/json"}
        if token and not feed.places_token:
            headers["Authorization"] = f"Bearer {token}"
        headers |= {name: value.get_secret_value().replace("{token}", token) for name, value in feed.headers.items()}
        return url.replace("{token}", quote(token, safe="")), headers

    def _cells(self, rows: Any) -> Iterator[tuple[Any, Any, Any]]:
        """Each row's time, end and value."""
        feed = self.feed

        def picked(row: Any) -> tuple[Any, Any, Any]:
            end = _at(row, feed.end, "end") if feed.end else None
            return _at(row, feed.time or "", "time"), end, _at(row, feed.value, "value")

        if not rows:  # as tomorrow's are before noon
            return
        if feed.time is None:
            if not isinstance(rows, dict):
                raise BadReply("its rows are no object with times as keys. Give the path to a row's 'time'")
            yield from ((time, None, _at(row, feed.value, "value")) for time, row in rows.items())
        elif isinstance(rows, list):
            yield from map(picked, rows)
        else:
            times, ends, values = picked(rows)
            if not (isinstance(times, list) and isinstance(values, list) and len(times) == len(values)):
                raise BadReply("'rows' leads neither to a list, nor to lists of times and values of one length")
            yield from zip(times, ends or times, values, strict=True)


def _at(node: Any, path: str, key: str) -> Any:
    """A number picks from a list. A name may hold dots itself."""
    while path:
        if isinstance(node, dict) and path in node:
            return node[path]
        step, _, path = path.partition(".")
        if isinstance(node, list) and step.isdecimal() and int(step) < len(node):
            node = node[int(step)]
        elif isinstance(node, dict) and step in node:
            node = node[step]
        else:
            there = suggest(step, node) if isinstance(node, dict) else "There is no object at that place."
            raise BadReply(f"it has no '{step}' for '{key}'. {there}")
    return node
