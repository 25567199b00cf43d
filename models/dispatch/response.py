"""What a trimmed device gave at any recent moment, between its reports and after the last one."""

from abc import ABC, abstractmethod

import numpy as np

from gridhelm.models.core.arrays import Floats, Ints
from gridhelm.models.dispatch.evidence import Evidence, misfit
from gridhelm.models.dispatch.gain import Gain
from gridhelm.models.dispatch.integral import Integral

MEMORY_S = 360

_DEAD_TIMES_S = np.array([0, 0.5, 1, 1.5, 2, 2.5, 3, 3.5, 4, 5, 6, 7, 8, 10, 12, 15, 20])
_RAMP_TIMES_S = np.array([1e-6, 1, 2, 3, 4, 5.5, 7.5, 10, 15, 22, 30, 45, 70, 120])
"""From nothing to the rating."""
_DEAD_S, _RAMP = (grid.ravel() for grid in np.meshgrid(_DEAD_TIMES_S, np.arange(len(_RAMP_TIMES_S))))
"""The candidate models: each a dead time, and the index of a ramp."""

_TELLING = 0.03  # of the rating: a smaller power says nothing of the gain
_TOGETHER_S = 0.3  # a gateway sends one sample's readings one after another
_REPEATED_S = 12
_CAP_SETTLES_S = 15
_AT_THE_CAP = 0.97


class Response(ABC):
    """Times must not fall. A report at the very time of a setpoint is from before it."""

    def __init__(self, at: float, power_kw: float) -> None:
        self._times, self._powers_kw = np.array([at]), np.array([power_kw])
        self._energy = Integral(at)

    @property
    def last_kw(self) -> float:
        return float(self._powers_kw[-1])

    @abstractmethod
    def tell(self, at: float, power_kw: float | None) -> None:
        """None: it is on its own."""

    @abstractmethod
    def likeliest_kw(self, times: Floats) -> Floats: ...

    @abstractmethod
    def bounds_kw(self, times: Floats) -> tuple[Floats, Floats]: ...

    def report(self, at: float, power_kw: float) -> None:
        at = max(at, self._times[-1])
        kept = self._times >= min(at - MEMORY_S, self._times[-1])
        self._times, self._powers_kw = np.append(self._times[kept], at), np.append(self._powers_kw[kept], power_kw)
        self._energy.extend(at, self._mean_kw(self._energy.end, at))

    def energy_kws(self, start: float, end: float) -> float:
        since = max(start, self._energy.end)
        return self._energy.energy_kws(start, end) + (self._mean_kw(since, end) * (end - since) if end > since else 0)

    def _mean_kw(self, start: float, end: float) -> float:
        count = min(int(2 * (end - start)) + 2, 120)
        return float(self.likeliest_kw(start + (np.arange(count) + 0.5) * ((end - start) / count)).sum()) / count


