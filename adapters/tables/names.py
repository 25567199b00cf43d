"""Finds a name that the user typed among a file's cells, whatever its case, spacing or code page."""

import re
import unicodedata
from collections.abc import Callable, Sequence
from contextlib import suppress

BRACKETED = re.compile(r"[(\[]([^()\[\]]*)[)\]]")
POSITION = re.compile(r"#([1-9]\d{0,3})")

_CODE_PAGES = ("utf-8", "cp1250", "cp1251", "cp1253", "cp1254", "cp1257", "cp850", "mac_roman", "cp932", "gbk", "cp949")


def _folded(text: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", text).casefold().split())


def _letters(text: str) -> str:
    """Signs stay, for 'A+' and 'A-' are a meter's two directions."""
    return "".join(re.findall(r"[^\W_]|\+|-(?!\w)", _folded(text)))


SAME_TEXT = (str.strip, _folded)
_LIKENESSES: tuple[Callable[[str], str], ...] = (*SAME_TEXT, _letters)


def matches(name: str, cells: Sequence[str], likenesses: Sequence[Callable[[str], str]] = _LIKENESSES) -> list[int]:
    """The places of the cells that come closest to being `name`."""
    spellings = [name]
    for code_page in () if name.isascii() else _CODE_PAGES:  # a file does not say which it has, but the name does
        with suppress(UnicodeEncodeError):
            spellings.append(name.encode(code_page).decode("cp1252", errors="replace"))
    attempts = [(likeness, likeness(name)) for likeness in likenesses] + [(str.strip, one) for one in spellings[1:]]
    if _letters in likenesses:
        attempts.append((lambda cell: _letters(BRACKETED.sub("", cell)), _letters(name)))
    for likeness, wanted in attempts:
        if found := [
            place for place, cell in enumerate(cells) if likeness(cell[:300]) == wanted and (wanted or not name)
        ]:
            return found
    return []
