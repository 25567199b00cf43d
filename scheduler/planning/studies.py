"""Runs the studies: reads their series, spreads the work, and keeps the time."""

import signal
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import date, timedelta

from gridhelm.adapters.cluster import parallel_map
from gridhelm.adapters.sources.reader import SeriesReader
from gridhelm.models.core.samples import SeriesData
from gridhelm.models.core.timeline import midnight
from gridhelm.models.optimisation.highs import Limits
from gridhelm.models.site import Site
from gridhelm.models.studies.contracts import Signed, choose_volumes, contracts_case
from gridhelm.models.studies.contracts_study import ContractsStudy
from gridhelm.models.studies.days import History
from gridhelm.models.studies.search import Bounds, Watcher
from gridhelm.models.studies.sizing import Method, Sized, size, sizing_case
from gridhelm.models.studies.sizing_study import SizingStudy
from gridhelm.models.studies.study import Study

ShowBounds = Callable[[Bounds, float], None]
"""Is told the bounds, and the seconds since the start."""


def run_sizing(
    study: SizingStudy,
    site: Site,
    *,
    method: Method = "benders",
    gap: float = 1e-3,
    time_limit_s: float | None = None,
    variations: bool = False,
    cluster: str | None = None,
    show: ShowBounds | None = None,
) -> Sized:
    """The time limit, or a first Ctrl-C, ends the search with the best design so far."""
    clock = _Clock(time_limit_s, show)
    case = sizing_case(study, site, read_history(study, site, *study.span))
    with parallel_map(cluster) as parallel, clock.stopped_by_interrupt():
        return size(study, case, method=method, gap=gap, variations=variations, watcher=clock, parallel=parallel)


def run_contracts(study: ContractsStudy, site: Site, *, gap: float = 1e-4, time_limit_s: float = 60) -> Signed:
    """The time limit, or a first Ctrl-C, ends the search with the best volumes so far."""
    back = timedelta(seconds=study.look_back)
    history = read_history(study, site, study.first_day - back, study.last_day - back)
    case, clock = contracts_case(study, site, history), _Clock(None, None)
    with clock.stopped_by_interrupt():
        return choose_volumes(study, case, Limits(gap, time_limit_s, is_stopped=lambda: not clock.seconds_left))


def read_history(study: Study, site: Site, first: date, last: date) -> History:
    reader, span = SeriesReader(site), (midnight(first, site.zone), midnight(last + timedelta(days=1), site.zone))
    return {
        name: SeriesData(reader.read(name, "forecast", *span), reader.read(name, "actual", *span))
        for name in study.series_names(study.extend(site))
    }


class _Clock(Watcher):
    def __init__(self, limit_s: float | None, show: ShowBounds | None) -> None:
        self._started, self._show = time.monotonic(), show
        self._deadline = self._started + (float("inf") if limit_s is None else limit_s)

    def show(self, bounds: Bounds) -> None:
        if self._show:
            self._show(bounds, time.monotonic() - self._started)

    @property
    def seconds_left(self) -> float:
        return max(self._deadline - time.monotonic(), 0)

    @contextmanager
    def stopped_by_interrupt(self) -> Iterator[None]:
        """A second Ctrl-C does what it always does."""
        if threading.current_thread() is not threading.main_thread():
            yield
            return

        def stop(*_: object) -> None:
            self._deadline = self._started
            signal.signal(signal.SIGINT, usual)

        usual = signal.signal(signal.SIGINT, stop)
        try:
            yield
        finally:
            signal.signal(signal.SIGINT, usual)
