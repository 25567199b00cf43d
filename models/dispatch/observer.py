"""The load behind a meter, with what the trimmed devices give taken out: a disturbance observer.

A reading shows the plant as it was some seconds ago. Adding what the devices gave at that moment leaves the load,
which no setpoint changes, so a loop that acts on it cannot count its own move twice. The meter's lag is learned: the
right one is that under which the load does not seem to jump whenever a device moves. Where lag or device leave a
doubt, the load is taken to have changed as little as the reading allows.
"""

from collections import deque
from collections.abc import Sequence

import numpy as np

from gridhelm.models.core.arrays import Floats
from gridhelm.models.dispatch.evidence import Evidence, misfit
from gridhelm.models.dispatch.integral import Integral
from gridhelm.models.dispatch.response import MEMORY_S, Response

_LAGS_S = np.concatenate(
    [np.arange(-10, -2, 1.0), np.arange(-2, 6, 0.25), np.arange(6, 12, 0.5), np.arange(12, 31, 1.0)]
)
"""Behind the devices' own reports, which may be the later ones."""
_SLACK_S = 0.5 * np.gradient(_LAGS_S)
_MOST_READINGS, _FEWEST_READINGS = 40, 8
_RESCORED_READINGS = 12
_VOLATILITY_READINGS = 30
_MOST_NOISE = 0.03  # of the devices' ratings; more is the load's own doing
_CHANGE_SIGMAS = 4
_HYSTERESIS = 0.3  # of the noise
_PRIOR = np.where(_LAGS_S < 0, 1.5 - _LAGS_S / 2, _LAGS_S / 4)
_LAG_SPREAD_S = 0.5
_TIMING_S = 1


