"""Keeping each asset's state as time passes."""

from collections.abc import Mapping
from typing import Any

from gridhelm.models.core.state import AssetState, Reading
from gridhelm.models.site import Site


def initial_state(site: Site, now: float) -> dict[str, AssetState]:
    """The state that the site file gives."""
    return {name: asset.initial_state(now, site.facts) for name, asset in site.assets.items()}


def advance(
    site: Site, states: Mapping[str, AssetState], readings: Mapping[str, Reading], start: float, end: float
) -> dict[str, AssetState]:
    """The states at `end`, given each asset's mean power since `start` and its condition at `end`.

    Whatever a reading leaves out stays as it was, except that an unknown power adds nothing to the day's totals.
    """
    end = max(start, end)
    advanced = {}
    for name, asset in site.assets.items():
        state, reading = states.get(name, AssetState()), readings.get(name, Reading())
        changes: dict[str, Any] = {
            key: value for key in ("power_kw", "soc_pct", "available") if (value := getattr(reading, key)) is not None
        }
        changes |= asset.advanced(state, reading, start, end, site.facts)
        if (running := asset.is_running(reading)) not in (None, state.running):
            changes |= {"running": running, "switched_at": start}
        advanced[name] = state.model_copy(update=changes)
    return advanced
