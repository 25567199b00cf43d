"""The asset types, each in a file of its own, and the roles by which everything else asks them.

`Asset` is what all of them answer. A `Connection` can be cut by an outage, and a `Device` takes setpoints. Among the
devices, a `Store` has a level, a `Profiled` one follows a forecast, and a `Switchable` one is on or off; if that one
is a source with minimum times, it is `Dispatchable`.
"""

from typing import Annotated

from pydantic import Field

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

AnyAsset = Annotated[
    Grid | Line | Load | Renewable | Generator | Converter | Storage | Job, Field(discriminator="type")
]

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
