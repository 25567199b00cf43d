"""Figures as a person reads them."""

import math


def figure(value: float, digits: int = 3) -> str:
    """About `digits` significant digits, but every whole one; no exponent, and at most four decimals."""
    decimals = min(4, max(0, digits - 1 - math.floor(math.log10(abs(value))))) if value else 0
    text = f"{round(value, decimals) + 0.0:,.{decimals}f}"
    return text.rstrip("0").rstrip(".") if decimals else text


def kw(power_kw: float) -> str:
    return f"{figure(round(power_kw, 3))} kW"


def kwh(energy_kwh: float) -> str:
    return f"{figure(round(energy_kwh, 3))} kWh"


def energy(energy_kwh: float) -> str:
    """A total, in kWh or MWh."""
    return f"{figure(energy_kwh / 1000)} MWh" if energy_kwh >= 1e4 else kwh(round(energy_kwh, 1))


def money(amount: float, currency: str) -> str:
    return f"{round(amount, 2) + 0.0:,.2f} {currency}"
