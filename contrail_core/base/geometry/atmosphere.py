"""Three heights that are never mixed: pressure altitude, geopotential and geometric height."""

from typing import Any

import numpy as np

from contrail_core.base.geometry.geodesy import EARTH_RADIUS_KM

# The ICAO standard atmosphere, which holds up to 20 km.
GRAVITY_M_S2 = 9.80665
DRY_AIR_GAS_CONSTANT_J_KG_K = 287.05287
SEA_LEVEL_HPA = 1013.25
SEA_LEVEL_K = 288.15
LAPSE_K_M = 0.0065
TROPOPAUSE_M = 11_000.0
METRES_PER_FOOT = 0.3048
METRES_PER_FLIGHT_LEVEL = 100 * METRES_PER_FOOT

_TROPOPAUSE_K = SEA_LEVEL_K - LAPSE_K_M * TROPOPAUSE_M
_EXPONENT = GRAVITY_M_S2 / (DRY_AIR_GAS_CONSTANT_J_KG_K * LAPSE_K_M)
_TROPOPAUSE_HPA = SEA_LEVEL_HPA * (_TROPOPAUSE_K / SEA_LEVEL_K) ** _EXPONENT
_SCALE_HEIGHT_M = DRY_AIR_GAS_CONSTANT_J_KG_K * _TROPOPAUSE_K / GRAVITY_M_S2


def standard_temperature_k(pressure_altitude_m: Any) -> Any:
    return SEA_LEVEL_K - LAPSE_K_M * np.minimum(pressure_altitude_m, TROPOPAUSE_M)


def standard_pressure_hpa(pressure_altitude_m: Any) -> Any:
    """The pressure that a barometric altitude stands for."""
    below = SEA_LEVEL_HPA * (standard_temperature_k(pressure_altitude_m) / SEA_LEVEL_K) ** _EXPONENT
    return below * np.exp(-np.maximum(pressure_altitude_m - TROPOPAUSE_M, 0) / _SCALE_HEIGHT_M)


def standard_altitude_m(pressure_hpa: Any) -> Any:
    """The barometric altitude of a pressure."""
    below = (
        SEA_LEVEL_K / LAPSE_K_M * (1 - (np.maximum(pressure_hpa, _TROPOPAUSE_HPA) / SEA_LEVEL_HPA) ** (1 / _EXPONENT))
    )
    return below + _SCALE_HEIGHT_M * np.log(_TROPOPAUSE_HPA / np.minimum(pressure_hpa, _TROPOPAUSE_HPA))


def geometric_height_m(geopotential_m2_s2: Any) -> Any:
    """Height above sea level, allowing for gravity's weakening with height."""
    geopotential_height_m, radius_m = geopotential_m2_s2 / GRAVITY_M_S2, EARTH_RADIUS_KM * 1000
    return geopotential_height_m / (1 - geopotential_height_m / radius_m)
