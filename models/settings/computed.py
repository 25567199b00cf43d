"""Sources that are worked out from a description: a roof's yield, and a load from its yearly consumption."""

from typing import Annotated, ClassVar, Literal

from pydantic import Field, field_validator

from gridhelm.models.core.spec import Name, Number, Percent, Positive, Spec
from gridhelm.models.core.units import Quantity

Latitude = Annotated[Number, Field(ge=-90, le=90)]
Longitude = Annotated[Number, Field(ge=-180, le=180)]
Tilt = Annotated[Number, Field(ge=0, le=90)]
Azimuth = Annotated[Number, Field(ge=0, le=360)]


class TypedSource(Spec):
    """A source that knows what it gives, as a file or a measurement does not."""

    counter: ClassVar[bool] = False

    @property
    def own_unit(self) -> str | None:
        return "kW"

    @property
    def inputs(self) -> dict[str, tuple[str, Quantity]]:
        """By key, the series that it is made from, and what each must measure."""
        return {}


class RoofPlane(Spec):
    peak_kw: Positive
    """The modules' rated power, in kWp."""
    tilt: Tilt
    """Degrees from the horizontal."""
    azimuth: Azimuth
    """Where the modules face, by the compass: 90 is east, 180 south."""


class RoofSource(TypedSource):
    roof: Annotated[tuple[RoofPlane, ...], Field(min_length=1, max_length=20)]
    """One plane of modules, or a list of them."""
    latitude: Latitude
    longitude: Longitude
    irradiance: Name
    """A series of the global irradiance on the horizontal."""
    temperature: Name | None = None
    """A series of the air's temperature. Absent: 15 °C."""
    losses_pct: Percent = 14
    """Of soiling, wiring, mismatch and the inverter."""

    @field_validator("roof", mode="before", json_schema_input_type=RoofPlane | tuple[RoofPlane, ...])
    @classmethod
    def _allow_one(cls, planes: object) -> object:
        return [planes] if isinstance(planes, dict) else planes

    @property
    def inputs(self) -> dict[str, tuple[str, Quantity]]:
        air = {"temperature": (self.temperature, Quantity.TEMPERATURE)} if self.temperature else {}
        return {"irradiance": (self.irradiance, Quantity.IRRADIANCE), **air}


class YearlySource(TypedSource):
    yearly_kwh: Positive
    """What the load takes in a year, as the last bill has it."""
    shape: Literal["home", "business", "flat"] = "home"
    """How that spreads over the hours of a week."""
