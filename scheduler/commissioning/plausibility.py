"""Holds the series against the site's ratings, to find a wrong unit or a reversed sign."""

import math
from collections.abc import Iterator, Mapping

import numpy as np

from gridhelm.models.assets import Grid, Load, Renewable
from gridhelm.models.core.arrays import Floats
from gridhelm.models.core.formatting import figure, kw
from gridhelm.models.core.samples import SeriesData
from gridhelm.models.core.units import Quantity
from gridhelm.models.core.values import SeriesRef, TimeOfUse, Value, varying_keys
from gridhelm.models.site import Site
from gridhelm.scheduler.commissioning.findings import Finding

_BEYOND_SUPPLY = 10
_OUT_OF_SCALE = 100  # a site may be lopsided, but a wrong unit is a factor of 1000
_LEAST_PRICE = 0.002
# No energy usually costs more than this per kWh. Other currencies have too many scales to tell.
_MOST_PRICE = {
    **dict.fromkeys(("EUR", "USD", "GBP", "CHF", "CAD", "AUD", "NZD", "SGD"), 3),
    **dict.fromkeys(("DKK", "NOK", "SEK", "PLN", "RON", "CNY", "BRL", "ZAR"), 20),
}
_ENERGY_PRICES = ("import_price", "export_price", "fuel_price")
_WEATHER_LIMITS = {
    Quantity.WIND_SPEED: (75, "m/s"),
    Quantity.IRRADIANCE: (1.6, "kW/m2"),
    Quantity.FRACTION: (1, ""),
    Quantity.RATIO: (15, ""),
}


def check_plausibility(site: Site, series: Mapping[str, SeriesData]) -> Iterator[Finding]:
    check = _Plausibility(site, series)
    for name, load in site.loads.items():
        yield from check.demand(f"assets.{name}.demand", load)
    for name, renewable in site.renewables.items():
        if renewable.available is not None:
            yield from check.supply(f"assets.{name}.available", renewable, renewable.available)
    for name, grid in site.grids.items():
        yield from check.earnings(f"assets.{name}.export_price", grid)
    for path, value, quantity in varying_keys(site):
        subject = ".".join(map(str, path))
        if path[-1] in _ENERGY_PRICES:
            unit = site.dispatchables.get(str(path[1])) if path[-1] == "fuel_price" else None
            yield from check.price(subject, unit.energy_prices()[0] if unit else value)
        elif path[-1] == "soc_min_pct":  # its numbers are per cent, and a series is a fraction
            yield from check.bounded(subject, value, 1, "") if isinstance(value, SeriesRef) else ()
        elif quantity in _WEATHER_LIMITS:
            yield from check.bounded(subject, value, *_WEATHER_LIMITS[quantity])


def _stated(ratings: list[float]) -> float:
    return sum(filter(math.isfinite, ratings))


