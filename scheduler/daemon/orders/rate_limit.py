"""A limit on how often something may happen."""


class RateLimit:
    """So many at once, and as many again each minute."""

    def __init__(self, per_minute: int) -> None:
        self._per_minute = per_minute
        self._left = float(per_minute)
        self._at = 0.0

    def has_room(self, now: float) -> bool:
        self._left = min(self._per_minute, self._left + abs(now - self._at) / 60 * self._per_minute)
        self._at = now
        return self._left >= 1

    def take(self, now: float) -> bool:
        has_room = self.has_room(now)
        self._left -= has_room
        return has_room
