"""Outage risk, and what a site must be able to do as an island."""

from typing import Annotated

from models.spec import Spec
from models.units import Quantity
from models.values import Value


class OutageRisk(Spec):
    """What can take a grid connection or a line out of service."""

    actual: Annotated[Value | None, Quantity.FRACTION] = None
    """For backtests: 1 while it is out. The controller never sees this ahead."""


class Resilience(Spec):
    pass
