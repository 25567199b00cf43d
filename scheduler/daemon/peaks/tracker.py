"""The running daemon's peaks: it starts and takes in rebuilds, applies corrections, and says how each charge stands."""

import math
import threading
from collections import defaultdict
from collections.abc import Iterator
from concurrent.futures import Future
from typing import Any

from gridhelm.adapters.influx import Recorder
from gridhelm.models.core.errors import InputError, ServiceError
from gridhelm.models.core.formatting import kw
from gridhelm.models.core.spec import DAY, HOUR, MINUTE
from gridhelm.models.core.state import Tally
from gridhelm.models.core.timeline import iso
from gridhelm.models.site import Site
from gridhelm.models.tariffs.corrections import Correction, corrected, with_rebuilt
from gridhelm.models.tariffs.demand import peak_as_json
from gridhelm.scheduler.daemon.peaks.rebuild import ChargeKey, Found, ReadPeaks, RebuildRequest, rebuild
from gridhelm.scheduler.daemon.peaks.saved import SavedTallies
from gridhelm.scheduler.daemon.status.alarms import EventLog
from gridhelm.scheduler.dispatch.alarm import Alarm
from gridhelm.scheduler.dispatch.state_estimator import StateEstimator

FIRST_RETRY_S = MINUTE
LONGEST_RETRY_S = HOUR
LATE_METER_S = 7 * DAY
"""A meter is waited for so long. Utilities post their readings a day or a few days late."""
_NOTICED_KW = 1e-3


