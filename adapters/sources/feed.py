"""A series from a feed, as a command reads it: fetched at once."""

import math
import time
from datetime import datetime
from zoneinfo import ZoneInfo

from gridhelm.adapters.sources.feeds import Service
from gridhelm.adapters.sources.source import Source, local
from gridhelm.models.core.errors import ServiceError
from gridhelm.models.core.samples import Samples
from gridhelm.models.core.spec import DAY, HOUR
from gridhelm.models.settings.feeds import Feed


class LiveFeed(Source):
    """Asks for whole days and remembers them for an hour, for a service may allow only two requests a minute."""

    gap_error = ServiceError

    def __init__(self, service: Service[Feed], zone: ZoneInfo) -> None:
        self._service, self._zone = service, zone
        self.server = service.origin
        self._samples, self._span, self._fetched_at = Samples(), (0, 0), -math.inf

    def __str__(self) -> str:
        return str(self._service)

    def read(self, start: float, end: float) -> Samples:
        now = time.time()
        if not (self._span[0] <= start and end <= self._span[1] and 0 <= now - self._fetched_at < HOUR):
            span = int(start // DAY) * DAY, math.ceil(end / DAY) * DAY
            self._samples, self._span, self._fetched_at = self._service.fetch(*span, now), span, now
        return self._samples.between(start, end)

    def why_missing(self, start: float, end: float, has_some: bool) -> str:
        publication = self._service.feed.publication
        if publication and not len(self._samples.between(end, math.inf)):
            appears, now = publication.of(start), time.time()
            if appears > now - DAY:
                when = f"{'are not out yet: they' if appears > now else 'are late: they'} usually appear"
                closes = datetime.fromtimestamp(publication.known_until(now), self._zone)
                day = f"The market's day ends at {closes:%H:%M} in your time. " if closes.hour else ""
                return (
                    f"{day}These prices {when} at {local(appears, self._zone)}. "
                    "Without a span, `gridhelm plan SITE` plans as far as prices are known."
                )
        if not len(self._samples):
            return "Its reply holds no values. Check its keys, or try again later."
        first, last = (local(moment, self._zone) for moment in (self._samples.starts[0], self._samples.ends[-1]))
        return f"Its reply runs from {first} to {last}, and has no value for that time. Missing is never zero."
