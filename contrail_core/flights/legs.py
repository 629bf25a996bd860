"""Split each aircraft's clean positions into flights, and resample them."""

import numpy as np
import pandas as pd

from contrail_core.base.columns import WAYPOINTS, with_coded_names
from contrail_core.base.ledger import Ledger
from contrail_core.base.settings.traffic import TrafficSettings
from contrail_core.flights.cleaning import is_continuous, is_possible
from contrail_core.flights.resampling import resample
from contrail_core.read.traffic.own_columns import OwnColumns
from contrail_core.read.traffic.positions import (
    BEFORE_ID,
    SLOWEST_PROGRESS_M_S,
    Names,
    changes,
    keep,
    same_aircraft,
    steps,
)

LONGEST_SILENT_FLIGHT_S = 6 * 3600  # an ocean crossing
_NEEDED_BELOW_M = 3000  # positions this far under the lowest altitude still place the first waypoint above it

WAYPOINT = np.dtype(
    [
        ("time_ms", "i8"),
        ("lon", "f8"),
        ("lat", "f8"),
        ("altitude", "f8"),
        ("aircraft", "i4"),
        ("callsign", "i4"),
        ("own_values", "i4"),
        ("flight", "i4"),
        ("segment", "i4"),
    ],
    align=True,
)


def resample_flights(positions: np.ndarray, names: Names, settings: TrafficSettings, ledger: Ledger) -> np.ndarray:
    """Waypoints at multiples of the step, above the lowest altitude. Flights and segments are numbered per call."""
    near_cruise = positions["altitude"] >= settings.min_altitude_m - _NEEDED_BELOW_M
    ledger.drop("traffic: below the lowest altitude", (~near_cruise).sum())
    positions = keep(positions, near_cruise)
    if len(positions) < 2:
        ledger.drop("traffic: too short a piece of flight", len(positions))
        return np.empty(0, WAYPOINT)
    joined = is_continuous(positions, settings) & is_possible(positions[:-1], positions[1:], settings)
    long_steps = np.flatnonzero(joined & (np.diff(positions["time_ms"]) >= 1000 * settings.min_stop_s))
    joined[long_steps] = ~has_stopped(positions.take(long_steps), positions.take(long_steps + 1), settings)
    piece = np.cumsum(np.append(0, ~joined))
    flight = _number_flights(positions, piece, names, settings)
    before, waypoints = _interpolate(positions, piece, settings.step_s)
    waypoints["flight"], waypoints["segment"] = flight[before], piece[before]
    waypoints["callsign"] = _commonest_callsign(positions["callsign"], flight, names)[waypoints["flight"]]

    high = waypoints["altitude"] >= settings.min_altitude_m
    ledger.drop("traffic: below the lowest altitude", (~high).sum())
    waypoints["segment"] = np.cumsum(changes(waypoints["segment"], high))
    waypoints = keep(waypoints, high)
    long_enough = np.bincount(waypoints["segment"])[waypoints["segment"]] > 1
    without_waypoint = np.bincount(piece[before], minlength=piece[-1] + 1)[piece] == 0
    ledger.drop("traffic: too short a piece of flight", (~long_enough).sum() + without_waypoint.sum())
    return keep(waypoints, long_enough)


def in_order_of_address(waypoints: np.ndarray, names: Names) -> np.ndarray:
    """For joined results of `resample_flights`."""
    return waypoints.take(np.argsort(names.aircraft.ranks(waypoints["aircraft"]), kind="stable"))


def waypoints_table(waypoints: np.ndarray, names: Names, own: OwnColumns, ledger: Ledger) -> pd.DataFrame:
    """WAYPOINTS and the user's own columns, with coded names, from waypoints that are `in_order_of_address`."""
    is_first = changes(waypoints["aircraft"], waypoints["flight"])
    firsts, flight = waypoints.compress(is_first), np.cumsum(is_first) - 1
    aircraft = pd.Series(names.aircraft.decode(firsts["aircraft"])).str.partition(BEFORE_ID)
    addresses, _, given_ids = (aircraft[part] for part in aircraft)
    starts = pd.Series(firsts["time_ms"].astype("datetime64[ms]")).dt.strftime("%Y%m%dT%H%M")
    flights = pd.DataFrame(
        {
            "flight_id": _flight_ids(given_ids, addresses, starts, ledger),
            "icao24": addresses,
            "callsign": names.callsigns.decode(firsts["callsign"]),
            "aircraft_type": [names.types.get(code, "") for code in firsts["aircraft"].tolist()],
        },
        dtype="str",
    )
    table = pd.DataFrame({name: coded.array.take(flight) for name, coded in with_coded_names(flights).items()}).assign(
        segment=np.cumsum(changes(waypoints["aircraft"], waypoints["segment"])) - 1,
        time=waypoints["time_ms"].astype("datetime64[ms]").astype("datetime64[ns]"),
        lon=waypoints["lon"],
        lat=waypoints["lat"],
        pressure_altitude_m=waypoints["altitude"],
    )
    own_columns = own.of_flights(flight, waypoints["own_values"], ledger).take(flight).reset_index(drop=True)
    return table[list(WAYPOINTS)].join(own_columns)


