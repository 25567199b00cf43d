"""cycles.sqlite: each recent cycle's inputs and result. The newest one's series are the last good series.

Weeks of history go into every cycle, and little of it changes from one to the next. So series are cut into
pieces, a piece is stored once under its digest, and a cycle lists the digests.
"""

import hashlib
import sqlite3
import zlib
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path

import numpy as np

from gridhelm.adapters.state_store.codec import StoredPlan, pack, pack_samples, unpack, unpack_samples
from gridhelm.adapters.state_store.database import Database
from gridhelm.models.control.decision import Decision, Memory, Snapshot
from gridhelm.models.core.samples import Samples, SeriesData
from gridhelm.models.core.setpoints import Setpoint
from gridhelm.models.core.spec import DAY
from gridhelm.models.core.state import AssetState, OutageNotice, Override, Record
from gridhelm.models.site import Site

MIGRATIONS = (
    """
    CREATE TABLE cycles (
        id INTEGER PRIMARY KEY AUTOINCREMENT, moment INTEGER NOT NULL, inputs BLOB NOT NULL, result BLOB
    );
    CREATE INDEX cycles_by_moment ON cycles (moment);
    CREATE TABLE pieces (digest TEXT PRIMARY KEY, dropped_by INTEGER, body BLOB NOT NULL);
    CREATE INDEX pieces_by_use ON pieces (dropped_by)
    """,
)
MOST_CYCLES = 5000
_PIECE_SPAN = 4 * DAY
_FILE = "cycles.sqlite"


class _Inputs(Record):
    site: str
    series: dict[str, tuple[list[str], list[str]]]
    issued: dict[str, list[str]]
    now: int
    assets: dict[str, AssetState]
    overrides: tuple[Override, ...]
    outages: tuple[OutageNotice, ...]
    day_ahead_due: bool
    memory: Memory


class Result(Record):
    """What a cycle decided, or why it did not."""

    plan: StoredPlan | None = None
    setpoints: dict[str, Setpoint] = {}
    commitment_reason: str | None = None
    failure: str | None = None


@dataclass(frozen=True, eq=False)
class Cycle:
    id: int
    site: Site
    snapshot: Snapshot
    memory: Memory
    issued: Mapping[str, Samples]
    """Each forecast's coming hours as they were first issued."""
    result: Result | None
    """None while it runs, or if the daemon died in it."""


def without_access(site: Site) -> Site:
    """The site as far as it bears on decisions, with no address, login or secret."""
    document = site.model_dump(mode="json", exclude_unset=True, exclude={"mqtt", "influx"})
    return Site.model_validate(document | ({"influx": {"database": "-"}} if site.influx else {}))


def has_cycles(folder: Path) -> bool:
    return (folder / _FILE).exists()


class Archive(Database):
    def __init__(self, folder: Path, *, read_only: bool = False) -> None:
        super().__init__(folder / _FILE, MIGRATIONS, read_only=read_only)

    def begin(self, site: Site, snapshot: Snapshot, memory: Memory, issued: Mapping[str, Samples]) -> int | None:
        """Keeps a cycle's inputs before it is solved, and gives its number. `site` is one `without_access`."""
        pieces: dict[str, bytes] = {}

        def keep(piece: bytes) -> str:
            digest = hashlib.blake2b(piece, digest_size=8).hexdigest()
            pieces[digest] = piece
            return digest

        def cut(samples: Samples) -> list[str]:
            firsts = np.flatnonzero(np.diff(samples.starts // _PIECE_SPAN, prepend=-1)).tolist()
            parts = (slice(*ends) for ends in pairwise([*firsts, len(samples)]))
            return [keep(pack_samples(Samples(samples.starts[p], samples.ends[p], samples.values[p]))) for p in parts]

        inputs = _Inputs(
            site=keep(site.model_dump_json(exclude_unset=True).encode()),
            series={name: (cut(data.forecast), cut(data.actual)) for name, data in snapshot.series.items()},
            issued={name: cut(samples) for name, samples in issued.items()},
            now=snapshot.now,
            assets=dict(snapshot.assets),
            overrides=snapshot.overrides,
            outages=snapshot.outages,
            day_ahead_due=snapshot.day_ahead_due,
            memory=memory,
        )
        return self.transact(lambda db: _add(db, inputs, pieces, site.daemon.keep_cycles_for))

    def finish(self, number: int, outcome: Decision | str) -> None:
        if isinstance(outcome, str):
            result = Result(failure=outcome)
        else:
            setpoints = dict(outcome.setpoints)
            result = Result(plan=outcome.plan, setpoints=setpoints, commitment_reason=outcome.commitment_reason)
        self.transact(lambda db: db.execute("UPDATE cycles SET result = ? WHERE id = ?", (pack(result), number)))

    def latest(self, until: float = float("inf")) -> Cycle | None:
        return self.transact(lambda db: _read(db, "moment <= ?", until))

    def numbered(self, number: int) -> Cycle | None:
        return self.transact(lambda db: _read(db, "id = ?", number))


def _add(db: sqlite3.Connection, inputs: _Inputs, pieces: Mapping[str, bytes], keep_s: int) -> int | None:
    db.execute("DELETE FROM cycles WHERE moment < ? OR moment > ?", (inputs.now - keep_s, inputs.now + keep_s))
    number = db.execute("INSERT INTO cycles VALUES (NULL, ?, ?, NULL)", (inputs.now, pack(inputs))).lastrowid
    db.execute("DELETE FROM cycles WHERE id <= ? - ?", (number, MOST_CYCLES))
    in_use = {digest for (digest,) in db.execute("SELECT digest FROM pieces WHERE dropped_by IS NULL")}
    dropped = [(number, digest) for digest in in_use - pieces.keys()]
    db.executemany("UPDATE pieces SET dropped_by = ? WHERE digest = ?", dropped)
    added = [(digest, zlib.compress(pieces[digest], 1)) for digest in pieces.keys() - in_use]
    db.executemany("REPLACE INTO pieces VALUES (?, NULL, ?)", added)
    db.execute("DELETE FROM pieces WHERE dropped_by <= (SELECT min(id) FROM cycles)")
    return number


def _read(db: sqlite3.Connection, condition: str, parameter: float) -> Cycle | None:
    def piece(digest: str) -> bytes:
        if found := db.execute("SELECT body FROM pieces WHERE digest = ?", (digest,)).fetchone():
            return unpack(found[0])
        raise ValueError("a part of a cycle's inputs is missing")

    def joined(digests: list[str]) -> Samples:
        return unpack_samples([piece(digest) for digest in digests])

    db.execute("BEGIN")  # one view of the file, although the daemon may be writing
    query = f"SELECT id, inputs, result FROM cycles WHERE {condition} ORDER BY id DESC LIMIT 1"
    if not (row := db.execute(query, (parameter,)).fetchone()):
        return None
    inputs = _Inputs.model_validate_json(unpack(row[1]))
    series = {name: SeriesData(joined(forecast), joined(actual)) for name, (forecast, actual) in inputs.series.items()}
    return Cycle(
        row[0],
        Site.model_validate_json(piece(inputs.site)),
        Snapshot(inputs.now, series, inputs.assets, inputs.overrides, inputs.outages, inputs.day_ahead_due),
        inputs.memory,
        {name: joined(digests) for name, digests in inputs.issued.items()},
        Result.model_validate_json(unpack(row[2])) if row[2] else None,
    )