class LoadObserver:
    def __init__(self, at: float, reading_kw: float, devices: Sequence[Response], rating_kw: float) -> None:
        """What the devices give lowers the reading."""
        self._devices, self._rating_kw = devices, rating_kw
        self._lags = Evidence(_PRIOR)
        self._scales_kw = np.ones(1)
        """For each reading, how large a change of the load would have been no surprise."""
        self._times, self._readings_kw = np.array([at]), np.array([reading_kw])
        self.load_kw = self._earlier_kw = reading_kw + self._reported_kw()
        self._loads_kw: list[float] = []
        """Of the earlier readings."""
        self._steady_kw: list[float] = []
        """The same since the load last changed by more than noise."""
        self._changes_kw: deque[float] = deque(maxlen=_VOLATILITY_READINGS)
        self._unfiltered_kw, self._noise_kw = self.load_kw, 0.0
        self._load_energy, self._exported = Integral(at), Integral(at)

    @property
    def lag_s(self) -> float:
        return float(_LAGS_S[self._lags.best])

    @property
    def period_s(self) -> float:
        return float(self._times[-1] - self._times[0]) / max(len(self._times) - 1, 1)

    @property
    def volatility_kw(self) -> float:
        """By how much the load has lately moved from one reading to the next."""
        return float(_without_largest(np.array(self._changes_kw)).mean())

    @property
    def unseen_kw(self) -> float:
        """What the last reading lacks to go with the devices' last reports."""
        return self.load_kw - self._reported_kw() - float(self._readings_kw[-1])

    def read(self, at: float, reading_kw: float) -> None:
        """A new reading. `revise` must follow."""
        at = max(at, self._times[-1])
        self._load_energy.extend(self._times[-1], self.load_kw)
        self._exported.extend(at, max(-reading_kw, 0))
        kept = min(int((self._times >= at - MEMORY_S + _LAGS_S[-1]).sum()), _MOST_READINGS) or 1
        self._changes_kw.extend(self._unfiltered_kw - before_kw for before_kw in self._loads_kw[-1:])
        self._loads_kw = [*self._loads_kw, self._unfiltered_kw][-kept:]
        self._earlier_kw, self._noise_kw = self.load_kw, self._estimated_noise_kw()
        self._steady_kw = self._since_last_change([*self._steady_kw, self._unfiltered_kw][-kept:])
        if len(self._times) > _RESCORED_READINGS or self._times[0] < at - MEMORY_S / 2:
            self._retire(max(len(self._times) - _RESCORED_READINGS, int((self._times[:-1] < at - MEMORY_S / 2).sum())))
        recurring_kw = _without_largest(np.diff(self._loads_kw[-9:])).max()
        self._scales_kw = np.append(
            self._scales_kw, 0.015 * self._rating_kw + max(2 * self._noise_kw, 0.4 * recurring_kw)
        )
        self._times, self._readings_kw = np.append(self._times, at), np.append(self._readings_kw, reading_kw)

    def revise(self) -> None:
        """Works the last reading out anew, as each report of a device sharpens it."""
        self._lags.add(np.zeros(len(_LAGS_S)), self._misfits(0, len(self._times)))
        least_kw, likeliest_kw, most_kw = self._last_load_kw()
        self._unfiltered_kw = min(max(self._earlier_kw, least_kw), most_kw)
        if abs(self._unfiltered_kw - self._earlier_kw) > (most_kw - least_kw) / 2:  # it has clearly changed
            self._unfiltered_kw = min(max(likeliest_kw, least_kw), most_kw)
        mean_kw = float(np.mean(self._since_last_change([*self._steady_kw, self._unfiltered_kw])))
        self.load_kw = mean_kw if abs(mean_kw - self._earlier_kw) > _HYSTERESIS * self._noise_kw else self._earlier_kw

    def covers(self, moment: float) -> bool:
        return self._load_energy.start <= moment + self.lag_s

    def imported_kws(self, start: float, end: float) -> float:
        """Export counts as no import. Beyond what is known, the load stays and the devices do as they were told."""
        shown_from, shown_until = start + self.lag_s, end + self.lag_s
        load_kws = self._load_energy.energy_kws(shown_from, shown_until)
        load_kws += self.load_kw * max(shown_until - max(self._load_energy.end, shown_from), 0)
        given_kws = sum(device.energy_kws(start, end) for device in self._devices)
        return load_kws - given_kws + self._exported.energy_kws(shown_from, shown_until)

    def doubt_kws(self, start: float, end: float) -> float:
        """What `imported_kws` lacks if the devices' reports, and so all that is timed by them, are a little late."""
        first_kws, last_kws = (
            sum(device.energy_kws(at - _TIMING_S, at) for device in self._devices) for at in (start, end)
        )
        return max(first_kws - last_kws, 0)

    def _reported_kw(self) -> float:
        return sum(device.last_kw for device in self._devices)

    def _last_load_kw(self) -> tuple[float, float, float]:
        """The least, the likeliest and the most that the last reading allows.

        Only the shortest plausible lags count. A wrong short one soon shows, while waiting on a long one does not.
        """
        plausible = self._lags.plausible
        shortest_s = _LAGS_S[plausible[_PRIOR[plausible].argmin()]]
        further_s = (_LAGS_S[plausible] - shortest_s) * (-1 if shortest_s < 0 else 1)
        short = plausible[(further_s >= 0) & (further_s <= _LAG_SPREAD_S)]
        moments = self._times[-1] - _LAGS_S[short]
        edges = np.concatenate([moments - _SLACK_S[short], moments + _SLACK_S[short]])
        likeliest_at = np.array([self._times[-1] - _LAGS_S[self._lags.best if self._lags.best in short else short[0]]])
        likeliest_kw, bounds_kw = float(self._readings_kw[-1]), np.full((2, len(edges)), self._readings_kw[-1])
        for device in self._devices:
            likeliest_kw += float(device.likeliest_kw(likeliest_at)[0])
            bounds_kw += np.array(device.bounds_kw(edges))
        return float(bounds_kw.min()), likeliest_kw, float(bounds_kw.max())

    def _misfits(self, first: int, stop: int) -> Floats:
        """For each lag, how much the load jumps between these readings."""
        moments = self._times[first:stop, None] - _LAGS_S
        loads_kw = self._readings_kw[first:stop, None] + np.zeros(len(_LAGS_S))
        for device in self._devices:
            loads_kw += device.likeliest_kw(moments.ravel()).reshape(moments.shape)
        scale_kw = self._scales_kw[first + 1 : stop, None]
        return np.asarray(misfit(np.diff(loads_kw, axis=0), scale_kw).sum(axis=0))

    def _retire(self, count: int) -> None:
        """What the oldest readings say of the lag is final."""
        self._lags.add(self._misfits(0, count + 1))
        self._times, self._readings_kw = self._times[count:], self._readings_kw[count:]
        self._scales_kw = self._scales_kw[count:]

    def _estimated_noise_kw(self) -> float:
        """A standard deviation that neither steps nor ramps of the load add to."""
        if len(self._loads_kw) < _FEWEST_READINGS:
            return 0
        estimates_kw = []
        for order, spread in ((1, 2**0.5), (2, 6**0.5)):
            changes_kw = np.sort(np.abs(np.diff(self._loads_kw, order))) / spread
            rough_kw = changes_kw[len(changes_kw) * 2 // 5] / 0.52  # the normal distribution's quantile
            estimates_kw.append(float(np.sqrt(np.mean(changes_kw[changes_kw <= 4 * rough_kw] ** 2))))
        noise_kw, drift_kw = (
            min(*estimates_kw, _MOST_NOISE * self._rating_kw),
            0.05 * self._noise_kw + 2e-4 * self._rating_kw,
        )
        if len(self._loads_kw) < 2 * _FEWEST_READINGS:
            return noise_kw
        return min(
            max(noise_kw, self._noise_kw - drift_kw), self._noise_kw + drift_kw
        )  # a meter's noise hardly changes

    def _since_last_change(self, loads_kw: list[float]) -> list[float]:
        """Drops what comes before the likeliest step in the mean, if noise cannot account for it."""
        count = len(loads_kw)
        if count < 2 or not self._noise_kw:
            return loads_kw[-1:]
        before, sums_kw = np.arange(1, count), np.cumsum(loads_kw)
        steps_kw = np.abs(sums_kw[:-1] - before * sums_kw[-1] / count) / np.sqrt(before * (count - before) / count)
        is_changed = steps_kw.max() > _CHANGE_SIGMAS * self._noise_kw
        return loads_kw[int(steps_kw.argmax()) + 1 :] if is_changed else loads_kw


def _without_largest(changes_kw: Floats) -> Floats:
    """Their sizes, less the two largest: a load that has come and gone says little of the next."""
    return np.sort(np.abs(changes_kw))[:-2] if len(changes_kw) > 2 else np.zeros(1)
