"""The asset types. Each file holds one type: its keys, its equations, and how its results are read."""

from typing import Annotated

from pydantic import Field

from gridhelm.models.assets.base import Asset, BusAsset
from gridhelm.models.assets.converter import Converter
from gridhelm.models.assets.generator import Generator
from gridhelm.models.assets.grid import Grid
from gridhelm.models.assets.job import Job
from gridhelm.models.assets.line import Line
from gridhelm.models.assets.load import Load
from gridhelm.models.assets.renewable import Renewable
from gridhelm.models.assets.storage import Storage

AnyAsset = Annotated[
    Grid | Line | Load | Renewable | Generator | Converter | Storage | Job, Field(discriminator="type")
]

__all__ = [
    "AnyAsset",
    "Asset",
    "BusAsset",
    "Converter",
    "Generator",
    "Grid",
    "Job",
    "Line",
    "Load",
    "Renewable",
    "Storage",
]
