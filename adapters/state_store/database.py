"""An SQLite file that is versioned, survives SIGKILL, and never stops its owner."""

import logging
import sqlite3
import zlib
from collections.abc import Callable, Sequence
from contextlib import closing, suppress
from pathlib import Path
from typing import TypeVar

from gridhelm.models.core.errors import InputError

log = logging.getLogger(__name__)

T = TypeVar("T")
Work = Callable[[sqlite3.Connection], T]

_COMPANIONS = ("", "-wal", "-shm")
_DAMAGE_CODES = (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB, sqlite3.SQLITE_ERROR)
_FAILURES = (sqlite3.Error, OSError, ValueError, KeyError, zlib.error)


class Database:
    """`migrations[n]` is the script that takes the format from version n to n + 1. Only ever append to them."""

    def __init__(self, path: Path, migrations: Sequence[str], *, read_only: bool = False) -> None:
        self.path = path
        self.failure: str | None = None
        """Why the last transaction failed."""
        self.damage: str | None = None
        """Says that a damaged file was set aside."""
        self._migrations = migrations
        self._read_only = read_only
        self._connection: sqlite3.Connection | None = None

    def transact(self, work: Work[T]) -> T | None:
        """All of `work` or none. The daemon gets None for a failure, and a reader an InputError."""
        try:
            self._connection = self._connection or self._open()
            with self._connection:
                result = work(self._connection)
        except _FAILURES as error:
            self.close()
            if self._read_only:
                raise InputError(f"{self.path} cannot be read: {_first_line(error)}. Check --state-dir.") from None
            if _is_damage(error):
                self._set_aside(error)
            else:
                self.failure = f"{self.path} cannot be written: {_first_line(error)}. Is the disk full?"
            return None
        self.failure = None
        return result

    def close(self) -> None:
        if self._connection:
            with suppress(sqlite3.Error):
                self._connection.close()
        self._connection = None

    def _open(self) -> sqlite3.Connection:
        if self._read_only:
            self.path.stat()
            return self._connect("ro", "NORMAL")
        if not self.path.exists():
            self._create()
        try:
            return self._connect("rw", "NORMAL")
        except sqlite3.OperationalError:
            # Sharing takes a further file. On a full disk, the state can still be read without.
            return self._connect("rw", "EXCLUSIVE")

    def _create(self) -> None:
        """The file appears whole, so an empty one is always a damaged one."""
        draft = self.path.with_suffix(".new")
        for leftover in (f"{draft}", f"{draft}-journal", f"{self.path}-wal", f"{self.path}-shm"):
            Path(leftover).unlink(missing_ok=True)
        with closing(sqlite3.connect(draft)) as connection:
            self._migrate(connection, 0)
        draft.replace(self.path)

    def _connect(self, mode: str, locking: str) -> sqlite3.Connection:
        address = f"{self.path.absolute().as_uri()}?mode={mode}"
        connection = sqlite3.connect(address, uri=True, timeout=0.2 if mode == "rw" else 5, check_same_thread=False)
        try:
            connection.execute(f"PRAGMA locking_mode = {locking}")
            # The system caches the file anyway. SQLite's own 2 MB would fill over weeks, and look like a leak.
            connection.execute("PRAGMA cache_size = -128")
            (version,) = connection.execute("PRAGMA user_version").fetchone()
            if version < 1:
                raise ValueError("the file is empty")
            if version > len(self._migrations) or (self._read_only and version < len(self._migrations)):
                raise InputError(
                    f"{self.path} has format {version}, and this gridhelm has {len(self._migrations)}. "
                    "Use the version that wrote it, or give another --state-dir."
                )
            if not self._read_only:
                connection.executescript(
                    "PRAGMA journal_mode = WAL; PRAGMA synchronous = NORMAL; PRAGMA journal_size_limit = 4194304"
                )
                self._migrate(connection, version)
        except BaseException:
            connection.close()
            raise
        return connection

    def _migrate(self, connection: sqlite3.Connection, version: int) -> None:
        for reached, script in enumerate(self._migrations[version:], version + 1):
            try:
                connection.executescript(f"BEGIN; {script}; PRAGMA user_version = {reached}; COMMIT")
            except sqlite3.Error as error:
                if error.sqlite_errorcode != sqlite3.SQLITE_ERROR:
                    raise
                raise InputError(f"{self.path} cannot be brought to format {reached}: {error}.") from None

    def _set_aside(self, error: Exception) -> None:
        """Only the latest damaged file is kept, so that a failing disk is not filled with them."""
        aside = self.path.with_suffix(".damaged")
        with suppress(OSError):
            for companion in _COMPANIONS:
                Path(f"{aside}{companion}").unlink(missing_ok=True)
                with suppress(FileNotFoundError):
                    Path(f"{self.path}{companion}").replace(f"{aside}{companion}")
        self.damage = f"{self.path.name} was damaged ({_first_line(error)}) and is set aside as {aside.name}"
        log.error("%s", self.damage)


def _is_damage(error: Exception) -> bool:
    if isinstance(error, sqlite3.Error):
        # An error without a code is the sqlite3 module's own, about text that it cannot decode.
        return getattr(error, "sqlite_errorcode", sqlite3.SQLITE_CORRUPT) & 0xFF in _DAMAGE_CODES
    return not isinstance(error, OSError)


def _first_line(error: Exception) -> str:
    return (getattr(error, "strerror", None) or str(error)).partition("\n")[0][:120]
