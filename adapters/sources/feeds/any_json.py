"""Any JSON reply, by dotted paths."""

import math
from collections.abc import Iterator
from typing import Any
from urllib.parse import quote
from zoneinfo import ZoneInfo

from gridhelm.adapters.sources.feeds.service import BadReply, Row, Service, moments, number, spaced, utc
from gridhelm.models.core.errors import suggest
from gridhelm.models.core.spec import HOUR, MINUTE
from gridhelm.models.settings.feeds import JsonFeed


class AnyJson(Service[JsonFeed]):
    title, longest_span = "The JSON feed", math.inf

    def rows(self, start: int, end: int, now: float) -> list[Row]:
        feed = self.feed
        document = self.json(self.http.get(*self._request(start, end)))
        rows = self._timed([cell for path in feed.rows for cell in self._cells(_at(document, path, "rows"))])
        if self.unit.per_row:
            return [(first, last, energy * HOUR / max(last - first, 1)) for first, last, energy in rows]
        return rows

    def _timed(self, cells: list[tuple[Any, Any, Any]]) -> list[Row]:
        feed = self.feed
        zone = ZoneInfo(feed.timezone) if feed.timezone else self.zone
        outer = moments((cell[0] for cell in cells[:1] + cells[-1:]), zone)
        if outer != sorted(outer):  # the hour that the clocks repeat is told apart by the order of time
            cells = cells[::-1]
        starts = _on_the_minute(moments((cell[0] for cell in cells), zone))
        rows = spaced(starts, [number(cell[2]) * self.unit.factor for cell in cells], hold=feed.gaps == "hold")
        closed = [place for place, cell in enumerate(cells) if feed.end and cell[1] is not None]
        for place, end in zip(closed, _on_the_minute(moments((cells[one][1] for one in closed), zone)), strict=True):
            rows[place] = rows[place][0], end, rows[place][2]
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


def _on_the_minute(times: list[int]) -> list[int]:
    """Some services start a row at 02:00:01, or end it at 02:29:59, so that no two rows share a second."""
    offsets = {(time + 1) % MINUTE - 1 for time in times}
    return [round(time / MINUTE) * MINUTE for time in times] if offsets in ({1}, {-1}) else times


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
