"""What a file, a database and a feed have in common."""

from datetime import datetime
from pathlib import Path
from typing import Protocol
from zoneinfo import ZoneInfo

from gridhelm.models.core.errors import InputError
from gridhelm.models.core.issues import Issue
from gridhelm.models.core.samples import Samples

HOLD_MEND = "Add the missing rows, or set 'gaps: hold' if a value stands until the next one."


class Source(Protocol):
    """One side of one series. A subclass inherits the answers given here.

    Its methods raise `InputError` for what the user must mend, and `ServiceError` for a server that fails.
    """

    file: Path | None = None
    """The file that holds all of it."""
    server: str | None = None
    """Who is asked for it. When one source of a server is slow to fail, the others would be too."""
    gap_error: type[Exception] = InputError
    """For a span that it does not cover: whether that is the user's to mend, or a service's."""

    def __str__(self) -> str:
        """Where it is, for a message. It holds no secret."""

    def read(self, start: float, end: float) -> Samples:
        """The samples that touch the span, in the model's unit. Only a `file` can be asked for an endless span."""

    def why_missing(self, start: float, end: float, has_some: bool) -> str:
        """Sentences on a gap from `start` to `end`, with the mend. `has_some`: the rest of the read gave samples."""

    def issues(self, start: float, end: float) -> list[Issue]:
        """When its values became known, in that order. None at all: it cannot tell."""
        return []

    def notes(self) -> tuple[str, ...]:
        """What had to be assumed or estimated to read it."""
        return ()


def local(moment: float, zone: ZoneInfo) -> str:
    """A moment as the site's clocks show it."""
    return datetime.fromtimestamp(moment, zone).isoformat(" ", "minutes")
