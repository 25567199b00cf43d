"""A limit on how often something may happen."""


class Allowance:
    """So many at once, and as many again each minute."""

    def __init__(self, per_minute: int) -> None:
        self._per_minute = per_minute
        self._left = float(per_minute)
        self._at = 0.0

    def take(self, now: float) -> bool:
        self._left = min(self._per_minute, self._left + abs(now - self._at) / 60 * self._per_minute)
        self._at = now
        if self._left < 1:
            return False
        self._left -= 1
        return True
