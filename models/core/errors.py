"""The errors that gridhelm raises on purpose."""

from collections.abc import Iterable
from difflib import get_close_matches

KeyPath = tuple[str | int, ...]


class InputError(Exception):
    """The user's input is wrong. The message names the place, the value and the mend."""


class PlanningError(Exception):
    """No checked plan could be made from valid input: the solver failed or ran out of time."""


class ServiceError(Exception):
    """A server cannot be reached, or it refuses. The message is fit for a user and holds no secret."""


class SpecError(ValueError):
    """Raised by a validator for a fault at `path`, which is relative to the section being validated."""

    def __init__(self, path: KeyPath, message: str) -> None:
        super().__init__(message)
        self.path = path


def suggest(word: str, choices: Iterable[str]) -> str:
    """A sentence that offers the nearest choice, or else lists them."""
    known = list(choices)
    if close := get_close_matches(word, known, n=1):
        return f"Did you mean '{close[0]}'?"
    if not known:
        return "None is defined."
    return f"Choose from: {', '.join(known[:20])}{', ...' if len(known) > 20 else ''}."
