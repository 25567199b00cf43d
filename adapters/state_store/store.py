"""state.sqlite: the few small documents that control depends on, and a journal of what devices were told."""

import sqlite3
from pathlib import Path
from typing import TypeVar

from pydantic import BaseModel

from gridhelm.adapters.state_store.codec import pack, unpack
from gridhelm.adapters.state_store.database import Database

RecordT = TypeVar("RecordT", bound=BaseModel)

MIGRATIONS = (
    """
    CREATE TABLE documents (name TEXT PRIMARY KEY, body BLOB NOT NULL);
    CREATE TABLE journal (id INTEGER PRIMARY KEY, moment REAL NOT NULL, body BLOB NOT NULL);
    CREATE INDEX journal_by_moment ON journal (moment)
    """,
)
MOST_JOURNAL_ENTRIES = 20_000


class StateStore(Database):
    def __init__(self, folder: Path, *, name: str = "state", read_only: bool = False) -> None:
        super().__init__(folder / f"{name}.sqlite", MIGRATIONS, read_only=read_only)

    def load(self, name: str, kind: type[RecordT]) -> RecordT | None:
        return self._one(kind, "SELECT body FROM documents WHERE name = ?", name)

    def save(self, **documents: BaseModel) -> bool:
        """Together or not at all."""
        rows = [(name, pack(document)) for name, document in documents.items()]
        return self.transact(lambda db: db.executemany("REPLACE INTO documents VALUES (?, ?)", rows)) is not None

    def note(self, moment: float, entry: BaseModel, keep_s: int) -> None:
        """Adds to the journal, and drops what is too old or, after the clock was set back, lies ahead."""

        def write(db: sqlite3.Connection) -> None:
            db.execute("DELETE FROM journal WHERE moment < ? OR moment > ?", (moment - keep_s, moment))
            newest = db.execute("INSERT INTO journal VALUES (NULL, ?, ?)", (moment, pack(entry))).lastrowid
            db.execute("DELETE FROM journal WHERE id <= ? - ?", (newest, MOST_JOURNAL_ENTRIES))

        self.transact(write)

    def noted(self, moment: float, kind: type[RecordT]) -> RecordT | None:
        """The journal's last entry up to a moment."""
        return self._one(kind, "SELECT body FROM journal WHERE moment <= ? ORDER BY moment DESC, id DESC", moment)

    def _one(self, kind: type[RecordT], query: str, parameter: str | float) -> RecordT | None:
        def read(db: sqlite3.Connection) -> RecordT | None:
            row = db.execute(f"{query} LIMIT 1", (parameter,)).fetchone()
            return kind.model_validate_json(unpack(row[0])) if row else None

        return self.transact(read)
