"""Web services as sources: one module for each, on one HTTP client."""

from typing import Any
from zoneinfo import ZoneInfo

from gridhelm.adapters.sources.feeds.any_json import AnyJson
from gridhelm.adapters.sources.feeds.awattar import Awattar
from gridhelm.adapters.sources.feeds.energy_charts import EnergyCharts
from gridhelm.adapters.sources.feeds.entsoe import Entsoe
from gridhelm.adapters.sources.feeds.http import FeedError
from gridhelm.adapters.sources.feeds.octopus import Octopus
from gridhelm.adapters.sources.feeds.open_meteo import OpenMeteo
from gridhelm.adapters.sources.feeds.service import Service
from gridhelm.models.core.units import Unit, parse_unit
from gridhelm.models.settings.feeds import Feed

__all__ = ["FeedError", "Service", "service_for"]

_SERVICES: dict[str, type[Service[Any]]] = {
    "awattar": Awattar,
    "energy-charts": EnergyCharts,
    "entsoe": Entsoe,
    "json": AnyJson,
    "octopus": Octopus,
    "open-meteo": OpenMeteo,
}


def service_for(feed: Feed, unit: Unit, zone: ZoneInfo) -> Service[Feed]:
    return _SERVICES[feed.feed](feed, parse_unit(feed.own_unit) if feed.own_unit else unit, zone)
