"""What the daemon keeps on disk, and how it gets it back."""

import hashlib
import math
from collections.abc import Iterator
from pathlib import Path
from typing import Self

from adapters.state_store import StateStore
from adapters.state_store.codec import StoredPlan
from models.decision import Decision, Memory, Snapshot
from models.setpoints import Setpoint
from models.site import Site
from models.spec import HOUR
from models.state import AssetState, Override, Record
from scheduler.daemon.leases import Lease
from scheduler.daemon.orders import Orders
from scheduler.daemon.problems import Problem
from scheduler.daemon.supervision import Fault
from scheduler.daemon.takings import Totals
from scheduler.daemon.telemetry import Beliefs

_DAMAGE_REPORTED_S = HOUR


class Course(Record):
    """The last good decision."""

    design: str
    """The digest of the site that it was made for."""
    cycle: int | None
    plan: StoredPlan
    setpoints: dict[str, Setpoint]
    overrides: tuple[Override, ...]
    memory: Memory
    figures: dict[str, float]

    @classmethod
    def of(cls, decision: Decision, snapshot: Snapshot, cycle: int | None, design: str) -> Self:
        return cls(
            design=design,
            cycle=cycle,
            plan=decision.plan,
            setpoints=dict(decision.setpoints),
            overrides=snapshot.overrides,
            memory=decision.memory,
            figures={key: value for key, value in decision.figures.items() if math.isfinite(value)},
        )


class Saved(Record):
    """The rest. A new field needs a default, so that what an older version saved can still be read."""

    site: str
    at: float
    types: dict[str, str] = {}
    states: dict[str, AssetState] = {}
    beliefs: Beliefs = {}
    leases: dict[str, Lease] = {}
    seq: int = 0
    faults: dict[str, Fault] = {}
    orders: Orders = Orders()
    paused: bool = False
    day_ahead_at: float | None = None
    totals: Totals | None = None

    def fitted_to(self, site: Site) -> "Saved":
        """Without what concerns an asset that has gone or changed its type, or another site altogether."""
        if self.site != site.name:
            return Saved(site=site.name, at=self.at, seq=self.seq, paused=self.paused)
        kept = {name for name, kind in asset_types(site).items() if self.types.get(name) == kind}
        parts = ("states", "beliefs", "leases", "faults")
        return self.model_copy(
            update={
                part: {name: value for name, value in getattr(self, part).items() if name in kept} for part in parts
            }
        )


Memories = tuple[Saved | None, Course | None]


class JournalEntry(Record):
    """What devices were told from a moment on, for `explain`."""

    at: float
    until: float
    """With no later entry by then, the daemon was not running."""
    cycle: int | None
    sent: bool
    """False while paused or without a broker."""
    setpoints: dict[str, Setpoint]


def asset_types(site: Site) -> dict[str, str]:
    return {name: asset.type for name, asset in site.assets.items()}


def design_of(site: Site) -> str:
    """Changes with whatever could make an earlier plan unfit to follow."""
    text = site.model_dump_json(include={"name", "timezone", "schedule", "buses", "assets"}, exclude_defaults=True)
    return hashlib.blake2b(text.encode(), digest_size=8).hexdigest()


class Keeper:
    """Saves to state.sqlite, and less often to a spare, so that one damaged file does not end a pause or an order."""

    def __init__(self, folder: Path) -> None:
        self._store, self._spare = StateStore(folder), StateStore(folder, name="spare")
        self._unsaved: Course | None = None
        self._damage: tuple[float, str] | None = None
        self.was_damaged = False

    def load(self) -> Memories:
        existed = self._store.path.exists()
        saved = self._store.load("saved", Saved)
        is_unreadable = existed and self._store.failure
        course = self._store.load("course", Course)
        if self._store.damage or is_unreadable:
            self.was_damaged, self._unsaved = True, course
            saved = saved or self._spare.load("saved", Saved)
        return saved, course

    def save(self, saved: Saved, course: Course | None = None, *, spare: bool = False) -> None:
        """`course` only when it is new."""
        self._unsaved = course or self._unsaved
        if self._store.save(saved=saved, **({"course": self._unsaved} if self._unsaved else {})):
            self._unsaved = None
        if spare:
            self._spare.save(saved=saved)

    def note(self, entry: JournalEntry, keep_s: int) -> None:
        self._store.note(entry.at, entry, keep_s)

    def problems(self, now: float) -> Iterator[Problem]:
        if self._store.failure:
            yield Problem("state_store", None, f"{self._store.failure} Control goes on, but a restart would forget")
        for store in (self._spare, self._store):
            if store.damage:
                self._damage, store.damage = (now, store.damage), None
        if self._damage and abs(now - self._damage[0]) < _DAMAGE_REPORTED_S:
            yield Problem("state_damaged", None, self._damage[1])

    def close(self) -> None:
        self._store.close()
        self._spare.close()
