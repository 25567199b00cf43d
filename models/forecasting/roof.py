"""What a roof's modules give under a forecast sky, through pvlib."""

import numpy as np
import pandas as pd
import pvlib

from gridhelm.models.core.arrays import Floats, Ints
from gridhelm.models.core.samples import Samples
from gridhelm.models.settings.computed import RoofSource

_POWER_PER_DEGREE = -0.0037
"""Of crystalline silicon."""
_WIND_M_PER_S = 1.0
_TWILIGHT = 0.01
"""The sky's light at sunrise, as a share of that with the sun overhead."""


def roof_power_kw(spec: RoofSource, irradiance: Samples, air_c: Floats, edges: Ints) -> Floats:
    """The mean in each cell between `edges`, which are short against the sun's course. NaN without irradiance."""
    middles = pd.to_datetime((edges[:-1] + edges[1:]) // 2, unit="s", utc=True)
    position = pvlib.solarposition.get_solarposition(middles, spec.latitude, spec.longitude)
    zenith, bearing = position["apparent_zenith"].to_numpy(), position["azimuth"].to_numpy()
    day_of_year = middles.dayofyear.to_numpy()
    horizontal = 1000 * _following_the_sun(irradiance, zenith, edges)
    known = np.nan_to_num(horizontal)
    parts = pvlib.irradiance.erbs(known, zenith, day_of_year)
    outside = pvlib.irradiance.get_extra_radiation(day_of_year)

    total_kw = np.zeros(len(zenith))
    for plane in spec.roof:
        angles = plane.tilt, plane.azimuth, zenith, bearing
        light = pvlib.irradiance.get_total_irradiance(
            *angles, parts["dni"], known, parts["dhi"], dni_extra=outside, model="haydavies"
        )
        absorbed = light["poa_direct"] * pvlib.iam.physical(pvlib.irradiance.aoi(*angles)) + light["poa_diffuse"]
        cell_c = pvlib.temperature.faiman(light["poa_global"], air_c, _WIND_M_PER_S)
        total_kw += pvlib.pvsystem.pvwatts_dc(absorbed, cell_c, plane.peak_kw, _POWER_PER_DEGREE)
    return np.where(np.isnan(horizontal), np.nan, np.maximum(total_kw, 0) * (1 - spec.losses_pct / 100))


def _following_the_sun(irradiance: Samples, zenith: Floats, edges: Ints) -> Floats:
    """Spreads each mean over its cells by the sun's height. Held level, dawn's hour would light a sun not yet risen."""
    height = np.maximum(np.cos(np.radians(zenith)) + _TWILIGHT, 1e-6)
    totals = np.append(0, np.cumsum(height * np.diff(edges)))
    heights = np.interp(irradiance.ends, edges, totals) - np.interp(irradiance.starts, edges, totals)
    clearness = np.maximum(irradiance.values, 0) * (irradiance.ends - irradiance.starts) / heights
    return np.asarray(height * Samples(irradiance.starts, irradiance.ends, clearness).mean_over(edges, 0.5))
