"""What a check has to say."""

from typing import Literal, NamedTuple

Level = Literal["ok", "note", "warning", "error", "unreachable"]
"""`error` is a fault in the input, and `unreachable` one of a server. A `warning` may be as the user wants it."""


class Finding(NamedTuple):
    level: Level
    subject: str
    """A key of the site file, such as `series.load.actual`."""
    message: str
