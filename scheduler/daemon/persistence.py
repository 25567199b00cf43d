"""What the daemon keeps on disk, and how it gets it back."""

import hashlib
import math
from collections.abc import Iterator
from pathlib import Path
from typing import Self

from gridhelm.adapters.state_store import StateStore
from gridhelm.adapters.state_store.codec import StoredPlan
from gridhelm.models.control.decision import Decision, Memory, Snapshot
from gridhelm.models.core.setpoints import Setpoint
from gridhelm.models.core.spec import HOUR
from gridhelm.models.core.state import Override, Record
from gridhelm.models.site import Site
from gridhelm.scheduler.daemon.orders.book import Orders
from gridhelm.scheduler.daemon.peaks.saved import SavedTallies, fitted_tallies
from gridhelm.scheduler.daemon.status.daily_cost import Totals
from gridhelm.scheduler.dispatch.alarm import Alarm
from gridhelm.scheduler.dispatch.dispatcher import DispatchState

_DAMAGE_REPORTED_S = HOUR


class SavedPlan(Record):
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


class SavedState(DispatchState):
    """The rest. A new field needs a default, so that what an older version saved can still be read."""

    site: str
    types: dict[str, str] = {}
    orders: Orders = Orders()
    paused: bool = False
    day_ahead_at: float | None = None
    totals: Totals | None = None
    tallies: SavedTallies = {}

    def fitted_to(self, site: Site, now: float) -> "SavedState":
        kept = self._kept_for(site)
        states, tallies = fitted_tallies(site, kept.states, kept.tallies, kept.at, now)
        return kept.model_copy(update={"states": states, "tallies": tallies})

    def _kept_for(self, site: Site) -> "SavedState":
        """Without what concerns an asset that has gone or changed its type, or another site altogether."""
        if self.site != site.name:
            return SavedState(site=site.name, at=self.at, seq=self.seq, paused=self.paused)
        kept = {name for name, kind in asset_types(site).items() if self.types.get(name) == kind}
        parts = ("states", "beliefs", "leases", "faults", "tallies")
        return self.model_copy(
            update={
                part: {name: value for name, value in getattr(self, part).items() if name in kept} for part in parts
            }
        )


Checkpoint = tuple[SavedState | None, SavedPlan | None]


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


def site_digest(site: Site) -> str:
    """Changes with whatever could make an earlier plan unfit to follow."""
    text = site.model_dump_json(
        include={"name", "timezone", "holidays", "schedule", "buses", "assets"}, exclude_defaults=True
    )
    return hashlib.blake2b(text.encode(), digest_size=8).hexdigest()


class Persistence:
    """Saves to state.sqlite, and less often to a spare, so that one damaged file does not end a pause or an order."""

    def __init__(self, folder: Path) -> None:
        self._store, self._spare = StateStore(folder), StateStore(folder, name="spare")
        self._unsaved: SavedPlan | None = None
        self._damage: tuple[float, str] | None = None
        self.was_damaged = False

    def load(self) -> Checkpoint:
        existed = self._store.path.exists()
        saved = self._store.load("saved", SavedState)
        is_unreadable = existed and self._store.failure
        plan = self._store.load("course", SavedPlan)
        if self._store.damage or is_unreadable:
            self.was_damaged, self._unsaved = True, plan
            saved = saved or self._spare.load("saved", SavedState)
        return saved, plan

    def save(self, saved: SavedState, plan: SavedPlan | None = None, *, spare: bool = False) -> None:
        """`plan` only when it is new."""
        self._unsaved = plan or self._unsaved
        if self._store.save(saved=saved, **({"course": self._unsaved} if self._unsaved else {})):
            self._unsaved = None
        if spare:
            self._spare.save(saved=saved)

    def note(self, entry: JournalEntry, keep_s: int) -> None:
        self._store.note(entry.at, entry, keep_s)

    def problems(self, now: float) -> Iterator[Alarm]:
        if self._store.failure:
            yield Alarm("state_store", None, f"{self._store.failure} Control goes on, but a restart would forget")
        for store in (self._spare, self._store):
            if store.damage:
                self._damage, store.damage = (now, store.damage), None
        if self._damage and abs(now - self._damage[0]) < _DAMAGE_REPORTED_S:
            yield Alarm("state_damaged", None, self._damage[1])

    def close(self) -> None:
        self._store.close()
        self._spare.close()
