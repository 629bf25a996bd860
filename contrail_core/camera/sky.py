"""Where the Sun, the Moon, the planets and the bright stars appear, from PyEphem, which needs no download."""

import ephem
import ephem.stars
import numpy as np
import pandas as pd

from contrail_core.base.geometry.atmosphere import standard_pressure_hpa, standard_temperature_k
from contrail_core.camera.site import Site, to_direction

_SOLAR_SYSTEM = ("Sun", "Moon", "Mercury", "Venus", "Mars", "Jupiter", "Saturn")
BODIES = {name.lower(): name for name in (*_SOLAR_SYSTEM, *ephem.stars.stars)}


def direction_of(target: str, time: pd.Timestamp, site: Site) -> np.ndarray:
    """As seen from the site, with the refraction of the standard atmosphere. `target` is a key of BODIES."""
    observer = ephem.Observer()
    observer.lat, observer.lon = np.radians([site.latitude, site.longitude])
    observer.elevation = site.altitude_m
    observer.pressure = standard_pressure_hpa(site.altitude_m)
    observer.temp = standard_temperature_k(site.altitude_m) - 273.15
    observer.date = time.round("us").to_pydatetime()
    name = BODIES[target]
    body = getattr(ephem, name)() if name in _SOLAR_SYSTEM else ephem.star(name)
    body.compute(observer)
    return to_direction(np.degrees(body.az), np.degrees(body.alt))