class StoreResponse(Response):
    """Learns a store's dead time, ramp and gain from how its reports follow its setpoints.

    Each candidate model is run on the setpoints and pinned to the reports. Those that have not been ruled out span
    what the store may have given.
    """

    _told_at: Floats
    _told_kw: Floats
    _origins_kw: Floats
    """Where each ramp stood when each setpoint came."""

    def __init__(self, at: float, power_kw: float, rating_kw: float) -> None:
        super().__init__(at, power_kw)
        self._rating_kw, self._ramps_kw_per_s = rating_kw, rating_kw / _RAMP_TIMES_S
        self._models = Evidence(prior=_DEAD_S / 4 + _RAMP_TIMES_S[_RAMP] / 12)
        self._gains = {side: Gain(rating_kw, len(_DEAD_S)) for side in (True, False)}  # by whether it discharges
        self._is_coasting = False
        self._rest(power_kw)

    @property
    def dead_time_s(self) -> float:
        return float(_DEAD_S[self._models.best])

    @property
    def longest_dead_time_s(self) -> float:
        """That has not been ruled out. It is long until the store has moved."""
        return float(_DEAD_S[self._models.plausible].max())

    @property
    def ramp_time_s(self) -> float:
        return float(_RAMP_TIMES_S[_RAMP[self._models.best]])

    @property
    def gains(self) -> tuple[float, float]:
        """In charging and in discharging."""
        return self._gains[False].value, self._gains[True].value

    def gain(self, power_kw: float) -> float:
        """The share of its setpoint that it gives, in this direction."""
        return self._gains[power_kw > 0].value

    def tell(self, at: float, power_kw: float | None) -> None:
        if power_kw is None:
            self._rest(self.last_kw / self.gain(self.last_kw))
        elif power_kw != self._told_kw[-1]:
            reach_kw, origin_kw = self._ramps_kw_per_s * (at - self._told_at[-1]), self._origins_kw[-1]
            origin_kw = origin_kw + np.clip(self._told_kw[-1] - origin_kw, -reach_kw, reach_kw)
            first = max(int(np.searchsorted(self._told_at, at - 2 * MEMORY_S)) - 1, 0)
            self._told_at, self._told_kw = (
                np.append(self._told_at[first:], at),
                np.append(self._told_kw[first:], power_kw),
            )
            self._origins_kw = np.vstack([self._origins_kw[first:], origin_kw])

    def report(self, at: float, power_kw: float) -> None:
        self._is_coasting = False
        paths_kw = self._paths_kw(np.array([self._times[-1], at - 1, at]), np.arange(len(_DEAD_S)))
        gains = np.where(paths_kw > 0, self._gains[True].by_model[:, None], self._gains[False].by_model[:, None])
        expected_kw, change_kw = np.diff((gains * paths_kw)[:, ::2])[:, 0], power_kw - self.last_kw
        scale_kw = 0.01 * self._rating_kw + 0.1 * np.maximum(np.abs(expected_kw), abs(change_kw))
        self._models.add(misfit(change_kw - expected_kw, scale_kw))
        if abs(power_kw) >= _TELLING * self._rating_kw:
            self._gains[power_kw > 0].fit(paths_kw[:, -1], power_kw, self._models.plausible)
        self._learn_gain(paths_kw[self._models.plausible, 1:], at, power_kw)
        super().report(at, power_kw)

    def coast(self, at: float) -> None:
        """While it does not report, the model stands in now and then."""
        if at - self._times[-1] >= MEMORY_S / 6:
            self._is_coasting = True
            super().report(at, float(self.likeliest_kw(np.array([at]))[0]))

    def likeliest_kw(self, times: Floats) -> Floats:
        return np.asarray(self._pinned_kw(times, np.array([self._models.best]))[0])

    def bounds_kw(self, times: Floats) -> tuple[Floats, Floats]:
        powers_kw = self._pinned_kw(times, self._models.plausible)
        nearest = np.abs(times[:, None] - self._times).argmin(axis=1)
        reported_kw = np.where(
            np.abs(times - self._times[nearest]) < _TOGETHER_S, self._powers_kw[nearest], powers_kw[0]
        )
        return np.minimum(powers_kw.min(axis=0), reported_kw), np.maximum(powers_kw.max(axis=0), reported_kw)

    def _rest(self, power_kw: float) -> None:
        self._told_at, self._told_kw = np.array([-1e12]), np.array([power_kw])
        self._origins_kw = np.full((1, len(_RAMP_TIMES_S)), power_kw)

    def _learn_gain(self, paths_kw: Floats, at: float, power_kw: float) -> None:
        """Only where all plausible models agree on what a faultless store would be giving."""
        ideal_kw = float(paths_kw.mean())
        if abs(ideal_kw) < _TELLING * self._rating_kw or np.ptp(paths_kw) > 0.1 * abs(ideal_kw):
            return
        recent_kw = self._told_kw[max(int(np.searchsorted(self._told_at, at - _REPEATED_S)) - 1, 0) :]
        others_kw = self._given_kw(recent_kw[np.abs(recent_kw - ideal_kw) > 0.1 * abs(ideal_kw)])
        if (np.abs(others_kw - power_kw) < 0.003 * self._rating_kw).any():  # the newer setpoint was lost on its way
            return
        self._gains[ideal_kw > 0].measure(ideal_kw, power_kw)

    def _paths_kw(self, times: Floats, models: Ints) -> Floats:
        """Models × times: the setpoints, delayed and ramped."""
        moments, ramps = times - _DEAD_S[models, None], _RAMP[models, None]
        told = np.maximum(np.searchsorted(self._told_at, moments) - 1, 0)
        origins_kw = self._origins_kw[told, ramps]
        reach_kw = self._ramps_kw_per_s[ramps] * np.maximum(moments - self._told_at[told], 0)
        return np.asarray(origins_kw + np.minimum(np.maximum(self._told_kw[told] - origins_kw, -reach_kw), reach_kw))

    def _given_kw(self, paths_kw: Floats) -> Floats:
        return paths_kw * np.where(paths_kw > 0, self._gains[True].value, self._gains[False].value)

    def _pinned_kw(self, times: Floats, models: Ints) -> Floats:
        """The models' outputs, each corrected by its errors at the reports before and after."""
        if self._is_coasting:  # one model's stand-in would put the others off for as long as it lasts
            return self._given_kw(self._paths_kw(times, models))
        reported, count = self._times, len(times)
        after = np.searchsorted(reported, times)
        before, after = np.maximum(after - 1, 0), np.minimum(after, len(reported) - 1)
        first, stop = before.min(), after.max() + 1
        given_kw = self._given_kw(self._paths_kw(np.concatenate([times, reported[first:stop]]), models))
        errors_kw = self._powers_kw[first:stop] - given_kw[:, count:]
        share = (times - reported[before]) / np.maximum(reported[after] - reported[before], 1e-9) * (after > before)
        return np.asarray(
            given_kw[:, :count] + (1 - share) * errors_kw[:, before - first] + share * errors_kw[:, after - first]
        )


