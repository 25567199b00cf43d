"""The asset types. Each file holds one type: its keys, its equations, and how its results are read."""

from typing import Annotated

from pydantic import Field

from models.assets.base import Asset, BusAsset
from models.assets.converter import Converter
from models.assets.generator import Generator
from models.assets.grid import Grid
from models.assets.job import Job
from models.assets.line import Line
from models.assets.load import Load
from models.assets.renewable import Renewable
from models.assets.storage import Storage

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
