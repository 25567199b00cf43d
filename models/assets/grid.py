"""An outside supply of any carrier."""

from typing import Literal, Self

from pydantic import model_validator

from models.assets.base import BusAsset
from models.errors import SpecError
from models.settings.resilience import OutageRisk
from models.spec import NonNegative
from models.values import Emissions, OptionalPrice, Price


class Grid(BusAsset):
    """An outside supply of power, gas, water or fuel. Positive power is import."""

    type: Literal["grid"]
    import_price: Price
    export_price: OptionalPrice = None
    """Absent: nothing may be exported."""
    max_import_kw: NonNegative | None = None
    max_export_kw: NonNegative | None = None
    peak_price: NonNegative = 0
    """Per kW of the highest step's import in each local calendar month."""
    co2_kg_per_kwh: Emissions = 0
    outage: OutageRisk | None = None

    @model_validator(mode="after")
    def _check_export(self) -> Self:
        if self.max_export_kw and self.export_price is None:
            raise SpecError(("max_export_kw",), "without 'export_price' nothing is exported. Add it; it may be 0")
        return self

    @property
    def import_limit_kw(self) -> float:
        return float("inf") if self.max_import_kw is None else self.max_import_kw

    @property
    def export_limit_kw(self) -> float:
        if self.export_price is None:
            return 0
        return float("inf") if self.max_export_kw is None else self.max_export_kw
