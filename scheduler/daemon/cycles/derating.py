"""How far the limits that stores report are from those that the last cycle was given."""

from collections.abc import Mapping

from gridhelm.models.assets import Storage
from gridhelm.models.core.spec import MINUTE
from gridhelm.models.core.state import AssetState
from gridhelm.models.site import Site

LARGE = 0.2
"""Of the rating. A smaller change waits for the next step's plan, while safety keeps the limit."""
REST_S = MINUTE
"""Since the last cycle began, so that a limit that flaps cannot keep the solver busy."""


class Derating:
    def __init__(self, site: Site) -> None:
        self._stores = site.of_type(Storage)
        self._planned: tuple[Mapping[str, AssetState], float] | None = None

    def note_cycle(self, states: Mapping[str, AssetState], now: float) -> None:
        self._planned = states, now

    def calls_for_plan(self, states: Mapping[str, AssetState], now: float) -> bool:
        if self._planned is None:
            return False
        planned, at = self._planned
        return now - at >= REST_S and any(
            _differs(store, planned[name], states[name]) for name, store in self._stores.items()
        )


def _differs(store: Storage, before: AssetState, after: AssetState) -> bool:
    ratings_kw = store.max_charge_kw, store.max_discharge_kw
    sides = zip(store.live_range_kw(before), store.live_range_kw(after), ratings_kw, strict=True)
    return any(abs(new_kw - old_kw) > LARGE * rating_kw for old_kw, new_kw, rating_kw in sides)