class _Plausibility:
    def __init__(self, site: Site, series: Mapping[str, SeriesData]) -> None:
        self._site, self._series = site, series

    def _values(self, value: Value) -> list[Floats]:
        """As the asset gets them, from each source that could be read."""
        if isinstance(value, TimeOfUse):
            return [np.array(value.amounts)]
        if not isinstance(value, SeriesRef):
            return [np.array([value])]
        data = self._series[value.series]
        return [side.values * value.scale + value.offset for side in (data.actual, data.forecast) if len(side)]

    def _peak(self, value: Value) -> float:
        """But for stray values."""
        return max((float(np.quantile(np.abs(values), 0.95)) for values in self._values(value)), default=0)

    def _ask_unit(self, value: Value) -> str:
        if isinstance(value, SeriesRef):
            return f"Is series '{value.series}' really in {self._site.series[value.series].unit}?"
        return "Check the number's unit."

    def _sizes_kw(self, bus: str) -> tuple[list[float], float]:
        """The ratings of what supplies a bus's carrier, and its peak demand. An unlimited grid's is infinite."""
        buses = {name for name, other in self._site.buses.items() if other.carrier == self._site.buses[bus].carrier}
        grids, stores = self._site.on(buses).grids, self._site.on(buses).stores
        ratings = [
            grids[name].import_limit_kw if name in grids else _stated([asset.rating_kw])
            for name, asset in self._site.assets.items()
            if name in stores or buses & asset.supplied_buses
        ]
        peaks = [self._peak(load.demand) for load in self._site.loads.values() if load.bus in buses]
        return ratings, sum(peaks)

    def _sign(self, subject: str, value: Value, what: str) -> Iterator[Finding]:
        for values in self._values(value):
            below, above = -values[values < 0].sum(), values[values > 0].sum()
            if below > above:
                mend = f": {{series: {value.series}, scale: {-value.scale:g}}}" if isinstance(value, SeriesRef) else ""
                yield Finding(
                    "error", subject, f"It is mostly negative, and {what} is positive. Reverse its sign{mend}."
                )
                return
            if below > above / 20:
                message = (
                    f"It is negative {100 * np.mean(values < 0):.0f} % of the time. Does the meter see {what} alone?"
                )
                yield Finding("warning", subject, message)
                return

    def demand(self, subject: str, load: Load) -> Iterator[Finding]:
        yield from self._sign(subject, load.demand, "demand")
        peak, ask = self._peak(load.demand), self._ask_unit(load.demand)
        ratings, demanded = self._sizes_kw(load.bus)
        rated, limit = _stated(ratings), _BEYOND_SUPPLY * sum(ratings) or math.inf
        highest = max((float(np.abs(values).max()) for values in self._values(load.demand)), default=0)
        against = f"and all that supplies it is rated {kw(rated)}. {ask}"
        if peak > limit:
            yield Finding("error", subject, f"It reaches {kw(peak)}, {against}")
        elif 0 < rated < peak / _OUT_OF_SCALE:
            yield Finding(
                "warning", subject, f"It reaches {kw(peak)}, and the stated ratings come to {kw(rated)}. {ask}"
            )
        elif peak > 0 and demanded < rated / _OUT_OF_SCALE:
            yield Finding("warning", subject, f"It reaches only {figure(peak)} kW, {against}")
        elif highest > min(limit, _OUT_OF_SCALE * peak or math.inf):
            yield Finding("warning", subject, f"It has stray values up to {kw(highest)}. Remove them from the source.")

    def supply(self, subject: str, renewable: Renewable, available: Value) -> Iterator[Finding]:
        yield from self._sign(subject, available, "generation")
        peak, ask = self._peak(available), self._ask_unit(available)
        ratings, demanded = self._sizes_kw(renewable.bus)
        size = renewable.max_kw or _stated(ratings) + demanded
        basis = "its 'max_kw' is" if renewable.max_kw else "the rest of the site comes to"
        if renewable.max_kw and peak > 3 * size:
            yield Finding("error", subject, f"It reaches {kw(peak)}, and {basis} {kw(size)}. {ask}")
        elif size and peak and not size / (3 * _OUT_OF_SCALE) < peak < 20 * size:
            yield Finding("warning", subject, f"It reaches {figure(peak)} kW, and {basis} {kw(size)}. {ask}")

    def price(self, subject: str, value: Value) -> Iterator[Finding]:
        """By the median, so that real spikes pass. An offset would hide a series that is far too small."""
        bare = value.model_copy(update={"addend": 0}) if isinstance(value, SeriesRef) else value
        for values in self._values(bare):
            usual = float(np.median(np.abs(values)))
            is_tiny = isinstance(value, SeriesRef) and 0 < usual < _LEAST_PRICE
            if is_tiny or usual > _MOST_PRICE.get(self._site.currency, math.inf):
                message = f"It is usually {usual:.3g} {self._site.currency} per kWh. {self._ask_unit(value)}"
                yield Finding("warning", subject, message)
                return

    def earnings(self, subject: str, grid: Grid) -> Iterator[Finding]:
        if any(np.median(values) < 0 for values in self._values(grid.export_price or 0)):
            yield Finding("warning", subject, "It is mostly negative, so exporting costs money. Earnings are positive.")

    def bounded(self, subject: str, value: Value, most: float, unit: str) -> Iterator[Finding]:
        if (peak := self._peak(value)) > most:
            reached = f"{figure(peak)} {unit}".strip()
            yield Finding("error", subject, f"It often reaches {reached}, which cannot be. {self._ask_unit(value)}")
