"""Reading a user's file: within a size limit, and in whichever encoding it was saved."""

import codecs
import re
import stat
import unicodedata
from pathlib import Path

from gridhelm.models.core.errors import InputError, suggest

MEGABYTE = 1_000_000

# UTF-32 comes first: its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_bytes(path: Path, limit: int) -> bytes:
    try:
        if not stat.S_ISREG(path.stat().st_mode):
            raise InputError(f"{path}: this is {'a folder' if path.is_dir() else 'a device or a pipe'}, not a file.")
        with path.open("rb") as file:
            content = file.read(limit + 1)
    except FileNotFoundError:
        raise InputError(f"{path}: there is no such file. {_suggest_neighbour(path)}") from None
    except (OSError, ValueError) as error:
        raise InputError(f"{path}: the file cannot be read: {getattr(error, 'strerror', error)}.") from None
    if len(content) > limit:
        raise InputError(f"{path}: the file is larger than the limit of {limit / MEGABYTE:g} MB.")
    return content


def _suggest_neighbour(path: Path) -> str:
    try:
        alike = sorted(other.name for other in path.parent.iterdir() if other.suffix.lower() == path.suffix.lower())
    except OSError:
        return "Its folder does not exist either."
    return suggest(path.name, alike) if alike else "Check the path."


def decode(content: bytes) -> str:
    """The text, with Unix line ends. Bytes that are not Unicode are taken as Windows-1252."""
    encoding = next((name for mark, name in _MARKS if content.startswith(mark)), None) or _unmarked_utf16(content)
    if encoding:
        text = content.decode(encoding, errors="replace")
    else:
        content = content.removeprefix(codecs.BOM_UTF8)
        try:
            text = content.decode()
        except UnicodeDecodeError:
            text = content.decode("cp1252", errors="replace")
    if "\r" in text:
        text = re.sub(r"\r\r\n", "\n", text).replace("\r\n", "\n").replace("\r", "\n")
    return text.replace("\ufeff", "").rstrip("\x1a\x00")


def _unmarked_utf16(content: bytes) -> str | None:
    """Mostly Latin text in UTF-16 has a zero in every other byte."""
    head = content[:2000]
    for encoding, high_bytes in (("utf-16-le", head[1::2]), ("utf-16-be", head[0::2])):
        if high_bytes.count(0) > len(head) / 4:
            return encoding
    return None


def quote(text: object, longest: int = 60) -> str:
    """A user's text for a message: short, and without characters that a terminal would act on."""
    whole = str(text)
    return f"'{printable(whole[:longest])}{'...' if len(whole) > longest else ''}'"


def printable(text: str) -> str:
    return "".join(repr(char)[1:-1] if unicodedata.category(char)[0] == "C" else char for char in text)
