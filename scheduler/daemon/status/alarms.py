"""What is wrong at present, and the log of what happened."""

import logging
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any

from gridhelm.adapters.influx import Recorder
from gridhelm.adapters.text_file import printable, quote
from gridhelm.models.core.timeline import iso
from gridhelm.scheduler.containment import Containment
from gridhelm.scheduler.daemon.orders.rate_limit import RateLimit
from gridhelm.scheduler.dispatch.alarm import Alarm

log = logging.getLogger("gridhelm")


def alarm_text(subject: str | None, message: str) -> str:
    return printable(f"{subject}: {message}" if subject else message)


class EventLog:
    """Each event goes to the log and to InfluxDB. A problem is an event when it comes and when it goes."""

    def __init__(self, recorder: Recorder, contained: Containment) -> None:
        self._recorder, self._contained, self._tracebacks = recorder, contained, RateLimit(per_minute=1)
        self._open: dict[tuple[str, str | None], tuple[Alarm, float]] = {}

    @property
    def problems(self) -> list[Alarm]:
        return [problem for problem, _ in self._open.values()]

    def event(self, now: float, kind: str, text: str, asset: str | None = None) -> None:
        level = logging.WARNING if kind == "problem" else logging.INFO
        log.log(level, "%s: %s", kind, alarm_text(asset, text))
        with self._contained("recording an event"):
            self._recorder.event(now, kind, printable(text), asset)

    @contextmanager
    def handling(self, topic: str, now: float) -> Iterator[None]:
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
            {
                "kind": problem.kind,
                "subject": problem.subject,
                "message": alarm_text(problem.subject, problem.message),
                "since": iso(since),
            }
            for problem, since in self._open.values()
        ]
