"""Small skies with answers known by construction: straight flights in a wind that is the same everywhere."""

import numpy as np
import pandas as pd
import shapely
import xarray as xr

from contrail_core.attribution import attribute
from contrail_core.base.columns import DETECTIONS, FRAMES, WAYPOINTS, conform, empty
from contrail_core.base.geometry.atmosphere import standard_altitude_m
from contrail_core.base.geometry.geodesy import displace, wrap_longitude
from contrail_core.base.geometry.parallax import apparent_position
from contrail_core.base.ledger import Ledger
from contrail_core.base.settings import Settings

START = pd.Timestamp("2024-03-05 12:00")
WIND_M_S = (20.0, 5.0)
SPEED_KM_S = 0.24
ALTITUDE_M = 10_500.0


def at(minutes):
    return START + pd.to_timedelta(minutes, unit="min")


def weather(lon=-90.0, wind_m_s=WIND_M_S, humidity=6e-5, hours=8):
    coords = {
        "time": at(np.arange(hours) * 60).as_unit("ns"),
        "pressure_hpa": [175.0, 200.0, 225.0, 250.0, 300.0, 350.0],
        "lat": np.arange(28.0, 53.0),
        "lon": lon + np.arange(-15.0, 16.0),
    }
    ones = xr.DataArray(np.ones([len(axis) for axis in coords.values()]), coords)
    values = {"u_m_s": wind_m_s[0], "v_m_s": wind_m_s[1], "omega_pa_s": 0.0, "temperature_k": 218.0}
    values |= {"specific_humidity_kg_kg": humidity, "height_m": standard_altitude_m(ones["pressure_hpa"])}
    return xr.Dataset({name: (ones * value).astype("f4") for name, value in values.items()})


class Flight:
    """Passes (lon, lat) at a minute, and leaves a contrail for three minutes on either side."""

    def __init__(self, name, lon, lat, minute, heading_deg=90.0):
        self.name, self.lon, self.lat, self.minute, self.heading = name, lon, lat, minute, np.radians(heading_deg)

    def place(self, minutes):
        km = (np.asarray(minutes) - self.minute) * 60 * SPEED_KM_S
        return displace(self.lon, self.lat, km * np.sin(self.heading), km * np.cos(self.heading))

    def waypoints(self):
        minutes = self.minute + np.arange(-20, 21)
        lon, lat = self.place(minutes)
        names = {"flight_id": self.name, "icao24": self.name, "callsign": self.name.upper()}
        return pd.DataFrame(
            {**names, "time": at(minutes), "lon": wrap_longitude(lon), "lat": lat, "pressure_altitude_m": ALTITUDE_M}
        )

    def sighting(self, minute, error_m_s=(0, 0), part=(-3, 3), scan_minutes=0):
        formed = self.minute + np.array(part, float)
        age_s = (minute + scan_minutes - formed) * 60
        lon, lat = displace(*self.place(formed), *(np.add(WIND_M_S, error_m_s)[:, None] * age_s / 1000))
        satellite = wrap_longitude(np.round(self.lon / 30) * 30 + 10)
        lon, lat = apparent_position(lon, lat, ALTITUDE_M - 100 - 0.015 * age_s, satellite)
        return {
            "detection_id": f"{self.name} {minute} {part}",
            "time": at(minute + scan_minutes),
            "frame_time": at(minute),
            **dict(zip(("lon1", "lon2", "lat1", "lat2"), (*wrap_longitude(lon), *lat), strict=True)),
            "width_km": 2.5 + age_s.mean() / 1000,
            "satellite_longitude": satellite,
            "centre_line": shapely.linestrings(lon, lat),
        }


def traffic(*flights):
    tables = [flight.waypoints().assign(segment=n) for n, flight in enumerate(flights)]
    return conform(pd.concat(tables), WAYPOINTS) if flights else empty(WAYPOINTS)


def frames(minutes, footprint=None):
    return conform(pd.DataFrame({"frame_time": at(np.array(minutes)), "footprint": footprint}), FRAMES)


def run(sightings, waypoints, air=None, minutes=(), ledger=None, **options):
    detections = conform(pd.DataFrame(sightings), DETECTIONS)
    air = weather() if air is None else air
    return attribute(detections, waypoints, air, frames(minutes), Settings(attribution=options), ledger or Ledger())
