"""What is wrong at present, and the log of what happened."""

import logging
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

from gridhelm.adapters.influx import Recorder
from gridhelm.adapters.text_file import printable, quote
from gridhelm.models.core.timeline import iso
from gridhelm.scheduler.daemon.orders.rate_limit import RateLimit

log = logging.getLogger("gridhelm")


class Alarm(NamedTuple):
    kind: str
    """A stable code."""
    subject: str | None
    """The asset or series that it concerns."""
    message: str

    def __str__(self) -> str:
        return printable(f"{self.subject}: {self.message}" if self.subject else self.message)


class EventLog:
    """Each event goes to the log and to InfluxDB. A problem is an event when it comes and when it goes."""

    def __init__(self, recorder: Recorder) -> None:
        self._recorder, self._tracebacks = recorder, RateLimit(per_minute=1)
        self._open: dict[tuple[str, str | None], tuple[Alarm, float]] = {}

    @property
    def problems(self) -> list[Alarm]:
        return [problem for problem, _ in self._open.values()]

    def event(self, now: float, kind: str, text: str, asset: str | None = None) -> None:
        level = logging.WARNING if kind == "problem" else logging.INFO
        log.log(level, "%s: %s", kind, Alarm(kind, asset, text))
        self._recorder.event(now, kind, printable(text), asset)

    @contextmanager
    def contained(self, topic: str, now: float) -> Iterator[None]:
        """A message that no reader has allowed for must not end control."""
        try:
            yield
        except Exception:
            if self._tracebacks.take(now):
                log.exception("a message on %s could not be handled", quote(topic, 200))

    def update(self, now: float, problems: Iterable[Alarm]) -> None:
        before, self._open = self._open, {}
        for problem in problems:
            key = problem.kind, problem.subject
            if key not in self._open:
                self._open[key] = problem, before[key][1] if key in before else now
                if key not in before:
                    self.event(now, "problem", problem.message, problem.subject)
        for key, (problem, _) in before.items():
            if key not in self._open:
                self.event(now, "recovered", f"no longer: {problem.message}", problem.subject)

    def as_json(self) -> list[dict[str, Any]]:
        return [
            {"kind": problem.kind, "subject": problem.subject, "message": str(problem), "since": iso(since)}
            for problem, since in self._open.values()
        ]
