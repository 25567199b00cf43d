"""The asset types, each in a file of its own, and the roles by which everything else asks them.

`Asset` is what all of them answer. A `Connection` can be cut by an outage, and a `Device` takes setpoints. Among the
devices, a `Store` has a level, a `Profiled` one follows a forecast, and a `Switchable` one is on or off; if that one
is a source with minimum times, it is `Dispatchable`.
"""

from functools import reduce
from operator import or_
from typing import Annotated, Any

from pydantic import Field, GetCoreSchemaHandler, GetPydanticSchema

from gridhelm.models.assets.base import ASSET_TYPES, Asset, BusAsset, Connection, Legend
from gridhelm.models.assets.converter import Converter
from gridhelm.models.assets.device import Device, OverrideError, Profiled, Switchable
from gridhelm.models.assets.dispatchable import Dispatchable
from gridhelm.models.assets.generator import Generator
from gridhelm.models.assets.grid import Grid
from gridhelm.models.assets.group import AssetGroup
from gridhelm.models.assets.job import Job
from gridhelm.models.assets.line import Line
from gridhelm.models.assets.load import Load
from gridhelm.models.assets.renewable import Renewable
from gridhelm.models.assets.storage import Storage
from gridhelm.models.assets.store import Store


def _any_type(_: object, handler: GetCoreSchemaHandler) -> Any:
    return handler.generate_schema(Annotated[reduce(or_, ASSET_TYPES.values()), Field(discriminator="type")])


AnyAsset = Annotated[Asset, GetPydanticSchema(_any_type)]
"""An asset in a site file: of any type that has been imported."""

__all__ = [
    "ASSET_TYPES",
    "AnyAsset",
    "Asset",
    "AssetGroup",
    "BusAsset",
    "Connection",
    "Converter",
    "Device",
    "Dispatchable",
    "Generator",
    "Grid",
    "Job",
    "Legend",
    "Line",
    "Load",
    "OverrideError",
    "Profiled",
    "Renewable",
    "Storage",
    "Store",
    "Switchable",
]
