"""feeds.sqlite: each feed's last good values, and when it may be asked again."""

import sqlite3
import zlib
from collections.abc import Collection
from pathlib import Path

from gridhelm.adapters.state_store.codec import pack, pack_samples, unpack, unpack_samples
from gridhelm.adapters.state_store.database import Database
from gridhelm.models.core.samples import Samples
from gridhelm.models.core.state import Record

MIGRATIONS = ("CREATE TABLE feeds (key TEXT PRIMARY KEY, attempt BLOB NOT NULL, samples BLOB NOT NULL)",)


class Attempt(Record):
    """How the last request went."""

    at: float
    fault: str | None = None
    misses: int = 0
    """Requests in a row that failed, or lacked what was due."""
    retry_after_s: float = 0
    good_at: float | None = None
    """When a reply last held all that was expected of it."""


class FeedStore(Database):
    def __init__(self, folder: Path) -> None:
        super().__init__(folder / "feeds.sqlite", MIGRATIONS)

    def load(self, keys: Collection[str]) -> dict[str, tuple[Attempt, Samples]]:
        """Of the feeds that are still in use. The others are forgotten."""

        def work(db: sqlite3.Connection) -> dict[str, tuple[Attempt, Samples]]:
            rows = db.execute("SELECT key, attempt, samples FROM feeds").fetchall()
            db.executemany("DELETE FROM feeds WHERE key = ?", [row[:1] for row in rows if row[0] not in keys])
            return {
                key: (Attempt.model_validate_json(unpack(attempt)), unpack_samples([unpack(samples)]))
                for key, attempt, samples in rows
                if key in keys
            }

        return self.transact(work) or {}

    def save(self, key: str, attempt: Attempt, samples: Samples) -> None:
        row = key, pack(attempt), zlib.compress(pack_samples(samples), 1)
        self.transact(lambda db: db.execute("REPLACE INTO feeds VALUES (?, ?, ?)", row))
