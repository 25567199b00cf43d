"""Whether a cycle should start now, and whether the one that is running still counts."""

from gridhelm.scheduler.daemon.orders.rate_limit import RateLimit

FIRST_RETRY_S = 15
MOST_DISCARDS = 3
"""In a row. The next result is used however outdated, or a stream of changes would leave no plan at all."""
CYCLES_PER_MINUTE = 30


class CycleQueue:
    """A request that comes during a cycle waits for its end. Any number of them make one further cycle."""

    def __init__(self) -> None:
        self.due: str | None = "start"
        """Why a cycle is wanted."""
        self.running = False
        self.outdated = False
        """The running cycle began before something that it should have known of."""
        self.failure: str | None = None
        """Why the last cycle gave no plan."""
        self._failures = 0
        self._discards = 0
        self._failed_at = 0.0
        self._allowance = RateLimit(CYCLES_PER_MINUTE)

    def is_busy(self, now: float) -> bool:
        """A cycle is running, or could start."""
        return self.running or (self._reason(now) is not None and self._allowance.has_room(now))

    def request(self, reason: str, *, outdates: bool = False) -> None:
        self.due = self.due or reason
        self.outdated |= outdates and self.running and self._discards < MOST_DISCARDS

    def start(self, now: float) -> str | None:
        """The reason, if a cycle starts."""
        if self.running or not (reason := self._reason(now)) or not self._allowance.take(now):
            return None
        self.due, self.running = None, True
        return reason

    def finish(self, now: float, failure: str | None) -> bool:
        """Whether the result counts."""
        counts, self.running, self.outdated = not self.outdated, False, False
        self._discards = 0 if counts else self._discards + 1
        if counts:
            self.failure, self._failed_at = failure, now
            self._failures = self._failures + 1 if failure else 0
        return counts

    def _reason(self, now: float) -> str | None:
        is_retry_due = self.failure and now - self._failed_at >= FIRST_RETRY_S * 2 ** min(self._failures - 1, 20)
        return self.due or ("retry" if is_retry_due else None)
