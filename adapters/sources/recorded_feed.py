"""A series from a feed, as a backtest reads it: from the daemon's records, with the time of each issue."""

import time
from collections.abc import Callable
from functools import reduce
from zoneinfo import ZoneInfo

from gridhelm.adapters.sources.feed import LiveFeed
from gridhelm.adapters.sources.feeds import FeedError, Service
from gridhelm.models.core.issues import Issue
from gridhelm.models.core.samples import Samples
from gridhelm.models.settings.feeds import Feed

_ALWAYS = 0


class RecordedFeed(LiveFeed):
    """The service is asked only for what was not recorded. Read the widest span first: it serves those within it."""

    def __init__(self, service: Service[Feed], zone: ZoneInfo, records: Callable[[int, int], list[Issue]]) -> None:
        super().__init__(service, zone)
        self._records = records
        self._recorded: list[Issue] = []
        self._values, self._read = Samples(), (0.0, 0.0)
        self._failure: FeedError | None = None

    def read(self, start: float, end: float) -> Samples:
        if not (self._read[0] <= start and end <= self._read[1]):
            self._recorded, self._read = self._records(int(start), int(end)), (start, end)
            values = reduce(Samples.overlaid, (issue.samples for issue in self._recorded), Samples())
            if not values.covers(start, min(end, time.time())):
                try:
                    values = super().read(start, end).overlaid(values)
                except FeedError as error:
                    if not len(values):
                        raise
                    self._failure = error
            self._values = values
        return self._values.between(start, end)

    def issues(self, start: float, end: float) -> list[Issue]:
        """Before the records begin, prices count as known from their usual hour, and all else as always known."""
        values, publication = self.read(start, end), self._service.feed.publication
        earlier = values.between(start, self._recorded[0].issued) if self._recorded else values
        if not publication:
            return [Issue(_ALWAYS, earlier), *self._recorded] if self._recorded else []
        assumed, first = [], start
        while len(earlier.between(first, end)):
            issued = publication.of(first)
            last = publication.known_until(issued)
            assumed.append(Issue(issued, earlier.clipped(first, last)))
            first = last
        return sorted([*assumed, *self._recorded], key=lambda issue: issue.issued)

    def why_missing(self, start: float, end: float, has_some: bool) -> str:
        return f"It was not recorded. {self._failure or super().why_missing(start, end, has_some)}"
