"""The stores behind one meter as one store, which covers all load above a level and refills from all room below it."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from gridhelm.models.assets import Store
from gridhelm.models.core.arrays import Floats

FILLS = np.array([0, 0.05, 0.15, 0.3, 0.5, 0.75, 1])
"""The shares of the capacity at which the worth of stored energy is worked out."""


def deliverable_kwh(store: Store, soc_pct: float) -> float:
    return store.discharge_efficiency * store.kwh(max(min(soc_pct, store.soc_max_pct) - store.soc_min_pct, 0))


class Intake(NamedTuple):
    """Each store takes its capacity's share of the room below the level."""

    stored_share: float
    """Per kW of room, after losses."""
    most_room_kw: float
    from_grid: bool


@dataclass(frozen=True)
class PooledStore:
    """Its energy is what would arrive at the bus."""

    capacity_kwh: float
    discharge_kw: float
    intakes: tuple[Intake, ...]
    wear_price: float

    @classmethod
    def of(cls, stores: Mapping[str, Store]) -> Self:
        sized = [(store, kwh) for store in stores.values() if (kwh := deliverable_kwh(store, store.soc_max_pct))]
        total_kwh = sum(kwh for _, kwh in sized)
        shares = [(store, kwh / total_kwh) for store, kwh in sized]
        intakes = tuple(
            Intake(share * s.charge_efficiency * s.discharge_efficiency, s.max_charge_kw / share, s.grid_charging)
            for s, share in shares
        )
        wear_price = sum(share * (store.wear_price + store.charge_price) for store, share in shares)
        return cls(max(total_kwh, 1e-6), sum(store.max_discharge_kw for store, _ in sized), intakes, wear_price)

    def drawn_kw(self, load_kw: Floats, level_kw: Floats) -> Floats:
        """How fast it empties. Below the level this is negative."""
        over_kw = load_kw - level_kw
        drawn_kw = over_kw.clip(0, self.discharge_kw)
        for stored_share, most_room_kw, from_grid in self.intakes:
            drawn_kw += stored_share * (over_kw if from_grid else load_kw).clip(-most_room_kw, 0)
        return np.asarray(drawn_kw)

    def needed_kwh(self, load_kw: Floats, level_kw: Floats, hours: Floats) -> Floats:
        """What it must hold at the start of each step to cover all that follows, as steps × levels × paths."""
        needed_kwh = self.drawn_kw(load_kw.astype(np.float32), level_kw.astype(np.float32))
        needed_kwh *= hours.astype(np.float32)[:, None, None]
        later_kwh = np.zeros_like(needed_kwh[0])
        for step_kwh in needed_kwh[::-1]:
            step_kwh += later_kwh
            later_kwh = np.maximum(step_kwh, 0, out=step_kwh)
        return np.asarray(needed_kwh)
