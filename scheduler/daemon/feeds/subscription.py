"""One feed in the daemon: its last good values, when more are due, and what to make of a reply."""

import math
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from gridhelm.adapters.sources.feeds import FeedError, Service
from gridhelm.adapters.sources.source import local
from gridhelm.adapters.state_store.feeds import Attempt
from gridhelm.models.control.decision import HISTORY, LOOK_AHEAD
from gridhelm.models.core.samples import Samples
from gridhelm.models.core.spec import DAY, HOUR, MINUTE
from gridhelm.models.settings.feeds import Feed, Publication

FIRST_RETRY_S, LONGEST_RETRY_S = MINUTE, 30 * MINUTE
"""A day of failures is then some 50 requests, and aWATTar allows 100."""
LATE_AFTER_S = 2 * HOUR
"""Auctions often end a little late, which is no reason for an alarm."""
_SURE_WEATHER_S = 2 * DAY
_KEPT = HISTORY + 2 * DAY


@dataclass(frozen=True, eq=False)
class Subscription:
    """It never changes, so that any thread may read it."""

    service: Service[Feed]
    is_forecast: bool
    publication: Publication | None
    horizon_s: int
    delay_s: float
    """After each publication, so that not all sites ask in the same second."""
    samples: Samples = field(default_factory=Samples)
    attempt: Attempt | None = None

    def is_due(self, now: float) -> bool:
        return self.attempt is None or not self.attempt.at <= now < self.due_at  # the clock may have been set back

    @property
    def due_at(self) -> float:
        attempt, refresh_s = self.attempt, self.service.feed.refresh_s
        if attempt is None:
            return -math.inf
        if attempt.misses:
            pause_s = min(FIRST_RETRY_S * 2 ** min(attempt.misses - 1, 10), LONGEST_RETRY_S)
            if not self.service.feed.own_unit:  # a JSON feed's `every` may stand for a quota
                pause_s = max(pause_s, min(refresh_s / 4, LONGEST_RETRY_S))
            return attempt.at + max(pause_s, attempt.retry_after_s)
        if self.publication is None:
            return attempt.at + refresh_s
        return min(attempt.at + refresh_s, self.publication.of(self.publication.known_until(attempt.at)) + self.delay_s)

    def span(self, now: float) -> tuple[int, int]:
        """What to ask for: at first all that the forecaster learns from, and later from yesterday on."""
        good_at = self.attempt.good_at if self.attempt else None
        start = now - HISTORY if good_at is None else max(min(good_at, now) - DAY, now - HISTORY)
        end = now + self.horizon_s + LOOK_AHEAD if self.is_forecast else now
        return int(start // DAY) * DAY, math.ceil(end / DAY) * DAY

    def failed(self, error: FeedError, now: float) -> Self:
        return self._after(now, self.samples, str(error), is_miss=True, retry_after_s=error.retry_after_s)

    def answered(self, reply: Samples, now: float) -> Self:
        """A whole reply revises what is held. Any other only adds to it."""
        reply = reply.clipped(now - _KEPT, self.span(now)[1])
        fault = self._shortfall(reply, now)
        samples = (reply.overlaid(self.samples) if fault else self.samples.overlaid(reply)).between(now - _KEPT, np.inf)
        is_awaiting = self.publication is not None and not samples.covers(now, self.publication.known_until(now))
        return self._after(now, samples, fault, is_miss=bool(fault) or is_awaiting)

    def problem(self, now: float) -> str | None:
        until = self.known_until(now)
        held = f"Its last good values reach to {local(until, self.service.zone)}." if until > now else ""
        if self.attempt and self.attempt.fault:
            return f"{self.attempt.fault} {held}".strip()
        if self.attempt and self.publication and until < self.publication.known_until(now - LATE_AFTER_S):
            due = local(self.publication.of(until), self.service.zone)
            return f"{self.service} is late with the values that were due at {due}. {held}".strip()
        return None

    def known_until(self, now: float) -> float:
        """The end of what is held from `now` on without a gap."""
        ahead = self.samples.between(now, np.inf)
        reached = np.append(now, ahead.ends)
        return float(reached[np.append(ahead.starts > reached[:-1], True).argmax()])

    def _shortfall(self, reply: Samples, now: float) -> str | None:
        ahead = reply.between(now, np.inf) if self.is_forecast else reply
        if not len(ahead):
            return f"{self.service} sent no values{' for the time to come' * bool(len(reply))}."
        if not self.is_forecast:
            return None
        start, end = now, max(self.known_until(now), ahead.ends[-1])
        if self.publication:
            end = min(end, self.publication.known_until(now))
        elif self.service.feed.own_unit:
            end = now + min(self.horizon_s, _SURE_WEATHER_S)
        else:  # some services begin with the next hour, and none has promised how far it reaches
            start, end = now + HOUR, min(end, now + self.horizon_s)
        if reply.covers(start, end):
            return None
        lacks_from = replace(self, samples=reply).known_until(start)
        return f"{self.service} sent a partial reply, which lacks {local(lacks_from, self.service.zone)}."

    def _after(self, now: float, samples: Samples, fault: str | None, is_miss: bool, retry_after_s: float = 0) -> Self:
        before = self.attempt or Attempt(at=now)
        attempt = Attempt(
            at=now,
            fault=fault,
            misses=before.misses + 1 if is_miss else 0,
            retry_after_s=retry_after_s,
            good_at=before.good_at if fault else now,
        )
        return replace(self, samples=samples, attempt=attempt)


def revised(old: Samples, new: Samples) -> Samples:
    """The samples of `new` that say something else than `old` did."""
    if not len(old):
        return new
    place = np.searchsorted(old.starts, new.starts).clip(max=len(old) - 1)
    differs = (old.starts[place] != new.starts) | (old.ends[place] != new.ends) | (old.values[place] != new.values)
    return Samples(new.starts[differs], new.ends[differs], new.values[differs])