def _flight_ids(given: pd.Series, addresses: pd.Series, starts: pd.Series, ledger: Ledger) -> pd.Series:
    """A flight's own id; else its address and start. An id that several flights share gets what tells them apart."""
    shared = given.duplicated(keep=False) & (given != "")
    if shared.any():
        ledger.note(
            f"{shared.sum():,} flights share their flight_id with another, as {given[shared].iloc[0]} does, "
            "so the time of the first waypoint is added to it."
        )
    ids = given.mask(given == "", addresses + "-" + starts).mask(shared, given + "-" + starts)
    ids = ids.mask(ids.duplicated(keep=False) & (given != ""), ids + "-" + addresses)
    return ids.mask(ids.duplicated(), ids + "-" + (ids.groupby(ids).cumcount() + 1).astype("str"))


def has_stopped(before: np.ndarray, after: np.ndarray, settings: TrafficSettings) -> np.ndarray:
    seconds, metres, _ = steps(before, after)
    return (seconds >= settings.min_stop_s) & (metres < SLOWEST_PROGRESS_M_S * seconds)


def _number_flights(positions: np.ndarray, piece: np.ndarray, names: Names, settings: TrafficSettings) -> np.ndarray:
    """A flight ends at a break after which the callsign is another, or in which the aircraft made little way."""
    starts = np.flatnonzero(changes(piece))
    before, after = positions.take(starts[1:] - 1), positions.take(starts[1:])
    seconds, stopped = (after["time_ms"] - before["time_ms"]) / 1000, has_stopped(before, after, settings)
    ends = ~same_aircraft(positions)[starts[1:] - 1] | stopped | (seconds > LONGEST_SILENT_FLIGHT_S)
    callsign = pd.Series(_commonest_callsign(positions["callsign"], piece, names)).replace(0, np.nan)
    known = callsign.groupby(np.cumsum(np.append(0, ends))).ffill().to_numpy()
    has_own_id = pd.Series(names.aircraft.decode(after["aircraft"])).str.contains(BEFORE_ID).to_numpy(bool)
    renamed = (np.abs(np.diff(known)) > 0) & ~has_own_id
    return np.cumsum(np.append(0, ends | renamed))[piece]


def _commonest_callsign(callsigns: np.ndarray, group: np.ndarray, names: Names) -> np.ndarray:
    """For each group; single reports are often garbled or blank."""
    starts = np.flatnonzero(changes(group, callsigns))
    runs = pd.DataFrame({"group": group[starts], "code": callsigns[starts], "rows": np.diff(starts, append=len(group))})
    votes = runs[runs["code"] != 0].groupby(["group", "code"], as_index=False)["rows"].sum()
    votes["rank"] = names.callsigns.ranks(votes["code"].to_numpy())
    winners = votes.sort_values(["rows", "rank"]).drop_duplicates("group", keep="last")
    commonest = np.zeros(group[-1] + 1, "i4")
    commonest[winners["group"]] = winners["code"]
    return commonest


def _interpolate(positions: np.ndarray, piece: np.ndarray, step_s: int) -> tuple[np.ndarray, np.ndarray]:
    """The row of the position at or before each waypoint, and the waypoints."""
    known = {"segment": piece, "time": positions["time_ms"].astype("datetime64[ms]"), "lon": positions["lon"]}
    known |= {"lat": positions["lat"], "pressure_altitude_m": positions["altitude"]}
    found = resample(pd.DataFrame(known, copy=False), step_s)
    rows, waypoints = found["waypoint"].to_numpy(), np.zeros(len(found), WAYPOINT)
    waypoints["time_ms"] = found["time"].to_numpy("datetime64[ms]").view("i8")
    waypoints["lon"], waypoints["lat"] = found["lon"], found["lat"]
    # Rounding to the centimetre hides that altitudes were held in single precision.
    waypoints["altitude"] = found["pressure_altitude_m"].round(2)
    waypoints["aircraft"], waypoints["own_values"] = positions["aircraft"][rows], positions["own_values"][rows]
    return rows, waypoints
