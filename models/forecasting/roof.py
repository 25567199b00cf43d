"""What a roof's modules give under a forecast sky, through pvlib."""

from functools import lru_cache

import numpy as np
import pandas as pd
import pvlib

from gridhelm.models.core.arrays import Floats, Ints
from gridhelm.models.core.samples import Samples
from gridhelm.models.settings.computed import RoofSource

_POWER_PER_DEGREE = -0.0037
"""Of crystalline silicon."""
_WIND_M_PER_S = 1.0
_CLEAREST_AIR = 0.8
"""The share of the beam that passes straight down. Meinel's law has 0.7 for a usual clear day."""
_BLOCK_CELLS = 1000
_TWILIGHT = 0.01
"""The sky's light at sunrise, as a share of that with the sun overhead."""


def roof_power_kw(spec: RoofSource, irradiance: Samples, air_c: Floats, edges: Ints) -> Floats:
    """The mean in each cell between `edges`, which are whole quarter hours. NaN without irradiance."""
    zenith, bearing = _sun(spec, edges)
    day_of_year = pd.to_datetime(edges[:-1], unit="s").day_of_year.to_numpy()
    horizontal = 1000 * _following_the_sun(irradiance, zenith, edges)
    known = np.nan_to_num(horizontal)
    parts = pvlib.irradiance.erbs(known, zenith, day_of_year)
    outside = pvlib.irradiance.get_extra_radiation(day_of_year)
    # Under a low sun, a small error on the horizontal would make a beam stronger than the clearest air lets through.
    air_mass = pvlib.atmosphere.get_relative_airmass(np.minimum(zenith, 90))
    direct = np.minimum(parts["dni"], outside * _CLEAREST_AIR ** (air_mass**0.678))

    total_kw = np.zeros(len(zenith))
    for plane in spec.roof:
        angles = plane.tilt, plane.azimuth, zenith, bearing
        light = pvlib.irradiance.get_total_irradiance(
            *angles, direct, known, parts["dhi"], dni_extra=outside, model="haydavies"
        )
        absorbed = light["poa_direct"] * pvlib.iam.physical(pvlib.irradiance.aoi(*angles)) + light["poa_diffuse"]
        cell_c = pvlib.temperature.faiman(light["poa_global"], air_c, _WIND_M_PER_S)
        total_kw += pvlib.pvsystem.pvwatts_dc(absorbed, cell_c, plane.peak_kw, _POWER_PER_DEGREE)
    return np.where(np.isnan(horizontal), np.nan, np.maximum(total_kw, 0) * (1 - spec.losses_pct / 100))


def _sun(spec: RoofSource, edges: Ints) -> Floats:
    """Its zenith angle and its bearing in the middle of each cell."""
    cell = int(edges[1] - edges[0])
    first, last = int(edges[0]) // cell, int(edges[-2]) // cell
    numbers = range(first // _BLOCK_CELLS, last // _BLOCK_CELLS + 1)
    course = np.hstack([_course(spec.latitude, spec.longitude, cell, number) for number in numbers])
    return course[:, first % _BLOCK_CELLS :][:, : len(edges) - 1]


@lru_cache(maxsize=64)
def _course(latitude: float, longitude: float, cell: int, block: int) -> Floats:
    """Finding the sun is most of the work, and each cycle and each revision asks for the same days."""
    middles = cell * np.arange(block * _BLOCK_CELLS, (block + 1) * _BLOCK_CELLS) + cell // 2
    position = pvlib.solarposition.get_solarposition(pd.to_datetime(middles, unit="s", utc=True), latitude, longitude)
    return np.asarray(position[["apparent_zenith", "azimuth"]]).T


def _following_the_sun(irradiance: Samples, zenith: Floats, edges: Ints) -> Floats:
    """Spreads each mean over its cells by the sun's height. Held level, dawn's hour would light a sun not yet risen."""
    height = np.maximum(np.cos(np.radians(zenith)) + _TWILIGHT, 1e-6)
    totals = np.append(0, np.cumsum(height * np.diff(edges)))
    heights = np.interp(irradiance.ends, edges, totals) - np.interp(irradiance.starts, edges, totals)
    clearness = np.maximum(irradiance.values, 0) * (irradiance.ends - irradiance.starts) / heights
    return np.asarray(height * Samples(irradiance.starts, irradiance.ends, clearness).mean_over(edges, 0.5))
