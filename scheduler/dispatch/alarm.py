"""Something that is wrong at present."""

from typing import NamedTuple


class Alarm(NamedTuple):
    kind: str
    """A stable code."""
    subject: str | None
    """The asset or series that it concerns."""
    message: str
