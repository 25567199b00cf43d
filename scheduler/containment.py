"""Keeps a failure in work that control does not depend on, such as explaining or recording, from stopping control."""

import logging
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager

log = logging.getLogger(__name__)


class Containment:
    def __init__(self) -> None:
        self._counts: Counter[str] = Counter()
        self.failures: dict[str, str] = {}
        """The error of each task whose last attempt failed."""

    @contextmanager
    def __call__(self, task: str) -> Iterator[None]:
        """Logs the 1st, 10th, 100th... failure of a task, since one in every turn would flood the log."""
        try:
            yield
        except Exception as error:
            self._counts[task] += 1
            self.failures[task] = repr(error)
            if str(self._counts[task]).rstrip("0") == "1":
                log.exception("%s failed, and control goes on without it", task)
        else:
            self.failures.pop(task, None)
