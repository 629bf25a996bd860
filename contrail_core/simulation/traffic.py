"""Flights that cruise along shared airways."""

import numpy as np
import pandas as pd

from contrail_core.base.geometry.atmosphere import METRES_PER_FOOT
from contrail_core.base.geometry.extent import Box, Window
from contrail_core.base.geometry.geodesy import bearing_deg, displace, distance_km, offset_km, wrap_longitude

STEP_S = 30
AIRCRAFT_TYPES = ("A320", "B738", "A321", "B752", "A333", "B789")
_FIRST_ADDRESS = 0xF10000
_AREA_PER_AIRWAY_KM2 = 22_000
_LONGEST_AIRWAY_KM = 1800
_SPEED_M_S = (215, 255)
_TURN_KM = 20
_CLIMB_KM = 35


def simulate_flights(
    box: Box,
    window: Window,
    count: int,
    seed: int = 0,
    unlisted_share: float = 0.08,
    narrow_share: float = 0.0,
    climbing_share: float = 0.0,
) -> pd.DataFrame:
    """True positions every STEP_S, by flight and then time. Flights that are not `listed` send no ADS-B.

    Flights keep within a kilometre or two of the axis on `narrow_share` of the airways, and scatter by some 6 km on the
    others. `climbing_share` of them climb or descend by 2,000 ft on the way.
    """
    rng = np.random.default_rng([seed, 2])
    flights = _plan_flights(rng, box, count, narrow_share)
    flights = flights.join(_plan_climbs(np.random.default_rng([seed, 5]), flights.length_km, climbing_share))
    duration_s = flights.length_km * 1000 / flights.speed_m_s
    window_s = (window.end - window.start).total_seconds()
    departure_s = np.round(rng.uniform(-duration_s / 2, window_s - duration_s / 2))
    first = np.ceil(np.maximum(-departure_s, 0) / STEP_S).astype(int)
    last = (np.minimum(duration_s, window_s - departure_s) // STEP_S).to_numpy(int)
    counts = np.maximum(last - first + 1, 0)
    flight = np.repeat(np.arange(count), counts)
    flown_s = (np.arange(len(flight)) - (counts.cumsum() - counts - first)[flight]) * STEP_S

    plan = {name: values.to_numpy()[flight] for name, values in flights.items()}
    along_km = flown_s * plan["speed_m_s"] / 1000 - plan["length_km"] / 2
    lon, lat = _place(plan, along_km)
    climbed = np.clip((along_km - plan["climb_from_km"]) / _CLIMB_KM, 0, 1)
    return identified(flight, rng.random(count) >= unlisted_share).assign(
        time=window.start.ceil("s") + pd.to_timedelta((departure_s[flight] + flown_s).astype(int), unit="s"),
        lon=wrap_longitude(lon),
        lat=lat,
        pressure_altitude_m=plan["pressure_altitude_m"] + climbed * plan["climb_m"],
    )


def identified(flight: np.ndarray, is_listed: np.ndarray) -> pd.DataFrame:
    """Made-up names for the waypoints of numbered flights. `is_listed` has a flag for each flight."""
    numbers = range(len(is_listed))
    return pd.DataFrame(
        {
            "flight": flight,
            "icao24": pd.Categorical.from_codes(flight, [f"{_FIRST_ADDRESS + n:06x}" for n in numbers]),
            "callsign": pd.Categorical.from_codes(flight, [f"SIM{100 + n}" for n in numbers]),
            "aircraft_type": pd.Categorical.from_codes(flight % len(AIRCRAFT_TYPES), AIRCRAFT_TYPES),
            "listed": is_listed[flight],
        }
    )


def with_reception_holes(flights: pd.DataFrame, box: Box, area_share: float, seed: int = 0) -> pd.DataFrame:
    """The flights, no longer `listed` while they cross two round areas that together are `area_share` of the box."""
    rng = np.random.default_rng([seed, 6])
    radius_km = np.sqrt(area_share * np.prod(size_km(box)) / (2 * np.pi))
    listed = flights.listed
    for _ in range(2):
        lon, lat = box.west + rng.uniform(0, box.width_deg), rng.uniform(box.south, box.north)
        listed = listed & (distance_km(flights.lon, flights.lat, lon, lat) >= radius_km)
    return flights.assign(listed=listed)


def size_km(box: Box) -> tuple[float, float]:
    """Width and height."""
    east_km, north_km = offset_km(box.west, box.south, *box.centre)
    return 2 * abs(east_km), 2 * abs(north_km)


def listed_traffic(flights: pd.DataFrame) -> pd.DataFrame:
    """What a receiver network has of the flights: one position a minute, in the columns of OpenSky's history."""
    after = flights.groupby("flight")[["lon", "lat"]].shift(-1)
    leg = (flights.lon, flights.lat, after.lon, after.lat)
    motion = pd.DataFrame({"speed_m_s": distance_km(*leg) * 1000 / STEP_S, "heading_deg": bearing_deg(*leg)})
    flights = flights.join(motion.groupby(flights.flight).ffill())
    heard = flights[flights.listed & (flights.groupby("flight").cumcount() % (60 // STEP_S) == 0)]
    traffic = pd.DataFrame(
        {
            "time": heard.time.astype("datetime64[s]").astype("int64"),
            "icao24": heard.icao24.astype(str),
            "callsign": heard.callsign.astype(str),
            "typecode": heard.aircraft_type.astype(str),
            "lat": heard.lat.round(4),
            "lon": heard.lon.round(4),
            "baroaltitude": heard.pressure_altitude_m.round(1),
            "velocity": heard.speed_m_s.round(1),
            "heading": heard.heading_deg.round(1),
            "onground": False,
        }
    ).sort_values("time", kind="stable", ignore_index=True)
    traffic.attrs["simulated"] = "true"
    return traffic


def _plan_flights(rng: np.random.Generator, box: Box, count: int, narrow_share: float) -> pd.DataFrame:
    """Each flight takes an airway in one of its directions, a little off its axis, at a level for that direction."""
    width_km, height_km = size_km(box)
    airways = max(8, round(width_km * height_km / _AREA_PER_AIRWAY_KM2))
    popularity = rng.lognormal(0, 0.5, airways)
    airway = rng.choice(airways, count, p=popularity / popularity.sum())
    scatter = np.where(airway < narrow_share * airways, 0.15, 1)
    backwards = rng.random(count) < 0.5
    course = rng.normal(np.radians(60), np.radians(50), airways)[airway] + np.pi * backwards
    flight_level = np.where(np.sin(course) > 0, 330, 340) + 20 * rng.integers(0, 4, count)
    return pd.DataFrame(
        {
            "middle_lon": box.west + box.width_deg * rng.uniform(0.05, 0.95, airways)[airway],
            "middle_lat": box.south + (box.north - box.south) * rng.uniform(0.05, 0.95, airways)[airway],
            "course": course + scatter**2 * rng.normal(0, 0.03, count),
            "bend": rng.normal(0, 0.07, airways)[airway] * np.where(backwards, -1, 1),
            "aside_km": scatter * rng.normal(0, 6, count),
            "length_km": np.full(count, min(1.2 * np.hypot(width_km, height_km), _LONGEST_AIRWAY_KM)),
            "speed_m_s": rng.uniform(*_SPEED_M_S, count),
            "pressure_altitude_m": flight_level * 100 * METRES_PER_FOOT,
        }
    )


def _plan_climbs(rng: np.random.Generator, length_km: pd.Series, share: float) -> pd.DataFrame:
    count = len(length_km)
    climb_ft = rng.choice([0, 2000, -2000], count, p=[1 - share, share / 2, share / 2])
    return pd.DataFrame(
        {"climb_m": climb_ft * METRES_PER_FOOT, "climb_from_km": length_km * rng.uniform(-0.3, 0.3, count)}
    )


def _place(plan: dict[str, np.ndarray], along_km: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Two straight legs, joined by a smooth turn at the airway's middle."""
    aside_km = plan["aside_km"] + plan["bend"] * np.hypot(along_km, _TURN_KM)
    sin, cos = np.sin(plan["course"]), np.cos(plan["course"])
    east_km, north_km = along_km * sin + aside_km * cos, along_km * cos - aside_km * sin
    return displace(plan["middle_lon"], plan["middle_lat"], east_km, north_km)
