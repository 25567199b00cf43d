"""A running integral of power, which can be asked for the energy of any recent span."""

from bisect import bisect_left

from gridhelm.models.core.spec import HOUR

_SHORTEST_PIECE_S = 1
_MOST_PIECES = 8000
_KEPT_S = 26 * HOUR  # longer than any metering interval


class Integral:
    def __init__(self, start: float) -> None:
        self._times, self._totals_kws = [start], [0.0]

    @property
    def start(self) -> float:
        return self._times[0]

    @property
    def end(self) -> float:
        return self._times[-1]

    def extend(self, end: float, mean_kw: float) -> None:
        times, totals_kws = self._times, self._totals_kws
        if end <= self.end:
            return
        total_kws = totals_kws[-1] + mean_kw * (end - self.end)
        if len(times) > 1 and times[-1] - times[-2] < _SHORTEST_PIECE_S / 2:
            del times[-1], totals_kws[-1]
        times.append(end)
        totals_kws.append(total_kws)
        stale = max(bisect_left(times, end - _KEPT_S) - 1, 0)
        del times[:stale], totals_kws[:stale]
        if len(times) > _MOST_PIECES:  # the older half is thinned, so that even a day's interval is covered
            half = _MOST_PIECES // 2
            times[:half], totals_kws[:half] = times[:half:2], totals_kws[:half:2]

    def energy_kws(self, start: float, end: float) -> float:
        """Of the part of the span that it covers."""
        return self._until(end) - self._until(start)

    def _until(self, moment: float) -> float:
        times, totals_kws, index = self._times, self._totals_kws, bisect_left(self._times, moment)
        if not 0 < index < len(times):
            return totals_kws[min(index, len(times) - 1)]
        share = (moment - times[index - 1]) / (times[index] - times[index - 1])
        return totals_kws[index - 1] + share * (totals_kws[index] - totals_kws[index - 1])
