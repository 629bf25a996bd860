"""An address is not always one aircraft: several may share one, and one may be heard under several."""

import math
from dataclasses import dataclass

import numpy as np
import pandas as pd

from contrail_core.base.geometry.geodesy import KM_PER_DEGREE, distance_km
from contrail_core.base.ledger import Ledger
from contrail_core.base.settings.traffic import TrafficSettings
from contrail_core.flights.cleaning import ALTITUDE_NOISE_M, LONGEST_FAULT_ROWS, POSITION_NOISE_M, is_possible
from contrail_core.read.traffic.losses import Losses
from contrail_core.read.traffic.positions import Names, changes, keep, same_aircraft

_ADDRESS = "[0-9a-f]{6}"
_JUMPS_TO_AND_FRO, _WITHIN_ROWS = 6, 15
_LONGEST_UNHEARD_S = 3_600
_HEIGHT_WEIGHT = 20  # aircraft pass each other closely, but at different levels
_ONE_PATH_KM = 50  # feeds of one aircraft whose clocks differ by some minutes
# Traffic control keeps two aircraft 9 km or 300 m apart, while a rebroadcast lags by up to half a minute.
_SAME_PLACE_KM, _SAME_LEVEL_M = 8.0, 200.0


@dataclass
class _Airframe:
    rows: list[int]
    callsign: int
    last: tuple[float, ...]  # seconds, longitude, latitude, altitude


def separate_aircraft(
    positions: np.ndarray, names: Names, settings: TrafficSettings, losses: Losses, ledger: Ledger
) -> np.ndarray:
    """The positions in order of aircraft, `track` and time. Each aircraft that shares an address has its own track.

    Such an address jumps to and fro, or changes its callsign in a jump.
    """
    jumps = np.flatnonzero(same_aircraft(positions) & ~is_possible(positions[:-1], positions[1:], settings))
    aircraft, before, after = positions["aircraft"], positions["callsign"][jumps], positions["callsign"][jumps + 1]
    to_and_fro = jumps[_JUMPS_TO_AND_FRO - 1 :][
        jumps[_JUMPS_TO_AND_FRO - 1 :] - jumps[: 1 - _JUMPS_TO_AND_FRO] <= _WITHIN_ROWS
    ]
    renamed = jumps[(before != after) & (before != 0) & (after != 0)]
    separated, wanted = positions.copy(), np.ones(len(positions), bool)
    for code in np.unique(aircraft[np.append(to_and_fro, renamed)]):
        own = slice(*aircraft.searchsorted([code, code + 1]))
        is_transponder = names.addresses(aircraft[own][:1]).str.fullmatch(_ADDRESS).item()
        tracks = _distinct(_follow(positions[own], settings), positions[own], is_transponder)
        if tracks:
            rows = np.concatenate(tracks)
            filled = slice(own.start, own.start + len(rows))
            separated[filled], wanted[filled.stop : own.stop] = positions[own][rows], False
            separated["track"][filled] = np.repeat(np.arange(len(tracks)), list(map(len, tracks)))
        if len(tracks) > 1:
            ledger.note(
                "Some addresses in the traffic stand for several aircraft, which are told apart by their paths."
            )
    ledger.drop("traffic: second path of one aircraft", (~wanted).sum())
    losses.add("second path", (~wanted).sum(), len(wanted))
    return keep(separated, wanted)


def _follow(positions: np.ndarray, settings: TrafficSettings) -> list[_Airframe]:
    """Each position goes to the nearest track that can reach it and has no other callsign, or else starts one."""

    def effort(track: _Airframe, seconds: float, lon: float, lat: float, altitude_m: float) -> float:
        elapsed_s, climb_m = seconds - track.last[0], abs(altitude_m - track.last[3])
        east = ((lon - track.last[1] + 180) % 360 - 180) * math.cos(math.radians(lat))
        metres = 1000 * KM_PER_DEGREE * math.hypot(east, lat - track.last[2])
        too_far = metres > settings.max_speed_m_s * elapsed_s + POSITION_NOISE_M
        too_steep = climb_m > settings.max_climb_m_s * elapsed_s + ALTITUDE_NOISE_M
        return (
            math.inf if too_far or too_steep else metres + _HEIGHT_WEIGHT * climb_m + settings.max_speed_m_s * elapsed_s
        )

    tracks: list[_Airframe] = []
    recent: list[_Airframe] = []
    places = zip(
        (positions["time_ms"] / 1000).tolist(),
        *(positions[name].tolist() for name in ("lon", "lat", "altitude")),
        strict=True,
    )
    for row, (place, callsign) in enumerate(zip(places, positions["callsign"].tolist(), strict=True)):
        recent = [track for track in recent if place[0] - track.last[0] <= _LONGEST_UNHEARD_S]
        fitting = (track for track in recent if track.callsign in (0, callsign) or not callsign)
        least, best = min(
            ((effort(it, *place), it) for it in fitting), key=lambda pair: pair[0], default=(math.inf, None)
        )
        if best is None or least == math.inf:
            tracks.append(best := _Airframe([], callsign, place))
            recent.append(best)
        best.rows.append(row)
        best.callsign, best.last = best.callsign or callsign, place
    return tracks


