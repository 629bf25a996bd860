"""Add up the flying: by flight, and by cell of the map."""

import numpy as np
import pandas as pd
import xarray as xr

from contrail_core.base.columns import ENERGIES, FLIGHTS, WAYPOINTS, conform_keeping_own, is_among, own_columns
from contrail_core.base.geometry.extent import Box, Window
from contrail_core.base.geometry.geodesy import distance_km
from contrail_core.flights.silences import across_silences
from contrail_core.store.stretches import CONTRAIL, distances_km, known_energies_j

_AIRLINE_CALLSIGN = r"^([A-Z]{3})\d"  # a registration such as N123AB or DABCD is no airline's callsign
_FLOWN_CELL_DEG = 0.25
_ROWS_AT_ONCE = 400_000


def tabulate_flights(stretches: pd.DataFrame, waypoints: pd.DataFrame, detections: pd.DataFrame) -> pd.DataFrame:
    """The table FLIGHTS, with the traffic's own columns: the flights that have a stretch or that a sighting names."""
    listed = pd.concat([stretches["flight_id"].drop_duplicates(), detections["flight_id"]])
    flights = waypoints.drop_duplicates("flight_id")
    flights = conform_keeping_own(flights, WAYPOINTS).set_index("flight_id").sort_index()
    flights = flights[["icao24", "callsign", "aircraft_type", *own_columns(waypoints, WAYPOINTS)]]
    times = waypoints.groupby("flight_id")["time"].agg(first_position_time="min", last_position_time="max")
    airline = flights["callsign"].str.upper().str.extract(_AIRLINE_CALLSIGN, expand=False).fillna("")
    if "own_airline" in flights:  # as the traffic's column `airline` is called once it is read
        given = flights["own_airline"].astype("str").fillna("")
        airline = given.mask(given == "", airline)
    flights = flights.assign(airline=airline).join(times.set_axis(times.index.astype("str")))
    flights = flights[is_among(flights.index, listed)]
    return conform_keeping_own(flights.join(_totals(stretches, flights.index)).reset_index(), FLIGHTS)


def _totals(stretches: pd.DataFrame, flight_ids: pd.Index) -> pd.DataFrame:
    totals = distances_km(stretches).groupby(stretches["flight_id"]).sum().reindex(flight_ids, fill_value=0)
    contrails = stretches.loc[stretches["observation"] == CONTRAIL, ["flight_id", *ENERGIES]]
    return totals.join(known_energies_j(contrails.groupby("flight_id").sum(min_count=1).reindex(flight_ids), totals))


def flown_distance(waypoints: pd.DataFrame, window: Window, box: Box) -> xr.Dataset:
    """Kilometres flown in each cell of a global quarter-degree grid, over the part that holds the box."""
    edges = [
        np.arange(np.floor(low / _FLOWN_CELL_DEG), np.floor(high / _FLOWN_CELL_DEG) + 2) * _FLOWN_CELL_DEG
        for low, high in ((box.south, box.north), (box.west, box.west + box.width_deg))
    ]
    # Each part has the first waypoint of the next, to which its last step leads.
    parts = (waypoints[start : start + _ROWS_AT_ONCE + 1] for start in range(0, len(waypoints) or 1, _ROWS_AT_ONCE))
    flown_km = np.sum([_flown_km(part, window, box, edges) for part in parts], axis=0)
    unheard_km = _flown_km(across_silences(waypoints), window, box, edges)

    def as_map(km: np.ndarray, meaning: str) -> xr.Variable:
        return xr.Variable(("lat", "lon"), km.astype("f4"), {"long_name": meaning, "units": "km"})

    return xr.Dataset(
        {
            "flown_km": as_map(flown_km, "distance flown at cruise"),
            "unheard_km": as_map(unheard_km, "distance across gaps in the flights, along great circles"),
        },
        {
            "lat": ("lat", edges[0][:-1] + _FLOWN_CELL_DEG / 2, {"units": "degrees_north"}),
            "lon": ("lon", edges[1][:-1] + _FLOWN_CELL_DEG / 2, {"units": "degrees_east"}),
        },
    )


def _flown_km(waypoints: pd.DataFrame, window: Window, box: Box, edges: list[np.ndarray]) -> np.ndarray:
    lon, lat, segment = (waypoints[name].to_numpy() for name in ("lon", "lat", "segment"))
    step_km = np.where(segment[1:] == segment[:-1], distance_km(lon[:-1], lat[:-1], lon[1:], lat[1:]), 0)
    lon, lat = lon[:-1], lat[:-1]
    counted = window.contains(waypoints.time).to_numpy()[:-1] & box.contains(lon, lat)
    east_of_west = box.west + (lon[counted] - box.west) % 360
    return np.histogram2d(lat[counted], east_of_west, edges, weights=step_km[counted])[0]
