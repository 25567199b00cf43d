"""The state's files: versions, SIGKILL in mid-write, and a bound on their size."""

import random
import sqlite3
import subprocess
import sys
import time
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest

from gridhelm.adapters.state_store import Archive, StateStore
from gridhelm.adapters.state_store.archive import without_access
from gridhelm.adapters.state_store.database import Database
from gridhelm.models.control.decision import Memory, Snapshot
from gridhelm.models.core.errors import InputError
from gridhelm.models.core.samples import Samples, SeriesData
from gridhelm.models.core.state import Reading
from tests.scheduler.daemon.reference import make_site

FIRST, SECOND = "CREATE TABLE notes (text TEXT)", "ALTER TABLE notes ADD COLUMN author TEXT DEFAULT 'unknown'"
WRITER = """
import itertools, pathlib, sys
from gridhelm.adapters.state_store import StateStore
from gridhelm.models.core.state import Reading
store = StateStore(pathlib.Path(sys.argv[1]))
for count in itertools.count():
    assert store.save(**{f"part{part}": Reading(power_kw=count) for part in range(50)})
    print(count, flush=True)
"""


def notes(path, migrations, statement="SELECT * FROM notes"):
    with closing(Database(path, migrations)) as database:
        return database.transact(lambda db: db.execute(statement).fetchall())


def test_an_older_format_is_migrated_and_a_newer_one_is_refused_untouched(tmp_path):
    path = tmp_path / "notes.sqlite"
    notes(path, [FIRST], "INSERT INTO notes VALUES ('kept')")
    assert notes(path, [FIRST, SECOND]) == [("kept", "unknown")]
    with pytest.raises(InputError, match="has format 2, and this gridhelm has 1"):
        notes(path, [FIRST])
    assert notes(path, [FIRST, SECOND]) == [("kept", "unknown")]


def test_a_migration_that_fails_half_way_changes_nothing(tmp_path):
    path = tmp_path / "notes.sqlite"
    notes(path, [FIRST], "INSERT INTO notes VALUES ('kept')")
    with pytest.raises(InputError, match="cannot be brought to format 2"):
        notes(path, [FIRST, "DELETE FROM notes; DROP TABLE absent"])
    assert notes(path, [FIRST]) == [("kept",)]


def test_sigkill_in_mid_write_leaves_the_last_whole_save(tmp_path):
    for seed in range(3):
        command = [sys.executable, "-c", WRITER, tmp_path]
        with subprocess.Popen(command, cwd=Path(__file__).parents[2], stdout=subprocess.PIPE) as writer:
            first = writer.stdout.readline()
            time.sleep(random.Random(seed).uniform(0, 0.05))
            writer.kill()
            confirmed = int((first + writer.stdout.read()).split()[-1])
        with closing(StateStore(tmp_path)) as store:
            counts = {store.load(f"part{part}", Reading).power_kw for part in range(50)}
            assert counts in ({confirmed}, {confirmed + 1})
            assert store.damage is None


def test_a_flipped_bit_in_a_document_is_found(tmp_path):
    with closing(StateStore(tmp_path)) as store:
        store.save(reading=Reading(power_kw=1))
    with closing(sqlite3.connect(tmp_path / "state.sqlite")) as db, db:
        body = bytearray(db.execute("SELECT body FROM documents").fetchone()[0])
        body[len(body) // 2] ^= 1
        db.execute("UPDATE documents SET body = ?", (body,))
    with closing(StateStore(tmp_path)) as store:
        assert store.load("reading", Reading) is None
        assert "set aside" in store.damage


def test_the_archive_gives_series_back_exactly_and_stops_growing(tmp_path):
    site, values = without_access(make_site(daemon={"keep_cycles_for": "5h"})), np.random.default_rng(0).random(9000)
    sizes = []
    for days in range(4):
        with closing(Archive(tmp_path)) as archive:
            for step in range(days * 30, days * 30 + 30):
                samples = Samples.on(900 * np.arange(step, step + 5377), values[step : step + 5376])
                snapshot = Snapshot(900 * (step + 5376), {"load": SeriesData(actual=samples)}, {})
                archive.begin(site, snapshot, Memory(), {})
            kept = archive.latest().snapshot.series["load"].actual
        assert (kept.values.tolist(), kept.starts.tolist()) == (samples.values.tolist(), samples.starts.tolist())
        sizes.append((tmp_path / "cycles.sqlite").stat().st_size)
    assert sizes[-1] < 1.5 * sizes[0]
    assert sizes[-1] < 20 * samples.values.nbytes / 2  # twenty cycles share their history
