"""The radiative forcing of a layer of ice, by pycontrails' parametrisation (Schumann et al. 2012).

Forcings are in W/m2 of contrail, at the top of the atmosphere, and positive where they warm. Nothing is known of
cirrus above a contrail, so there is taken to be none; a contrail under much of it would not have been seen.
"""

import numpy as np
from pycontrails.models.cocip import CocipParams, radiative_forcing
from pycontrails.physics import geo


def sunlight_w_m2(lon: np.ndarray, lat: np.ndarray, time: np.ndarray) -> np.ndarray:
    """On level ground at the top of the atmosphere; zero at night."""
    return geo.solar_direct_radiation(lon, lat, time)


def shortwave_forcing_w_m2(
    optical_depth: np.ndarray, sunlight: np.ndarray, albedo: np.ndarray, time: np.ndarray, radius_um: float
) -> np.ndarray:
    """Zero or less, from the visible optical depth, `sunlight_w_m2`, the scene's albedo and the crystals' radius."""
    radius, habits = _crystals(radius_um, len(optical_depth))
    overhead_sun_w_m2 = geo.solar_constant(geo.orbital_position(time))
    forcing = radiative_forcing.shortwave_radiative_forcing(
        radius, sunlight, albedo * sunlight, overhead_sun_w_m2, optical_depth, np.zeros_like(radius), habits
    )
    return np.where(np.isnan(optical_depth), np.nan, forcing)


def longwave_forcing_w_m2(
    optical_depth: np.ndarray, outgoing_w_m2: np.ndarray, temperature_k: np.ndarray, radius_um: float
) -> np.ndarray:
    """Zero or more, from the visible optical depth, the scene's outgoing longwave flux and the ice's temperature."""
    radius, habits = _crystals(radius_um, len(optical_depth))
    return radiative_forcing.longwave_radiative_forcing(
        radius, outgoing_w_m2, temperature_k, optical_depth, np.zeros_like(radius), habits
    )


def _crystals(radius_um: float, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Their volume mean radius, and the mixture of shapes that CoCiP gives crystals of that size."""
    radius, cocip = np.full(count, radius_um), CocipParams()
    return radius, radiative_forcing.habit_weights(radius, cocip.habit_distributions, cocip.radius_threshold_um)
