"""A sky with one contrail at a known place, and Planck's law, for writing files in each sensor's format."""

from dataclasses import dataclass

import numpy as np
import pyproj

C1, C2 = 1.191042e-5, 1.4387752  # mW m-2 sr-1 cm4, and K cm


@dataclass(frozen=True)
class Sky:
    """The contrail runs 120 km from south-west to north-east through (lon, lat). Each wavelength has its own warmth."""

    lon: float
    lat: float

    @property
    def map(self):
        return pyproj.Proj(proj="aeqd", lon_0=self.lon, lat_0=self.lat, datum="WGS84")

    @staticmethod
    def clear_k(um):
        return 280 - abs(um - 10)

    def kelvin(self, lon, lat, um):
        along_km, across_km = self.line_coordinates_km(lon, lat)
        ice = np.exp(-0.5 * (across_km / 2.2) ** 2) * (np.abs(along_km) < 60)
        return self.clear_k(um) - ice * np.interp(um, [8.5, 11.2, 12.3], [2.5, 4, 6])

    def line_coordinates_km(self, lon, lat):
        east_m, north_m = self.map(lon, lat)
        return (east_m + north_m) / 1000 / 2**0.5, (east_m - north_m) / 1000 / 2**0.5


def radiance(kelvin, wavenumber):
    """In mW m-2 sr-1 (cm-1)-1."""
    return C1 * wavenumber**3 / np.expm1(C2 * wavenumber / kelvin)


def radiance_per_um(kelvin, wavenumber):
    """In W m-2 sr-1 um-1."""
    return radiance(kelvin, wavenumber) * wavenumber**2 * 1e-7


def geostationary(lon_0, sweep, height_m=35_785_831.0, a=6_378_137.0, b=6_356_752.314):
    """Turns scan angles east and north, in radians, into longitudes and latitudes."""
    projection = pyproj.Proj(proj="geos", lon_0=lon_0, h=height_m, sweep=sweep, a=a, b=b)
    return lambda x, y: projection(*np.meshgrid(x * height_m, y * height_m), inverse=True)
