"""How much a zone may import and export in all, so that each of its grid connections keeps its own limits."""

from collections.abc import Mapping

from gridhelm.models.core.spec import HOUR

_NOISE_SHARE, _NOISE_KW = 0.01, 0.5
_REMEMBERED_S = 6 * HOUR


class Connections:
    """Nothing says how connections share a change, so all of it is taken to fall on one that was lately overloaded.

    One that only sits at its limit is taken to be held there, as the cheaper of two supplies is.
    """

    def __init__(self) -> None:
        self._overloaded_until: dict[tuple[str, int], float] = {}

    def import_range_kw(
        self, limits_kw: Mapping[str, tuple[float, float]], measured_kw: Mapping[str, float], now: float
    ) -> tuple[float, float]:
        """`limits_kw` are each connection's on import and on export."""
        total_kw, most_kw = sum(measured_kw[name] for name in limits_kw), {}
        for side, sign in enumerate((1, -1)):
            most_kw[sign] = sum(limits[side] for limits in limits_kw.values())
            for name, limits in limits_kw.items():
                room_kw = limits[side] - sign * measured_kw[name]
                if room_kw < -_NOISE_SHARE * limits[side] - _NOISE_KW:
                    self._overloaded_until[name, sign] = now + _REMEMBERED_S
                if len(limits_kw) > 1 and now < self._overloaded_until.get((name, sign), now):
                    most_kw[sign] = min(most_kw[sign], sign * total_kw + room_kw)
        highest_kw = max(most_kw[1], -sum(limits[1] for limits in limits_kw.values()))
        return min(-most_kw[-1], highest_kw), highest_kw