class CapResponse(Response):
    """How far a renewable's output has moved while it was at its cap. What the weather does counts as load."""

    def __init__(self, at: float, power_kw: float) -> None:
        super().__init__(at, 0)
        self._output_kw, self._caps = power_kw, [(-np.inf, np.inf)]

    def tell(self, at: float, power_kw: float | None) -> None:
        if (cap_kw := np.inf if power_kw is None else power_kw) != self._caps[-1][1]:
            self._caps = [*self._caps_since(at - _CAP_SETTLES_S), (at, cap_kw)]

    def report(self, at: float, power_kw: float) -> None:
        lowest_cap_kw = min(cap_kw for _, cap_kw in self._caps_since(self._times[-1] - _CAP_SETTLES_S))
        is_capped = max(power_kw, self._output_kw) >= _AT_THE_CAP * lowest_cap_kw
        super().report(at, self.last_kw + is_capped * (power_kw - self._output_kw))
        self._output_kw = power_kw

    def likeliest_kw(self, times: Floats) -> Floats:
        return np.asarray(np.interp(times, self._times, self._powers_kw))

    def bounds_kw(self, times: Floats) -> tuple[Floats, Floats]:
        """Between two reports it lay between them. After the last it may have gone to any recent cap."""
        after, last = np.searchsorted(self._times, times), len(self._times) - 1
        ends_kw = self._powers_kw[np.maximum(after - 1, 0)], self._powers_kw[np.minimum(after, last)]
        caps_kw = [cap_kw for _, cap_kw in self._caps_since(self._times[-1] - _CAP_SETTLES_S)]
        fall_kw = max(self._output_kw - min(caps_kw), 0)
        rise_kw = min(max(caps_kw) - self._output_kw, 1e9) if self._output_kw >= _AT_THE_CAP * min(caps_kw) else 0
        is_after = after > last
        return np.minimum(*ends_kw) - is_after * fall_kw, np.maximum(*ends_kw) + is_after * max(rise_kw, 0)

    def _caps_since(self, moment: float) -> list[tuple[float, float]]:
        return self._caps[max(sum(at <= moment for at, _ in self._caps) - 1, 0) :]