def _distinct(tracks: list[_Airframe], positions: np.ndarray, is_transponder: bool) -> list[np.ndarray]:
    """The rows of each track that is an aircraft: no fault, and no echo of a longer track under the same callsign."""
    kept: list[_Airframe] = []
    for track in sorted(tracks, key=lambda track: -len(track.rows)):
        own = positions[track.rows]
        namesakes = (positions[other.rows] for other in kept if other.callsign == track.callsign)
        within_km = math.inf if track.callsign and is_transponder else _ONE_PATH_KM
        if len(own) > LONGEST_FAULT_ROWS and not any(_accompanies(own, other, within_km) for other in namesakes):
            kept.append(track)
    return [np.array(track.rows) for track in kept]


def _accompanies(own: np.ndarray, other: np.ndarray, within_km: float) -> bool:
    meanwhile = (own["time_ms"] >= other["time_ms"][0]) & (own["time_ms"] <= other["time_ms"][-1])
    beside = other.take(other["time_ms"].searchsorted(own["time_ms"]), mode="clip")
    return bool(
        (meanwhile & (distance_km(own["lon"], own["lat"], beside["lon"], beside["lat"]) < within_km)).mean() > 0.5
    )


def drop_doubles(waypoints: np.ndarray, names: Names, ledger: Ledger) -> np.ndarray:
    """Of two flights that are in one place at one time and may be one aircraft, keep the better known.

    Rebroadcasts, radar tracks and second feeds make such doubles. Two flights that each have a name of their own stay.
    """
    starts = changes(waypoints["aircraft"], waypoints["flight"])
    flight, flights = np.cumsum(starts) - 1, _describe_flights(waypoints, np.flatnonzero(starts), names)
    pairs = pd.DataFrame(np.sort(flight[_rows_in_one_place(waypoints)], axis=1)).value_counts().sort_index()
    one, other = (flights.iloc[pairs.index.get_level_values(side)].reset_index() for side in (0, 1))
    together_ms = np.minimum(one["end_ms"], other["end_ms"]) - np.maximum(one["start_ms"], other["start_ms"])
    could_meet = np.minimum(
        np.minimum(one["rows"], other["rows"]), together_ms / np.minimum(one["step_ms"], other["step_ms"]) + 1
    )
    are_inseparable = (pairs.to_numpy() > could_meet / 2) & (
        pairs.to_numpy() >= np.minimum(one["rows"], other["rows"]).clip(upper=4)
    )
    share_a_name = (one["address"] == other["address"]) | (
        (one["callsign"] == other["callsign"]) & (one["callsign"] != 0)
    )
    is_double = are_inseparable & (share_a_name | (one["standing"] != other["standing"]) | (one["standing"] < 0))
    wanted = np.ones(len(waypoints), bool)
    for pair in pairs.index[is_double.to_numpy()]:
        worse, better = (
            it for _, it in flights.iloc[list(pair)].sort_values(["standing", "rows"], kind="stable").iterrows()
        )
        rows = slice(worse["first"], worse["first"] + worse["rows"])
        time_ms, margin_ms = waypoints["time_ms"][rows], 3 * better["step_ms"]
        wanted[rows] &= (time_ms < better["start_ms"] - margin_ms) | (time_ms > better["end_ms"] + margin_ms)
    if is_double.any():
        ledger.drop("traffic: double of another flight", (~wanted).sum())
        ledger.note(f"{is_double.sum():,} flights in the traffic repeat another under a second name, and count once.")
    return keep(
        waypoints,
        wanted & (np.bincount(segment := changes(flight, waypoints["segment"], wanted).cumsum())[segment] > 1),
    )


def _describe_flights(waypoints: np.ndarray, first: np.ndarray, names: Names) -> pd.DataFrame:
    """`standing` is highest with a transponder's address and a callsign, and negative for a radar track (`~`)."""
    address, time_ms = names.addresses(waypoints["aircraft"][first]), waypoints["time_ms"]
    callsign, rows = waypoints["callsign"][first], np.diff(first, append=len(waypoints))
    standing = 2 * address.str.fullmatch(_ADDRESS) + (callsign != 0) - 2 * address.str.startswith("~")
    times = {
        "start_ms": time_ms[first],
        "end_ms": time_ms[first + rows - 1],
        "step_ms": time_ms[first + 1] - time_ms[first],
    }
    return pd.DataFrame(
        {"first": first, "rows": rows, "address": address, "callsign": callsign, "standing": standing} | times
    )


def _rows_in_one_place(waypoints: np.ndarray) -> np.ndarray:
    """Pairs of rows. In order of time and latitude, only a row's next few neighbours can be near it."""
    key = (waypoints["time_ms"] - waypoints["time_ms"].min()) / 1000 * 200 + waypoints["lat"]
    order = key.argsort()
    key, altitude_m = key[order], waypoints["altitude"][order].astype("f4")
    pairs, rows, apart = [np.empty((0, 2), int)], np.arange(len(key)), 1
    while len(rows := rows[rows + apart < len(key)]):
        rows = rows[key[rows + apart] - key[rows] < _SAME_PLACE_KM / KM_PER_DEGREE]
        level = rows[np.abs(altitude_m[rows + apart] - altitude_m[rows]) < _SAME_LEVEL_M]
        pair = order[np.column_stack([level, level + apart])]
        (lon1, lon2), (lat1, lat2) = waypoints["lon"][pair].T, waypoints["lat"][pair].T
        pairs.append(pair[distance_km(lon1, lat1, lon2, lat2) < _SAME_PLACE_KM])
        apart += 1
    return np.concatenate(pairs)