class PeakTracker:
    """The state estimator does the metering."""

    def __init__(
        self, site: Site, saved: SavedTallies, estimator: StateEstimator, recorder: Recorder, events: EventLog
    ) -> None:
        self._site, self._estimator, self._recorder, self._events = site, estimator, recorder, events
        self.charges = {
            (name, charge.name): charge for name, grid in site.grids.items() for charge in grid.on_demand(site.facts)
        }
        self.saved = saved
        self.revision = 0
        """It rises with each change that metering did not make."""
        self._corrections: dict[ChargeKey, list[Correction]] = defaultdict(list)
        self._rebuild: Future[Found] | None = None
        self._abandoned = threading.Event()
        self._failure: str | None = None
        self._next_try, self._retry_s = -math.inf, FIRST_RETRY_S

    @property
    def is_rebuilding(self) -> bool:
        return self._rebuild is not None

    def close(self) -> None:
        self._abandoned.set()

    def correct(self, key: ChargeKey, correction: Correction) -> str:
        """Returns how the charge then stands."""
        self._replace(key, corrected(self.charges[key], self.tally(key), correction))
        self._recorder.demand(*key, correction.at, {"correction": correction.model_dump_json(exclude_none=True)})
        if self._unread():
            self._corrections[key].append(correction)
            self._abandoned.set()  # it would bring back what was just corrected
            self._rebuild = None
        return self._describe(key)

    def follow_rebuild(self, now: float) -> None:
        if self._rebuild is None:
            if not 0 < self._next_try - now <= LONGEST_RETRY_S and (unread := self._unread()):
                self._start(RebuildRequest(unread, now, {key: tuple(each) for key, each in self._corrections.items()}))
        elif self._rebuild.done():
            done, self._rebuild = self._rebuild, None
            if error := done.exception():
                self._failure = str(error) if isinstance(error, InputError | ServiceError) else repr(error)
                self._next_try, self._retry_s = now + self._retry_s, min(2 * self._retry_s, LONGEST_RETRY_S)
            else:
                self._take(done.result(), now)

    def problems(self) -> Iterator[Alarm]:
        if self._failure:
            cause = self._failure.rstrip(".")
            yield Alarm("peaks_unread", None, f"earlier peaks could not be read, so they may be too low: {cause}")

    def tally(self, key: ChargeKey) -> Tally:
        return self.charges[key].tally_at(self._estimator.states[key[0]].tallies, self._estimator.at)

    def as_json(self, now: float) -> list[dict[str, Any]]:
        documents = []
        for key, charge in self.charges.items():
            tally, terms = self.tally(key), charge.terms
            documents.append(
                {"asset": key[0], "charge": key[1], "start": iso(charge.periods.start(now))}
                | {"end": iso(charge.periods.end(now)), "counts_now": charge.metering.interval_at(now)[2]}
                | {name: round(value, 3) for name, value in self._figures(key, now).items()}
                | {"peaks": [peak_as_json(peak, 3) for peak in tally.peaks[: terms.peaks]]}
                | {"past_kw": [round(each, 3) for each in tally.past_kw[: max(terms.periods_looked_back, 1)]]}
            )
        return documents

    def record(self, now: float) -> None:
        for key in self.charges:
            self._recorder.demand(*key, now, self._figures(key, now))

    def _figures(self, key: ChargeKey, now: float) -> dict[str, float]:
        charge, tally = self.charges[key], self.tally(key)
        start, _, counts = charge.metering.interval_at(now)
        billed_kw, free_kw, seen_s = charge.billed_kw(tally), charge.free_kw(tally, now), now - start - tally.unseen_s
        return {
            "measured_kw": charge.measured_kw(tally),
            "billed_kw": billed_kw,
            "cost": charge.terms.cost(billed_kw) if charge.is_charged_in(now) else 0,
            **({"free_kw": free_kw} if math.isfinite(free_kw) else {}),
            **({"interval_kw": tally.interval_kwh * HOUR / seen_s} if counts and seen_s >= 1 else {}),
        }

    def _unread(self) -> dict[ChargeKey, float]:
        """For the charges whose grid has any record."""
        return {
            (grid, charge): since
            for grid, charge in self.charges
            if (since := self.saved[grid][charge].unread_since) is not None
            and (self._site.influx or self._site.grids[grid].meter_series)
        }

    def _start(self, request: RebuildRequest) -> None:
        self._rebuild = future = Future[Found]()
        self._abandoned = abandoned = threading.Event()

        def work() -> None:
            try:
                future.set_result(rebuild(self._site, request, abandoned.is_set))
            except Exception as error:
                future.set_exception(error)

        # Not a pool's thread, for which the process would wait at its end.
        threading.Thread(target=work, name="peaks", daemon=True).start()

    def _take(self, found: Found, now: float) -> None:
        self._failure = None
        for key, read in found.items():
            charge, (grid, name), before = self.charges[key], key, self.tally(key)
            after = with_rebuilt(charge, before, read.by_period, now)
            if after != before:
                self._replace(key, after)
            if charge.measured_kw(after) + charge.billed_kw(after) > (
                charge.measured_kw(before) + charge.billed_kw(before) + _NOTICED_KW
            ):
                self._events.event(now, "peak", f"read from earlier records: {self._describe(key)}", grid)
            saved = self.saved[grid][name].model_copy(update={"unread_since": self._awaited_since(key, read, now)})
            self.saved = self.saved | {grid: self.saved[grid] | {name: saved}}
        if self._unread():
            self._next_try = now + LONGEST_RETRY_S
        else:
            self._corrections.clear()

    def _awaited_since(self, key: ChargeKey, read: ReadPeaks, now: float) -> float | None:
        """None once the meter has reported all the time that the daemon did not see, or is waited for no more."""
        saved, interval_at = self.saved[key[0]][key[1]], self.charges[key].metering.interval_at
        if not self._site.grids[key[0]].meter_series or saved.unread_since is None or saved.unread_until is None:
            return None
        start, end, _ = interval_at(saved.unread_until)
        if read.metered_until >= (start if start == saved.unread_until else end) or now > end + LATE_METER_S:
            return None
        return max(saved.unread_since, interval_at(max(read.metered_until, now - LATE_METER_S))[0])

    def _replace(self, key: ChargeKey, tally: Tally) -> None:
        self._estimator.replace_tally(*key, tally)
        self.revision += 1

    def _describe(self, key: ChargeKey) -> str:
        charge, tally = self.charges[key], self.tally(key)
        return f"'{key[1]}' has measured {kw(charge.measured_kw(tally))}, and bills {kw(charge.billed_kw(tally))}"
