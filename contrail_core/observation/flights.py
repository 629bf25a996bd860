"""Sum each flight's minutes."""

import pandas as pd

from contrail_core.base.columns import ENERGIES, FLIGHTS, WAYPOINTS, conform_keeping_own, is_among, own_columns
from contrail_core.store.labels import CONTRAIL
from contrail_core.store.minutes import distances_km, known_energies_j

_AIRLINE_CALLSIGN = r"^([A-Z]{3})\d"  # a registration such as N123AB or DABCD is no airline's callsign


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
