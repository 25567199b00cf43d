"""The units that a series may have, and their conversion to those of the model."""

import re
from dataclasses import dataclass
from enum import StrEnum

from gridhelm.models.core.errors import suggest


class Quantity(StrEnum):
    """What a series measures. The values read well in a sentence; `MODEL_UNITS` has the units inside."""

    POWER = "a power"
    PRICE = "a price"
    WIND_SPEED = "a wind speed"
    IRRADIANCE = "an irradiance"
    EMISSIONS = "an emission intensity"
    LIGHTNING = "a lightning rate"
    FRACTION = "a fraction"
    TEMPERATURE = "a temperature"
    RATIO = "a ratio"


@dataclass(frozen=True)
class Unit:
    quantity: Quantity
    factor: float
    """Multiplies a value into the model's unit."""
    per_row: bool = False
    """An energy per row, to be divided by the row's length in hours."""
    currency: str | None = None


_UNITS = {
    "W": Unit(Quantity.POWER, 1e-3),
    "kW": Unit(Quantity.POWER, 1),
    "MW": Unit(Quantity.POWER, 1e3),
    "Wh": Unit(Quantity.POWER, 1e-3, per_row=True),
    "kWh": Unit(Quantity.POWER, 1, per_row=True),
    "MWh": Unit(Quantity.POWER, 1e3, per_row=True),
    "ct/kWh": Unit(Quantity.PRICE, 1e-2),
    "m/s": Unit(Quantity.WIND_SPEED, 1),
    "km/h": Unit(Quantity.WIND_SPEED, 1 / 3.6),
    "mph": Unit(Quantity.WIND_SPEED, 0.44704),
    "kn": Unit(Quantity.WIND_SPEED, 1852 / 3600),
    "W/m2": Unit(Quantity.IRRADIANCE, 1e-3),
    "kW/m2": Unit(Quantity.IRRADIANCE, 1),
    "g/kWh": Unit(Quantity.EMISSIONS, 1e-3),
    "kg/kWh": Unit(Quantity.EMISSIONS, 1),
    "kg/MWh": Unit(Quantity.EMISSIONS, 1e-3),
    "strikes/h": Unit(Quantity.LIGHTNING, 1),
    "fraction": Unit(Quantity.FRACTION, 1),
    "%": Unit(Quantity.FRACTION, 1e-2),
    "ratio": Unit(Quantity.RATIO, 1),
    "°C": Unit(Quantity.TEMPERATURE, 1),
    "degC": Unit(Quantity.TEMPERATURE, 1),
}

MODEL_UNITS = {
    Quantity.POWER: "kW",
    Quantity.PRICE: "{currency}/kWh",
    Quantity.WIND_SPEED: "m/s",
    Quantity.IRRADIANCE: "kW/m2",
    Quantity.EMISSIONS: "kg/kWh",
    Quantity.LIGHTNING: "strikes/h",
    Quantity.FRACTION: "fraction",
    Quantity.TEMPERATURE: "°C",
    Quantity.RATIO: "ratio",
}

EXAMPLE_UNITS = {
    Quantity.POWER: "W, kW, MW, or Wh, kWh, MWh per row",
    Quantity.PRICE: "{currency}/kWh, {currency}/MWh or ct/kWh",
    Quantity.WIND_SPEED: "m/s, km/h, mph or kn",
    Quantity.IRRADIANCE: "W/m2 or kW/m2",
    Quantity.EMISSIONS: "g/kWh, kg/kWh or kg/MWh",
    Quantity.LIGHTNING: "strikes/h",
    Quantity.FRACTION: "fraction or %",
    Quantity.TEMPERATURE: "°C or degC",
    Quantity.RATIO: "ratio",
}


_SPELLINGS = (
    (" per ", "/"),
    (" ", ""),
    (r"²|\^2", "2"),
    ("kilo", "k"),
    ("mega", "M"),
    ("watts?", "W"),
    (r"(?<=w)[-·.*]?h(?:ou)?r?s?$", "h"),
)


def parse_unit(text: str) -> Unit:
    if unit := _UNITS.get(text.replace("²", "2")):
        return unit
    if match := re.fullmatch(r"([A-Z]{3})/(kWh|MWh)", text):
        return Unit(Quantity.PRICE, 1 if match[2] == "kWh" else 1e-3, currency=match[1])
    raise ValueError(f"'{text}' is no known unit. {suggest(text, [*_UNITS, 'EUR/kWh', 'EUR/MWh'])}")


def written_unit(text: str) -> Unit | None:
    """The unit that a file's heading or cell names, if it is one that we know. Any currency will do."""
    for spelling, usual in _SPELLINGS:
        text = re.sub(spelling, usual, text, flags=re.IGNORECASE)
    money = r"(ct|cents?|[cp¢]|pence|öre|øre|rp\.?)|[a-z]{3}|euro|[a-z]{0,2}\$|[€£¥]|kr|zł"
    if price := re.fullmatch(rf"(?:{money})/([km])wh", text, re.IGNORECASE):
        return Unit(Quantity.PRICE, (1e-2 if price[1] else 1) * (1 if price[2] in "kK" else 1e-3))
    if text.startswith("mW"):
        return None
    return next((unit for name, unit in _UNITS.items() if name.lower() == text.lower()), None)
